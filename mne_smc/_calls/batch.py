"""Many fits with one operator."""

from collections.abc import Iterator, Sequence
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.utils import ProgressBar

from .._core.common import Array, Seed
from .._core.fit import OFFSET_NOTE, Outcome
from .._core.model.segment import Segment
from .._core.threads import Threads
from .._inputs.channels import index_of
from .._inputs.operator import SMCOperator
from .._inputs.preparation import Operator
from .._inputs.recording import (
    Interval,
    Recording,
    find_window,
    good_epochs,
    read_epochs,
    read_evoked,
)
from .._results.result import SMCResult
from .._results.results import SMCResults
from .._utils.compilation import awaiting_kernels
from .._utils.logging import verbose, warn
from .steps import Request, Wrapper, check, draw_seeds, make_segment, prepare
from .workers import UNFINISHED, Shared, Task, keeping_finished, running


class Job(NamedTuple):
    """Which data one of many fits takes, and what its result is called."""

    trial: int
    window: slice
    times: Array
    comment: str
    label: dict[str, Any]


def _segments(recording: Recording, operator: Operator, jobs: list[Job]) -> Iterator[Segment]:
    """Read each job's data only when a worker is about to be free for it."""
    rows, trial = index_of(operator.names, recording.info.ch_names), None
    for job in jobs:
        if job.trial != trial:
            trial, data = job.trial, recording.read(job.trial)[rows]
        if np.isfinite(data).all():
            yield make_segment(recording, data, job.window)
        else:  # A gap outside the window need not cost the fit.
            yield Segment(data[:, job.window], recording.nave**-0.5)


def _summarise(outcomes: dict[int, Outcome | str], n_fits: int) -> None:
    """Warn once of the fits that failed, and of those that have doubts of their own."""
    errors, doubts = {}, {}
    for index, outcome in sorted(outcomes.items()):
        if isinstance(outcome, str):
            errors[index] = outcome
        elif own := [message for message in outcome.posterior.warnings if message != OFFSET_NOTE]:
            doubts[index] = own[0]
    for messages, what in ((errors, "failed and are None (see .errors)"), (doubts, "are doubtful")):
        if messages:
            first = min(messages)
            warn(f"{len(messages)} of {n_fits} fits {what}. Fit {first}: {messages[first]}")


def fit_many(
    request: Request,
    recording: Recording,
    jobs: list[Job],
    noise_window: Interval | None,
    n_jobs: int | None,
) -> SMCResults:
    """Prepare once, then fit and wrap each job."""
    seeds = draw_seeds(request, len(jobs))
    windows: dict[int, Array] = {}  # The data of the fits under way.
    outcomes: dict[int, Outcome | str] = {}
    results: list[SMCResult | None] = [None] * len(jobs)

    def tasks() -> Iterator[Task]:
        for index, segment in enumerate(_segments(recording, operator, jobs)):
            windows[index] = segment.data[:, segment.window]
            yield Task(index, segment, seeds[index])

    def wrap(index: int) -> None:
        job, outcome = jobs[index], outcomes[index]
        if not isinstance(outcome, str):
            results[index] = wrapper.wrap(
                outcome, windows[index], job.times, job.comment, seeds[index]
            )
        del windows[index]

    def gather() -> SMCResults:
        for index in outcomes.keys() & windows.copy():  # Ctrl-C came while it was being wrapped.
            wrap(index)
        reasons = (outcomes.get(index, UNFINISHED) for index in range(len(jobs)))
        errors = {index: reason for index, reason in enumerate(reasons) if isinstance(reason, str)}
        return SMCResults(results, errors, [job.label for job in jobs])

    with keeping_finished(gather), Threads(n_jobs) as threads, awaiting_kernels():
        operator = prepare(request, recording, threads)
        wrapper = Wrapper(request, recording, operator, noise_window)
        threads.finish()
        shared = Shared(operator.sources, operator.names, request.options)
        bar = ProgressBar(len(jobs), mesg="Fitting")
        with running(shared, tasks(), n_jobs) as finished:
            for index, outcome in finished:
                outcomes[index] = outcome
                wrap(index)
                bar.update(len(outcomes))
    _summarise(outcomes, len(jobs))
    return gather()


@verbose
def apply_smc_windows(
    evoked: mne.Evoked,
    forward: mne.Forward | SMCOperator,
    noise_cov: mne.Covariance | None = None,
    *,
    windows: Sequence[Interval],
    noise_window: Interval | None = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> SMCResults:
    """Fit each of several time windows.

    Parameters
    ----------
    evoked, forward, noise_cov, noise_window
        As in :func:`apply_smc`.
    windows : list of (float, float)
        The start and the end of each window, in seconds.
    rng : int | numpy.random.Generator | None
        The seed. Each fit gets a stream of its own, so the workers do not matter.
    n_jobs : int | None
        The number of joblib workers, each running one fit at a time; -1 uses all, and None is as
        in :func:`apply_smc`. They are threads, unless :class:`joblib.parallel_config` chooses a
        backend.
    verbose : bool | str | int | None
        The log level.
    **options
        Any other option of :func:`apply_smc`.

    Returns
    -------
    results : SMCResults
        One result per window.

    Raises
    ------
    KeyboardInterrupt
        After Ctrl-C. Its attribute ``results`` holds the fits that had finished.
    """
    recording = read_evoked(evoked, noise_window)
    if np.shape(np.array(windows, object))[1:] != (2,) or not len(windows):
        raise ValueError(f"windows must be a list of (tmin, tmax) pairs, got {windows!r}.")
    jobs = []
    for tmin, tmax in windows:
        window = find_window(evoked.times, evoked.info["sfreq"], tmin, tmax)
        times = evoked.times[window].copy()
        label = {"tmin_s": times[0], "tmax_s": times[-1]}
        jobs.append(Job(0, window, times, evoked.comment or "", label))
    request = check(forward, noise_cov, options, rng, max(len(job.times) for job in jobs))
    return fit_many(request, recording, jobs, noise_window, n_jobs)


@verbose
def apply_smc_epochs(
    epochs: mne.BaseEpochs,
    forward: mne.Forward | SMCOperator,
    noise_cov: mne.Covariance | None = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    noise_window: Interval | None = None,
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
    forward, noise_cov, tmin, tmax, noise_window
        As in :func:`apply_smc`.
    rng, n_jobs, verbose, **options
        As in :func:`apply_smc_windows`.

    Returns
    -------
    results : SMCResults
        One result per epoch.

    Raises
    ------
    KeyboardInterrupt
        After Ctrl-C. Its attribute ``results`` holds the fits that had finished.
    """
    epochs = good_epochs("epochs", epochs)
    recording = read_epochs(epochs, noise_window)
    window = find_window(epochs.times, epochs.info["sfreq"], tmin, tmax)
    times = epochs.times[window].copy()
    request = check(forward, noise_cov, options, rng, len(times))
    conditions = {code: name for name, code in epochs.event_id.items()}
    jobs = []
    for trial, (number, code) in enumerate(zip(epochs.selection, epochs.events[:, 2], strict=True)):
        label = {"epoch": int(number), "condition": conditions[code]}
        jobs.append(Job(trial, window, times, conditions[code], label))
    return fit_many(request, recording, jobs, noise_window, n_jobs)
