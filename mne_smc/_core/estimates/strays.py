"""Report the strongest sources where the data hold more than the count allows.

With ``n_dipoles`` too low, a particle explains a further source by a satellite that belongs to
nothing. That keeps the other dipoles in place, but it is a matter of chance which source gets that
role.
"""

import numpy as np
from scipy.spatial.distance import cdist

from ..common import Array
from ..kernels.state import SATELLITE, SOURCE, Population
from ..model.assumptions import SATELLITE_WIDTH
from ..model.sources import Sources

#: No satellite lies this far (m) from its own source.
STRAY_DISTANCE = 6 * SATELLITE_WIDTH


def _explained_power(sources: Sources, points: Array, white: Array) -> Array:
    """Return the power that a dipole at each point would explain by itself."""
    visited, index = np.unique(points, return_inverse=True)
    gain = sources.gain[visited, :, : len(white)].astype(float)
    along = gain @ white
    inverse = np.linalg.pinv(gain @ gain.transpose(0, 2, 1), rcond=1e-4, hermitian=True)
    return (along * (inverse @ along)).sum(axis=(1, 2))[index].reshape(points.shape)


def promote_strays(state: Population, sources: Sources, white: Array) -> Population:
    """Let each stray satellite trade roles with the weakest source, if it explains more."""
    used = np.arange(state.points.shape[1]) < state.count[:, None]
    points, roles = state.points * used, np.where(used, state.roles, -1)
    power = None
    for particle in np.flatnonzero((roles == SATELLITE).any(axis=1)):
        own, positions = roles[particle], sources.space.positions[points[particle]]
        is_near = cdist(positions, positions) < STRAY_DISTANCE
        for place in np.flatnonzero(own == SATELLITE):
            if is_near[place, own == SOURCE].any():
                continue
            if power is None:
                power = _explained_power(sources, points, white)
            weakest = np.where(own == SOURCE, power[particle], np.inf).argmin()
            if power[particle, place] > power[particle, weakest]:
                own[place], own[weakest] = SOURCE, SATELLITE
    return state._replace(roles=roles)
