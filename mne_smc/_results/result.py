"""The public face of a fit: documented names, each of which hands its record to a function.

Tables, images and files are imported on first use, as pandas, nibabel and h5py are slow to load.
"""

from collections.abc import Iterator
from copy import deepcopy
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

import mne

from .._core.common import Array
from .._core.estimates.locations import Particles
from .._core.samplers.tempering import History
from .._inputs.channels import check_type
from .._utils.logging import verbose
from .anatomy import SubjectsDir, find_anatomy
from .conversions import make_courses_stc, make_evoked, make_stc
from .eyes import list_warnings
from .probability import Where, find_probability
from .record import Fit
from .summary import as_html, as_text
from .waveforms.recordings import SensorData, make_waveforms
from .waveforms.weights import make_filter

if TYPE_CHECKING:
    from nibabel import Nifti1Image
    from pandas import DataFrame


class SMCResult:
    """The posterior over dipoles, from :func:`apply_smc` or :func:`read_smc`.

    It unpacks as ``dipoles, stc = result``. Whatever describes dipoles is conditional on their
    number: the most probable one, or the one chosen with :meth:`with_n_dipoles`.

    Each attribute hands out a copy, which you may change without changing the result.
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

    @property
    def dipoles(self) -> list[mne.Dipole]:
        """One :class:`mne.Dipole` per source, in the head frame, the largest peak first.

        With fixed orientations the amplitudes are signed. ``conf`` holds 95% limits along the
        axes of :func:`mne.fit_dipole`. ``khi2`` and ``nfree`` are those of all dipoles together.
        ``gof`` is each dipole's share of the percentage of the measured field that they explain.
        """
        return self._fit.make_dipoles()

    @property
    def stc(self) -> Any:
        """The expected number of dipoles at each point (the intensity measure), as one sample."""
        return make_stc(self._fit, self._fit.dipole_map[:, None])

    @property
    def location_probability(self) -> Array:
        """Each dipole's probability map, shape (n_dipoles, n_sources); rows sum to 1."""
        return self._fit.found.location_probability.copy()

    @property
    def source_indices(self) -> Array:
        """The index of each dipole's point among the forward's sources, shape (n_dipoles,)."""
        return self._fit.found.sources.copy()

    @property
    def times(self) -> Array:
        """The times of the fitted samples, in seconds."""
        return self._fit.record.times.copy()

    @property
    def freqs(self) -> Array | None:
        """For :func:`apply_smc_band`, the frequencies (Hz) that were fitted; else None."""
        return deepcopy(self._fit.record.freqs)

    @property
    def moments(self) -> Array:
        """The moments' posterior mean in A·m, head frame, shape (n_dipoles, 3, n_times)."""
        return self._fit.moments.copy()

    @property
    def orientations(self) -> Array:
        """Each dipole's main direction as a unit vector, head frame, shape (n_dipoles, 3).

        It is the principal axis of the moments from onset to offset, pointing so that the largest
        deflection is positive. The weaker dipole of a mirror pair points so that it mirrors the
        stronger. With fixed orientations it is the source point's normal.
        """
        return self._fit.orientations

    @property
    def explained_variance(self) -> float:
        """The share, 0 to 1, of the measured field in the window that the dipoles explain.

        Each sensor type is scaled by its noise.
        """
        return float(self._fit.assessment.explained_variance)

    @property
    def warnings(self) -> list[str]:
        """The warnings about the inputs and the fit. :doc:`/warnings` explains each."""
        return list_warnings(self._fit)

    @property
    def monte_carlo_error(self) -> float:
        """The standard error of the probabilities that is due to sampling.

        It is measured between independent runs of the sampler (islands), for the probability of the
        likeliest count and for that of a typical dipole, and is the larger of the two. It is NaN
        for a result that was fitted before release 0.3.
        """
        return float(self._fit.posterior.monte_carlo_error)

    @property
    def moment_cov(self) -> Array:
        """The joint posterior covariance of the moments at any one time, given the positions.

        It has three rows per dipole (head frame), or one with fixed orientations.
        """
        return self._fit.found.moment_cov.copy()

    @property
    def amplitude_std(self) -> Array:
        """The posterior standard deviation of each amplitude, shape (n_dipoles, n_times)."""
        return self._fit.amplitude_std

    @property
    def moment_std(self) -> Array:
        """Each dipole's strength σ_q in A·m, as given or inferred, shape (n_dipoles,)."""
        return self._fit.found.moment_std.copy()

    @property
    def noise_scale(self) -> float:
        """The noise's inferred standard deviation, relative to that of ``noise_cov / nave``."""
        return self._fit.found.noise_scale

    @property
    def n_effective_samples(self) -> float:
        """The effective number of independent samples in the window."""
        return self._fit.posterior.n_effective_samples

    @property
    def background(self) -> float:
        """The power of ongoing brain activity that the covariance misses, relative to the noise."""
        return self._fit.posterior.background

    @property
    def gain_error(self) -> float:
        """The inferred sensor-wise error of the forward model, as a share; 0 if there is none."""
        return self._fit.posterior.gain_error

    @property
    def log_evidence(self) -> float:
        """The log evidence. It compares priors for the same data and ``noise_model``."""
        return self._fit.posterior.log_evidence

    @property
    def particles(self) -> Particles:
        """The weighted samples, as :class:`Particles`."""
        return deepcopy(self._fit.posterior.particles)

    @property
    def history(self) -> History:
        """The course of the tempering, as a :class:`History`."""
        return deepcopy(self._fit.posterior.history)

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

    @property
    def fitted(self) -> mne.Evoked:
        """The dipoles' field on the fitted channels: projected, and EEG against its average."""
        return make_evoked(self._fit, self._fit.fitted)

    @property
    def residual(self) -> mne.Evoked:
        """What the dipoles leave unexplained, projected like :attr:`fitted`."""
        return make_evoked(self._fit, self._fit.data - self._fit.fitted)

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

    def get_probability(
        self,
        where: Where,
        *,
        coord_frame: Literal["head", "mri", "mni"] = "head",
        subject: str | None = None,
        subjects_dir: SubjectsDir = None,
        parc: str | None = None,
    ) -> float:
        """Return the probability that at least one source lies in a region.

        It is taken over all numbers of dipoles, and includes the head model's error of position.
        Dipoles that stand in for the eyes do not count.

        Parameters
        ----------
        where : str | mne.Label | tuple of float | list
            An atlas label (``"ctx-lh-cuneus"``, ``"cuneus-lh"``) or a plain name
            (``"left cuneus"``, ``"occipital lobe"``, ``"left auditory cortex"``); with no side, it
            means both. Or a label of the cortex. Or a sphere ``(x, y, z, radius)`` in m, whose
            radius is 0.02 if it is left out. A list of these means any of them.
        coord_frame : "head" | "mri" | "mni"
            The frame of a sphere. It is in m in all three.
        subject, subjects_dir, parc
            As in :meth:`to_data_frame`.

        Returns
        -------
        probability : float
            From 0 to 1.
        """
        anatomy = find_anatomy(self._fit.layout, subject, subjects_dir, parc)
        return find_probability(self._fit, where, anatomy, coord_frame)

    def get_intensity(self) -> Any:
        """Return the expected number of dipoles at each point, averaged over all counts.

        Returns
        -------
        stc : source estimate
            Like :attr:`stc`, but with doubtful dipoles weighted by their probability.
        """
        return make_stc(self._fit, self._fit.posterior.get_intensity()[:, None])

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
        return make_courses_stc(self._fit, vector, std)

    @verbose
    def get_waveforms(
        self, inst: SensorData, *, verbose: bool | str | int | None = None
    ) -> SensorData:
        """Return the dipoles' waveforms in any data from the same sensors.

        The dipoles keep their positions and :attr:`orientations`, and their amplitudes are solved
        for together, by least squares with the fit's noise covariance. That is linear in the data,
        does not shrink amplitudes, and keeps each dipole out of the others' waveforms.

        Parameters
        ----------
        inst : mne.Evoked | mne.Epochs | mne.io.Raw
            The data, which need not be loaded. Channels are matched by name, and bad or missing
            ones are left out. Its projectors and its EEG reference may differ from the fit's.
        verbose : bool | str | int | None
            The log level.

        Returns
        -------
        waveforms : mne.Evoked | mne.Epochs | mne.io.Raw
            Like ``inst``, with a signed channel in A·m for each dipole: ``"Dipole 1"`` and so on,
            of the type ``misc``, or in a Raw ``seeg``. Where MNE would pick only sensors, pass
            ``picks="all"``.

        See Also
        --------
        get_cross_talk
        """
        return make_waveforms(self._fit, inst)

    def get_cross_talk(self, info: mne.Info | None = None) -> Array:
        """Return how much of one dipole can appear in another's waveform.

        A moment along a dipole's orientation appears in no other waveform. One across it can.

        Parameters
        ----------
        info : mne.Info | None
            That of the data for :meth:`get_waveforms`; by default the fit's.

        Returns
        -------
        cross_talk : ndarray, shape (n_dipoles, n_dipoles)
            Entry ``[i, j]`` is the amplitude in waveform ``i`` of a unit moment at dipole ``j``, in
            its worst direction. The diagonal is 1.
        """
        check_type("info", info, (mne.Info, type(None)), "an mne.Info (epochs.info)")
        return make_filter(self._fit, self._fit.info if info is None else info).cross_talk

    def get_fourier_moments(self) -> Array:
        """Return the moments of a fit by :func:`apply_smc_band` as Fourier coefficients.

        Returns
        -------
        moments : ndarray of complex, shape (n_dipoles, 3, n_epochs, n_freqs)
            In A·m: a steady sinusoid at one of :attr:`freqs` has its amplitude as the modulus.
        """
        return self._fit.fourier_moments

    def to_data_frame(
        self,
        *,
        subject: str | None = None,
        subjects_dir: SubjectsDir = None,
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
            are empty without it, except on the template.
        parc : str | None
            The atlas: an annotation for the cortex, or an image in ``mri/`` for a volume. By
            default ``aparc``, and ``aparc+aseg`` or ``aseg``, where the subject has them.
        level : float
            The probability of the credible regions.

        Returns
        -------
        table : pandas.DataFrame
            Positions in the head, MRI and MNI frames (mm), hemisphere, vertex and label; the
            peak's time (s), amplitude (nAm) and goodness of fit (%); the credible region's number
            of points and radius (mm); onset and offset (s); the orientation, and the extremes of
            the signed course along it (nAm); the fit's explained variance; the number of a mirror
            partner; the probability of each label that the map touches, as a dict; the
            ``probability`` that a source lies within 20 mm of the dipole; and the ``region``, which
            is the finest name that has half of the dipole's map. See :doc:`/results`.
        """
        from .table import make_rows, make_table

        anatomy = find_anatomy(self._fit.layout, subject, subjects_dir, parc)
        return make_table(make_rows(self._fit, anatomy, level))

    def to_nifti(
        self,
        fname: str | PathLike[str] | None = None,
        *,
        kind: Literal["map", "dipoles"] = "map",
        mri_resolution: bool | None = None,
        subject: str | None = None,
        subjects_dir: SubjectsDir = None,
        overwrite: bool = False,
    ) -> "Nifti1Image":
        """Return the map :attr:`stc` or the dipoles as an image, and save it if asked.

        Parameters
        ----------
        fname : path-like | None
            A name that ends in ``.nii`` or ``.nii.gz``.
        kind : "map" | "dipoles"
            The map, or a ball of 3 mm radius at each dipole that holds its number.
        mri_resolution : bool | None
            Whether to use the grid of the subject's ``mri/T1.mgz``, which suits any source space.
            Each point's value then fades towards its neighbours. Otherwise the points of a volume
            are the voxels. By default True for dipoles, or if a subject or a folder is passed.
        subject, subjects_dir
            As in :meth:`to_data_frame`.
        overwrite : bool
            Whether to replace an existing file.

        Returns
        -------
        image : nibabel.nifti1.Nifti1Image
            In scanner coordinates, or on the template in MNI space. Only the voxels of a volume
            that was made without an MRI are in the MRI (surface RAS) frame.
        """
        from .images import ImageContent, VoxelOptions, export_image

        fit = self._fit
        content = ImageContent(fit.layout, fit.dipole_map, fit.mri_positions, numbered=True)
        options = VoxelOptions(mri_resolution, subject, subjects_dir)
        return export_image(content, kind, options, fname, overwrite)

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


def fit_of(result: SMCResult) -> Fit:
    """Return the record behind a result, and refuse anything else."""
    check_type("result", result, SMCResult, "the SMCResult of a fit")
    return result._fit  # noqa: SLF001 (the class's own module hands out its record)
