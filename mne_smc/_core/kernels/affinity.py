"""The parts of the prior that tie dipoles together. They are tempered with the likelihood.

A satellite lies in a bell around one of the sources that are active whenever it is. So a source has
fewer satellites, the fewer episodes it is active in.

Single sources and mirror pairs are two Poisson processes. A set of sources can have come about in
as many ways as it can be matched into pairs and singles, so its density is that of singles alone
times a sum over those matchings.
"""

import numpy as np

from ..common import Array
from .compiler import helper, inlined, spliced
from .likelihood import Stack
from .proposals import count_bits
from .state import SATELLITE, SOURCE, Grid, Mirror, Prior

#: Odds below this change nothing, and are left out to keep the matchings few.
NEGLIGIBLE = 1e-3
#: The density of a satellite that is near nothing, which keeps its log finite.
STRAY = 1e-12


@spliced
def log_nearness(prior: Prior, grid: Grid, stack: Stack, count: int) -> float:
    """Return the log density of the satellites' positions, over the location prior's."""
    total = 0.0
    for position in range(count):
        slot, bells, n_sources = stack.order[position], 0.0, 0
        if stack.roles[slot] != SATELLITE:
            total += prior.ruled_out[count_bits(stack.active[slot])]
            continue
        for other_position in range(count):
            other = stack.order[other_position]
            n_sources += stack.roles[other] == SOURCE
            if stack.roles[other] == SOURCE and not stack.active[slot] & ~stack.active[other]:
                squared = 0.0
                for axis in range(3):
                    gap = grid.coords[stack.points[slot], axis] + stack.marks[slot, axis]
                    gap -= grid.coords[stack.points[other], axis] + stack.marks[other, axis]
                    squared += gap * gap
                bells += np.exp(-0.5 * squared * (grid.spacing / prior.width) ** 2)
        total += np.log(bells / (max(n_sources, 1) * prior.near_mass) + STRAY)
    return total


@inlined
def pair_odds(mirror: Mirror, first: int, second: int) -> float:
    """Return the prior odds that the dipoles at two points are a pair, and not two singles."""
    at = mirror.positions
    x, y, z = (
        at[first, 0] + at[second, 0],
        at[first, 1] - at[second, 1],
        at[first, 2] - at[second, 2],
    )
    if at[first, 0] * at[second, 0] >= 0.0:
        return 0.0
    log_odds = 0.5 * (mirror.log_odds[first] + mirror.log_odds[second])
    odds = np.exp(log_odds - 0.5 * (x * x + y * y + z * z) / mirror.width**2)
    return float(odds) if odds > NEGLIGIBLE else 0.0


@helper
def log_matchings(
    mirror: Mirror, points: Array, roles: Array, order: Array, count: int, work: Array
) -> float:
    """Return the log of the sum, over all matchings of the first dipoles, of their odds.

    This is a depth-first search, in which each dipole in turn stays single or takes a later one.
    Row d of `work` holds the next choice of dipole d, the dipoles taken so far and their odds.
    """
    total, depth = 0.0, 0
    work[0, 0], work[0, 1], work[0, 2] = 0.0, 0.0, 1.0
    while depth >= 0:
        choice, taken, odds = int(work[depth, 0]), int(work[depth, 1]), work[depth, 2]
        if depth == count or choice == count:
            total += odds if depth == count else 0.0
            depth -= 1
            continue
        work[depth, 0] = count if taken >> depth & 1 else choice + 1
        if choice > depth:
            if taken >> choice & 1 or roles[order[depth]] + roles[order[choice]] != SOURCE:
                continue
            odds *= pair_odds(mirror, points[order[depth]], points[order[choice]])
            taken |= 1 << choice
        if odds:
            depth += 1
            work[depth, 0], work[depth, 1], work[depth, 2] = depth, taken, odds
    return float(np.log(total))
