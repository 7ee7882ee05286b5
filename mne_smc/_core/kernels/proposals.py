"""Proposals that replace the top dipoles of a stack.

Each writes its new dipoles to the spare slots and returns the log of the reverse over the forward
proposal density, times the prior ratio of the offsets and strengths; minus infinity if it cannot
be made. The prior of the points themselves, and the likelihood, are left to the caller.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array
from .compiler import inlined
from .likelihood import COUNT, Stack
from .state import N_NEIGHBORS, Grid, Prior
from .streams import categorical, centered, uniform

#: The most that the log strengths of a split's two halves differ by.
SPLIT_SPREAD = 3.0
#: The dipoles in doubt are the faint ones, so this share of births draws the log strength at a
#: higher rate than the prior's.
FAINT_SHARE, FAINT_RATE = 0.6, 1.0
#: The chance of proposing no background, and the geometric decay of the levels proposed from it.
SWITCH_OFF, LEVEL_RATE = 0.4, 0.2


class Guide(NamedTuple):
    """The distribution over points that births and long jumps are drawn from."""

    cumulative: Array
    log_probability: Array


@inlined
def _draw_neighbor(grid: Grid, point: int, stream: Array) -> int:
    """Return a neighbour, or the point itself if it has none."""
    left = uniform(stream)
    for j in range(N_NEIGHBORS):
        left -= grid.hop[point, j]
        if left < 0.0:
            return int(grid.neighbors[point, j])
    return point


@inlined
def _hop_chance(grid: Grid, start: int, end: int) -> float:
    for j in range(N_NEIGHBORS):
        if grid.neighbors[start, j] == end:
            return float(grid.hop[start, j])
    return 0.0


@inlined
def _log_ratio(reverse: float, forward: float) -> float:
    return float(np.log(reverse / forward)) if reverse > 0.0 and forward > 0.0 else -np.inf


@inlined
def _place(stack: Stack, slot: int, point: int, strength: float, off: float, stream: Array) -> None:
    """Fill a slot with a dipole that has the chance `off` of a uniform offset."""
    stack.points[slot], stack.marks[slot, 3] = point, strength
    off_grid = uniform(stream) < off
    for axis in range(3):
        stack.marks[slot, axis] = 0.5 * centered(stream) if off_grid else 0.0


@inlined
def _copy_top(stack: Stack) -> int:
    """Copy the top dipole to the first spare slot, and return that slot."""
    old, new = stack.order[stack.state[COUNT] - 1], stack.order[stack.state[COUNT]]
    stack.points[new] = stack.points[old]
    for i in range(4):
        stack.marks[new, i] = stack.marks[old, i]
    return int(new)


@inlined
def _birth_ratio(prior: Prior, guide: Guide, point: int, strength: float, n_after: int) -> float:
    excess = 1.0  # of the strength's proposal density over its prior
    if prior.strength_rate:
        faint = np.exp((prior.strength_rate - FAINT_RATE) * strength) * FAINT_RATE
        excess = 1.0 - FAINT_SHARE + FAINT_SHARE * faint / prior.strength_rate
    return -np.log(n_after * excess) - guide.log_probability[point]


@inlined
def birth(prior: Prior, guide: Guide, stack: Stack, stream: Array) -> float:
    """Add a dipole at a point drawn from the guide."""
    count, point, strength = stack.state[COUNT], categorical(stream, guide.cumulative), 0.0
    if prior.strength_rate:
        rate = FAINT_RATE if uniform(stream) < FAINT_SHARE else prior.strength_rate
        strength = -np.log(uniform(stream)) / rate
    _place(stack, stack.order[count], point, strength, prior.off_grid, stream)
    return _birth_ratio(prior, guide, point, strength, count + 1)


@inlined
def death(prior: Prior, guide: Guide, stack: Stack) -> float:
    """Remove the top dipole."""
    count = stack.state[COUNT]
    slot = stack.order[count - 1]
    return -_birth_ratio(prior, guide, stack.points[slot], stack.marks[slot, 3], count)


@inlined
def _split_ratio(
    prior: Prior, grid: Grid, family: tuple[int, ...], strength: float, n_after: int
) -> float:
    """Return the log ratio of splitting a parent into two children; `family` is their points."""
    parent, first, second = family
    forward = _hop_chance(grid, parent, first) * _hop_chance(grid, parent, second)
    # The split picks one of n - 1 dipoles, the merge one of n (n - 1) ordered pairs.
    ratio = _log_ratio(_hop_chance(grid, first, parent), forward * n_after)
    if prior.strength_rate:
        ratio += np.log(2 * SPLIT_SPREAD * prior.strength_rate) - prior.strength_rate * strength
    return ratio


@inlined
def split(prior: Prior, grid: Grid, stack: Stack, stream: Array) -> float:
    """Replace the top dipole by two at its neighbours; the first inherits its strength."""
    count = stack.state[COUNT]
    parent, strength = stack.points[stack.order[count - 1]], stack.marks[stack.order[count - 1], 3]
    first, second = _draw_neighbor(grid, parent, stream), _draw_neighbor(grid, parent, stream)
    other = strength + SPLIT_SPREAD * centered(stream) if prior.strength_rate else 0.0
    if other < 0.0:
        return -np.inf
    _place(stack, stack.order[count], first, strength, prior.off_grid, stream)
    _place(stack, stack.order[count + 1], second, other, prior.off_grid, stream)
    return _split_ratio(prior, grid, (parent, first, second), other, count + 1)


@inlined
def merge(prior: Prior, grid: Grid, stack: Stack, stream: Array) -> float:
    """Replace the two top dipoles by one at a neighbour of both."""
    count = stack.state[COUNT]
    first, second = stack.order[count - 2], stack.order[count - 1]
    strength, other = stack.marks[first, 3], stack.marks[second, 3]
    parent = _draw_neighbor(grid, stack.points[first], stream)
    family = (parent, stack.points[first], stack.points[second])
    ratio = _split_ratio(prior, grid, family, other, count)
    if ratio == -np.inf or abs(strength - other) > SPLIT_SPREAD:
        return -np.inf
    _place(stack, stack.order[count], parent, strength, prior.off_grid, stream)
    return -ratio


@inlined
def walk(grid: Grid, stack: Stack, n_hops: int, stream: Array) -> float:
    """Take the top dipole along a random path of neighbours."""
    slot = _copy_top(stack)
    start = point = stack.points[slot]
    forward = reverse = 1.0
    for _ in range(n_hops):
        following = _draw_neighbor(grid, point, stream)
        forward *= _hop_chance(grid, point, following)
        reverse *= _hop_chance(grid, following, point)
        point = following
    stack.points[slot] = point
    return _log_ratio(reverse, forward) if point != start else -np.inf


@inlined
def jump(guide: Guide, stack: Stack, stream: Array) -> float:
    """Take the top dipole to any point, drawn from the guide."""
    slot = _copy_top(stack)
    start, stack.points[slot] = stack.points[slot], categorical(stream, guide.cumulative)
    return float(guide.log_probability[start] - guide.log_probability[stack.points[slot]])


@inlined
def _locate(grid: Grid, start: int, x: float, y: float, z: float) -> int:
    """Return the first of a point and its neighbours whose cell holds a position, or -1."""
    for j in range(-1, N_NEIGHBORS):
        point = start if j < 0 else grid.neighbors[start, j]
        centre = grid.coords[point]
        if max(abs(x - centre[0]), abs(y - centre[1]), abs(z - centre[2])) <= 0.5:
            return int(point)
    return -1


@inlined
def slide(grid: Grid, stack: Stack, step: float, stream: Array) -> float:
    """Shift an off-grid top dipole by up to `step` cells along each axis."""
    slot = _copy_top(stack)
    start, offset = stack.points[slot], stack.marks[slot]
    centre = grid.coords[start]
    x, y, z = centre[0] + offset[0], centre[1] + offset[1], centre[2] + offset[2]
    u, v, w = x + step * centered(stream), y + step * centered(stream), z + step * centered(stream)
    point = _locate(grid, start, u, v, w)
    # Irregular cells overlap, so the way back need not lead to the same one.
    if point < 0 or (point != start and _locate(grid, point, x, y, z) != start):
        return -np.inf
    centre = grid.coords[point]
    stack.points[slot] = point
    offset[0], offset[1], offset[2] = u - centre[0], v - centre[1], w - centre[2]
    return 0.0


@inlined
def toggle(prior: Prior, stack: Stack, step: float, stream: Array) -> float:
    """Take the top dipole from its grid point to within `step` cells of it, or back."""
    offset, step = stack.marks[_copy_top(stack)], min(step, 0.5)
    reach = max(abs(offset[0]), abs(offset[1]), abs(offset[2]))
    leaving = np.log(prior.off_grid / (1.0 - prior.off_grid) * (2.0 * step) ** 3)
    for axis in range(3):
        offset[axis] = step * centered(stream) if reach == 0.0 else 0.0
    if reach > step:
        return -np.inf
    return float(leaving if reach == 0.0 else -leaving)


@inlined
def shift_level(level: int, stream: Array) -> tuple[int, float]:
    """Return another background level and the log proposal ratio.

    Level 0, no background, is one step from every other: the posterior often has a mode there
    and one well above it.
    """
    if level and uniform(stream) >= SWITCH_OFF:
        step = 1 + int(-1.5 * np.log(uniform(stream)))
        other = level + step if uniform(stream) < 0.5 else level - step
        return other, 0.0 if other > 0 else -np.inf
    active = level if level else 1 + int(-np.log(uniform(stream)) / LEVEL_RATE)
    on = np.log((1.0 - np.exp(-LEVEL_RATE)) / SWITCH_OFF) - LEVEL_RATE * (active - 1)
    return (0, on) if level else (active, -on)
