"""A set of results, one per window, epoch or component."""

from collections.abc import Iterable, Mapping, Sequence
from os import PathLike
from typing import TYPE_CHECKING, Any, Literal

from .._inputs.channels import check_type
from .anatomy import SubjectsDir
from .record import FitSet
from .result import SMCResult, fit_of
from .set_summary import are_components, summarise_components
from .sets.density import make_density_stc
from .sets.frame import finished, make_density, mri_positions
from .summary import write_text

if TYPE_CHECKING:
    from nibabel import Nifti1Image
    from pandas import DataFrame


class SMCResults(Sequence[SMCResult | None]):
    """A sequence with one :class:`SMCResult` per fit, and None where a fit failed.

    The calls for many fits return one. To gather your own, such as a patient's runs, pass a
    list: ``SMCResults([first, second])``.

    Parameters
    ----------
    results : list of SMCResult
        The results.
    errors : dict of int to str | None
        Why each result that is None failed, by its index.
    labels : list of dict | None
        For each result, the values of further columns for the tables: ``{"subject": "01"}``.
        A name that the tables have themselves, such as ``hemi``, appears as ``user_hemi``.

    Attributes
    ----------
    errors : dict of int to str
        Why each failed fit failed, by its index.
    """

    def __init__(
        self,
        results: Iterable[SMCResult | None],
        errors: Mapping[int, str] | None = None,
        labels: Sequence[Mapping[str, Any]] | None = None,
    ) -> None:
        self._results = [results] if isinstance(results, SMCResult) else list(results)
        for result in self._results:
            check_type("Each result", result, (SMCResult, type(None)), "an SMCResult")
        self.errors = dict(errors or {})
        labels = [{}] * len(self._results) if labels is None else labels
        if len(labels) != len(self._results) or not all(isinstance(x, Mapping) for x in labels):
            raise ValueError(
                f"labels must hold a dict, such as dict(subject='01'), for each of the "
                f"{len(self._results)} results."
            )
        self._labels = [dict(label) for label in labels]

    def __len__(self) -> int:
        return len(self._results)

    def __getitem__(self, index: Any) -> Any:
        if not isinstance(index, slice):
            return self._results[index]
        kept = range(len(self))[index]
        errors = {new: self.errors[old] for new, old in enumerate(kept) if old in self.errors}
        return SMCResults(self._results[index], errors, self._labels[index])

    def __repr__(self) -> str:
        n_dipoles = sum(result.n_dipoles for result in self if result)
        text = f"{len(self)} fits, {len(self.errors)} failed, {n_dipoles} dipoles"
        if are_components(fits := fits_of(self)):
            done = [fit for fit in fits.fits if fit is not None]
            text = write_text(summarise_components(done)._replace(title=text))
        return f"<SMCResults | {text}>"

    def to_data_frame(self, **kwargs: Any) -> "DataFrame":
        """Return a table with a row for every dipole of every fit.

        Parameters
        ----------
        **kwargs
            As in :meth:`SMCResult.to_data_frame`.

        Returns
        -------
        table : pandas.DataFrame
            The first columns give the fit's index, its window or epoch, and its number of dipoles
            with that number's probability. Those of :meth:`SMCResult.to_data_frame` follow.
        """
        from .table import make_set_table

        return make_set_table(fits_of(self), **kwargs)

    def get_clusters(
        self,
        *,
        min_explained_variance: float = 0.2,
        max_region_radius: float = 0.07,
        min_moment: float = 0.0,
        max_moment: float = 5e-6,
        min_share: float = 0.25,
        min_spikes: int = 3,
        subject: str | None = None,
        subjects_dir: SubjectsDir = None,
        parc: str | None = None,
        return_members: bool = False,
    ) -> Any:
        """Keep the good dipoles of all fits, and find where they cluster.

        Each dipole counts with its own uncertainty. The number of clusters is inferred, and
        scattered dipoles belong to none. The default limits suit single spikes in scalp EEG.

        Parameters
        ----------
        min_explained_variance : float
            The least :attr:`SMCResult.explained_variance` of a fit, 0 to 1. It is over the whole
            window, with its noise, and so is far below the goodness of fit at a spike's peak.
        max_region_radius : float
            The largest radius of a dipole's 95% credible region, in m. On the template, the head
            model's error alone gives it 20 mm.
        min_moment, max_moment : float
            The range of a dipole's peak amplitude, in A·m.
        min_share : float
            The least power of a dipole's field, relative to that of the strongest in its fit.
        min_spikes : int
            The fewest fits that make a cluster.
        subject, subjects_dir, parc
            As in :meth:`SMCResult.to_data_frame`.
        return_members : bool
            Whether to return ``members`` too.

        Returns
        -------
        clusters : pandas.DataFrame
            A row per cluster, the largest first: its number from 1, ``n_spikes``, its centre in the
            head, MRI and MNI frames (mm), the centre's label, ``spread_mm`` (its dipoles' root mean
            square distance from the centre), the mean orientation, and the median time (s) and
            amplitude (nAm) of the peaks. Then the ``region`` that has half of its dipoles' maps,
            and ``region_radius_mm``, within which the centre lies with a probability of 95%. The
            head frame is that of the first fit.
        members : pandas.DataFrame
            The table of :meth:`to_data_frame`, and a row for each fit with no dipole. ``cluster``
            is 0 for a row in no cluster, and ``left_out`` then says why.
        """
        from .sets.clusters import Limits, find_clusters

        limits = Limits(
            min_explained_variance, max_region_radius, min_moment, max_moment, min_share, min_spikes
        )
        clusters, members = find_clusters(fits_of(self), limits, subject, subjects_dir, parc)
        return (clusters, members) if return_members else clusters

    def get_density(self) -> Any:
        """Return the expected number of dipoles at each point, per fit.

        The fits have to share a source space, as subjects on the template do.

        Returns
        -------
        stc : source estimate
            The mean of every :attr:`SMCResult.stc`, with no acceptance limits.
            :func:`viz.plot_mri` and :func:`viz.plot_cortex` draw it, also after a copy or
            arithmetic. Once read from a file it lacks its positions, and needs MNE's own plots.
        """
        return make_density_stc(*make_density(finished(fits_of(self))))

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
        """Return the density or all dipoles as an image, and save it if asked.

        Parameters
        ----------
        fname : path-like | None
            A name that ends in ``.nii`` or ``.nii.gz``.
        kind : "map" | "dipoles"
            The map of :meth:`get_density`, or the number of dipoles within 3 mm of each voxel.
        mri_resolution, subject, subjects_dir, overwrite
            As in :meth:`SMCResult.to_nifti`.

        Returns
        -------
        image : nibabel.nifti1.Nifti1Image
            The image.
        """
        from .images import ImageContent, VoxelOptions, export_image

        fits = finished(fits_of(self))
        layout, density = make_density(fits)
        content = ImageContent(layout, density, mri_positions(fits), numbered=False)
        options = VoxelOptions(mri_resolution, subject, subjects_dir)
        return export_image(content, kind, options, fname, overwrite)

    def save(self, fname: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write all fits to one HDF5 file for :func:`read_smc`, with what they share stored once.

        Parameters
        ----------
        fname : path-like
            A name that ends in ``.h5``, by convention in ``-smc.h5``.
        overwrite : bool
            Whether to replace an existing file. A failed write changes nothing.
        """
        from .files.io import write_fits

        write_fits(fits_of(self), fname, overwrite)


def fits_of(results: SMCResults) -> FitSet:
    """Return the records behind a set of results, and refuse anything else."""
    check_type("results", results, SMCResults, "an SMCResults, such as SMCResults([first, second])")
    fits = [None if result is None else fit_of(result) for result in results]
    labels = results._labels  # noqa: SLF001 (the class's own module hands out its record)
    return FitSet(fits, results.errors, labels)
