"""The Metropolis-Hastings moves of one particle."""

from typing import NamedTuple

import numpy as np

from ..common import Array
from . import proposals
from .affinity import log_matchings, log_nearness
from .compiler import helper, inlined, spliced
from .likelihood import (
    COUNT,
    SNR,
    Likelihood,
    Stack,
    evaluate,
    forget_episode,
    forget_factors,
    forget_slot,
    is_off_grid,
)
from .proposals import PAIR, SINGLE, count_bits
from .state import SOURCE, Grid, Guide, Mirror, Prior
from .streams import centered, integer, uniform

#: About the shift (m) that changes a dipole's field by its own size; it scales the small steps.
FIELD_LENGTH = 0.03


class Schedule(NamedTuple):
    """How often a round tries each kind of move, on average.

    Those from `jump` to `trade` are tried so often for each dipole, and `level` for each episode.
    """

    birth_death: float = 2.0
    split_merge: float = 0.5
    pair_birth_death: float = 0.7
    unfold_fold: float = 1.0
    jump: float = 0.2
    toggle: float = 0.2
    local: float = 2.0
    episode: float = 1.0
    strength: float = 0.7
    role: float = 0.3
    trade: float = 0.4
    level: float = 1.5


#: The kinds of move, in the order of the schedule.
BIRTH, SPLIT, PAIR_BIRTH, UNFOLD, JUMP, TOGGLE, LOCAL, EPISODE, STRENGTH, ROLE, TRADE, LEVEL = (
    range(12)
)


class Target(NamedTuple):
    """The tempered posterior, and the guide to it."""

    likelihood: Likelihood
    grid: Grid
    prior: Prior
    mirror: Mirror
    guide: Guide
    exponent: float


@inlined
def swap(order: Array, factored: Array, first: int, second: int) -> None:
    """Exchange the slots at two positions."""
    if first != second:
        order[first], order[second] = order[second], order[first]
        forget_factors(factored, min(first, second))


@inlined
def shuffle_top(order: Array, factored: Array, count: int, n_top: int, stream: Array) -> None:
    """Bring a uniformly drawn sequence of dipoles to the top."""
    for position in range(count - 1, count - 1 - n_top, -1):
        swap(order, factored, integer(stream, position + 1), position)


@spliced
def score(target: Target, stack: Stack, count: int) -> float:
    """Return the log of what is tempered: the likelihood, and the ties between dipoles."""
    value = evaluate(target.likelihood, target.grid, stack, count)
    value += log_nearness(target.prior, target.grid, stack, count)
    if len(target.mirror.image):
        value += log_matchings(
            target.mirror, stack.points, stack.roles, stack.order, count, stack.search
        )
    return value


@inlined
def _count_sources(roles: Array, order: Array, start: int, stop: int) -> int:
    n_sources = 0
    for position in range(start, stop):
        n_sources += roles[order[position]] == SOURCE
    return n_sources


@inlined
def _log_size(log_size: Array, n_sources: int, count: int) -> float:
    if n_sources >= log_size.shape[0] or count - n_sources >= log_size.shape[1]:
        return -np.inf
    return float(log_size[n_sources, count - n_sources])


@spliced
def _log_prior_ratio(prior: Prior, stack: Stack, n_removed: int, n_added: int) -> float:
    """Return the log prior ratio of points and episodes, if spare dipoles replace the top ones.

    It includes the chances of picking, in order, the dipoles to remove and those to remove again.
    """
    count = stack.state[COUNT]
    kept = count - n_removed
    n_before = _count_sources(stack.roles, stack.order, 0, count)
    n_after = n_before - _count_sources(stack.roles, stack.order, kept, count)
    n_after += _count_sources(stack.roles, stack.order, count, count + n_added)
    ratio = _log_size(prior.log_size, n_after, kept + n_added) - _log_size(
        prior.log_size, n_before, count
    )
    picks = 1.0
    for position in range(kept, count + n_added):
        slot, is_new = stack.order[position], position >= count
        point = stack.points[slot]
        own = prior.log_weight[point] + prior.log_pattern[count_bits(stack.active[slot])]
        ratio += own if is_new else -own
        picks = picks / (position - n_removed + 1) if is_new else picks * (position + 1)
        for other in range(position if is_new else 0):
            if not kept <= other < count and stack.points[stack.order[other]] == point:
                return -np.inf
    return float(ratio + np.log(picks)) if n_removed != n_added else float(ratio)


@spliced
def _change_count(target: Target, stack: Stack, kind: int, stream: Array) -> tuple[int, int, float]:
    """Propose more dipoles or, with the same chance, the reverse; also return the log ratio."""
    prior, grid, count = target.prior, target.grid, stack.state[COUNT]
    n_removed, n_added = int(kind in (SPLIT, UNFOLD)), 1 if kind == BIRTH else 2
    if uniform(stream) < 0.5:
        n_removed, n_added = n_added, n_removed
    if n_removed > count:
        return 0, 0, -np.inf
    shuffle_top(stack.order, stack.factored, count, n_removed, stream)
    if kind == SPLIT and n_added == 2:
        return 1, 2, proposals.split(prior, grid, stack, stream)
    if kind == SPLIT:
        return 2, 1, proposals.merge(prior, grid, stack, stream)
    mirror, guide, ratio = target.mirror, target.guide, 0.0
    if n_added:
        born = PAIR if n_added == 2 else SINGLE
        proposals.draw_source(prior, grid, mirror, guide, stack, born, stream)
    for is_new in range(2):
        size, start = (n_added, count) if is_new else (n_removed, count - n_removed)
        if size:
            which = PAIR if size == 2 else SINGLE
            density = proposals.source_density(prior, grid, mirror, guide, stack, which, start)
            ratio += -np.log(density) if is_new else np.log(density)
    return n_removed, n_added, ratio


