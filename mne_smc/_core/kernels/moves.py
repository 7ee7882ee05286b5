"""The Metropolis-Hastings moves, and the kernels that apply them to a range of particles."""

from typing import NamedTuple

import numpy as np

from ..common import Array
from . import proposals
from .compiler import helper, inlined, kernel, spliced
from .likelihood import (
    COUNT,
    FACTORED,
    LEVEL,
    Likelihood,
    Stack,
    evaluate,
    is_off_grid,
    load,
    reload,
    swap,
)
from .proposals import Guide
from .queue import claim
from .state import Grid, Population, Prior
from .streams import centered, integer, uniform

#: About the shift (m) that changes a dipole's field by its own size; it scales the small steps.
FIELD_LENGTH = 0.03


class Schedule(NamedTuple):
    """How often a round tries each kind of move, on average; the last four per dipole."""

    birth_death: float = 2.0
    split_merge: float = 0.5
    level: float = 0.6
    local: float = 1.0
    jump: float = 0.2
    toggle: float = 0.3
    strength: float = 0.7


class Target(NamedTuple):
    """The tempered posterior, and the guide to it."""

    likelihood: Likelihood
    grid: Grid
    prior: Prior
    guide: Guide
    exponent: float


@inlined
def _accept(exponent: float, new: float, old: float, log_ratio: float, stream: Array) -> bool:
    return bool(np.log(uniform(stream)) < exponent * (new - old) + log_ratio)


@inlined
def _log_prior_ratio(prior: Prior, stack: Stack, n_removed: int, n_added: int) -> float:
    """Return the log prior ratio of the points, if the spare dipoles replace the top ones."""
    count = stack.state[COUNT]
    kept = count - n_removed
    if kept + n_added >= len(prior.log_size):
        return -np.inf
    ratio = prior.log_size[kept + n_added] - prior.log_size[count]
    for position in range(kept, count):
        ratio -= prior.log_weight[stack.points[stack.order[position]]]
    for position in range(count, count + n_added):
        point = stack.points[stack.order[position]]
        ratio += prior.log_weight[point]
        for other in range(position):
            if not kept <= other < count and stack.points[stack.order[other]] == point:
                return -np.inf
    return float(ratio)


@helper
def _replace(
    target: Target, stack: Stack, change: tuple[int, int], ratio: float, old: float, stream: Array
) -> float:
    """Decide on a proposal that removes and adds dipoles; return the log likelihood after it."""
    n_removed, n_added = change
    if ratio > -np.inf:
        ratio += _log_prior_ratio(target.prior, stack, n_removed, n_added)
    if not ratio > -np.inf:
        return old
    count = stack.state[COUNT]
    kept = count - n_removed
    for i in range(n_added):
        swap(stack, kept + i, count + i)
        load(target.likelihood, target.grid, stack, kept + i)
    new = evaluate(target.likelihood, stack, kept + n_added)
    if _accept(target.exponent, new, old, ratio, stream):
        stack.state[COUNT] = kept + n_added
        return new
    for i in range(n_added - 1, -1, -1):
        swap(stack, kept + i, count + i)
    return old


@inlined
def _shuffle_top(stack: Stack, n_top: int, stream: Array) -> None:
    """Bring a uniformly drawn sequence of dipoles to the top."""
    for position in range(stack.state[COUNT] - 1, stack.state[COUNT] - 1 - n_top, -1):
        swap(stack, integer(stream, position + 1), position)


@spliced
def _change_count(target: Target, stack: Stack, n_parents: int, old: float, stream: Array) -> float:
    """Try a birth or a death (no parent), or a split or a merge (one), with equal chances."""
    prior, grid, guide = target.prior, target.grid, target.guide
    grow = uniform(stream) < 0.5
    n_removed = n_parents if grow else n_parents + 1
    if n_removed > stack.state[COUNT]:
        return old
    _shuffle_top(stack, n_removed, stream)
    if n_parents and grow:
        ratio = proposals.split(prior, grid, stack, stream)
    elif n_parents:
        ratio = proposals.merge(prior, grid, stack, stream)
    elif grow:
        ratio = proposals.birth(prior, guide, stack, stream)
    else:
        ratio = proposals.death(prior, guide, stack)
    return _replace(target, stack, (n_removed, 2 * n_parents + 1 - n_removed), ratio, old, stream)


@spliced
def _relocate(target: Target, schedule: Schedule, stack: Stack, old: float, stream: Array) -> float:
    """Try the moves of the top dipole's position; none changes the strength that scales them."""
    grid, prior = target.grid, target.prior
    reach = FIELD_LENGTH / grid.spacing / np.sqrt(target.exponent * target.likelihood.n_samples + 1)
    strength = stack.marks[stack.order[stack.state[COUNT] - 1], 3]
    for kind, chance in enumerate((schedule.jump, schedule.toggle, schedule.local, schedule.local)):
        if uniform(stream) >= chance or (not prior.off_grid and kind in (1, 3)):
            continue
        step = 0.0
        if prior.off_grid:
            blur = (1.5 if prior.strength_rate else 3.0) * centered(stream)
            step = reach * np.exp(blur - 0.5 * strength)
        off_grid = is_off_grid(stack.marks[stack.order[stack.state[COUNT] - 1]])
        if kind == 0:
            ratio = proposals.jump(target.guide, stack, stream)
        elif kind == 1:
            ratio = proposals.toggle(prior, stack, step, stream)
        elif off_grid and step < 1.0:
            ratio = proposals.slide(grid, stack, step, stream)
        else:
            n_hops = 1 if uniform(stream) < 0.75 else 2 + integer(stream, 4)
            ratio = proposals.walk(grid, stack, n_hops, stream)
        old = _replace(target, stack, (1, 1), ratio, old, stream)
    return old


