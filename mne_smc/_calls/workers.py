"""Run many fits through joblib, and keep those that finish."""

import threading
from collections.abc import Callable, Generator, Iterable, Iterator
from contextlib import contextmanager, suppress
from functools import partial
from itertools import islice
from typing import Any, NamedTuple

import numpy as np
from joblib import Parallel, delayed

from .._core.common import make_rng
from .._core.fit import Outcome, fit
from .._core.model.segment import Segment
from .._core.model.sources import Sources
from .._core.options import Options
from .._core.threads import Threads, resolve_n_jobs
from .._inputs.channels import check_values
from .._results.results import SMCResults
from .._utils.logging import warn
from .steps import check_outcome

#: A backend that hands over its results all at once gets this many fits at a time.
CHUNK = 32
#: The error of a fit that Ctrl-C cut short.
UNFINISHED = "interrupted before it had finished"


class Task(NamedTuple):
    """One fit."""

    number: int
    segment: Segment
    seed: int


class Shared:
    """What every fit needs. Dask sends an object of this size to each worker only once."""

    def __init__(self, sources: Sources, names: list[str], options: Options) -> None:
        self.sources, self.names, self.options = sources, names, options
        self.abandoned = threading.Event()

    def __sizeof__(self) -> int:
        return self.sources.gain.nbytes + self.sources.modes.rotation.nbytes

    def __getstate__(self) -> tuple[Sources, list[str], Options]:
        return self.sources, self.names, self.options

    def __setstate__(self, state: tuple[Sources, list[str], Options]) -> None:
        Shared.__init__(self, _writable(state[0]), *state[1:])

    def check_wanted(self, _: float) -> None:
        """End a fit that nobody waits for, as a thread cannot be stopped from outside."""
        if self.abandoned.is_set():
            raise InterruptedError("The run was interrupted.")


def _writable(item: Any) -> Any:
    """Return plain, aligned and writable arrays, whatever a transfer has made of them."""
    if isinstance(item, np.ndarray):
        return np.require(item, requirements=["A", "W", "E"])
    is_named_tuple = isinstance(item, tuple) and hasattr(item, "_fields")
    return type(item)(*map(_writable, item)) if is_named_tuple else item


def _fit_one(shared: Shared, task: Task) -> tuple[int, Outcome | str]:
    """Return the task's number, and its outcome or the reason why there is none."""
    try:
        check_values(task.segment.data, shared.names)
        rng, progress = make_rng(task.seed), shared.check_wanted
        with Threads(1) as threads:
            outcome = fit(shared.sources, task.segment, shared.options, rng, threads, progress)
        # What a deferred estimate keeps would add up over many fits, and its errors belong here.
        return task.number, check_outcome(outcome.complete())
    except Exception as error:  # Whatever went wrong, the other fits are worth keeping.
        return task.number, f"{type(error).__name__}: {error}"


def _outcomes(
    shared: Shared, tasks: Iterable[Task], n_jobs: int | None
) -> Generator[tuple[int, Outcome | str], None, None]:
    calls = (delayed(_fit_one)(shared, task) for task in tasks)
    workers = partial(Parallel, resolve_n_jobs(n_jobs), prefer="threads", mmap_mode="c")
    try:
        parallel = workers(return_as="generator_unordered")
    except ValueError:  # This backend has no generators.
        parallel = None
    if parallel is not None:
        yield from parallel(calls)
        return
    with workers() as parallel:
        while chunk := list(islice(calls, CHUNK)):
            yield from parallel(chunk)


@contextmanager
def running(
    shared: Shared, tasks: Iterable[Task], n_jobs: int | None
) -> Iterator[Iterator[tuple[int, Outcome | str]]]:
    """Give the outcomes as they come, and stop the workers when the block is left."""
    outcomes = _outcomes(shared, tasks, n_jobs)
    try:
        yield outcomes
    finally:
        shared.abandoned.set()
        with suppress(InterruptedError, StopIteration):  # Closing it would make joblib warn.
            outcomes.throw(InterruptedError())


@contextmanager
def keeping_finished(gather: Callable[[], SMCResults]) -> Iterator[None]:
    """Let Ctrl-C through, so that it also ends the caller's loop, with the fits made so far."""
    try:
        yield
    except KeyboardInterrupt as interrupt:
        results = vars(interrupt)["results"] = gather()
        n_finished = len(results) - list(results.errors.values()).count(UNFINISHED)
        with suppress(RuntimeWarning):  # If warnings are errors, this one must not replace it.
            warn(f"The run was interrupted after {n_finished} of {len(results)} fits.")
        interrupt.add_note("The fits that had finished are in this exception's .results.")
        raise
