"""The parts of the prior that tie dipoles together. They are tempered with the likelihood.

A satellite lies in a Gaussian around one of the sources that are active whenever it is. So a source
has fewer satellites, the fewer components it is active in.

Single sources and mirror pairs are two Poisson processes. A set of sources can have come about in
as many ways as it can be matched into pairs and singles, so its density is that of singles alone
times a sum over those matchings.
"""

import math

from .compiler import helper, inlined
from .proposals import count_bits
from .stack import CLOCK, Stack
from .state import SOURCE, Grid, Mirror, Prior

#: Log odds below this change nothing, and are left out to keep the matchings few.
NEGLIGIBLE = math.log(1e-3)
#: The density of a satellite that is near nothing, which keeps its log finite.
STRAY = 1e-12


@inlined
def _closeness(prior: Prior, grid: Grid, stack: Stack, slot: int, other: int) -> float:
    """Return the Gaussian of the distance between two dipoles, which is 1 at no distance."""
    made = stack.closeness_at[slot, other]
    if (made < stack.placed_at[slot]) | (made < stack.placed_at[other]):
        here, there = grid.coords[stack.points[slot]], grid.coords[stack.points[other]]
        squared, scale = 0.0, grid.spacing / prior.width
        for axis in range(3):
            gap = here[axis] + stack.marks[slot, axis] - there[axis] - stack.marks[other, axis]
            squared += gap * gap
        stack.closeness[slot, other] = math.exp(-0.5 * squared * scale * scale)
        stack.closeness_at[slot, other] = stack.state[CLOCK]
    return stack.closeness[slot, other]


@inlined
def log_nearness(prior: Prior, grid: Grid, stack: Stack, count: int) -> float:
    """Return the log density of the satellites' positions, over the location prior's."""
    total, density = 0.0, 1.0
    for position in range(count):
        slot, near, n_sources = stack.order[position], 0.0, 0.0
        if stack.roles[slot] == SOURCE:
            total += prior.ruled_out[count_bits(stack.active[slot])]
            continue
        for other_position in range(count):
            other = stack.order[other_position]
            if stack.roles[other] == SOURCE:
                n_sources += 1.0
                if not stack.active[slot] & ~stack.active[other]:
                    near += _closeness(prior, grid, stack, slot, other)
        density *= near / (n_sources * prior.near_mass) + STRAY if near else STRAY
        if density < 1e-200:  # One log serves all the satellites, unless that would underflow.
            total, density = total + math.log(density), 1.0
    return total + math.log(density) if density != 1.0 else total


@inlined
def pair_odds(mirror: Mirror, first: int, second: int) -> float:
    """Return the prior odds that the dipoles at two points are a pair, and not two singles."""
    one, other = mirror.positions[first], mirror.positions[second]
    x, y, z = one[0] + other[0], one[1] - other[1], one[2] - other[2]
    log_odds = 0.5 * (mirror.log_odds[first] + mirror.log_odds[second])
    log_odds -= 0.5 * (x * x + y * y + z * z) / (mirror.width * mirror.width)
    return math.exp(log_odds) if log_odds > NEGLIGIBLE and one[0] * other[0] < 0.0 else 0.0


@helper
def log_matchings(mirror: Mirror, stack: Stack, count: int) -> float:
    """Return the log of the sum, over all matchings of the first dipoles, of their odds."""
    n_pairs, pairs, is_matched = 0, stack.pairs, stack.is_matched
    for first in range(count):
        for second in range(first):
            one, other = stack.order[first], stack.order[second]
            if (stack.roles[one] == SOURCE) & (stack.roles[other] == SOURCE):
                odds = pair_odds(mirror, stack.points[one], stack.points[other])
                if odds:
                    pairs[n_pairs, 0], pairs[n_pairs, 1] = first, second
                    stack.pair_odds[n_pairs] = odds
                    n_pairs += 1

    # A depth-first search, which adds a later pair to the matching or else takes back the last.
    total, depth, pair = 1.0, 0, 0
    stack.chosen_odds[0] = 1.0
    while depth or pair < n_pairs:
        if pair == n_pairs:
            depth -= 1
            pair = stack.chosen[depth]
            is_matched[pairs[pair, 0]] = is_matched[pairs[pair, 1]] = 0
        elif not is_matched[pairs[pair, 0]] | is_matched[pairs[pair, 1]]:
            is_matched[pairs[pair, 0]] = is_matched[pairs[pair, 1]] = 1
            stack.chosen[depth] = pair
            stack.chosen_odds[depth + 1] = stack.chosen_odds[depth] * stack.pair_odds[pair]
            depth += 1
            total += stack.chosen_odds[depth]
        pair += 1
    return math.log(total)
