"""The kernel that Python calls: rounds of moves for many particles, or a scan of the grid."""

from typing import NamedTuple

from ..common import Array
from .compiler import helper, kernel
from .likelihood import evaluate
from .moves import JUMP, LEVEL, Target, attempt, keep_trial, score, score_ties, shuffle_top, swap
from .products import prefetch_point
from .queue import claim
from .stack import COUNT, REMEMBERS, Stack, mark_placed
from .state import SOURCE, Population
from .streams import uniform


class Sweep(NamedTuple):
    """Rounds of moves, which change the particles in place and record some of their states."""

    rates: Array  # how often a round tries each kind of move
    n_rounds: int  # from one recorded state to the next
    seeds: Array  # (n_particles,), uint64
    states: Population  # is filled with a block of n_particles rows for each recorded state
    scores: Array  # (1 + n_states, n_particles), is filled with the scores at the start and in each


class Scan(NamedTuple):
    """What each row of points would add to the first particle's log likelihood in a component."""

    component: int
    strength: float  # the log strength of the added dipoles
    points: Array  # (n_rows, n_added)
    gains: Array  # (n_rows,), is filled with the answer


@helper
def _read(population: Population, particle: int, stack: Stack) -> None:
    stack.state[COUNT] = population.count[particle]
    for component in range(len(stack.level)):
        stack.level[component] = population.level[particle, component]
    for position in range(stack.state[COUNT]):
        slot = stack.order[position]
        mark_placed(stack, slot)
        stack.points[slot] = population.points[particle, position]
        stack.active[slot] = population.active[particle, position]
        stack.roles[slot] = population.roles[particle, position]
        for i in range(4):
            stack.marks[slot, i] = population.marks[particle, position, i]


@helper
def _write(stack: Stack, population: Population, particle: int) -> None:
    population.count[particle] = stack.state[COUNT]
    for component in range(len(stack.level)):
        population.level[particle, component] = stack.level[component]
    for position in range(stack.state[COUNT]):
        slot = stack.order[position]
        population.points[particle, position] = stack.points[slot]
        population.active[particle, position] = stack.active[slot]
        population.roles[particle, position] = stack.roles[slot]
        for i in range(4):
            population.marks[particle, position, i] = stack.marks[slot, i]


@helper
def _try_kinds(target: Target, rates: Array, stack: Stack, first: int, stop: int) -> None:
    for kind in range(first, stop):
        if rates[kind]:
            for _ in range(int(rates[kind] + uniform(stack.stream))):
                attempt(target, stack, kind)


@helper
def _try_round(target: Target, rates: Array, stack: Stack) -> None:
    """Try the moves of the count, then those of each dipole, then those of the noise."""
    _try_kinds(target, rates, stack, 0, JUMP)
    count = stack.state[COUNT]
    shuffle_top(stack, count)
    for turn in range(count):
        swap(stack.order, count - 1 - turn, count - 1)
        _try_kinds(target, rates, stack, JUMP, LEVEL)
    _try_kinds(target, rates, stack, LEVEL, LEVEL + 1)


@helper
def _move(target: Target, population: Population, job: Sweep, particle: int, stack: Stack) -> None:
    stack.stream[0] = job.seeds[particle]
    _read(population, particle, stack)
    ties = score_ties(target, stack, stack.state[COUNT])
    keep_trial(stack, score(target, stack, stack.state[COUNT], -1, ties))
    job.scores[0, particle] = stack.total[0]
    for n_done in range(len(job.scores) - 1):
        for _ in range(job.n_rounds):
            _try_round(target, job.rates, stack)
        job.scores[n_done + 1, particle] = stack.total[0]
        _write(stack, job.states, n_done * len(job.seeds) + particle)
    _write(stack, population, particle)


@helper
def _add_row(target: Target, job: Scan, row: int, stack: Stack) -> float:
    """Return the component's log likelihood with one row of points added to the stack."""
    count, n_added = stack.state[COUNT], job.points.shape[1]
    for i in range(n_added):
        if row + 1 < len(job.points):
            prefetch_point(target.likelihood, job.points[row + 1, i], True)
        slot = stack.order[count + i]
        mark_placed(stack, slot)
        stack.points[slot], stack.active[slot] = job.points[row, i], 1 << job.component
        marks, stack.roles[slot] = stack.marks[slot], SOURCE
        marks[0], marks[1], marks[2], marks[3] = 0.0, 0.0, 0.0, job.strength
    return evaluate(target.likelihood, target.grid, stack, job.component, count + n_added)


@kernel
def work(
    target: Target, population: Population, sweep: Sweep, scan: Scan, stack: Stack, queue: Array
) -> None:
    """Scan the rows in `queue` if there are points to scan, or else move the particles in it.

    As two kernels, they would each compile the likelihood.
    """
    is_scan, alone = len(scan.points) > 0, 0.0
    stack.state[REMEMBERS] = not is_scan  # A scan would crowd out what the particles need.
    if is_scan:
        _read(population, 0, stack)
        alone = evaluate(target.likelihood, target.grid, stack, scan.component, stack.state[COUNT])
    while True:
        start, stop = claim(queue, 64 if is_scan else 2)
        if start >= stop:
            return
        for item in range(start, stop):
            if is_scan:
                scan.gains[item] = _add_row(target, scan, item, stack) - alone
            else:
                _move(target, population, sweep, item, stack)
