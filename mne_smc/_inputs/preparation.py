"""Prepare a forward solution and a covariance once, for any number of fits."""

from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.linalg import null_space

from .._core.common import Array
from .._core.model.grid import make_grid
from .._core.model.sources import Instrument, Sources, Space, make_sources, restrict, spread_points
from .._core.threads import Threads
from . import channels
from .covariance import estimate_covariance
from .ica import describe_icas, ica_patterns
from .layout import Layout, make_layout
from .maxwell import (
    Expansion,
    Maxwell,
    check_filter,
    detect_expansion,
    rebuild_filter,
    recorded_expansion,
)
from .priors import location_weights, moment_covariance
from .recording import Recording
from .sensors import sensor_frames
from .subspace import data_subspace, empty_rows
from .whitening import LARGE_LOSS, Rank, Sensors, Whitening, make_whitening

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


def _head_frame_gain(forward: mne.Forward) -> Array:
    """Return the gain as (n_sources, n_orient, n_channels); a view unless it has to be turned."""
    matrix = forward["sol"]["data"]
    gain = matrix.T.reshape(forward["nsource"], -1, len(matrix))
    if forward["surf_ori"] and gain.shape[1] == 3:
        frames = forward["source_nn"].reshape(-1, 3, 3).astype(gain.dtype.newbyteorder("="))
        with np.errstate(invalid="ignore"):  # Bad channels may hold anything.
            gain = frames.transpose(0, 2, 1) @ gain
    return gain


def _check_gain(gain: Array, picks: Array, names: list[str]) -> None:
    broken = ~np.isfinite(gain[..., picks]).all(axis=(0, 1))
    if broken.any() and not broken.all():
        raise ValueError(
            f"The forward solution holds NaN or infinity for "
            f"{channels.name_some(np.array(names)[broken])}. Mark those channels bad."
        )


def _find_expansion(
    info: mne.Info, names: list[str], types: Array, recording: Recording | None
) -> Expansion | None:
    """Return the Maxwell filter that the MEG channels went through, on record or not."""
    rows = channels.sensor_groups(types).get("meg")
    if rows is None:
        return None
    expansion = recorded_expansion(info)
    if expansion is None and recording is not None:
        meg = [names[row] for row in rows]
        return detect_expansion(info, meg, types[rows], next(recording.finite_trials(meg)))
    return expansion


def _filter_gain(
    gain: Array, row_names: list[str], names: list[str], maxwell: Maxwell, threads: Threads
) -> Array:
    """Return the gain of the fitted channels, with its MEG part Maxwell filtered."""
    assert maxwell.matrix is not None
    inputs = set(maxwell.inputs)
    is_meg = np.array([name in inputs for name in names])
    others = [name for name in names if name not in inputs]
    matrix = np.zeros((len(inputs) + len(others), len(names)))
    matrix[: len(inputs), is_meg] = maxwell.matrix.T
    matrix[len(inputs) :, ~is_meg] = np.eye(len(others))
    picks = channels.index_of(maxwell.inputs + others, row_names)
    return threads.transform(gain, matrix, np.float32, len(names), picks)


def _typical_gain(sensors: Sensors) -> dict[str, float]:
    fields = sensors.fields - (sensors.fields @ sensors.removed) @ sensors.removed.T
    sizes = {
        str(kind): float(np.median(np.sqrt((fields[:, sensors.types == kind] ** 2).mean(axis=1))))
        for kind in np.unique(sensors.types)
    }
    return {kind: size for kind, size in sizes.items() if size > 0}


