"""The priors that depend on the kind of head model, as each is wrong in its own way.

The manual's page on the model gives the reason for each value.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array

#: A direction is silent if it has less than this share of a point's power. Rounding leaves a
#: sphere's radial one about 1e-16, and a real skull gives it some 1e-3.
SILENT = 1e-6


class Satellites(NamedTuple):
    """The prior of the dipoles that stand for a source's width, and for the conductor's error."""

    mean: float  # their number for each source
    width: float  # the standard deviation (m) of their offset from it, along each axis


class Head(NamedTuple):
    """What to expect of one kind of sensor in one kind of conductor."""

    smooth_error: Array  # the sizes that it can have, as shares of the field's root mean square
    rough_error: Array
    sensor_noise: float  # beside the background's mean; it guides the choice of modes
    overdispersion: float  # the least that an episode's evidence is divided by
    shares: tuple[float, float]  # of an episode's power, for a source and for a satellite
    satellites: Satellites


#: Electrodes see through the skull, which is never known well.
ELECTRIC = Head(
    smooth_error=np.geomspace(0.02, 0.3, 5),
    rough_error=np.geomspace(0.005, 0.35, 6),
    sensor_noise=0.15,
    overdispersion=1.1,
    shares=(0.35, 0.14),
    satellites=Satellites(mean=0.25, width=0.008),
)
#: MEG in the skull's own shape has little error, and resolves faint sources and a patch's width.
MAGNETIC = Head(
    smooth_error=np.geomspace(0.01, 0.06, 5),
    rough_error=np.geomspace(0.004, 0.12, 6),
    sensor_noise=0.01,
    overdispersion=1.05,
    shares=(0.17, 0.1),
    satellites=Satellites(mean=1.5, width=0.008),
)
#: A sphere misses the return currents of a real skull, which are weak and spread around a source.
SPHERICAL = MAGNETIC._replace(
    smooth_error=np.geomspace(0.08, 0.3, 5),
    shares=(0.25, 0.04),
    satellites=Satellites(mean=1.2, width=0.01),
)


def recognise_head(gain: Array, electric: bool) -> Head:
    """Tell the kind of head model from the gain of some points, (n_points, n_orient, n_modes).

    A forward solution does not record its conductor. But only in a sphere does every point have a
    silent direction, the radial one. Fixed orientations hide that, but they come from an MRI, and
    so does a skull's shape.
    """
    if electric:
        return ELECTRIC
    if gain.shape[1] < 3:
        return MAGNETIC
    gain = gain.astype(float)
    power = np.linalg.eigvalsh(gain @ gain.transpose(0, 2, 1))
    has_silent = power[:, 0] <= SILENT * power.sum(axis=1)
    return SPHERICAL if has_silent.mean() > 0.5 else MAGNETIC
