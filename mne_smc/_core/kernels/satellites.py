"""Propose a satellite where its prior expects it: two hops from a source, and active when that is.

Other births seldom fall so close to a source, so the reverse deaths are seldom accepted. A source
would then keep its satellites for long, and could neither jump nor die meanwhile. The log
ratios are returned as in `proposals`.
"""

import math

from ..common import Array
from .compiler import helper
from .proposals import count_bits, draw_component, draw_neighbor, hop_chance, place
from .stack import COUNT, Stack
from .state import N_NEIGHBORS, SATELLITE, SOURCE, Grid, Prior
from .streams import integer, uniform

#: The chance that it is also active in each of the source's other components.
ALSO_ACTIVE = 0.25
#: It is proposed no farther than this many cells from the source.
FARTHEST = 3.5


@helper
def _is_in_reach(grid: Grid, start: int, end: int) -> bool:
    squared = 0.0
    for axis in range(3):
        gap = grid.coords[start, axis] - grid.coords[end, axis]
        squared += gap * gap
    return squared < FARTHEST * FARTHEST


@helper
def _density(grid: Grid, stack: Stack, position: int) -> float:
    """Return the chance that `birth` gives a dipole's point and components.

    The sources are those below it in the stack.
    """
    slot, density, n_sources = stack.order[position], 0.0, 0
    if stack.roles[slot] == SOURCE:
        return 0.0
    point, n_active = stack.points[slot], count_bits(stack.active[slot])
    for below in range(position):
        parent = stack.order[below]
        if stack.roles[parent] != SOURCE:
            continue
        n_sources += 1
        start = stack.points[parent]
        if stack.active[slot] & ~stack.active[parent] or not _is_in_reach(grid, start, point):
            continue
        chance, n_allowed = 0.0, count_bits(stack.active[parent])
        for j in range(N_NEIGHBORS):
            chance += grid.hop[start, j] * hop_chance(grid, grid.neighbors[start, j], point)
        for other in range(1, n_allowed):
            chance *= ALSO_ACTIVE if other < n_active else 1.0 - ALSO_ACTIVE
        density += chance * n_active / n_allowed
    return density / n_sources if n_sources else 0.0


@helper
def birth(prior: Prior, grid: Grid, stack: Stack, stream: Array) -> float:
    """Fill the spare slot with a satellite of a random source."""
    count, parent, n_sources = stack.state[COUNT], 0, 0
    for position in range(count):
        if stack.roles[stack.order[position]] == SOURCE:
            n_sources += 1
            if not integer(stream, n_sources):
                parent = stack.order[position]
    if not n_sources:
        return -math.inf
    slot, start = stack.order[count], stack.points[parent]
    point = draw_neighbor(grid, draw_neighbor(grid, start, stream), stream)
    strength = -math.log(uniform(stream)) / prior.strength_rate if prior.strength_rate else 0.0
    place(stack, slot, point, strength, prior.off_grid, stream)
    active = 1 << draw_component(stack.active[parent], stream)
    for component in range(len(stack.level)):
        if stack.active[parent] >> component & 1 and uniform(stream) < ALSO_ACTIVE:
            active |= 1 << component
    stack.active[slot], stack.roles[slot] = active, SATELLITE
    density = _density(grid, stack, count) if _is_in_reach(grid, start, point) else 0.0
    return -math.log(density) if density else -math.inf


@helper
def death(grid: Grid, stack: Stack) -> float:
    """Propose to remove the top dipole, which has to be a satellite."""
    density = _density(grid, stack, stack.state[COUNT] - 1)
    return math.log(density) if density else -math.inf
