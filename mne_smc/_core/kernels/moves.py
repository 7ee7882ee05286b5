"""The Metropolis-Hastings moves of one particle."""

import math
from typing import NamedTuple

from ..common import Array
from . import proposals, satellites
from .affinity import log_matchings, log_nearness
from .compiler import helper, inlined
from .likelihood import evaluate
from .products import prefetch_dipole
from .proposals import PAIR, SINGLE, count_bits
from .stack import COUNT, Stack, is_off_grid, mark_placed, tick
from .state import SNR, SOURCE, Grid, Guide, Likelihood, Mirror, Prior
from .streams import centered, integer, uniform

#: About the shift (m) that changes a dipole's whitened field by its own size. It scales the steps.
FIELD_LENGTH = 0.06
#: Where the step is this many cells, it is tried as often as a walk to another point. The step
#: suits the component's signal-to-noise ratio, but a weak dipole in it needs the walk.
EVEN_STEP = 0.3
#: No uniform draw has a log below this.
LEAST_LOG = -37.0
#: What a change in the log of the ties exceeds this by is decided on before the likelihood.
SCREENED = 14.0


class Schedule(NamedTuple):
    """How often a round tries each kind of move, on average.

    Those from `jump` to `trade` are tried so often for each dipole, and `level` for each component.
    """

    birth_death: float = 2.0
    satellite_birth_death: float = 1.5
    split_merge: float = 0.5
    pair_birth_death: float = 0.7
    unfold_fold: float = 1.0
    jump: float = 0.2
    toggle: float = 0.2
    local: float = 2.0
    component: float = 0.6
    strength: float = 0.4
    role: float = 0.8
    trade: float = 0.6
    level: float = 1.0


#: The kinds of move, in the order of the schedule.
BIRTH, SATELLITE_BIRTH, SPLIT, PAIR_BIRTH, UNFOLD = range(5)
JUMP, TOGGLE, LOCAL, COMPONENT, STRENGTH, ROLE, TRADE, LEVEL = range(5, 13)


class Target(NamedTuple):
    """The tempered posterior, and the guide to it."""

    likelihood: Likelihood
    grid: Grid
    prior: Prior
    mirror: Mirror
    guide: Guide
    exponent: float


@inlined
def swap(order: Array, first: int, second: int) -> None:
    """Exchange two entries."""
    order[first], order[second] = order[second], order[first]


@helper
def shuffle_top(stack: Stack, n_top: int) -> None:
    """Bring a uniformly drawn sequence of dipoles to the top."""
    for i in range(n_top):
        n_left = stack.state[COUNT] - i
        swap(stack.order, integer(stack.stream, n_left), n_left - 1)


@helper
def score_ties(target: Target, stack: Stack, count: int) -> float:
    """Return the log of the prior's ties between the first `count` dipoles."""
    ties = log_nearness(target.prior, target.grid, stack, count)
    return ties + log_matchings(target.mirror, stack, count) if len(target.mirror.image) else ties


@helper
def score(target: Target, stack: Stack, count: int, components: int, ties: float) -> float:
    """Return the log of what is tempered: the likelihood, and the ties between dipoles.

    Only a set of components is computed anew. The parts go to `stack.trial`.
    """
    n_components = len(stack.level)
    total = stack.trial[n_components] = ties
    for component in range(n_components):
        value = stack.scores[component]
        if components >> component & 1:
            value = evaluate(target.likelihood, target.grid, stack, component, count)
        stack.trial[component] = value
        total += value
    return total


@helper
def keep_trial(stack: Stack, total: float) -> None:
    """Make the scores of the latest proposal the particle's own."""
    stack.total[0] = total
    for part in range(len(stack.scores)):
        stack.scores[part] = stack.trial[part]


@inlined
def _passes(ratio: float, stream: Array) -> bool:
    """Take the Metropolis-Hastings decision on a log ratio."""
    return ratio >= 0.0 or (ratio > LEAST_LOG and uniform(stream) < math.exp(ratio))


