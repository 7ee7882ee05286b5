"""Many fits with one operator, run through joblib."""

from collections.abc import Sequence
from functools import partial
from typing import TYPE_CHECKING, Any, NamedTuple

import mne
import numpy as np
from joblib import Parallel, delayed
from mne.utils import ProgressBar, verbose

from ._apply import check_size, choose_seed, fitted_info, get_operator, make_result, split_options
from ._channels import check_type, check_values
from ._core.common import Array, Seed, make_rng
from ._core.fit import fit
from ._core.options import Options
from ._core.posterior import Posterior
from ._core.sources import Sources
from ._core.threads import Threads
from ._data_checks import check_units
from ._epochs import RANK_SAMPLES, epochs_data, join_epochs
from ._logging import announce_compilation, warn
from ._operator import SMCOperator, check_model, prepare
from ._result import SMCResult
from ._window import find_window

if TYPE_CHECKING:
    from pandas import DataFrame


class SMCResults(Sequence[SMCResult | None]):
    """A sequence with one :class:`SMCResult` per fit, and None where a fit failed.

    Attributes
    ----------
    errors : dict of int to str
        Why each failed fit failed, by its index.
    """

    def __init__(
        self, results: list[SMCResult | None], errors: dict[int, str], labels: list[dict[str, Any]]
    ) -> None:
        self._results, self.errors, self._labels = results, errors, labels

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
        return f"<SMCResults | {len(self)} fits, {len(self.errors)} failed, {n_dipoles} dipoles>"

    def to_data_frame(self, **kwargs: Any) -> "DataFrame":
        """Return a table with a row for every dipole of every fit.

        Parameters
        ----------
        **kwargs
            As in :meth:`SMCResult.to_data_frame`.

        Returns
        -------
        table : pandas.DataFrame
            Its columns, after the fit's index, its window or epoch, and its number of dipoles
            with that number's probability.
        """
        import pandas as pd

        from ._table import COLUMNS

        tables = []
        for index, (result, label) in enumerate(zip(self, self._labels, strict=True)):
            if result and result.n_dipoles:
                chance = result.n_dipoles_probability[result.n_dipoles]
                counts = {"n_dipoles": result.n_dipoles, "n_dipoles_probability": chance}
                tables.append(result.to_data_frame(**kwargs).assign(fit=index, **label, **counts))
        columns = [
            "fit",
            *next(iter(self._labels), ()),
            "n_dipoles",
            "n_dipoles_probability",
            *COLUMNS,
        ]
        table = pd.concat(tables, ignore_index=True) if tables else pd.DataFrame()
        return table.reindex(columns=columns)


class _Shared:
    """What every fit needs. Dask sends an object of this size to each worker only once."""

    def __init__(self, sources: Sources, names: list[str]) -> None:
        self.sources, self.names = sources, names

    def __sizeof__(self) -> int:
        return self.sources.gain.nbytes + self.sources.background.nbytes

    def __setstate__(self, state: dict[str, Any]) -> None:
        self.sources, self.names = _writable(state["sources"]), state["names"]


def _writable(item: Any) -> Any:
    """Undo read-only arrays from a transfer, for which numba would compile everything again."""
    if isinstance(item, np.ndarray):
        return np.require(item, requirements=["A", "W", "E"])
    return type(item)(*map(_writable, item)) if isinstance(item, tuple) else item


class _Job(NamedTuple):
    data: Array
    times: Array
    comment: str
    label: dict[str, Any]


def _fit_one(
    shared: _Shared, data: Array, nave: float, options: Options, seed: int
) -> Posterior | str:
    """Return a posterior, or the reason why there is none."""
    try:
        check_values(data, shared.names)
        with Threads(1) as threads:
            return fit(shared.sources, data, nave**-0.5, options, make_rng(seed), threads)
    except Exception as error:  # Whatever went wrong, the other fits are worth keeping.
        return f"{type(error).__name__}: {error}"


def _run(
    operator: SMCOperator,
    sources: Sources,
    info: mne.Info,
    jobs: list[_Job],
    nave: float,
    options: Options,
    rng: Seed,
    n_jobs: int | None,
) -> SMCResults:
    seeds = make_rng(choose_seed(rng)).integers(2**63, size=len(jobs)).tolist()
    shared, info = _Shared(sources, operator._names), fitted_info(operator, info)
    workers = partial(Parallel, -1 if n_jobs is None else n_jobs, prefer="threads", mmap_mode="c")
    try:
        parallel = workers(return_as="generator")
    except ValueError:  # Some backends hand over all results at once.
        parallel = workers()
    outcomes = parallel(
        delayed(_fit_one)(shared, job.data, nave, options, seed)
        for job, seed in zip(jobs, seeds, strict=True)
    )
    results: list[SMCResult | None] = []
    errors, doubts = {}, {}
    bar = ProgressBar(len(jobs), mesg="Fitting")
    for index, outcome in enumerate(outcomes):
        job, result = jobs[index], None
        if isinstance(outcome, str):
            errors[index] = outcome
        else:
            record = {
                "times": job.times,
                "nave": nave,
                "comment": job.comment,
                "seed": seeds[index],
                "rank": len(sources.whitener),
            }
            result = make_result(operator, info, job.data, outcome, options, **record)
            if outcome.warnings:
                doubts[index] = outcome.warnings[0]
        results.append(result)
        bar.update(index + 1)
    for messages, what in ((errors, "failed and are None (see .errors)"), (doubts, "are doubtful")):
        for index, message in list(messages.items())[:1]:
            warn(f"{len(messages)} of {len(jobs)} fits {what}. Fit {index}: {message}")
    return SMCResults(results, errors, [job.label for job in jobs])


