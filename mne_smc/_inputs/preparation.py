"""Prepare a forward solution and a covariance once, for any number of fits."""

from functools import partial
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF

from .._core.common import Array
from .._core.model.gain import RawGain
from .._core.model.grid import make_grid
from .._core.model.sources import Instrument, Sources, Space, make_sources
from .._core.threads import Threads
from . import channels
from .gain import Gain, check_gain, filter_gain, read_gain, sample_fields, typical_gain
from .ica import describe_icas, ica_patterns
from .layout import TEMPLATES, Layout, make_layout
from .maxwell import Maxwell, check_filter, find_expansion, rebuild_filter
from .noise.covariance import estimate_covariance
from .noise.processing import Sensors
from .noise.rank import Rank
from .noise.whitening import Whitening, make_whitening
from .priors import location_weights, moment_covariance
from .recording import Recording
from .sensors import find_depth, sensor_frames

#: A position's typical error (m, along each axis) in the subject's own head and in the template.
POSITION_ERROR = {"meg": (0.0025, 0.0045), "electrodes": (0.0035, 0.007)}


class Settings(NamedTuple):
    """The options of a fit that belong to the operator; see `mne_smc.apply_smc`."""

    rank: Rank = None
    loose: float = 1.0
    location_prior: Any = None
    ica: Any = None


class Operator(NamedTuple):
    """A whitened gain with its neighbours and priors, and what it assumes of the data."""

    names: list[str]  # of the fitted channels, sorted
    types: Array
    grades: list[int]  # of CTF compensation
    frames: Array  # (n_channels, 4, 3), where the forward solution has the sensors
    removed: Array  # (n_channels, n_patterns), orthonormal patterns that the fit ignores
    maxwell_filtered: bool
    typical_gain: dict[str, float]  # by sensor type, the field of a dipole of 1 A·m
    whitening: Whitening
    sources: Sources
    layout: Layout
    settings: dict[str, Any]  # as a result records them
    doubts: tuple[str, ...]  # the warnings about the inputs

    def project(self, values: Array) -> Array:
        """Take the ignored patterns out of an array with a row per channel."""
        return values - self.removed @ (self.removed.T @ values)


def make_instrument(whitening: Whitening, layout: Layout) -> Instrument:
    """Return what the core needs to know of the sensors and the head model."""
    has_meg = "meg" in whitening.groups
    in_own_head, in_template = POSITION_ERROR["meg" if has_meg else "electrodes"]
    error = in_template if layout.subject in TEMPLATES else in_own_head
    return Instrument(
        whitening.sensor_noise,
        whitening.scale,
        whitening.groups,
        whitening.whitener * np.linalg.norm(whitening.colorer, axis=1),
        error,
        whitening.nfree,
    )


def _follow_maxwell(
    info: mne.Info,
    forward: mne.Forward,
    gain: Gain,
    recording: Recording | None,
    threads: Threads,
    doubts: list[str],
) -> tuple[Maxwell | None, Gain]:
    """Return any Maxwell filter that the data went through, and the gain to fit them with."""
    types = channels.channel_types(info, gain.names)
    expansion = find_expansion(info, gain.names, types, recording)
    if expansion is None:
        return None, gain
    check_gain(gain)  # The filter would spread one broken channel over all.
    meg = channels.sensor_groups(types)["meg"]
    maxwell = rebuild_filter(expansion, info, forward, [gain.names[row] for row in meg])
    check_filter(maxwell, expansion, types[meg], doubts)
    return maxwell, filter_gain(gain, maxwell, threads) if maxwell.exact else gain


def _whiten_gain(
    space: Space, gain: Gain, whitening: Whitening, layout: Layout, threads: Threads
) -> Sources:
    raw = RawGain(gain.values, gain.picks, partial(check_gain, gain))
    return make_sources(space, raw, whitening.whitener, threads, make_instrument(whitening, layout))


def _describe(settings: Settings, weights: Array) -> dict[str, Any]:
    """Return the settings in a form that can be saved."""
    rank = settings.rank
    return {
        "rank": {key: int(rank[key]) for key in rank} if isinstance(rank, dict) else rank,
        "loose": float(settings.loose),
        "ica": describe_icas(settings.ica),
        "location_prior": None if settings.location_prior is None else weights,
    }


def make_operator(
    info: mne.Info,
    forward: mne.Forward,
    cov: mne.Covariance | None,
    settings: Settings,
    threads: Threads,
    *,
    recording: Recording | None = None,
    subgrid: bool = True,
    needs_baseline: bool = True,
) -> Operator:
    """Make an operator.

    If a `recording` is given, it is searched for cleaning that its info does not record, and its
    baseline gives the covariance if `cov` is None. The gain is complete after `threads.finish`.
    """
    if forward["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise ValueError("The forward solution is not in head coordinates. Compute it with MNE.")
    doubts: list[str] = []
    names = channels.pick_channels(info, forward, cov, doubts)
    types = channels.channel_types(info, names)
    grades = channels.compensation_grades(forward["info"], names)
    channels.check_compensation(info, names, grades)
    layout = make_layout(forward)
    weights = location_weights(settings.location_prior, layout)
    moment_cov = moment_covariance(forward, layout, settings.loose)
    get_grid = threads.start(
        lambda: make_grid(layout.positions, subgrid and layout.normals is None)
    )
    frames = sensor_frames(forward["info"], names)
    depth = find_depth(layout.positions, frames) if settings.location_prior is None else None

    projs = [*info["projs"], *(cov["projs"] if cov is not None else [])]
    patterns = [
        channels.projector_patterns(projs, names, types),
        ica_patterns(settings.ica, names, recording, doubts),
    ]
    removed = channels.span_patterns(np.vstack(patterns), types)
    if cov is None:
        assert recording is not None
        cov = estimate_covariance(recording, names, types, removed, needs_baseline)

    gain = read_gain(forward, names)
    maxwell, gain = _follow_maxwell(info, forward, gain, recording, threads, doubts)
    fields = sample_fields(gain)
    bandwidth = min(2 * (info["lowpass"] or np.inf) / info["sfreq"], 1.0)
    sensors = Sensors(names, types, removed, maxwell, bandwidth, fields)
    whitening = make_whitening(sensors, cov, settings.rank, doubts)
    space = Space(layout.positions, get_grid(), weights, moment_cov, depth)

    return Operator(
        names=names,
        types=types,
        grades=grades,
        frames=frames,
        removed=removed,
        maxwell_filtered=maxwell is not None,
        typical_gain=typical_gain(fields, types, removed),
        whitening=whitening,
        sources=_whiten_gain(space, gain, whitening, layout, threads),
        layout=layout,
        settings=_describe(settings, weights),
        doubts=tuple(doubts),
    )