@spliced
def _relocate(target: Target, stack: Stack, kind: int, stream: Array) -> float:
    """Propose another position for the top dipole; what scales the step stays as it is."""
    if kind == JUMP:
        return proposals.jump(target.guide, stack, stream)
    grid, prior, slot = target.grid, target.prior, stack.order[stack.state[COUNT] - 1]
    step = np.inf
    if prior.off_grid:
        snr = 0.0
        for episode in range(len(stack.level)):
            if stack.active[slot] >> episode & 1:
                snr += target.likelihood.terms[episode, stack.level[episode], SNR]
        blur = 1.5 * centered(stream) - 0.5 * stack.marks[slot, 3]
        step = FIELD_LENGTH / grid.spacing / np.sqrt(target.exponent * snr + 1) * np.exp(blur)
    if kind == TOGGLE:
        return proposals.toggle(prior, stack, step, stream)
    if step < 1.0 and is_off_grid(stack.marks, slot):
        return proposals.slide(grid, stack, step, stream)
    n_hops = 1 if uniform(stream) < 0.75 else 2 + integer(stream, 4)
    return proposals.walk(grid, stack, n_hops, stream)


@spliced
def _change_in_place(
    target: Target, stack: Stack, kind: int, episode: int, partner: int, stream: Array
) -> float:
    """Change an episode's noise level, or a mark of the top dipole; return the log prior ratio."""
    prior, top = target.prior, stack.state[COUNT] - 1
    if kind == LEVEL:
        axis, level, stride = integer(stream, len(prior.level_shape)), stack.level[episode], 1
        for later in range(axis + 1, len(prior.level_shape)):
            stride *= prior.level_shape[later]
        step = (1 if uniform(stream) < 0.7 else 2 + integer(stream, 2)) * (
            2 * integer(stream, 2) - 1
        )
        if not 0 <= level // stride % prior.level_shape[axis] + step < prior.level_shape[axis]:
            return -np.inf
        stack.level[episode] = level + step * stride
        return float(prior.log_level[level + step * stride] - prior.log_level[level])
    slot = stack.order[top]
    if kind == ROLE:
        n_before = _count_sources(stack.roles, stack.order, 0, top + 1)
        n_after = n_before + (-1 if stack.roles[slot] == SOURCE else 1)
        stack.roles[slot] = 1 - stack.roles[slot]
        after = _log_size(prior.log_size, n_after, top + 1)
        return after - _log_size(prior.log_size, n_before, top + 1)
    if kind == TRADE:
        other = stack.order[partner]
        stack.roles[slot], stack.roles[other] = stack.roles[other], stack.roles[slot]
        return 0.0 if stack.roles[slot] != stack.roles[other] else -np.inf
    if kind == EPISODE:
        before = prior.log_pattern[count_bits(stack.active[slot])]
        stack.active[slot] ^= 1 << episode
        return float(prior.log_pattern[count_bits(stack.active[slot])] - before)
    step = 3.0 / np.sqrt(target.exponent * target.likelihood.n_samples + 0.3) * centered(stream)
    stack.marks[slot, 3] += step
    return -prior.strength_rate * step if stack.marks[slot, 3] >= 0.0 else -np.inf


@inlined
def _forget_change(known: Array, factored: Array, kind: int, episode: int, top: int) -> None:
    if kind == LEVEL:
        forget_episode(known, factored, episode)
    elif kind == EPISODE:
        factored[episode] = min(factored[episode], top)
    else:
        forget_factors(factored, top)


@helper
def attempt(target: Target, stack: Stack, kind: int, old: float, stream: Array) -> float:
    """Try one move on a particle whose score is `old`, and return its score afterwards."""
    count, episode = stack.state[COUNT], integer(stream, len(stack.level))
    top = stack.order[max(count - 1, 0)]
    level, active, strength = stack.level[episode], stack.active[top], stack.marks[top, 3]
    in_place = kind >= EPISODE
    # The lowest position that a move in place changes.
    partner = integer(stream, count) if kind == TRADE else max(count - 1, 0)
    role, partner_role = stack.roles[top], stack.roles[stack.order[partner]]
    if in_place:
        n_removed, n_added, ratio = (
            0,
            0,
            _change_in_place(target, stack, kind, episode, partner, stream),
        )
    elif kind >= JUMP:
        n_removed, n_added, ratio = 1, 1, _relocate(target, stack, kind, stream)
    else:
        n_removed, n_added, ratio = _change_count(target, stack, kind, stream)
    if ratio > -np.inf and not in_place:
        ratio += _log_prior_ratio(target.prior, stack, n_removed, n_added)

    if ratio > -np.inf:
        kept = count - n_removed
        for i in range(n_added):
            forget_slot(stack.known, stack.fetched, stack.order[count + i])
            swap(stack.order, stack.factored, kept + i, count + i)
        if in_place:
            _forget_change(stack.known, stack.factored, kind, episode, partner)
        else:
            forget_factors(stack.factored, kept)
        new = score(target, stack, kept + n_added)
        if np.log(uniform(stream)) < target.exponent * (new - old) + ratio:
            stack.state[COUNT] = kept + n_added
            return new
        for i in range(n_added - 1, -1, -1):
            swap(stack.order, stack.factored, kept + i, count + i)
        if in_place:
            _forget_change(stack.known, stack.factored, kind, episode, partner)
    if in_place:
        stack.level[episode], stack.active[top], stack.marks[top, 3] = level, active, strength
        stack.roles[top], stack.roles[stack.order[partner]] = role, partner_role
    return old
