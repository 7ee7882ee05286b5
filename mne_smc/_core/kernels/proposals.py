"""Proposals that replace the top dipoles of a stack.

Each writes its new dipoles to the spare slots and returns the log of the reverse over the forward
proposal density, times the prior ratio of the offsets and strengths; minus infinity if it cannot
be made. The prior of the points and the components, and the likelihood, are left to the caller.
"""

import math

from ..common import Array
from .compiler import helper
from .stack import COUNT, Stack, is_off_grid
from .state import N_NEIGHBORS, SATELLITE, SOURCE, Grid, Guide, Mirror, Prior
from .streams import categorical, centered, integer, uniform

#: The most that the log strengths of a split's two halves differ by.
SPLIT_SPREAD = 3.0
#: The dipoles in doubt are the faint ones, so this share of births draws the log strength at a
#: higher rate than the prior's.
FAINT_SHARE, FAINT_RATE = 0.6, 1.0
#: A newborn is aimed at one component, and is also active in this many others on average.
MORE_COMPONENTS = 0.5
#: The chance that a pair's second dipole is put on the mirror image, and not next to it.
EXACT_IMAGE = 0.2
#: The share of new dipoles that are proposed as satellites.
SATELLITE_SHARE = 0.3
#: The first index of the guide's arrays.
SINGLE, PAIR = range(2)


@helper
def draw_neighbor(grid: Grid, point: int, stream: Array) -> int:
    """Return a neighbour, or the point itself if it has none."""
    left = uniform(stream)
    for j in range(N_NEIGHBORS):
        left -= grid.hop[point, j]
        if left < 0.0:
            return grid.neighbors[point, j]
    return point


@helper
def hop_chance(grid: Grid, start: int, end: int) -> float:
    """Return the chance that `draw_neighbor` leads from one point to another."""
    for j in range(N_NEIGHBORS):
        if grid.neighbors[start, j] == end:
            return grid.hop[start, j]
    return 0.0


@helper
def _log_ratio(reverse: float, forward: float) -> float:
    return math.log(reverse / forward) if reverse > 0.0 and forward > 0.0 else -math.inf


@helper
def count_bits(bits: int) -> int:
    """Return the number of components in a set."""
    count = 0
    while bits:
        bits &= bits - 1
        count += 1
    return count


@helper
def draw_component(bits: int, stream: Array) -> int:
    """Return one of a set of components."""
    component = -1
    for _ in range(1 + integer(stream, count_bits(bits))):
        component += 1
        while not bits >> component & 1:
            component += 1
    return component


@helper
def _draw_role(prior: Prior, stream: Array) -> int:
    return SATELLITE if prior.width and uniform(stream) < SATELLITE_SHARE else SOURCE


@helper
def _role_chance(prior: Prior, role: int) -> float:
    share = SATELLITE_SHARE if prior.width else 0.0
    return share if role == SATELLITE else 1.0 - share


@helper
def place(stack: Stack, slot: int, point: int, strength: float, off: float, stream: Array) -> None:
    """Fill a slot with a dipole that has the chance `off` of a uniform offset."""
    stack.points[slot], stack.marks[slot, 3] = point, strength
    off_grid = uniform(stream) < off
    for axis in range(3):
        stack.marks[slot, axis] = 0.5 * centered(stream) if off_grid else 0.0


@helper
def _copy_top(stack: Stack) -> int:
    """Copy the top dipole to the first spare slot, and return that slot."""
    old, new = stack.order[stack.state[COUNT] - 1], stack.order[stack.state[COUNT]]
    stack.points[new], stack.active[new] = stack.points[old], stack.active[old]
    stack.roles[new] = stack.roles[old]
    for i in range(4):
        stack.marks[new, i] = stack.marks[old, i]
    return new


@helper
def _draw_guided(guide: Guide, kind: int, component: int, stream: Array) -> int:
    patch = categorical(stream, guide.cumulative[kind, component], guide.cumulative.shape[2])
    start = guide.starts[patch]
    return guide.members[start + integer(stream, guide.starts[patch + 1] - start)]


