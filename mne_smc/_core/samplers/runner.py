"""Run the compiled sweeps and scans of one problem on the threads."""

from typing import Any

import numpy as np

from ..common import Array
from ..kernels.moves import Target
from ..kernels.records import pack
from ..kernels.stack import make_stack
from ..kernels.state import Grid, Guide, Population
from ..kernels.sweeps import Scan, Sweep, work
from ..model.problem import Problem
from ..threads import Threads

#: A scan of fewer points is not worth waking the other threads for.
FEWEST_SHARED = 256

_NO_SWEEP = pack(Sweep(np.empty(0), 0, np.empty(0, np.uint64), np.empty((2, 0))))
_NO_SCAN = pack(Scan(0, 0.0, np.empty((0, 0), np.int64), np.empty(0)))
_NO_GUIDE = pack(
    Guide._make([*np.empty((2, 0, 0, 0)), np.empty((0, 0)), *np.empty((3, 0), np.int64)])
)


class Runner:
    """Holds a problem as the kernels take it, and each thread's memory."""

    def __init__(self, problem: Problem, grid: Grid, threads: Threads) -> None:
        likelihood, prior, mirror, _ = problem
        parts = pack(likelihood), pack(grid), pack(prior), pack(mirror)
        self._target = Target(*parts, _NO_GUIDE, 1.0)
        self._guide: Guide | None = None
        self._unguided = pack(self._target)
        self._stacks = [pack(make_stack(likelihood, prior.n_places)) for _ in range(threads.count)]
        self._threads = threads

    def sweep(
        self,
        population: Population,
        guide: Guide,
        exponent: float,
        rates: Array,
        n_rounds: int,
        seeds: Array,
    ) -> Array:
        """Move particles in place; return their scores before and after, as two rows."""
        if not all(field.flags.carray for field in population):
            raise ValueError("Particles are moved in place, so they must be writable C arrays.")
        scores = np.empty((2, len(seeds)))
        if guide is not self._guide:
            self._guide, self._target = guide, self._target._replace(guide=pack(guide))
        target = pack(self._target._replace(exponent=float(exponent)))
        job = pack(Sweep(rates, n_rounds, seeds, scores))
        self._share((target, pack(population), job, _NO_SCAN), len(seeds), batch=2000)
        return scores

    def scan(self, base: Population, component: int, strength: float, points: Array) -> Array:
        """Return what each row of `points` adds to a component's log likelihood in ``base[0]``."""
        gains = np.empty(len(points))
        job = pack(Scan(component, float(strength), points, gains))
        arguments = self._unguided, pack(base), _NO_SWEEP, job
        if len(points) < FEWEST_SHARED:
            work(*arguments, self._stacks[0], np.array([0, len(points)]))
        else:
            self._share(arguments, len(points), batch=100_000)
        return gains

    def _share(self, arguments: tuple[Any, Any, Any, Any], n_items: int, batch: int) -> None:
        def task(thread: int, queue: Array) -> None:
            work(*arguments, self._stacks[thread], queue)

        self._threads.share(task, n_items, batch)
