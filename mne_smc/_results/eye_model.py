"""The field of two eyes that move as one, at a fit's sensors."""

from functools import lru_cache
from itertools import product
from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.transforms import apply_trans

from .._core.common import Array
from .._inputs.layout import TEMPLATES
from .._inputs.sensors import sensor_frames
from .._inputs.sphere import fit_sphere
from .._template import head
from .._template.sensors import SPHERICAL
from .centre import DEFAULT_CENTRE
from .record import Fit
from .sensors import standard_positions

#: The middle of each eye, from the nasion (head frame, m).
EYE_POSITIONS = np.array([[-0.032, -0.022, -0.005], [0.032, -0.022, -0.005]])
#: The eyes may be a centimetre from there, to the front or back and up or down.
SHIFTS = np.array(list(product([0], *[(-0.01, 0, 0.01)] * 2)))
#: A dipole has six parameters and the reference takes one, so fewer sensors suit anything.
FEWEST_SENSORS = 8


class EyeFields(NamedTuple):
    """The eyes' gain on the sensors of one type."""

    rows: Array  # those sensors, among the fit's channels
    gains: Array  # (n_shifts, len(rows), 3), in any unit


def find_eyes(fit: Fit) -> Array | None:
    """Return the eyes' positions in the head frame, if the template or a nasion gives them."""
    if fit.layout.subject in TEMPLATES:
        in_mri = head.fiducials()[1] + EYE_POSITIONS @ head.head_to_mri()[:3, :3].T
        return apply_trans(np.linalg.inv(fit.layout.head_to_mri), in_mri)
    for point in fit.info["dig"] or []:
        if (point["kind"], point["ident"]) == (FIFF.FIFFV_POINT_CARDINAL, FIFF.FIFFV_POINT_NASION):
            return (
                point["r"] + EYE_POSITIONS
                if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD
                else None
            )
    return None


def _potentials(electrodes: Array, eyes: Array) -> Array:
    """Return the gain in a uniform conductor, which serves as the eyes lie outside the skull."""
    offsets = electrodes[:, None] - (eyes + SHIFTS[:, None])[:, None]
    return (offsets / np.linalg.norm(offsets, axis=3, keepdims=True) ** 3).sum(axis=2)


@lru_cache(maxsize=4)
def _magnetic_fields(coils: tuple[int, ...], frames: bytes, eyes: bytes) -> Array:
    """Return the gain in a sphere. The arguments are hashable, as a set's fits share them."""
    info = mne.create_info(len(coils), 1000.0, "mag")
    info["dev_head_t"] = mne.Transform("meg", "head")
    places = np.frombuffer(frames).reshape(-1, 12)
    for channel, coil, place in zip(info["chs"], coils, places, strict=True):
        channel.update(coil_type=coil, loc=place.copy())
    points = (np.frombuffer(eyes).reshape(2, 3) + SHIFTS[:, None]).reshape(-1, 3)
    with mne.use_log_level("error"):
        src = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
        sphere = mne.make_sphere_model(DEFAULT_CENTRE, None)
        gain = mne.make_forward_solution(info, None, src, sphere)["sol"]["data"]
    return gain.reshape(len(coils), len(SHIFTS), 2, 3).sum(axis=2).transpose(1, 0, 2)


def _electrodes(fit: Fit, measured: Array) -> Array:
    """Return the electrodes' positions. The template goes by name if a cap was not measured."""
    if fit.layout.subject not in TEMPLATES:
        return measured
    standard, known = standard_positions(fit), np.isfinite(measured[:, 0])
    if known.sum() >= FEWEST_SENSORS and fit_sphere(measured[known])[1].std() < SPHERICAL:
        known = np.isnan(standard[:, 0])
    return np.where(known[:, None], measured, standard)


def model_eyes(fit: Fit, eyes: Array) -> EyeFields | None:
    """Return the eyes' gain for the first sensor type of which enough have positions."""
    frames = sensor_frames(fit.info, fit.info.ch_names)
    types = np.array(fit.info.get_channel_types())
    measured = frames[:, 0].copy()
    measured[types != "eeg"] = np.nan
    electrodes = _electrodes(fit, measured)
    rows = np.flatnonzero(np.isfinite(electrodes).all(axis=1))
    if len(rows) >= FEWEST_SENSORS:
        return EyeFields(rows, _potentials(electrodes[rows], eyes))
    for kind in ("mag", "grad"):
        rows = np.flatnonzero((types == kind) & np.isfinite(frames).all(axis=(1, 2)))
        if len(rows) >= FEWEST_SENSORS:
            # The upper bits hold CTF's compensation grade, which changes so near a field little.
            coils = tuple(int(fit.info["chs"][row]["coil_type"]) & 0xFFFF for row in rows)
            key = coils, frames[rows].tobytes(), eyes.astype(float).tobytes()
            try:
                return EyeFields(rows, _magnetic_fields(*key))
            except RuntimeError:  # MNE knows no such coil: the user's own definition is gone.
                return None
    return None
