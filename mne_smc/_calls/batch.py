"""Many fits with one operator, run through joblib."""

from collections.abc import Sequence
from functools import partial
from typing import Any, NamedTuple

import mne
import numpy as np
from joblib import Parallel, delayed
from mne.utils import ProgressBar, verbose

from .._core.common import Array, Seed, make_rng
from .._core.estimates.posterior import Posterior
from .._core.fit import fit
from .._core.model.segment import Segment
from .._core.model.sources import Sources
from .._core.options import Options
from .._core.threads import Threads
from .._inputs.channels import check_type, check_values
from .._inputs.checks import check_units
from .._inputs.epochs import RANK_SAMPLES, epochs_data, join_epochs
from .._inputs.operator import SMCOperator, check_model, prepare
from .._inputs.window import find_window
from .._results.result import SMCResult
from .._results.results import SMCResults
from .._utils.logging import announce_compilation, warn
from .apply import check_size, choose_seed, fitted_info, get_operator, make_result, split_options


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
            return fit(shared.sources, Segment(data, nave**-0.5), options, make_rng(seed), threads)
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
