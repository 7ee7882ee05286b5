"""Aim births and long jumps at where one more dipole would explain some particle's residual."""

import numpy as np

from ..common import Array
from ..kernels.proposals import PAIR, SINGLE
from ..kernels.state import Guide, Mirror
from ..model.grid import Patches

#: The share of guided proposals that come from the prior, so that no point is out of reach.
FLOOR = 0.25
#: The weight of the latest scan among all so far.
LATEST = 0.4
#: Other particles have other residuals, so no scan counts for more than this many nats on average.
SHARPEST = 15.0
#: A component gets its full share of the births once a new dipole would gain this many nats in it.
PROMISING = 8.0


class Scans:
    """What the scans so far say about each patch, for each component and kind of source."""

    def __init__(self, patches: Patches, weights: Array, mirror: Mirror, n_components: int) -> None:
        self._patches = patches
        self._prior = np.add.reduceat(weights[patches.members], patches.starts[:-1])
        self._leads = np.tile(self._prior, (2, n_components, 1))
        self._promise, self._n_scans = np.zeros((2, 2, n_components))
        centres = patches.members[patches.starts[:-1]]
        #: The points to scan, a row per patch, for single dipoles and perhaps for pairs.
        self.points = {SINGLE: centres[:, None].copy()}
        if len(mirror.image):
            self.points[PAIR] = np.column_stack([centres, mirror.image[centres]])

    def learn(self, kind: int, component: int, gains: Array, exponent: float) -> None:
        """Take in what a new source in each patch adds to the log likelihood."""
        usable = np.isfinite(gains)
        if not usable.any():
            return
        best = gains.max(where=usable, initial=-np.inf)
        losses = np.where(usable, best - gains, 0.0)
        sharpness = min(np.sqrt(exponent), SHARPEST * usable.sum() / max(losses.sum(), 1e-12))
        lead = np.exp(np.maximum(-sharpness * losses, -50)) * self._prior * usable
        self._n_scans[kind, component] += 1
        latest = max(LATEST, 1 / self._n_scans[kind, component])
        self._leads[kind, component] += latest * (lead / lead.sum() - self._leads[kind, component])
        promise = min(max(exponent * best / PROMISING, 0), 1) ** 2
        self._promise[kind, component] += latest * (promise - self._promise[kind, component])

    def make_guide(self) -> Guide:
        """Return the distribution that the kernels draw from."""
        chance = FLOOR * self._prior + (1 - FLOOR) * self._leads
        aim = np.cumsum(self._promise + 0.05, axis=1)
        return Guide(chance, np.cumsum(chance, axis=2), aim / aim[:, -1:], *self._patches)
