"""A quick sign that MEG data were not Maxwell filtered, which spares building the filter's basis.

Short data have a low rank whether or not they were filtered. But filtered data hold only the smooth
fields of inner sources, while the sensors' own noise is rough.
"""

from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF

from .._core.common import Array
from .ica import ROUNDING_POWER
from .sensors import sensor_frames

#: The fields of this many magnetic monopoles, this far (m) from the origin, span the smooth fields.
N_POLES, POLE_RADIUS = 160, 0.03
#: The number of inner fields up to order 9, which is one order more than the usual filter keeps.
N_SMOOTH = 100
#: Filtered data have less than this share of their principal components outside those fields.
FILTERED_ROUGH_SHARE = 0.25
#: The distance (m) between the loops of a planar gradiometer.
LOOP_DISTANCE = 0.0168

_PLANAR = range(FIFF.FIFFV_COIL_VV_PLANAR_W, FIFF.FIFFV_COIL_VV_PLANAR_T4 + 1)
_MAGNETOMETERS = range(FIFF.FIFFV_COIL_VV_MAG_W, FIFF.FIFFV_COIL_VV_MAG_T4 + 1)


def _pole_fields(frames: Array, is_planar: Array, origin: Array) -> Array:
    """Return the field of each monopole (columns), taking every loop as a point."""
    heights, angles = np.linspace(-1, 1, N_POLES), np.arange(N_POLES) * np.pi * (3 - np.sqrt(5))
    rings = np.sqrt(1 - heights**2)
    poles = origin + POLE_RADIUS * np.c_[rings * np.cos(angles), rings * np.sin(angles), heights]
    step = 0.5 * LOOP_DISTANCE * is_planar[:, None] * frames[:, 1]
    gaps = np.array([frames[:, 0] + step, frames[:, 0] - step])[:, :, None] - poles
    one, other = np.vecdot(gaps, frames[:, None, 3]) / np.vecdot(gaps, gaps) ** 1.5
    return np.where(is_planar[:, None], (one - other) / LOOP_DISTANCE, one)


def is_too_rough(
    scaled: Array, weights: Array, channels: list[dict[str, Any]], info: mne.Info, origin: Array
) -> bool:
    """Tell whether data, times the channels' `weights`, cannot have come out of the usual filter.

    It is False wherever that is not clear, as for other sensors than Neuromag's.
    """
    coils = [int(channel["coil_type"]) for channel in channels]
    frames = sensor_frames(info, [channel["ch_name"] for channel in channels])
    if not np.isfinite(frames).all() or not set(coils) <= {*_PLANAR, *_MAGNETOMETERS}:
        return False
    fields = weights * _pole_fields(frames, np.isin(coils, _PLANAR), origin)
    smooth = np.linalg.svd(fields, full_matrices=False)[0][:, :N_SMOOTH]
    components, sizes, _ = np.linalg.svd(scaled, full_matrices=False)
    components = components[:, sizes**2 > 100 * ROUNDING_POWER * np.sum(sizes**2)]
    return bool(
        np.sum((smooth.T @ components) ** 2) < (1 - FILTERED_ROUGH_SHARE) * components.shape[1]
    )
