"""Put a recording's head on the template, by whatever its info knows of it."""

from collections.abc import Callable
from typing import NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger

from .._core.common import Array
from .._inputs.channels import name_some
from .._inputs.references import describe_left_out, find_non_electrodes
from .._inputs.sphere import fit_sphere
from .._utils.logging import warn
from . import head, mistakes
from .alignment import (
    FEWEST_POINTS,
    MOST_STRAYS,
    Alignment,
    Landmarks,
    align,
    find_inliers,
)
from .names import is_a_cap, look_up

#: Electrodes this close (m) to one sphere are a drawing of the cap, not a measurement of a head.
SPHERICAL = 0.001
#: The mean distance (m) from the scalp at which a fit is doubtful, and at which it has failed.
POOR_FIT, FAILED_FIT = 0.006, 0.012
#: The same for the fiducials, from the template's.
POOR_FIDUCIALS, FAILED_FIDUCIALS = 0.014, 0.025
#: No electrode is this far (m) from the scalp, or from the place that its name stands for.
OFF_THE_SCALP, MISNAMED = 0.03, 0.045
#: A head's size relative to the template's, from below a preterm infant's to above any adult's.
SIZES = 0.4, 1.6


class Placement(NamedTuple):
    """A head on the template."""

    alignment: Alignment
    electrodes: dict[str, Array]  # in the template's MRI frame, m


def has_position(positions: Array) -> Array:
    """Tell which rows hold a position. MNE marks the lack of one by NaN or by zeros."""
    return np.logical_and(np.isfinite(positions).all(axis=-1), positions.any(axis=-1))


def _digitised(info: mne.Info, *kinds: int) -> Array:
    points = [point for point in info["dig"] or [] if point["kind"] in kinds]
    points = [point for point in points if point["coord_frame"] == FIFF.FIFFV_COORD_HEAD]
    positions = np.array([point["r"] for point in sorted(points, key=lambda p: p["ident"])], float)
    return positions.reshape(-1, 3)[has_position(positions.reshape(-1, 3))]


def _measured_fiducials(info: mne.Info) -> Landmarks | None:
    """Return the fiducials, unless they were made up or do not belong to the head frame."""
    points = _digitised(info, FIFF.FIFFV_POINT_CARDINAL)
    if len(points) != 3:
        return None
    distances = np.linalg.norm(points, axis=1)
    on_axes = np.allclose(
        points, distances[:, None] * [[-1, 0, 0], [0, 1, 0], [1, 0, 0]], atol=5e-3
    )
    # For a montage with none, MNE puts all three at one distance from the origin.
    if not on_axes or np.ptp(distances) < 1e-5 or mistakes.guess_unit(points) != "metres":
        return None
    return Landmarks(points, head.fiducials())


def named_landmarks(measured: Array, standard: Array) -> Landmarks | None:
    """Return the electrodes with a standard name, if they are enough to fix all three axes."""
    named = has_position(standard)
    if named.sum() < FEWEST_POINTS:
        return None
    extents = np.linalg.svd(standard[named] - standard[named].mean(axis=0), compute_uv=False)
    return Landmarks(measured[named], standard[named]) if extents[2] > extents[0] / 10 else None


def _gap(alignment: Alignment, landmarks: Landmarks) -> float:
    gaps = alignment.place(landmarks.measured) - landmarks.template
    return alignment.size * float(np.linalg.norm(gaps, axis=1).mean())


def _report(alignment: Alignment, points: Array, fiducials: Landmarks | None, what: str) -> None:
    error = np.minimum(alignment.errors(points), OFF_THE_SCALP).mean()
    gap = _gap(alignment, fiducials) if fiducials else 0
    summary = f"The {len(points)} {what} lie {1e3 * error:.1f} mm from its scalp on average"
    if fiducials:
        summary += f", and the fiducials {1e3 * gap:.1f} mm from its own"
    logger.info("Scaled the template by %.2f. %s.", alignment.size, summary)
    problem = (
        f"The template does not fit. {summary}. Check the fiducials, the points' unit, and whether "
        "their axes are swapped or flipped."
    )
    if not SIZES[0] < alignment.size < SIZES[1]:
        raise ValueError(f"{problem} It would have to be scaled by {alignment.size:.2f}.")
    if error > FAILED_FIT or gap > FAILED_FIDUCIALS:
        raise ValueError(problem)
    if error > POOR_FIT or gap > POOR_FIDUCIALS:
        warn(problem)


def _align_most(points: Array, fit: Callable[[Array], Alignment]) -> tuple[Alignment, Array]:
    """Return the fit to the points on the scalp, and which they are. `fit` takes such a mask."""
    used = find_inliers(points)
    alignment = fit(used)
    on_scalp = alignment.errors(points) <= OFF_THE_SCALP
    if on_scalp.mean() < 1 - MOST_STRAYS or on_scalp.sum() < FEWEST_POINTS:
        return alignment, np.ones(len(points), bool)  # All of them then count against the fit.
    return alignment if np.array_equal(on_scalp, used) else fit(on_scalp), on_scalp


