"""Find foci among positions that each have their own uncertainty.

A position comes from one of some foci, with the covariance of its own fit plus the focus's spread,
or it is scattered anywhere in the brain. Foci are added one by one while they pay for their
parameters, so their number needs no choosing and the answer no seed.
"""

from typing import NamedTuple

import numpy as np
from scipy.sparse.csgraph import connected_components

from ..._core.common import Array

#: The density (1/m³) of a scattered dipole: anywhere in a litre of brain.
SCATTER_DENSITY = 1e3
#: The standard deviations (m) that a focus may have along each axis. More would span two lobes.
SPREADS = np.geomspace(0.001, 0.01, 8)
#: Foci closer than this many standard deviations, or this distance (m), show no gap and are one.
SEPARATION, CLOSEST = 3.0, 0.01
#: A centre, a spread and a share.
N_PARAMETERS = 5
N_CANDIDATE_FOCI, N_EM_STEPS = 200, 25


class _Focus(NamedTuple):
    centre: Array
    spread: float


class _Cloud:
    """Positions with their covariances, decomposed once for any spread."""

    def __init__(self, positions: Array, covariances: Array) -> None:
        self.positions, self.covariances = positions, covariances
        variances, self.axes = np.linalg.eigh(covariances)
        self.variances = variances.clip(0)

    def log_density(self, centre: Array, spread: float | Array) -> Array:
        gaps = np.einsum("nx,nxa->na", self.positions - centre, self.axes)
        variances = self.variances + np.square(spread)[..., None, None]
        return -0.5 * (gaps**2 / variances + np.log(2 * np.pi * variances)).sum(axis=-1)

    def improve(self, spread: float, weights: Array) -> _Focus:
        """Return the best centre given a spread, and the best spread given that centre."""
        scaled = self.axes * (weights[:, None] / (self.variances + spread**2))[:, None]
        precisions = scaled @ self.axes.transpose(0, 2, 1)
        pull = np.einsum("nxy,ny->x", precisions, self.positions)
        centre = np.linalg.solve(precisions.sum(axis=0), pull)
        return _Focus(centre, SPREADS[(self.log_density(centre, SPREADS) @ weights).argmax()])


def _settle(cloud: _Cloud, foci: list[_Focus]) -> tuple[list[_Focus], Array]:
    """Run expectation-maximisation; return the foci, and the density of each and of the scatter."""
    n_points, shares = len(cloud.positions), np.full(len(foci) + 1, 1 / (len(foci) + 1))
    for _ in range(N_EM_STEPS):
        focal = [np.exp(cloud.log_density(*focus)) for focus in foci]
        densities = shares[:, None] * np.array([*focal, np.full(n_points, SCATTER_DENSITY)])
        membership = densities / densities.sum(axis=0) + 1e-12
        foci = [cloud.improve(f.spread, row) for f, row in zip(foci, membership[:-1], strict=True)]
        # One more dipole in each keeps the scatter from vanishing, and a far one from joining.
        shares = (membership.sum(axis=1) + 1) / (n_points + len(shares))
    return foci, densities


def _join(cloud: _Cloud, foci: list[_Focus], owner: Array) -> Array:
    """Return a group for each focus. One that is not Gaussian is fitted as several."""
    shapes = []
    for k, focus in enumerate(foci):
        own = cloud.covariances[owner == k]
        shapes.append(focus.spread**2 * np.eye(3) + (np.median(own, axis=0) if len(own) else 0))
    touching = np.zeros((len(foci), len(foci)), bool)
    for a, b in zip(*np.triu_indices(len(foci), 1), strict=True):
        gap = foci[a].centre - foci[b].centre
        squared = gap @ np.linalg.solve((shapes[a] + shapes[b]) / 2, gap)
        touching[a, b] = squared < SEPARATION**2 or np.linalg.norm(gap) < CLOSEST
    return connected_components(touching, directed=False)[1]


def find_foci(positions: Array, covariances: Array) -> list[tuple[Array, Array]]:
    """Return each focus's centre, and the indices of the positions that belong to it."""
    n_points = len(positions)
    if not n_points:
        return []
    cloud, start = _Cloud(positions, covariances), float(np.median(SPREADS))
    # Spread evenly in space, so that they do not depend on the order of the fits.
    order = np.lexsort(positions.T)
    candidates = positions[order[:: -(-n_points // N_CANDIDATE_FOCI)]]
    trials = np.exp([cloud.log_density(centre, start) for centre in candidates])
    # The Bayesian information criterion, and odds of 20 to 1 beyond it.
    price = N_PARAMETERS / 2 * np.log(n_points) + np.log(20)
    foci: list[_Focus] = []
    densities = np.full((1, n_points), SCATTER_DENSITY)
    while True:
        now = densities.sum(axis=0)
        gains = [np.log((1 - w) * now + w * trials).sum(axis=1) for w in (0.02, 0.1, 0.5)]
        seed = _Focus(candidates[np.max(gains, axis=0).argmax()], start)
        more, better = _settle(cloud, [*foci, seed])
        if np.log(better.sum(axis=0) / now).sum() < price:
            break
        foci, densities = more, better
    if not foci:
        return []

    groups = _join(cloud, foci, densities.argmax(axis=0))
    joined = [densities[:-1][groups == group].sum(axis=0) for group in range(groups.max() + 1)]
    owner = np.argmax([*joined, densities[-1]], axis=0)
    found = []
    for group in np.unique(owner[owner < len(joined)]):
        members = owner == group
        spread = cloud.improve(start, members).spread
        found.append((cloud.improve(spread, members).centre, np.flatnonzero(members)))
    return found