@verbose
def apply_smc_windows(
    evoked: mne.Evoked,
    forward: mne.Forward | SMCOperator,
    noise_cov: mne.Covariance | None = None,
    *,
    windows: Sequence[tuple[float | None, float | None]],
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> SMCResults:
    """Fit each of several time windows.

    Parameters
    ----------
    evoked, forward, noise_cov
        As in :func:`apply_smc`.
    windows : list of (float, float)
        The start and the end of each window, in seconds.
    rng : int | numpy.random.Generator | None
        The seed. Each fit gets a stream of its own, so the workers do not matter.
    n_jobs : int | None
        The number of joblib workers, each running one fit at a time; None and -1 use all. They
        are threads, unless :func:`joblib.parallel_config` chooses a backend.
    verbose : bool | str | int | None
        The log level.
    **options
        Any other option of :func:`apply_smc`.

    Returns
    -------
    results : SMCResults
        One result per window.
    """
    check_type("evoked", evoked, mne.Evoked, "an mne.Evoked")
    settings, checked = split_options(options)
    check_model(forward, noise_cov, settings)
    if np.shape(np.array(windows, object))[1:] != (2,) or not len(windows):
        raise ValueError(f"windows must be a list of (tmin, tmax) pairs, got {windows!r}.")
    spans = [find_window(evoked.times, evoked.info["sfreq"], *window) for window in windows]
    check_size(forward, checked, max(span.stop - span.start for span in spans))
    with Threads(n_jobs) as threads, announce_compilation():
        operator, data = get_operator(evoked, forward, noise_cov, settings, threads)
        jobs = []
        for span in spans:
            times = evoked.times[span].copy()
            label = {"tmin_s": times[0], "tmax_s": times[-1]}
            jobs.append(_Job(data[:, span], times, evoked.comment or "", label))
        sources = operator._sources_for(data, threads)
        return _run(operator, sources, evoked.info, jobs, evoked.nave, checked, rng, n_jobs)


@verbose
def apply_smc_epochs(
    epochs: mne.BaseEpochs,
    forward: mne.Forward | SMCOperator,
    noise_cov: mne.Covariance | None = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> SMCResults:
    """Fit each epoch on its own, such as each interictal spike.

    Parameters
    ----------
    epochs : mne.Epochs
        The data. An epoch that cannot be fitted is reported, and the others are kept.
    forward, noise_cov, tmin, tmax
        As in :func:`apply_smc`.
    rng, n_jobs, verbose, **options
        As in :func:`apply_smc_windows`.

    Returns
    -------
    results : SMCResults
        One result per epoch.
    """
    epochs, data = epochs_data("epochs", epochs)
    settings, checked = split_options(options)
    check_model(forward, noise_cov, settings)
    span = find_window(epochs.times, epochs.info["sfreq"], tmin, tmax)
    times = epochs.times[span].copy()
    check_size(forward, checked, len(times))
    with Threads(n_jobs) as threads, announce_compilation():
        if isinstance(forward, SMCOperator):
            operator = forward
        else:
            noise = noise_cov
            if noise is None:
                good = mne.pick_types(epochs.info, meg=True, eeg=True, ref_meg=False)
                noise = join_epochs(data[..., epochs.times < 0], good)
            operator = prepare(epochs.info, forward, noise, threads, **settings)
        rows = operator._rows(epochs.info)
        some = join_epochs(data, rows, RANK_SAMPLES)[rows]
        check_values(some, operator._names)
        check_units(operator._whitening, operator._types, some, 1)
        conditions = {code: name for name, code in epochs.event_id.items()}
        jobs = []
        for epoch, number, code in zip(data, epochs.selection, epochs.events[:, 2], strict=True):
            label = {"epoch": int(number), "condition": conditions[code]}
            jobs.append(_Job(epoch[rows, span], times, conditions[code], label))
        sources = operator._sources_for(some, threads)
        return _run(operator, sources, epochs.info, jobs, 1, checked, rng, n_jobs)