@helper
def _accepts(
    target: Target, stack: Stack, count: int, components: int, with_ties: bool, ratio: float
) -> bool:
    """Decide on the proposal that the stack holds, given the log ratio of what is not tempered.

    A large change of the ties is decided on first and apart (delayed acceptance), which spares the
    likelihood of the many proposals that leave a satellite far from any source.
    """
    if not ratio > -math.inf:
        return False
    before = stack.scores[len(stack.level)]
    ties = score_ties(target, stack, count) if with_ties else before
    change = target.exponent * (ties - before)
    if abs(change) > SCREENED:
        excess = change - math.copysign(SCREENED, change)
        if not _passes(excess, stack.stream):
            return False
        ratio -= excess
    total = score(target, stack, count, components, ties)
    if _passes(ratio + target.exponent * (total - stack.total[0]), stack.stream):
        keep_trial(stack, total)
        return True
    return False


@inlined
def _count_sources(roles: Array, order: Array, start: int, stop: int) -> int:
    n_sources = 0
    for position in range(start, stop):
        n_sources += roles[order[position]] == SOURCE
    return n_sources


@inlined
def _log_size(log_size: Array, n_sources: int, count: int) -> float:
    if n_sources >= log_size.shape[0] or count - n_sources >= log_size.shape[1]:
        return -math.inf
    return log_size[n_sources, count - n_sources]


