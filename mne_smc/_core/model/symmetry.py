"""The prior on pairs of dipoles that mirror each other in the midline."""

from itertools import combinations

import numpy as np
from scipy.spatial import KDTree

from ..common import Array
from ..kernels.affinity import pair_odds
from ..kernels.state import Mirror
from .assumptions import ASYMMETRY, PAIR_SHARE

#: Source points whose middle is farther (m) from x = 0 are not both hemispheres.
FARTHEST_MIDLINE = 0.01

NO_MIRROR = Mirror(np.empty(0, np.int64), np.empty((0, 3)), np.empty(0), ASYMMETRY)


def make_mirror(positions: Array, weights: Array, poisson_mean: float) -> Mirror:
    """Return the prior on pairs, for points (m) with x to the right and a location prior."""
    middle = positions[:, 0].mean()
    positions = positions - [middle if abs(middle) < FARTHEST_MIDLINE else 0.0, 0.0, 0.0]
    tree = KDTree(positions)
    gaps, near = tree.query(positions * [-1, 1, 1], min(len(positions), 64))
    gaps, near = gaps.reshape(len(positions), -1), near.reshape(len(positions), -1)
    # Given one dipole, its partner's prior is the location prior times a Gaussian around its image.
    chance = weights / weights.sum()
    mass = (chance[near] * np.exp(-0.5 * (gaps / ASYMMETRY) ** 2)).sum(axis=1)
    log_odds = np.log(2 * PAIR_SHARE / poisson_mean / np.maximum(mass, chance.mean()))
    return Mirror(near[:, 0].astype(np.int64), positions, log_odds, ASYMMETRY)


def find_partners(mirror: Mirror, points: Array) -> Array:
    """Return for each dipole the index of its probable mirror image, or -1."""
    partners = np.full(len(points), -1)
    pairs = combinations(range(len(points) if len(mirror.image) else 0), 2)
    ranked = sorted(
        ((pair_odds(mirror, points[i], points[j]), i, j) for i, j in pairs), reverse=True
    )
    for odds, i, j in ranked:
        if odds > 1 and partners[i] == partners[j] == -1:
            partners[i], partners[j] = j, i
    return partners
