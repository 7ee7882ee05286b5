"""Share work between threads without changing the result.

The kernels release the GIL, so plain threads run them side by side, also inside joblib or Dask
workers. BLAS is held to one thread meanwhile: its idle threads would spin on the same cores, and
its rounding depends on how many it has.
"""

import multiprocessing
import threading
from collections.abc import Callable, Iterator, Sequence
from concurrent.futures import Future, ThreadPoolExecutor
from contextlib import ExitStack, contextmanager
from functools import cache, partial
from itertools import pairwise
from typing import TypeVar

import joblib
import numpy as np
import scipy.linalg  # noqa: F401 (loads SciPy's BLAS before the libraries are listed)
from joblib.parallel import get_active_backend
from threadpoolctl import ThreadpoolController

from .common import Array, isolated

_Result = TypeVar("_Result")

#: A large product is computed in chunks of so many rows.
ROWS_PER_CHUNK = 512

_controller = cache(ThreadpoolController)
_lock = threading.Lock()
_limits = ExitStack()
_n_users = 0


@contextmanager
def serial_blas() -> Iterator[None]:
    """Limit BLAS until the last of several concurrent fits has ended."""
    global _n_users
    with _lock:
        if not _n_users:
            _limits.enter_context(_controller().limit(limits=1, user_api="blas"))
        _n_users += 1
    try:
        yield
    finally:
        with _lock:
            _n_users -= 1
            if not _n_users:
                _limits.close()


def resolve_n_jobs(n_jobs: int | None) -> int:
    """Replace None by what ``joblib.parallel_config`` says, or else by -1, or by 1 in a worker."""
    if n_jobs is not None:
        return n_jobs
    backend, configured = get_active_backend()
    if configured not in (None, -1):  # Dask's workers configure -1 by themselves.
        return int(configured)
    in_worker = backend.nesting_level or multiprocessing.parent_process() is not None
    return 1 if in_worker else -1


def count_threads(n_jobs: int | None) -> int:
    """Return the number of threads for ``n_jobs``: -1 is all cores, -2 all but one, and so on."""
    n_jobs = resolve_n_jobs(n_jobs)
    if isinstance(n_jobs, bool) or not isinstance(n_jobs, int | np.integer) or n_jobs == 0:
        raise ValueError(f"n_jobs must be a non-zero integer (-1 for all cores), got {n_jobs!r}.")
    wanted = int(n_jobs) if n_jobs > 0 else _count_cores() + 1 + int(n_jobs)
    return max(min(wanted, 4 * _count_cores()), 1)


_count_cores = cache(joblib.cpu_count)


def _with_queue(task: Callable[[int, Array], object], queue: Array, thread: int, *_: int) -> None:
    task(thread, queue)


def _take_over(future: Future[_Result], task: Callable[[], _Result]) -> _Result:
    """Return a task's result, and do it here if no other thread has begun."""
    return task() if future.cancel() else future.result()


def multiply_rows(rows: Array, matrix: Array, out: Array, picks: Array | None = None) -> None:
    """Write ``rows[:, picks] @ matrix`` to `out`, padded with zeros.

    By default the first columns are picked.
    """
    if picks is None:
        rows = rows[:, : len(matrix)]
    elif rows.strides[0] < rows.strides[1]:  # Whole columns are quicker to copy.
        rows = rows.T[picks].T
    else:
        rows = rows.take(picks, axis=1)
    out[:, matrix.shape[1] :] = 0
    with np.errstate(all="ignore"):  # The caller names what is not finite.
        np.matmul(rows.astype(matrix.dtype, copy=False), matrix, out=out[:, : matrix.shape[1]])


class Threads:
    """A pool of threads, the calling one among them, for use in a ``with`` block."""

    def __init__(self, n_jobs: int | None = 1) -> None:
        self.count = count_threads(n_jobs)
        self._stack = ExitStack()
        self._deferred: list[Callable[[], object]] = []

    def __enter__(self) -> "Threads":
        self._stack.enter_context(serial_blas())
        self._pool = self._stack.enter_context(ThreadPoolExecutor(max(self.count - 1, 1)))
        return self

    def __exit__(self, error: object, *_: object) -> None:
        with self._stack:
            if error is None:
                self.finish()

    def begin(
        self, task: Callable[[int, int, int], object], edges: Sequence[int]
    ) -> Callable[[], None]:
        """Let the other threads begin `run`; return a call that joins them and ends it."""
        chunks = iter(list(pairwise(edges)))

        def work(thread: int) -> None:
            for start, stop in chunks:
                task(thread, start, stop)

        n_helpers = min(self.count, len(edges) - 1) - 1
        futures = [self._pool.submit(work, thread + 1) for thread in range(n_helpers)]

        def join() -> None:
            try:
                work(0)
            finally:
                for _ in chunks:  # After Ctrl-C, leave the helpers nothing more to start.
                    pass
            for future in futures:
                _take_over(future, lambda: None)

        return join

    def run(self, task: Callable[[int, int, int], object], edges: Sequence[int]) -> None:
        """Call ``task(thread, start, stop)`` on the chunks between consecutive edges."""
        self.begin(task, edges)()

    def start(self, task: Callable[[], _Result]) -> Callable[[], _Result]:
        """Begin a task on another thread, if there is one; return a call that gives its result."""
        return partial(_take_over, self._pool.submit(task), task) if self.count > 1 else task

    def defer(self, step: Callable[[], object]) -> None:
        """Leave a step until `finish` is called, or the block ends."""
        self._deferred.append(step)

    def finish(self) -> None:
        """Take the deferred steps."""
        while self._deferred:
            self._deferred.pop(0)()

    def share(self, task: Callable[[int, Array], object], n_items: int, batch: int) -> None:
        """Call ``task(thread, queue)`` on every thread, for a kernel to `claim` items from.

        The items come in batches, between which Ctrl-C gets through.
        """
        for start in range(0, n_items, batch):
            queue = np.array([start, min(start + batch, n_items)])
            self.run(partial(_with_queue, task, queue), range(self.count + 1))

    def transform(
        self, rows: Array, matrix: Array, dtype: type, width: int, picks: Array | None = None
    ) -> Array:
        """Do as `multiply_rows` on the last axis, with no temporary of the size of `rows`."""
        flat = rows.reshape(-1, rows.shape[-1])
        out = isolated((len(flat), width), dtype, zeros=False)

        def multiply(_: int, start: int, stop: int) -> None:
            multiply_rows(flat[start:stop], matrix, out[start:stop], picks)

        self.run(multiply, [*range(0, len(flat), ROWS_PER_CHUNK), len(flat)])
        return out.reshape(*rows.shape[:-1], width)
