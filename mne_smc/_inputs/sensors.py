"""Where the sensors were around the head, in the data and in the forward solution."""

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import KDTree
from scipy.spatial.transform import Rotation

from .._core.common import Array
from .channels import name_some, sensor_groups

#: Sensors that moved less than this (m, in the median) are where they were.
LARGEST_MEDIAN_OFFSET = 2e-3
#: A single sensor may be off by this distance (m) and this angle (degrees).
LARGEST_OFFSET, LARGEST_TILT = 5e-3, 5.0


def sensor_frames(info: mne.Info, names: list[str]) -> Array:
    """Return each sensor's position and three axes in the head frame, (n, 4, 3); NaN if unknown."""
    channels = {channel["ch_name"]: channel for channel in info["chs"]}
    device = info.get("dev_head_t")
    to_head = np.full((4, 4), np.nan) if device is None else device["trans"]
    locations, is_meg = np.full((len(names), 12), np.nan), np.zeros(len(names), bool)
    for row, channel in enumerate(map(channels.get, names)):
        if channel is not None:
            locations[row], is_meg[row] = channel["loc"], channel["kind"] == FIFF.FIFFV_MEG_CH
    frames = locations.reshape(-1, 4, 3)
    frames[~frames[:, 0].any(axis=1)] = frames[~is_meg, 1:] = np.nan
    frames[is_meg] = frames[is_meg] @ to_head[:3, :3].T
    frames[is_meg, 0] += to_head[:3, 3]
    return frames


def find_depth(points: Array, frames: Array) -> Array | None:
    """Return each point's distance (m) from the nearest sensor, if any has a position."""
    positions = np.unique(frames[np.isfinite(frames[:, 0]).all(axis=1), 0], axis=0)
    return KDTree(positions, leafsize=32).query(points)[0] if len(positions) else None


def _rigid_motion(start: Array, end: Array) -> tuple[float, float]:
    """Return how far the head's origin moved (m) and how far it turned (degrees)."""
    centres = start.mean(axis=0), end.mean(axis=0)
    left, _, right = np.linalg.svd((end - centres[1]).T @ (start - centres[0]))
    turn = left @ np.diag([1, 1, np.linalg.det(left @ right)]) @ right
    angle = np.degrees(Rotation.from_matrix(turn).magnitude())
    return float(np.linalg.norm(centres[1] - turn @ centres[0])), float(angle)


def check_positions(info: mne.Info, names: list[str], types: Array, modelled: Array) -> list[str]:
    """Return warnings if the data's sensors are not at the forward solution's, `modelled`."""
    measured, doubts = sensor_frames(info, names), []
    distance = np.linalg.norm(measured[:, 0] - modelled[:, 0], axis=1)
    axis_change = np.nan_to_num(np.linalg.norm(measured[:, 1:] - modelled[:, 1:], axis=2))
    # A magnetometer measures along its normal, so its other two axes are arbitrary.
    chord = np.where(types == "grad", axis_change.max(axis=1), axis_change[:, 2])
    tilt = np.degrees(2 * np.arcsin((chord / 2).clip(0, 1)))
    cure = "Compute the forward solution, and any operator, from the info of these data."
    for group, rows in sensor_groups(types).items():
        rows = rows[np.isfinite(distance[rows])]
        astray = rows[(distance[rows] > LARGEST_OFFSET) | (tilt[rows] > LARGEST_TILT)]
        if len(rows) and np.median(distance[rows]) > LARGEST_MEDIAN_OFFSET:
            shift, angle = _rigid_motion(modelled[rows, 0], measured[rows, 0])
            doubts.append(
                f"The forward solution is for another head position, or other sensor positions: "
                f"the head is off by {1e3 * shift:.1f} mm and {angle:.1f}°, and the {group} "
                f"sensors by up to {1e3 * distance[rows].max():.1f} mm. {cure}"
            )
        elif len(astray):
            doubts.append(
                "The forward solution is for other sensor positions or another head position: "
                f"{name_some(names[row] for row in astray)} are off by up to "
                f"{1e3 * distance[astray].max():.1f} mm and {tilt[astray].max():.1f}°. {cure}"
            )
    return doubts
