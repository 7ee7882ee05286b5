"""The public face of a group's fit."""

from html import escape
from os import PathLike
from typing import TYPE_CHECKING, Literal

import mne

from .._core.common import Array, Seed
from .._inputs.channels import check_type
from .._utils.logging import verbose, warn
from .groups.extraction import make_evokeds
from .result import SMCResult
from .study import Study
from .summary import as_html, as_text

if TYPE_CHECKING:
    from pandas import DataFrame


class SMCGroup:
    """A study's shared sources and its waveforms, from :func:`apply_smc_group` or :func:`read_smc`.

    Each attribute hands out a copy, which you may change without changing the group.
    """

    def __init__(self, study: Study) -> None:
        self._study = study

    def _describe(self) -> str:
        return f"{len(self.subjects)} subjects in {', '.join(map(repr, self.conditions))}"

    def __repr__(self) -> str:
        sources = as_text(self._study.fit).replace("\n", "\n  ")
        return f"<SMCGroup | {self._describe()}\n  {sources}>"

    def _repr_html_(self) -> str:
        return f"<div><b>SMCGroup</b>: {escape(self._describe())}{as_html(self._study.fit)}</div>"

    @property
    def result(self) -> SMCResult:
        """The :class:`SMCResult` of the sources that the subjects and the conditions share."""
        return SMCResult(self._study.fit)

    @property
    def subjects(self) -> list[str | int]:
        """The subjects' names; by default their indices."""
        return list(self._study.subjects)

    @property
    def conditions(self) -> list[str]:
        """The conditions' names."""
        return list(self._study.conditions)

    @property
    def times(self) -> Array:
        """The times of the waveforms in seconds: the whole epoch, and not only the fit's window."""
        return self._study.times.copy()

    @property
    def waveforms(self) -> dict[str, list[mne.Evoked]]:
        """For each condition, an :class:`mne.Evoked` per subject with a channel per dipole, in A·m.

        They are those of :meth:`SMCResult.get_waveforms`, from each subject's own good channels.
        A dipole has one orientation for all, so a sign means the same in every waveform.
        """
        return make_evokeds(self._study)

    def to_data_frame(
        self,
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        mode: Literal["auto", "pos", "neg", "abs"] = "auto",
    ) -> "DataFrame":
        """Measure the waveforms, in a table with a row per subject, condition and dipole.

        Parameters
        ----------
        tmin, tmax : float | None
            The window of the measures, in seconds; by default that of the fit.
        mode : "auto" | "pos" | "neg" | "abs"
            Whether a peak is the highest value, the lowest, or the largest of either sign.
            ``"auto"`` takes for each dipole the sign of the grand average's peak in the window.

        Returns
        -------
        table : pandas.DataFrame
            The columns are ``subject``, ``condition``, ``dipole`` (from 1), ``nave``,
            ``mean_amplitude_nAm``, ``peak_amplitude_nAm`` and its latency ``peak_time_s``. The
            dipoles' places are in ``group.result.to_data_frame()``.
        """
        from .groups.measures import measure

        return measure(self._study, tmin, tmax, mode)

    @verbose
    def compare(
        self,
        a: str | list[str],
        b: str | list[str],
        *,
        tmin: float | None = None,
        tmax: float | None = None,
        alpha: float = 0.05,
        n_permutations: int = 1024,
        rng: Seed = None,
        verbose: bool | str | int | None = None,
    ) -> "DataFrame":
        """Find the stretches of time in which two conditions differ.

        This is a paired, two-sided :func:`mne.stats.permutation_cluster_1samp_test` on the
        waveforms, corrected over time and dipoles. It takes six subjects to reach p < 0.05. A
        warning says if there are fewer, or if the sensors show a difference in the fit's window
        that the dipoles do not explain.

        Parameters
        ----------
        a, b : str | list of str
            Two conditions. A list stands for the mean of its conditions, as for a main effect.
        tmin, tmax : float | None
            The window of the test, in seconds; by default that of the fit.
        alpha : float
            The largest p value to list. With 1, every cluster is listed.
        n_permutations : int
            The number of permutations. If the subjects allow no more, all of them are used.
        rng : int | numpy.random.Generator | None
            The seed of the permutations; by default that of the fit, so that a test repeats.
        verbose : bool | str | int | None
            The log level.

        Returns
        -------
        stretches : pandas.DataFrame
            A row per cluster: its ``dipole`` (from 1), ``tmin_s``, ``tmax_s``, ``p_value``, and the
            mean of ``a`` minus ``b`` as ``difference_nAm``. The test shows that the conditions
            differ, but not the exact time at which they begin to.
        """
        from .groups.statistics import Test, compare

        table, doubts = compare(self._study, a, b, Test(tmin, tmax, alpha, n_permutations, rng))
        for message in doubts:
            warn(message)
        return table

    def save(self, fname: str | PathLike[str], *, overwrite: bool = False) -> None:
        """Write the sources and all waveforms to an HDF5 file for :func:`read_smc`.

        Parameters
        ----------
        fname : path-like
            A name that ends in ``.h5``, by convention in ``-smc.h5``.
        overwrite : bool
            Whether to replace an existing file. A failed write changes nothing.
        """
        from .files.io import write_fits

        write_fits(self._study, fname, overwrite)


def study_of(group: SMCGroup) -> Study:
    """Return the record behind a group, and refuse anything else."""
    check_type("group", group, SMCGroup, "the SMCGroup of apply_smc_group")
    return group._study  # noqa: SLF001 (the class's own module hands out its record)