@helper
def _log_prior_ratio(prior: Prior, stack: Stack, n_removed: int, n_added: int) -> float:
    """Return the log prior ratio of points and components, if spare dipoles replace the top ones.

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
                return -math.inf
    return ratio + math.log(picks) if n_removed != n_added else ratio


@helper
def _change_count(target: Target, stack: Stack, kind: int, stream: Array) -> tuple[int, int, float]:
    """Propose more dipoles or, with the same chance, the reverse; also return the log ratio."""
    prior, grid, count = target.prior, target.grid, stack.state[COUNT]
    n_removed, n_added = (0, 1) if kind < SPLIT else (0, 2) if kind == PAIR_BIRTH else (1, 2)
    if uniform(stream) < 0.5:
        n_removed, n_added = n_added, n_removed
    if n_removed > count:
        return 0, 0, -math.inf
    shuffle_top(stack, n_removed)
    if kind == SATELLITE_BIRTH and n_added:
        return 0, 1, satellites.birth(prior, grid, stack, stream)
    if kind == SATELLITE_BIRTH:
        return 1, 0, satellites.death(grid, stack)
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
            ratio += -math.log(density) if is_new else math.log(density)
    return n_removed, n_added, ratio


@helper
def _relocate(target: Target, stack: Stack, kind: int, stream: Array) -> float:
    """Propose another position for the top dipole; what scales the step stays as it is."""
    if kind == JUMP:
        return proposals.jump(target.guide, stack, stream)
    grid, prior, slot = target.grid, target.prior, stack.order[stack.state[COUNT] - 1]
    step = math.inf
    if prior.off_grid:
        snr = 0.0
        for component in range(len(stack.level)):
            if stack.active[slot] >> component & 1:
                snr += target.likelihood.terms[component, stack.level[component], SNR]
        step = FIELD_LENGTH / grid.spacing / math.sqrt(target.exponent * snr + 1)
        if len(target.likelihood.table):  # With known noise, that SNR is of the least strength.
            step *= math.exp(-0.5 * stack.marks[slot, 3])
    is_small = uniform(stream) * (step * step + EVEN_STEP**2) < EVEN_STEP**2
    step *= math.exp(1.5 * centered(stream))
    if kind == TOGGLE:
        return proposals.toggle(prior, stack, step, stream)
    if is_small and is_off_grid(stack, slot):
        return proposals.slide(grid, stack, step if step < 1.0 else 1.0, stream)
    n_hops = 1 if uniform(stream) < 0.75 else 2 + integer(stream, 4)
    return proposals.walk(grid, stack, n_hops, stream)


@helper
def _try_replacing(target: Target, stack: Stack, kind: int) -> None:
    """Try to replace some dipoles at the top by others."""
    if kind >= JUMP:
        n_removed, n_added, ratio = 1, 1, _relocate(target, stack, kind, stack.stream)
    else:
        n_removed, n_added, ratio = _change_count(target, stack, kind, stack.stream)
    if not ratio > -math.inf:
        return
    count, components = stack.state[COUNT], 0
    for position in range(count, count + n_added):
        far = kind != LOCAL and kind != SPLIT and kind != SATELLITE_BIRTH
        prefetch_dipole(target.likelihood, target.grid, stack, stack.order[position], far)
    ratio += _log_prior_ratio(target.prior, stack, n_removed, n_added)
    kept = count - n_removed
    for position in range(kept, count + n_added):
        components |= stack.active[stack.order[position]]
    for i in range(n_added):
        mark_placed(stack, stack.order[count + i])
        swap(stack.order, kept + i, count + i)
    if _accepts(target, stack, kept + n_added, components, True, ratio):
        stack.state[COUNT] = kept + n_added
    else:
        for i in range(n_added):
            swap(stack.order, kept + n_added - 1 - i, count + n_added - 1 - i)


@helper
def _try_component(target: Target, stack: Stack) -> None:
    """Try to switch the top dipole on or off in one component."""
    count, log_pattern = stack.state[COUNT], target.prior.log_pattern
    slot, bit = stack.order[count - 1], 1 << integer(stack.stream, len(stack.level))
    active = stack.active[slot]
    stack.active[slot] = active ^ bit
    ratio = log_pattern[count_bits(active ^ bit)] - log_pattern[count_bits(active)]
    if not _accepts(target, stack, count, bit, True, ratio):
        stack.active[slot] = active


@helper
def _try_variance(target: Target, stack: Stack, kind: int) -> None:
    """Try another strength or role for the top dipole, or to trade roles with another one."""
    prior, count = target.prior, stack.state[COUNT]
    slot = other = stack.order[count - 1]
    role, strength, ratio = stack.roles[slot], stack.marks[slot, 3], 0.0
    if kind == STRENGTH:
        step = 3.0 / math.sqrt(target.exponent * target.likelihood.n_samples + 0.3)
        step *= centered(stack.stream)
        if strength + step < 0.0:
            return
        stack.marks[slot, 3], ratio = strength + step, -prior.strength_rate * step
    elif kind == ROLE:
        n_before = _count_sources(stack.roles, stack.order, 0, count)
        ratio = _log_size(prior.log_size, n_before + (-1 if role == SOURCE else 1), count)
        ratio -= _log_size(prior.log_size, n_before, count)
        stack.roles[slot] = 1 - role
    else:
        other = stack.order[integer(stack.stream, count)]
        if stack.roles[other] == role:
            return
        swap(stack.roles, slot, other)
    stack.changed_at[slot] = stack.changed_at[other] = tick(stack)
    components = stack.active[slot] | stack.active[other]
    if not _accepts(target, stack, count, components, kind != STRENGTH, ratio):
        stack.roles[other] = 1 - role
        stack.roles[slot], stack.marks[slot, 3] = role, strength
        stack.changed_at[slot] = stack.changed_at[other] = tick(stack)


@helper
def _try_level(target: Target, stack: Stack) -> None:
    """Try a step on the lattice of noise levels in one component, in the spare bank."""
    prior, stream, spare = target.prior, stack.stream, len(stack.level)
    component, axis = integer(stream, spare), integer(stream, len(prior.level_shape))
    level, stride, size = stack.level[component], 1, prior.level_shape[axis]
    for later in range(axis + 1, len(prior.level_shape)):
        stride *= prior.level_shape[later]
    step, index = 2 * integer(stream, 2) - 1, level // stride % size
    if uniform(stream) < 0.5:
        step = integer(stream, size) - index
    if not step or not 0 <= index + step < size:
        return
    stack.level[component] = level + step * stride
    swap(stack.bank, component, spare)
    stack.cleared_at[stack.bank[component]], stack.n_factored[stack.bank[component]] = (
        tick(stack),
        0,
    )
    ratio = prior.log_level[level + step * stride] - prior.log_level[level]
    if not _accepts(target, stack, stack.state[COUNT], 1 << component, False, ratio):
        stack.level[component] = level
        swap(stack.bank, component, spare)


@inlined
def attempt(target: Target, stack: Stack, kind: int) -> None:
    """Try one move."""
    if kind < COMPONENT:
        _try_replacing(target, stack, kind)
    elif kind == COMPONENT:
        _try_component(target, stack)
    elif kind < LEVEL:
        _try_variance(target, stack, kind)
    else:
        _try_level(target, stack)
