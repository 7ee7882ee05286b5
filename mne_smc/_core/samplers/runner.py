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
#: Ctrl-C gets through after about so many rounds of one particle, and after so many scanned points.
ROUNDS_PER_BATCH, POINTS_PER_BATCH = 10_000, 100_000

_NOBODY = Population._make(
    np.empty((0,) * n_axes, kind)
    for n_axes, kind in zip((1, 2, 3, 2, 2, 2), (int, int, float, int, int, int), strict=True)
)
_NO_SWEEP = pack(Sweep(np.empty(0), 0, np.empty(0, np.uint64), _NOBODY, np.empty((2, 0))))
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
        states: Population,
    ) -> Array:
        """Move particles in place, and fill a block of `states` after every `n_rounds`.

        Their scores are returned, with a row for the start and one for each block.
        """
        if not all(field.flags.carray for field in (*population, *states)):
            raise ValueError("Particles are moved in place, so they must be writable C arrays.")
        n_states = len(states.count) // len(seeds)
        scores = np.empty((1 + n_states, len(seeds)))
        if guide is not self._guide:
            self._guide, self._target = guide, self._target._replace(guide=pack(guide))
        target = pack(self._target._replace(exponent=float(exponent)))
        packed = pack(population)
        job = pack(
            Sweep(rates, n_rounds, seeds, packed if states is population else states, scores)
        )
        batch = max(ROUNDS_PER_BATCH // (n_states * n_rounds + 1), 16 * self._threads.count)
        self._share((target, packed, job, _NO_SCAN), len(seeds), batch)
        return scores

    def scan(self, base: Population, component: int, strength: float, points: Array) -> Array:
        """Return what each row of `points` adds to a component's log likelihood in ``base[0]``."""
        gains = np.empty(len(points))
        job = pack(Scan(component, float(strength), points, gains))
        arguments = self._unguided, pack(base), _NO_SWEEP, job
        if len(points) < FEWEST_SHARED:
            work(*arguments, self._stacks[0], np.array([0, len(points)]))
        else:
            self._share(arguments, len(points), POINTS_PER_BATCH)
        return gains

    def _share(self, arguments: tuple[Any, Any, Any, Any], n_items: int, batch: int) -> None:
        def task(thread: int, queue: Array) -> None:
            work(*arguments, self._stacks[thread], queue)

        self._threads.share(task, n_items, batch)