@helper
def _guided_chance(guide: Guide, kind: int, point: int, active: int, aimed: bool) -> float:
    """Return the sum, over a set of components, of the chance of drawing a point for each.

    If `aimed`, that includes the chance of aiming at the component.
    """
    patch, chance = guide.patch[point], 0.0
    for component in range(guide.chance.shape[1]):
        if active >> component & 1:
            weight = guide.aim[kind, component] - (
                guide.aim[kind, component - 1] if component else 0.0
            )
            chance += guide.chance[kind, component, patch] * (weight if aimed else 1.0)
    return chance / (guide.starts[patch + 1] - guide.starts[patch])


@helper
def draw_source(
    prior: Prior, grid: Grid, mirror: Mirror, guide: Guide, stack: Stack, kind: int, stream: Array
) -> None:
    """Fill the spare slots with a single dipole or a pair, at a point drawn from the guide."""
    n_components = len(stack.level)
    aim = categorical(stream, guide.aim[kind], n_components)
    point, active = _draw_guided(guide, kind, aim, stream), 1 << aim
    for component in range(n_components):
        if uniform(stream) * n_components < MORE_COMPONENTS:
            active |= 1 << component
    for position in range(stack.state[COUNT], stack.state[COUNT] + kind + 1):
        if position > stack.state[COUNT]:
            point = mirror.image[point]
            if uniform(stream) >= EXACT_IMAGE:
                point = draw_neighbor(grid, point, stream)
        strength = 0.0
        if prior.strength_rate:
            rate = FAINT_RATE if uniform(stream) < FAINT_SHARE else prior.strength_rate
            strength = -math.log(uniform(stream)) / rate
        place(stack, stack.order[position], point, strength, prior.off_grid, stream)
        stack.active[stack.order[position]] = active
        stack.roles[stack.order[position]] = SOURCE if kind == PAIR else _draw_role(prior, stream)


@helper
def source_density(
    prior: Prior, grid: Grid, mirror: Mirror, guide: Guide, stack: Stack, kind: int, position: int
) -> float:
    """Return the density with which `draw_source` gives what stands from a position upwards.

    For the offsets and the strengths, it is relative to their prior.
    """
    n_components, slot = len(stack.level), stack.order[position]
    point, active = stack.points[slot], stack.active[slot]
    more, n_more = MORE_COMPONENTS / n_components, count_bits(active) - 1
    density = _guided_chance(guide, kind, point, active, True)
    for component in range(n_components - 1):
        density *= more if component < n_more else 1.0 - more
    if kind == PAIR:
        image, second = mirror.image[point], stack.order[position + 1]
        chance = (1.0 - EXACT_IMAGE) * hop_chance(grid, image, stack.points[second])
        if stack.points[second] == image:
            chance = EXACT_IMAGE if grid.hop[image, 0] else 1.0
        are_sources = stack.roles[slot] == SOURCE and stack.roles[second] == SOURCE
        density *= chance if are_sources and stack.active[second] == active else 0.0
    else:
        density *= _role_chance(prior, stack.roles[slot])
    if prior.strength_rate:
        for member in range(position, position + kind + 1):
            strength = stack.marks[stack.order[member], 3]
            faint = math.exp((prior.strength_rate - FAINT_RATE) * strength) * FAINT_RATE
            density *= 1.0 - FAINT_SHARE + FAINT_SHARE * faint / prior.strength_rate
    return density


@helper
def _split_ratio(
    prior: Prior, grid: Grid, stack: Stack, parent: int, first: int, second: int
) -> float:
    """Return the log ratio of splitting a parent into two children, given their slots."""
    origin, one, other = stack.points[parent], stack.points[first], stack.points[second]
    forward = hop_chance(grid, origin, one) * hop_chance(grid, origin, other)
    forward *= _role_chance(prior, stack.roles[second])
    if len(stack.level) > 1:
        shared = count_bits(stack.active[first] & stack.active[second])
        for _ in range(2 * count_bits(stack.active[parent]) - shared):
            forward *= 0.5
    ratio = _log_ratio(hop_chance(grid, one, origin), forward)
    if prior.strength_rate:
        ratio += math.log(2 * SPLIT_SPREAD * prior.strength_rate)
        ratio -= prior.strength_rate * stack.marks[second, 3]
    return ratio