@spliced
def _change_strength(target: Target, stack: Stack, old: float, stream: Array) -> float:
    """Try another strength for the top dipole, whose Gram blocks stay as they are."""
    top = stack.state[COUNT] - 1
    marks = stack.marks[stack.order[top]]
    before = marks[3]
    step = 3.0 / np.sqrt(target.exponent * target.likelihood.n_samples + 0.3) * centered(stream)
    if before + step < 0.0:
        return old
    marks[3] = before + step
    stack.state[FACTORED] = min(stack.state[FACTORED], top)
    new = evaluate(target.likelihood, stack, top + 1)
    if _accept(target.exponent, new, old, -target.prior.strength_rate * step, stream):
        return new
    marks[3], stack.state[FACTORED] = before, top
    return old


@spliced
def _change_level(target: Target, stack: Stack, old: float, stream: Array) -> bool:
    """Try another background level. After a refusal, which returns False, the slots are stale."""
    log_level, before = target.prior.log_level, stack.state[LEVEL]
    level, ratio = proposals.shift_level(before, stream)
    if not (0 <= level < len(log_level) and ratio > -np.inf):
        return True
    stack.state[LEVEL] = level
    new = reload(target.likelihood, target.grid, stack)
    if _accept(target.exponent, new, old, ratio + log_level[level] - log_level[before], stream):
        return True
    stack.state[LEVEL] = before
    return False


@spliced
def _rounds(
    target: Target, schedule: Schedule, n_rounds: int, stack: Stack, value: float, stream: Array
) -> float:
    """Try every kind of move on a loaded particle, and return its new log likelihood."""
    fresh = True
    for _ in range(n_rounds):
        if not fresh:
            reload(target.likelihood, target.grid, stack)
        for n_parents, rate in enumerate((schedule.birth_death, schedule.split_merge)):
            for _ in range(int(rate + uniform(stream))):
                value = _change_count(target, stack, n_parents, value, stream)
        count = stack.state[COUNT]
        _shuffle_top(stack, count, stream)
        for position in range(count - 1, -1, -1):
            swap(stack, position, count - 1)
            value = _relocate(target, schedule, stack, value, stream)
            if target.prior.strength_rate and uniform(stream) < schedule.strength:
                value = _change_strength(target, stack, value, stream)
        fresh = uniform(stream) >= schedule.level or _change_level(target, stack, value, stream)
        if fresh:
            value = evaluate(target.likelihood, stack, count)
    return value


@inlined
def _read(population: Population, particle: int, stack: Stack) -> None:
    stack.state[COUNT], stack.state[LEVEL] = population.count[particle], population.level[particle]
    for position in range(stack.state[COUNT]):
        slot = stack.order[position]
        stack.points[slot] = population.points[particle, position]
        for i in range(4):
            stack.marks[slot, i] = population.marks[particle, position, i]


@inlined
def _write(stack: Stack, population: Population, particle: int) -> None:
    population.count[particle], population.level[particle] = stack.state[COUNT], stack.state[LEVEL]
    for position in range(stack.state[COUNT]):
        slot = stack.order[position]
        population.points[particle, position] = stack.points[slot]
        for i in range(4):
            population.marks[particle, position, i] = stack.marks[slot, i]


@kernel
def sweep(
    target: Target,
    schedule: Schedule,
    n_rounds: int,
    population: Population,
    seeds: Array,
    log_likelihood: Array,
    scratch: tuple[Stack, Array],
    queue: Array,
) -> None:
    """Move the particles in `queue` in place, writing `log_likelihood` before and after."""
    stack, stream = scratch
    start, stop = claim(queue, 4)
    while start < stop:
        for particle in range(start, stop):
            stream[0] = seeds[particle]
            _read(population, particle, stack)
            value = log_likelihood[0, particle] = reload(target.likelihood, target.grid, stack)
            log_likelihood[1, particle] = _rounds(target, schedule, n_rounds, stack, value, stream)
            _write(stack, population, particle)
        start, stop = claim(queue, 4)


@kernel
def scan(
    likelihood: Likelihood,
    grid: Grid,
    base: Population,
    strength: float,
    scores: Array,
    stack: Stack,
    queue: Array,
) -> None:
    """Overwrite `scores` with the log likelihood of ``base[0]`` plus a dipole at each point."""
    _read(base, 0, stack)
    reload(likelihood, grid, stack)
    count = stack.state[COUNT]
    slot = stack.order[count]
    stack.marks[slot] = 0.0
    stack.marks[slot, 3] = strength
    start, stop = claim(queue, 64)
    while start < stop:
        for point in range(start, stop):
            stack.points[slot] = point
            load(likelihood, grid, stack, count)
            scores[point] = evaluate(likelihood, stack, count + 1)
        start, stop = claim(queue, 64)
