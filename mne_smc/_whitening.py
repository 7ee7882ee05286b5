"""From a noise covariance to a whitener of the right rank.

``mne.cov.compute_whitener`` is not used. It keeps channels that only the covariance marks bad,
depends on the EEG reference, drops arbitrary channels when a diagonal covariance is given a rank,
and trusts a rank that is too high.
"""

from collections.abc import Callable
from numbers import Integral
from typing import NamedTuple, TypeAlias

import mne
import numpy as np
from mne.utils import logger
from scipy.linalg import null_space, orth

from ._channels import index_of, name_some, sensor_groups
from ._core.common import Array
from ._core.sources import sorted_modes
from ._logging import warn

Rank: TypeAlias = dict[str, int] | str | None

#: A baseline needs this many samples to give a noise level.
SHORTEST_BASELINE = 5


class Whitening(NamedTuple):
    """A whitener, and the way back from it."""

    whitener: Array  # (rank, n_channels)
    colorer: Array  # (n_channels, rank)
    groups: Array  # (rank,), the kind of sensor behind each row


def baseline_covariance(
    baseline: Array, names: list[str], types: Array, removed: Array
) -> mne.Covariance:
    """Give each sensor type the variance of its noisiest channel, as the paper does."""
    if baseline.shape[1] < SHORTEST_BASELINE:
        raise ValueError(
            f"With noise_cov=None the noise is estimated before 0 s, but the data have only "
            f"{baseline.shape[1]} samples there. Pass a noise_cov (mne.make_ad_hoc_cov will do)."
        )
    variance = (baseline - removed @ (removed.T @ baseline)).var(axis=1, ddof=1)
    for kind in np.unique(types):
        variance[types == kind] = variance[types == kind].max()
    if not variance.all():
        raise ValueError("The baseline is flat, so it gives no noise level. Pass a noise_cov.")
    return mne.Covariance(variance, names, [], [], baseline.shape[1] - 1)


def _requested_ranks(rank: Rank, groups: dict[str, Array]) -> dict[str, int]:
    """Return the ranks that the user stated, by kind of sensor."""
    if rank is None or (isinstance(rank, str) and rank in ("info", "full")):
        return {}
    if not isinstance(rank, dict):
        error = ValueError if isinstance(rank, str) else TypeError
        raise error(f"rank must be None, 'info', 'full' or like dict(meg=70), got {rank!r}.")
    for key, value in rank.items():
        known = key in ("meg", "mag", "grad", "eeg", "seeg", "ecog", "dbs")
        if not known or not isinstance(value, Integral) or value < 1:
            raise ValueError(f"rank must map sensor types to positive integers, got {rank!r}.")
    ranks = dict(rank)
    if "meg" not in ranks and ("mag" in ranks or "grad" in ranks):
        ranks["meg"] = ranks.get("mag", 0) + ranks.get("grad", 0)
    for group, rows in groups.items():
        if ranks.get(group, 0) > len(rows):
            raise ValueError(
                f"rank[{group!r}]={ranks[group]} exceeds the {len(rows)} good channels. "
                "Lower it, or pass rank=None."
            )
    return ranks


def _numerical_rank(values: Array) -> int:
    """Count the falling eigenvalues above rounding error, which shows as a cliff far down."""
    relative = np.maximum(values / values[0], 1e-16)
    cliffs = (relative[1:] < 1e-6) & (relative[1:] < 1e-3 * relative[:-1]) | (relative[1:] < 1e-12)
    return int(cliffs.argmax()) + 1 if cliffs.any() else len(values)


def _read_covariance(cov: mne.Covariance, names: list[str]) -> Array:
    rows = index_of(names, cov.ch_names)
    matrix = np.diag(cov.data[rows]) if cov["diag"] else cov.data[np.ix_(rows, rows)]
    broken = ~np.isfinite(np.diag(matrix)) | (np.diag(matrix) < 0)
    broken = broken if broken.any() else ~np.isfinite(matrix).all(axis=1)
    if broken.any():
        raise ValueError(
            "The noise covariance holds NaN, infinity or a negative variance for "
            f"{name_some(np.array(names)[broken])}. Compute it again, or mark those channels bad."
        )
    return matrix.astype(float)


def _decompose(matrix: Array, types: Array, removed: Array) -> tuple[Array, Array, Array]:
    """Return one group's channel scales, and the eigenpairs of its scaled, projected covariance."""
    scale = np.empty(len(types))
    for kind in np.unique(types):
        scale[types == kind] = np.sqrt(np.diag(matrix)[types == kind].mean())
    if not scale.all():
        raise ValueError(
            f"The noise covariance is zero for every {types[scale.argmin()]} channel. "
            "Compute it again, or pick other channels."
        )
    patterns = removed[:, np.linalg.norm(removed, axis=0) > 1e-6] / scale[:, None]
    basis = null_space(patterns.T, rcond=1e-9) if patterns.size else np.eye(len(types))
    values, vectors = np.linalg.eigh(basis.T @ (matrix / np.outer(scale, scale)) @ basis)
    if len(values) and values[0] < -1e-4 * values[-1]:
        raise ValueError("The noise covariance is not positive semi-definite. Compute it again.")
    return scale, values[::-1], basis @ vectors[:, ::-1]


def _info_rank(info: mne.Info, cov: mne.Covariance, names: list[str]) -> dict[str, int]:
    """Return the ranks that Maxwell filtering and the projectors leave, according to `info`."""
    blank = mne.Covariance(np.ones(len(names)), names, [], cov["projs"], 1)
    ranks = mne.compute_rank(blank, rank="info", info=info, verbose="error")
    return {"meg" if key in ("mag", "grad") else key: value for key, value in ranks.items()}


