"""The linear filter from the sensors to each dipole's amplitude."""

from typing import NamedTuple

import mne
import numpy as np

from ..._core.common import Array
from ..._inputs.channels import index_of, name_some, projector_vectors
from ..._inputs.maxwell import recorded_expansion
from ..._inputs.noise.whitening import ignore_patterns
from ..._inputs.sensors import sensor_frames
from ..._utils.logging import warn
from ..record import Fit

#: A dipole rotates if a further direction has this share of the main one's amplitude.
ROTATION = 0.25
#: Sensors that moved farther than this (m), and noise that grows more than this, earn a warning.
FARTHEST_SENSOR_MOVE, LARGEST_AMPLIFICATION = 0.005, 10.0


class Filter(NamedTuple):
    """The weights that give each dipole's amplitude along its orientation."""

    names: list[str]
    weights: Array  # (n_dipoles, len(names))
    cross_talk: Array  # (n_dipoles, n_dipoles)


def _usable_channels(fit: Fit, info: mne.Info) -> Array:
    """Return which of the fitted channels are good in `info`, if the same gain holds there."""
    usable = np.isin(fit.info.ch_names, list(set(info.ch_names) - set(info["bads"])))
    if not usable.any():
        raise ValueError(
            f"The data have none of the fitted channels ({name_some(fit.info.ch_names)}) as a good "
            "one. Pass sensor data of the same recording."
        )
    names = np.array(fit.info.ch_names)[usable]
    rows = index_of(list(names), info.ch_names)
    types, own_types = np.array(info.get_channel_types()), np.array(fit.info.get_channel_types())
    if (changed := types[rows] != own_types[usable]).any():
        raise ValueError(
            f"The type of {name_some(names[changed])} is {types[rows][changed][0]}, not that of "
            "the fit. Pass data that were prepared like the fitted ones."
        )
    meg = np.isin(types[rows], ("mag", "grad"))
    if meg.any() and info.compensation_grade != fit.info.compensation_grade:
        raise ValueError(
            f"The data have CTF compensation grade {info.compensation_grade}, and the fit "
            f"{fit.info.compensation_grade}. Call apply_gradient_compensation on the data."
        )
    if meg.any() and (recorded_expansion(info) is None) != (recorded_expansion(fit.info) is None):
        warn(
            "Only one of these data and the fitted ones was Maxwell filtered, so the waveforms may "
            "be biased. Prepare both alike."
        )
    here, fitted = (sensor_frames(source, list(names))[:, 0] for source in (info, fit.info))
    gaps = np.linalg.norm(here - fitted, axis=1)
    for group in (meg, ~meg):
        known = gaps[group & np.isfinite(gaps)]
        if len(known) and (shift := np.median(known)) > FARTHEST_SENSOR_MOVE:
            warn(
                f"The sensors are {1e3 * shift:.0f} mm from where they were in the fit, so the "
                "waveforms are biased. Fit data with this head position."
            )
    return usable


def _directions(fit: Fit) -> list[Array]:
    """Return each dipole's directions (rows): its orientation, then any that it rotates through."""
    if fit.layout.normals is not None:
        return [np.ones((1, 1))] * fit.n_dipoles
    directions = []
    for k, (main, moments) in enumerate(zip(fit.orientations, fit.active_moments, strict=True)):
        others, sizes, _ = np.linalg.svd(moments - np.outer(main, main @ moments), False)
        covariance = fit.found.moment_cov[3 * k : 3 * k + 3, 3 * k : 3 * k + 3]
        noise = moments.shape[1] * np.einsum("ad,ab,bd->d", others, covariance, others)
        real = (sizes > ROTATION * np.linalg.norm(main @ moments)) & (sizes**2 > 4 * noise)
        directions.append(np.vstack([main, others.T[real]]))
    return directions


def make_filter(fit: Fit, info: mne.Info) -> Filter:
    """Solve for all dipoles at once, by least squares with the fit's noise and no prior."""
    if not fit.n_dipoles:
        raise ValueError("This result has no dipole, so there are no waveforms.")
    usable, fields = _usable_channels(fit, info), fit.fields[fit.n_dipoles]
    # A lost channel could hold anything, and so could what a projector removes.
    lost = np.eye(len(usable))[:, ~usable]
    unknown = np.hstack([lost, projector_vectors(info["projs"], fit.info.ch_names).T])
    whitener = ignore_patterns(fit.get_whitener(), unknown)
    patterns = [axes @ field for axes, field in zip(_directions(fit), fields, strict=True)]
    main = np.cumsum([0, *map(len, patterns[:-1])])
    alone = np.linalg.norm(fit.get_whitener() @ np.vstack(patterns).T, axis=0).clip(1e-300)
    design = whitener @ np.vstack(patterns).T / alone
    if np.linalg.matrix_rank(design, tol=1e-4) < len(alone):
        raise ValueError(
            f"The {usable.sum()} good channels that the data share with the fit's {len(usable)} "
            "cannot tell the dipoles apart. Fit again with only those channels and projectors."
        )
    solver = np.linalg.pinv(design)[main]
    amplification = np.linalg.norm(solver, axis=1)
    if amplification.max() > LARGEST_AMPLIFICATION:
        warn(
            f"Dipole {amplification.argmax() + 1} is hard to tell from the others on these "
            f"channels: its waveform has {amplification.max():.0f} times the noise that it would "
            "have alone. Use more channels or fewer dipoles."
        )
    weights = (solver / alone[main, None]) @ whitener * usable
    cross_talk = np.linalg.norm(fields @ weights.T, axis=1).T
    np.fill_diagonal(cross_talk, 1)
    return Filter(np.array(fit.info.ch_names)[usable].tolist(), weights[:, usable], cross_talk)