@helper
def split(prior: Prior, grid: Grid, stack: Stack, stream: Array) -> float:
    """Replace the top dipole by two at its neighbours.

    The first inherits its strength and role. Each of its components goes to both or, with half that
    chance each, to only one.
    """
    count = stack.state[COUNT]
    parent, first, second = stack.order[count - 1], stack.order[count], stack.order[count + 1]
    strength = stack.marks[parent, 3]
    other = strength + SPLIT_SPREAD * centered(stream) if prior.strength_rate else 0.0
    for child in range(2):
        slot, point = stack.order[count + child], draw_neighbor(grid, stack.points[parent], stream)
        place(stack, slot, point, other if child else strength, prior.off_grid, stream)
        stack.active[slot] = stack.active[parent]
        stack.roles[slot] = _draw_role(prior, stream) if child else stack.roles[parent]
    for component in range(len(stack.level) if len(stack.level) > 1 else 0):
        draw = uniform(stream)
        if draw < 0.5:
            stack.active[first if draw < 0.25 else second] &= ~(1 << component)
    return _split_ratio(prior, grid, stack, parent, first, second) if other >= 0.0 else -math.inf


@helper
def merge(prior: Prior, grid: Grid, stack: Stack, stream: Array) -> float:
    """Replace the two top dipoles by one at a neighbour of both."""
    count = stack.state[COUNT]
    first, second, parent = stack.order[count - 2], stack.order[count - 1], stack.order[count]
    point, strength = draw_neighbor(grid, stack.points[first], stream), stack.marks[first, 3]
    place(stack, parent, point, strength, prior.off_grid, stream)
    stack.active[parent] = stack.active[first] | stack.active[second]
    stack.roles[parent] = stack.roles[first]
    ratio = _split_ratio(prior, grid, stack, parent, first, second)
    if ratio == -math.inf or abs(strength - stack.marks[second, 3]) > SPLIT_SPREAD:
        return -math.inf
    return -ratio


@helper
def walk(grid: Grid, stack: Stack, n_hops: int, stream: Array) -> float:
    """Take the top dipole along a random path of neighbours."""
    slot = _copy_top(stack)
    start = point = stack.points[slot]
    forward = reverse = 1.0
    for _ in range(n_hops):
        following = draw_neighbor(grid, point, stream)
        forward *= hop_chance(grid, point, following)
        reverse *= hop_chance(grid, following, point)
        point = following
    stack.points[slot] = point
    return _log_ratio(reverse, forward) if point != start else -math.inf


@helper
def jump(guide: Guide, stack: Stack, stream: Array) -> float:
    """Take the top dipole to any point, drawn from the guide for one of its components."""
    slot = _copy_top(stack)
    start, active = stack.points[slot], stack.active[slot]
    point = stack.points[slot] = _draw_guided(guide, SINGLE, draw_component(active, stream), stream)
    reverse = _guided_chance(guide, SINGLE, start, active, False)
    return _log_ratio(reverse, _guided_chance(guide, SINGLE, point, active, False))


@helper
def _is_within(x: float, y: float, z: float, limit: float) -> bool:
    return (abs(x) <= limit) & (abs(y) <= limit) & (abs(z) <= limit)


@helper
def _locate(grid: Grid, start: int, x: float, y: float, z: float) -> int:
    """Return the first of a point and its neighbours whose cell holds a position, or -1."""
    for j in range(-1, N_NEIGHBORS):
        point = start if j < 0 else grid.neighbors[start, j]
        centre = grid.coords[point]
        if _is_within(x - centre[0], y - centre[1], z - centre[2], 0.5):
            return point
    return -1


@helper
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
        return -math.inf
    centre = grid.coords[point]
    stack.points[slot] = point
    offset[0], offset[1], offset[2] = u - centre[0], v - centre[1], w - centre[2]
    return 0.0


@helper
def toggle(prior: Prior, stack: Stack, step: float, stream: Array) -> float:
    """Take the top dipole from its grid point to within `step` cells of it, or back."""
    slot, step = _copy_top(stack), step if step < 0.5 else 0.5
    offset, returning = stack.marks[slot], is_off_grid(stack, slot)
    if not _is_within(offset[0], offset[1], offset[2], step):
        return -math.inf
    for axis in range(3):
        offset[axis] = 0.0 if returning else step * centered(stream)
    leaving = math.log(prior.off_grid / (1.0 - prior.off_grid) * 8.0 * step * step * step)
    return -leaving if returning else leaving