def _align_helmet(info: mne.Info) -> Alignment:
    """Fit the head shape. MEG sensors are off the head, so the template cannot be stretched."""
    fiducials = _measured_fiducials(info)
    points = _digitised(info, FIFF.FIFFV_POINT_EXTRA, FIFF.FIFFV_POINT_EEG, FIFF.FIFFV_POINT_HPI)
    if len(points) >= FEWEST_POINTS:
        mistakes.check_unit(points, "head shape points")
    if info["dev_head_t"] is None or fiducials is None:
        raise ValueError(
            "MEG needs the head's place in the helmet: info['dev_head_t'], and digitised fiducials "
            "in info['dig']. Use a recording that has them, or pick the EEG channels."
        )
    if len(points) < FEWEST_POINTS:
        warn(
            "The data have no head shape points, so the template is scaled to the three fiducials "
            "alone, and may be off by a centimetre or more."
        )
        points = np.vstack([fiducials.measured, points])
    alignment, used = _align_most(points, lambda mask: align(points[mask], fiducials, False))
    if not used.all():
        logger.info("Ignoring %d digitised points that are far off the head.", (~used).sum())
    _report(alignment, points[used], fiducials, "digitised points")
    return alignment


def _align_cap(info: mne.Info, measured: Array, standard: Array) -> Alignment:
    """Fit electrodes, held by their fiducials, or else by their names, or else by their axes."""
    mistakes.check_unit(measured, "electrodes")
    if np.linalg.svd(measured - measured.mean(axis=0), compute_uv=False)[2] < 1e-4:
        raise ValueError(
            "The electrodes lie in one plane, like a layout for drawing. Set a montage with "
            "positions in three dimensions, or call set_montage(None) to go by their names."
        )
    near, fiducials = find_inliers(measured), _measured_fiducials(info)
    named = named_landmarks(measured[near], standard[near])
    if named is not None:
        mistakes.check_axes_by_name(named)

    def fit(mask: Array) -> Alignment:
        landmarks = fiducials or named_landmarks(measured[mask], standard[mask])
        return align(measured[mask], landmarks, stretch=True)

    alignment, used = _align_most(measured, fit)
    if named is None and (fiducials is None or _gap(alignment, fiducials) > POOR_FIDUCIALS):
        mistakes.check_axes_by_shape(measured[near & used])
    _report(alignment, measured[used], fiducials, "electrodes")
    return alignment


def _place_measured(
    alignment: Alignment, names: Array, measured: Array, standard: Array, good: Array
) -> Array:
    """Return electrodes on the template, or NaN for those that are nowhere near it."""
    placed = alignment.place(measured)
    stray = alignment.errors(measured) > OFF_THE_SCALP
    if (stray & good).any():
        warn(f"The positions of {name_some(names[stray & good])} are far off the head: ignored.")
    misnamed = good & ~stray & (np.linalg.norm(placed - standard, axis=1) > MISNAMED)
    if misnamed.any():
        warn(
            f"The electrodes {name_some(names[misnamed])} are over {1e3 * MISNAMED:.0f} mm from "
            "the places that their names stand for. Check that names and positions match."
        )
    placed[stray] = np.nan
    if (~stray).sum() >= FEWEST_POINTS and fit_sphere(measured[~stray])[1].std() < SPHERICAL:
        return np.where(has_position(standard)[:, None] & ~misnamed[:, None], standard, placed)
    return placed


def _is_placeholder(positions: Array) -> Array:
    """Tell which positions three or more channels share, as files give to their spare inputs."""
    same = (positions[:, None] == positions).all(axis=2).sum(axis=1) > 2
    return same & ((has_position(positions) & ~same).sum() >= FEWEST_POINTS)


def place_head(info: mne.Info, with_meg: bool) -> Placement:
    """Fit the template to a recording, and find each EEG electrode on it."""
    picks = mne.pick_types(info, eeg=True, exclude=())
    names = np.array(info.ch_names)[picks]
    measured = np.array([info["chs"][pick]["loc"][:3] for pick in picks]).reshape(-1, 3)
    standard, known = look_up(list(names)), has_position(measured) & ~_is_placeholder(measured)
    good = ~np.isin(names, info["bads"])
    # Those that have no place anyway are named below, with the other channels that have none.
    left_out = np.isin(names, find_non_electrodes(info, set(names[good])))
    left_out &= known | has_position(standard)
    if left_out.any():
        warn(describe_left_out(names[left_out].tolist()))
    names, measured, standard, known, good = (
        values[~left_out] for values in (names, measured, standard, known, good)
    )
    if with_meg:
        alignment = _align_helmet(info)
    elif (known & good).sum() >= FEWEST_POINTS:
        alignment = _align_cap(info, measured[known & good], standard[known & good])
    else:
        alignment, known[:] = Alignment(head.head_to_mri(), np.ones(3)), False

    placed = np.full_like(measured, np.nan)
    if known.any():
        mistakes.check_unit(measured[known], "electrodes")
        placed[known] = _place_measured(
            alignment, names[known], measured[known], standard[known], good[known]
        )
    by_name = ~has_position(placed) & has_position(standard)
    if by_name.any():
        logger.info("Placed %d electrodes on the template by their names.", by_name.sum())
    placed[by_name] = standard[by_name]

    found = has_position(placed)
    problem = (
        f"The EEG channels {name_some(names[~found & good])} have neither a position nor a name of "
        "the 10-5 system"
    )
    cure = "Call set_montage (--montage) with the cap's name or its electrode file"
    if not with_meg and not is_a_cap(set(names[found & good]), names[good].tolist()):
        nothing = "Every EEG channel is marked bad or left out."
        raise ValueError(f"{problem}. {cure}." if good.any() else nothing)
    if (~found & good).any():
        warn(f"{problem}, and are left out. {cure}, or set their channel types.")
    return Placement(alignment, dict(zip(names[found].tolist(), placed[found], strict=True)))