def make_whitening(
    info: mne.Info,
    cov: mne.Covariance,
    channels: tuple[list[str], Array],
    removed: Array,
    rank: Rank,
    sample_gain: Callable[[], Array],
) -> Whitening:
    """Whiten each kind of sensor apart. `channels` are names and types; gain rows are fields."""
    names, types = channels
    groups, matrix = sensor_groups(types), _read_covariance(cov, names)
    requested = _requested_ranks(rank, groups)
    recorded = _info_rank(info, cov, names) if info["proc_history"] and rank != "full" else {}
    whiteners, colorers, labels = [], [], []
    for group, rows in groups.items():
        own = orth(removed[rows], rcond=1e-5) if np.abs(removed[rows]).sum() > 1e-6 else None
        patterns = np.empty((len(rows), 0)) if own is None else own
        scale, values, vectors = _decompose(matrix[np.ix_(rows, rows)], types[rows], patterns)
        if not len(values) or values[0] <= 0:
            continue
        found = _numerical_rank(values)
        claimed = requested.get(group, len(values) if rank in ("full", "info") else 0)
        if rank == "info":
            claimed = min(claimed, recorded.get(group, claimed))
        # The EEG's common mode is dropped whether or not the user counted it.
        if claimed > found + (group == "eeg" and found == len(values)):
            warn(
                f"rank={rank!r} implies {claimed} for {group}, but the noise covariance has rank "
                f"{found}, which is used instead. Pass rank=None to estimate it."
            )
        elif found < len(values) and 1 < cov["nfree"] <= found + 1 and not cov["diag"]:
            warn(
                f"The noise covariance of {len(rows)} {group} channels rests on only "
                f"{cov['nfree'] + 1} samples. Compute it from more, or regularise it."
            )
        kept = min(found, requested.get(group, recorded.get(group, found)))
        size = found if cov["diag"] else kept
        whitener = (vectors[:, :size] / np.sqrt(values[:size])).T / scale
        colorer = scale[:, None] * vectors[:, :size] * np.sqrt(values[:size])
        if kept < size:  # A diagonal covariance cannot tell which directions are left; sources can.
            fields = sample_gain()[:, rows] @ whitener.T
            loudest = sorted_modes(fields.T @ fields)[1][:, :kept]
            whitener, colorer = loudest.T @ whitener, colorer @ loudest
        logger.info("    %s: %d channels of rank %d", group.upper(), len(rows), kept)
        whiteners.append(np.zeros((kept, len(names))))
        colorers.append(np.zeros((len(names), kept)))
        whiteners[-1][:, rows], colorers[-1][rows] = whitener, colorer
        labels += [group] * kept
    if not labels:
        raise ValueError(
            "Nothing is left of the channels once the projectors and the EEG reference are "
            "removed. Use more channels."
        )
    return Whitening(np.vstack(whiteners), np.hstack(colorers), np.array(labels))


def _missing_directions(white: Array) -> Array:
    """Return the spatial directions (columns) that were removed from whitened data."""
    n_rows, n_times = white.shape
    nothing, split = np.empty((n_rows, 0)), 3 * n_times // 4
    fewest = min(n_rows / 2, 40)  # A lower rank is a simulation without noise.
    if split <= fewest:
        return nothing
    early = white[:, :split] @ white[:, :split].T
    gram = early + white[:, split:] @ white[:, split:].T
    values = np.linalg.eigvalsh(gram)[::-1].clip(0)
    rank = _numerical_rank(values) if values[0] else 0
    if not fewest <= rank < min(n_rows, split) or values[rank] > 1e-4 * values[rank - 1]:
        return nothing
    # Short or filtered data lack dimensions too, but then the last samples bring new ones.
    values, vectors = sorted_modes(early)
    unseen = vectors[:, rank:]
    if values[rank - 1] < 1e-10 * values[0] or np.sum(unseen * (gram @ unseen)) > 1e-9 * values[0]:
        return nothing
    return unseen


def data_subspace(whitening: Whitening, data: Array, stated: bool) -> Array | None:
    """Return orthonormal rows for the whitened directions that the data still have, if not all.

    ICA removes directions and leaves no record, and the covariance may not have been cleaned.
    """
    white, dropped = whitening.whitener @ data, []
    for group in np.unique(whitening.groups):
        rows = whitening.groups == group
        missing = _missing_directions(white[rows])
        if not missing.size:
            continue
        message = (
            f"The {group} data have rank {rows.sum() - missing.shape[1]}, below the noise "
            f"covariance's {rows.sum()}. Only the directions that they have are fitted. Clean the "
            "data and the covariance alike to avoid this."
        )
        (warn if stated else logger.info)(message)
        lost = np.zeros((len(white), missing.shape[1]))
        lost[rows] = missing
        dropped.append(lost)
        # What was subtracted lies along these directions if it was uncorrelated with the rest
        # (ICA), and along their images if it was orthogonal to it (PCA). Few are cheap to lose.
        if 6 * missing.shape[1] <= rows.sum():
            image = whitening.whitener @ (whitening.whitener.T @ lost)
            dropped.append(image / np.linalg.norm(image, axis=0))
    return null_space(np.hstack(dropped).T, rcond=1e-3).T if dropped else None


def check_units(whitening: Whitening, data: Array, nave: float) -> None:
    """Warn if whitened data are far too strong even when quiet, or far too weak."""
    power = nave * (whitening.whitener @ data) ** 2
    for group in np.unique(whitening.groups):
        by_time = power[whitening.groups == group].mean(axis=0)
        if np.quantile(by_time, 0.25) > 1e5 or by_time.mean() < 1e-4:
            warn(
                f"The whitened {group} data have a power of {by_time.mean():.1e}, where noise has "
                "1. Check that the data and the noise covariance are in SI units (T, T/m, V), and "
                "check evoked.nave."
            )
