"""The kernels that Python calls: rounds of moves for many particles, and scans of the grid."""

from ..common import Array
from .compiler import kernel, spliced
from .likelihood import COUNT, Likelihood, Stack, evaluate, forget_factors, forget_slot
from .moves import JUMP, LEVEL, Target, attempt, score, shuffle_top, swap
from .queue import claim
from .state import SOURCE, Grid, Population
from .streams import uniform


@spliced
def _read(population: Population, particle: int, stack: Stack) -> None:
    stack.state[COUNT] = population.count[particle]
    for episode in range(len(stack.level)):
        stack.level[episode], stack.factored[episode] = population.level[particle, episode], 0
    for position in range(stack.state[COUNT]):
        slot = stack.order[position]
        forget_slot(stack.known, stack.fetched, slot)
        stack.points[slot] = population.points[particle, position]
        stack.active[slot] = population.active[particle, position]
        stack.roles[slot] = population.roles[particle, position]
        for i in range(4):
            stack.marks[slot, i] = population.marks[particle, position, i]


@spliced
def _write(stack: Stack, population: Population, particle: int) -> None:
    population.count[particle] = stack.state[COUNT]
    for episode in range(len(stack.level)):
        population.level[particle, episode] = stack.level[episode]
    for position in range(stack.state[COUNT]):
        slot = stack.order[position]
        population.points[particle, position] = stack.points[slot]
        population.active[particle, position] = stack.active[slot]
        population.roles[particle, position] = stack.roles[slot]
        for i in range(4):
            population.marks[particle, position, i] = stack.marks[slot, i]


@spliced
def _round(target: Target, rates: Array, stack: Stack, value: float, stream: Array) -> float:
    """Try the moves of the count, then those of each dipole, then those of the noise."""
    turn, n_turns = 0, 2
    while turn < n_turns:
        count = stack.state[COUNT]
        if turn == 1:
            n_turns += count
            shuffle_top(stack.order, stack.factored, count, count, stream)
        if turn == 0:
            first, stop = 0, JUMP
        elif turn <= count:
            first, stop = JUMP, LEVEL
            swap(stack.order, stack.factored, count - turn, count - 1)
        else:
            first, stop = LEVEL, LEVEL + 1
        for kind in range(first, stop):
            for _ in range(int(rates[kind] + uniform(stream))):
                value = attempt(target, stack, kind, value, stream)
        turn += 1
    return value


@kernel
def sweep(
    target: Target,
    rates: Array,
    n_rounds: int,
    population: Population,
    seeds: Array,
    scores: Array,
    scratch: tuple[Stack, Array],
    queue: Array,
) -> None:
    """Move the particles in `queue` in place, writing their `scores` before and after."""
    stack, stream = scratch
    start, stop = claim(queue, 2)
    while start < stop:
        for particle in range(start, stop):
            stream[0] = seeds[particle]
            _read(population, particle, stack)
            value = scores[0, particle] = score(target, stack, stack.state[COUNT])
            for _ in range(n_rounds):
                value = _round(target, rates, stack, value, stream)
            scores[1, particle] = value
            _write(stack, population, particle)
        start, stop = claim(queue, 2)


@kernel
def scan(
    likelihood: Likelihood,
    grid: Grid,
    base: Population,
    newborn: tuple[int, float],
    points: Array,
    scores: Array,
    stack: Stack,
    queue: Array,
) -> None:
    """Overwrite `scores` with the log likelihood of ``base[0]`` plus each row of `points`.

    `newborn` holds the episodes and the log strength of the added dipoles.
    """
    _read(base, 0, stack)
    count, n_added = stack.state[COUNT], points.shape[1]
    start, stop = claim(queue, 64)
    while start < stop:
        for row in range(start, stop):
            for i in range(n_added):
                slot = stack.order[count + i]
                forget_slot(stack.known, stack.fetched, slot)
                stack.points[slot], stack.active[slot] = points[row, i], newborn[0]
                for axis in range(3):
                    stack.marks[slot, axis] = 0.0
                stack.marks[slot, 3], stack.roles[slot] = newborn[1], SOURCE
            forget_factors(stack.factored, count)
            scores[row] = evaluate(likelihood, grid, stack, count + n_added)
        start, stop = claim(queue, 64)