def _instrument(whitening: Whitening, layout: Layout) -> Instrument:
    has_meg, electric = "meg" in whitening.groups, bool((whitening.groups != "meg").any())
    error = POSITION_ERROR["meg" if has_meg else "electrodes"][layout.subject == "fsaverage"]
    return Instrument(
        whitening.sensor_noise, whitening.scale, whitening.groups, whitening.nfree, electric, error
    )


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
    """Make an operator. A `recording` shows unrecorded cleaning, and can stand in for `cov`."""
    if forward["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise ValueError("The forward solution is not in head coordinates. Compute it with MNE.")
    doubts: list[str] = []
    names = channels.pick_channels(info, forward, cov)
    types = channels.channel_types(info, names)
    grades = channels.compensation_grades(forward["info"], names)
    channels.check_compensation(info, names, grades)
    layout = make_layout(forward)
    weights = location_weights(settings.location_prior, layout)
    moment_cov = moment_covariance(forward, layout, settings.loose)

    projs = [*info["projs"], *(cov["projs"] if cov is not None else [])]
    patterns = [
        channels.projector_patterns(projs, names, types),
        ica_patterns(settings.ica, names, recording, doubts),
    ]
    removed = channels.span_patterns(np.vstack(patterns), types)
    if cov is None:
        assert recording is not None
        cov = estimate_covariance(recording, names, types, removed, needs_baseline)

    row_names = forward["sol"]["row_names"]
    gain, picks = _head_frame_gain(forward), channels.index_of(names, row_names)
    maxwell = None
    if expansion := _find_expansion(info, names, types, recording):
        _check_gain(gain, picks, names)
        meg = channels.sensor_groups(types)["meg"]
        maxwell = rebuild_filter(expansion, info, forward, [names[row] for row in meg])
        check_filter(maxwell, expansion, types[meg], doubts)
        if maxwell.exact:
            gain, picks = (
                _filter_gain(gain, row_names, names, maxwell, threads),
                np.arange(len(names)),
            )

    some_points = spread_points(len(gain))[::5]
    fields = np.nan_to_num(gain[some_points][..., picks], posinf=0, neginf=0).astype(float)
    bandwidth = min(2 * (info["lowpass"] or np.inf) / info["sfreq"], 1.0)
    sensors = Sensors(names, types, removed, maxwell, bandwidth, fields.reshape(-1, len(names)))
    whitening = make_whitening(sensors, cov, settings.rank, doubts)
    grid = make_grid(layout.positions, subgrid and layout.normals is None, threads.count)
    space = Space(layout.positions, grid, weights, moment_cov)
    try:
        sources = make_sources(
            space, gain, whitening.whitener, threads, picks, _instrument(whitening, layout)
        )
    except ValueError:  # Only now is it worth a pass over the gain to name the channel.
        _check_gain(gain, picks, names)
        raise
    return Operator(
        names,
        types,
        grades,
        sensor_frames(forward["info"], names),
        removed,
        maxwell is not None,
        _typical_gain(sensors),
        whitening,
        sources,
        layout,
        _describe(settings, weights),
        tuple(doubts),
    )


def check_suits(operator: Operator, recording: Recording) -> list[str]:
    """Refuse data that an operator made earlier does not suit, or return warnings."""
    info, names, types = recording.info, operator.names, operator.types
    if lost := set(names) - (set(info.ch_names) - set(info["bads"])):
        raise ValueError(
            f"The operator uses channels that the data lack or mark bad "
            f"({channels.name_some(sorted(lost))}). Make it again from the data's info."
        )
    channels.check_compensation(info, names, operator.grades)
    patterns = channels.projector_patterns(info["projs"], names, types)
    if np.abs(operator.project(channels.span_patterns(patterns, types))).sum() > 0.01:
        raise ValueError(
            "The data have projectors that the operator lacks. Make it again from their info."
        )
    expansion = (
        None if operator.maxwell_filtered else _find_expansion(info, names, types, recording)
    )
    if expansion is None:
        return []
    return [
        f"The data were Maxwell filtered to rank {expansion.rank}, which the operator does not "
        "know, so noise can pass for dipoles. Pass the forward solution and the covariance instead."
    ]


def narrow(operator: Operator, data: Array, threads: Threads) -> Operator:
    """Return the operator without any directions that were removed from these data."""
    whitening, removed, doubts = operator.whitening, operator.removed, list(operator.doubts)
    stated, rank = operator.settings["rank"] is not None, len(whitening.whitener)
    empty = empty_rows(whitening, data)
    present = np.eye(rank)[~empty]
    if empty.any():
        whitening = whitening.restrict(present)
        if stated or empty.sum() > LARGE_LOSS * rank:
            doubts.append(
                f"The data and the noise covariance have rank {len(present)} where the channels "
                f"should have {rank}. Only the directions that they have are fitted. Keep all "
                "components, or pass the ICA as ica."
            )
    basis = data_subspace(whitening, data, stated, doubts)
    if len(basis) == rank:
        return operator
    if len(basis) < len(present):
        lost = []
        for group in np.unique(whitening.groups):
            rows = whitening.groups == group
            lost.append(whitening.colorer[:, rows] @ null_space(basis[:, rows]))
        removed = channels.span_patterns(np.hstack([removed, *lost]).T, operator.types)
    whitening = whitening.restrict(basis)
    instrument = _instrument(whitening, operator.layout)
    return operator._replace(
        removed=removed,
        whitening=whitening,
        sources=restrict(operator.sources, basis @ present, instrument, threads),
        doubts=tuple(doubts),
    )
