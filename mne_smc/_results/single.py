"""The result of a fit, as MNE objects."""

from collections.abc import Iterator
from copy import deepcopy
from functools import cached_property
from os import PathLike
from typing import TYPE_CHECKING, Any

import mne
import numpy as np

from .._core.common import Array
from .._core.estimates.locations import Particles
from .._core.samplers.tempering import History
from .._inputs.channels import check_type
from .dipoles import amplitudes, head_moments
from .record import Fit
from .summary import as_html, as_text

if TYPE_CHECKING:
    from nibabel import Nifti1Image
    from pandas import DataFrame


class SMCResult:
    """The posterior over dipoles, from :func:`apply_smc` or :func:`read_smc`.

    It unpacks as ``dipoles, stc = result``. Whatever describes dipoles is conditional on their
    number: the most probable one, or the one chosen with :meth:`with_n_dipoles`.
    """

    def __init__(self, fit: Fit) -> None:
        self._fit = fit

    def __iter__(self) -> Iterator[Any]:
        return iter((self.dipoles, self.stc))

    def __repr__(self) -> str:
        return as_text(self._fit)

    def _repr_html_(self) -> str:
        return as_html(self._fit)

    @property
    def n_dipoles(self) -> int:
        """The number of dipoles, which can be 0."""
        return len(self._fit.found.sources)

    @property
    def n_dipoles_probability(self) -> Array:
        """The posterior of the number of dipoles, shape (max_dipoles + 1,)."""
        return self._fit.posterior.n_dipoles_probability

    @cached_property
    def dipoles(self) -> list[mne.Dipole]:
        """One :class:`mne.Dipole` per source, in the head frame, the largest peak first.

        With fixed orientations the amplitudes are signed. ``conf`` holds 95% limits.
        """
        return self._fit.make_dipoles()

    @cached_property
    def stc(self) -> Any:
        """The expected number of dipoles at each point (the intensity measure), as one sample."""
        return self._make_stc(self._fit.found.location_probability.sum(axis=0)[:, None])

    @property
    def location_probability(self) -> Array:
        """Each dipole's probability map, shape (n_dipoles, n_sources); rows sum to 1."""
        return self._fit.found.location_probability

    @property
    def source_indices(self) -> Array:
        """The index of each dipole's point among the forward's sources, shape (n_dipoles,)."""
        return self._fit.found.sources

    @property
    def times(self) -> Array:
        """The times of the fitted samples, in seconds."""
        return self._fit.record.times

    @property
    def freqs(self) -> Array | None:
        """For :func:`apply_smc_band`, the frequencies (Hz) that were fitted; else None."""
        return self._fit.record.freqs

    @property
    def moments(self) -> Array:
        """The moments' posterior mean in A·m, head frame, shape (n_dipoles, 3, n_times)."""
        return self._fit.moments

    @property
    def moment_cov(self) -> Array:
        """The joint posterior covariance of the moments at any one time, given the positions.

        It has three rows per dipole (head frame), or one with fixed orientations.
        """
        return self._fit.found.moment_cov

    @property
    def amplitude_std(self) -> Array:
        """The posterior standard deviation of each amplitude, shape (n_dipoles, n_times)."""
        return self._fit.amplitude_std

    @property
    def moment_std(self) -> Array:
        """Each dipole's strength σ_q in A·m, as given or inferred, shape (n_dipoles,)."""
        return self._fit.found.moment_std

    @property
    def noise_scale(self) -> float:
        """The inferred standard deviation of the noise, over that of ``noise_cov / nave``."""
        return self._fit.found.noise_scale

    @property
    def n_effective_samples(self) -> float:
        """The number of independent samples that the window is worth."""
        return self._fit.posterior.n_effective_samples

    @property
    def background(self) -> float:
        """The power of brain-like activity that the covariance misses, over the noise's."""
        return self._fit.posterior.background

    @property
    def gain_error(self) -> float:
        """The inferred relative error of the sensors' gains; 0 if the data show none."""
        return self._fit.posterior.gain_error

    @property
    def log_evidence(self) -> float:
        """The log evidence. It compares priors for the same data and ``noise_model``."""
        return self._fit.posterior.log_evidence

    @property
    def particles(self) -> Particles:
        """The weighted samples, as :class:`Particles`."""
        return self._fit.posterior.particles

    @property
    def history(self) -> History:
        """The course of the tempering, as a :class:`History`."""
        return self._fit.posterior.history

    @property
    def comment(self) -> str:
        """The name of the condition."""
        return self._fit.record.comment

    @property
    def rank(self) -> int:
        """The number of whitened channels that were fitted."""
        return self._fit.record.rank

    @property
    def options(self) -> dict[str, Any]:
        """The options of the fit."""
        return deepcopy(self._fit.record.options)

    @property
    def seed(self) -> int:
        """The value of ``rng`` that repeats this fit."""
        return self._fit.record.seed

    @property
    def versions(self) -> dict[str, str]:
        """The versions of the packages that made the fit."""
        return dict(self._fit.record.versions)

    @cached_property
    def fitted(self) -> mne.Evoked:
        """The dipoles' field on the fitted channels: projected, and EEG against its average."""
        return self._make_evoked(self._fit.fitted)

    @cached_property
    def residual(self) -> mne.Evoked:
        """What the dipoles leave unexplained, projected like :attr:`fitted`."""
        return self._make_evoked(self._fit.data - self._fit.fitted)

    def with_n_dipoles(self, n_dipoles: int) -> "SMCResult":
        """Look at the same posterior given another number of dipoles.

        Parameters
        ----------
        n_dipoles : int
            A count that some particles have. For any other, pass ``n_dipoles`` to the fit.

        Returns
        -------
        result : SMCResult
            A result whose dipoles, maps and fields are those for this count.
        """
        count = len(self._fit.posterior.get_configuration(n_dipoles).sources)
        return SMCResult(self._fit._replace(n_dipoles=count))

    def get_credible_regions(self, level: float = 0.95) -> list[Array]:
        """Return the smallest set of source points that holds each dipole with some probability.

        Parameters
        ----------
        level : float
            The probability.

        Returns
        -------
        regions : list of ndarray of int
            For each dipole, indices into the forward's sources, the most probable first.
        """
        return self._fit.find_regions(level)

    def get_intensity(self) -> Any:
        """Return the expected number of dipoles at each point, averaged over all counts.

        Returns
        -------
        stc : source estimate
            Like :attr:`stc`, but with doubtful dipoles weighted by their probability.
        """
        return self._make_stc(self._fit.posterior.get_intensity()[:, None])

    def get_time_courses(self, *, vector: bool = False, std: bool = False) -> Any:
        """Return the dipoles' time courses as a source estimate that is zero elsewhere.

        Parameters
        ----------
        vector : bool
            Give the three components in the head frame in place of the amplitude.
        std : bool
            Give the posterior standard deviation in place of the mean.

        Returns
        -------
        stc : source estimate
            The time courses in A·m, each at its dipole's source point.
        """
        moments, covariance = head_moments(self._fit.found, self._fit.layout.normals)
        if vector:
            values = np.sqrt(np.einsum("kaa->ka", covariance))[..., None] if std else moments
        else:
            values = (
                self.amplitude_std
                if std
                else amplitudes(self._fit.found, self._fit.layout.normals)[0]
            )
        data = np.zeros((len(self._fit.layout.vertices), *[3] * vector, len(self.times)))
        data[self._fit.found.sources] = values
        return self._make_stc(data)

    def get_fourier_moments(self) -> Array:
        """Return the moments of a fit by :func:`apply_smc_band` as Fourier coefficients.

        Returns
        -------
        moments : ndarray of complex, shape (n_dipoles, 3, n_epochs, n_freqs)
            In A·m: a steady sinusoid at one of :attr:`freqs` has its amplitude as the modulus.
        """
        if self.freqs is None:
            raise ValueError("This is a fit in the time domain. Use result.moments.")
        n_epochs = len(self.times) // (2 * len(self.freqs))
        parts = self.moments.reshape(self.n_dipoles, 3, n_epochs, len(self.freqs), 2)
        return parts[..., 0] + 1j * parts[..., 1]

    def to_data_frame(
        self,
        *,
        subject: str | None = None,
        subjects_dir: str | PathLike[str] | None = None,
        parc: str | None = None,
        level: float = 0.95,
    ) -> "DataFrame":
        """Return a table with a row per dipole.

        Parameters
        ----------
        subject : str | None
            The FreeSurfer subject; by default the source space's.
        subjects_dir : path-like | None
            The folder of subjects; by default MNE's ``SUBJECTS_DIR``. MNI coordinates and labels
            are empty without it.
        parc : str | None
            The atlas: an annotation for the cortex, or an image in ``mri/`` for a volume. By
            default ``aparc``, and ``aparc+aseg`` or ``aseg``, where the subject has them.
        level : float
            The probability of the credible regions.

        Returns
        -------
        table : pandas.DataFrame
            Positions in the head, MRI and MNI frames (mm), hemisphere, vertex, label, the peak's
            time (s), amplitude (nAm) and goodness of fit (%), and the credible region's number
            of points and radius (mm).
        """
        from .table import make_table

        return make_table(self._fit, subject, subjects_dir, parc, level)

    def to_nifti(
        self, fname: str | PathLike[str] | None = None, *, overwrite: bool = False
    ) -> "Nifti1Image":
        """Return the map :attr:`stc` of a volume result as an image, and save it if asked.

        Parameters
        ----------
        fname : path-like | None
            A name that ends in ``.nii`` or ``.nii.gz``.
        overwrite : bool
            Whether to replace an existing file.

        Returns
        -------
        image : nibabel.nifti1.Nifti1Image
            One voxel per source point, in scanner coordinates if the source space was made
            with an MRI, and otherwise in the MRI (surface RAS) frame.
        """
        from .._utils.files import replacing

        image = self._fit.layout.make_image(self.location_probability.sum(axis=0))
        if fname is not None:
            with replacing(fname, (".nii", ".nii.gz"), overwrite) as temporary:
                image.to_filename(temporary)
        return image

    def save(self, fname: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write everything to an HDF5 file for :func:`read_smc`. A failed write changes nothing.

        Parameters
        ----------
        fname : path-like
            A name that ends in ``.h5``, by convention in ``-smc.h5``.
        overwrite : bool
            Whether to replace an existing file.
        """
        from .files.io import write_fits

        write_fits(self._fit, fname, overwrite)

    def _make_stc(self, data: Array) -> Any:
        return self._fit.layout.make_stc(data, self.times[0], 1 / self._fit.info["sfreq"])

    def _make_evoked(self, data: Array) -> mne.Evoked:
        details = {"comment": self.comment, "nave": self._fit.record.nave, "verbose": "error"}
        evoked = mne.EvokedArray(data, self._fit.info, **details)
        return evoked.shift_time(self.times[0], relative=False).apply_proj(verbose="error")


def fit_of(result: SMCResult) -> Fit:
    """Return the record behind a result, and refuse anything else."""
    check_type("result", result, SMCResult, "the SMCResult of a fit")
    return result._fit
