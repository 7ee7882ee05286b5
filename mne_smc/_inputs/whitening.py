"""From a noise covariance to a whitener of the right rank.

``mne.cov.compute_whitener`` is not used. It keeps channels that only the covariance marks bad,
depends on the EEG reference, drops arbitrary channels when a diagonal covariance is given a rank,
and trusts a rank that is too high.
"""

from collections.abc import Callable
from functools import partial
from numbers import Integral
from typing import NamedTuple, TypeAlias

import mne
import numpy as np
from mne.utils import logger
from scipy.linalg import null_space, orth

from .._core.common import Array
from .._core.model.sources import sorted_modes
from .._utils.logging import warn
from .channels import index_of, name_some, sensor_groups, type_scales
from .maxwell import filter_covariance, recorded_rank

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


def _requested_ranks(rank: Rank, types: Array) -> dict[str, int]:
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
    ranks = {key: int(value) for key, value in rank.items()}
    present = [kind for kind in ("mag", "grad") if kind in types]
    if "meg" not in ranks and any(kind in ranks for kind in present):
        if not all(kind in ranks for kind in present):
            raise ValueError(
                f"rank={rank!r} covers one type of MEG sensor, but the two are whitened together. "
                "Give both, or their joint rank as 'meg'."
            )
        ranks["meg"] = sum(ranks[kind] for kind in present)
    for group, rows in sensor_groups(types).items():
        if ranks.get(group, 0) > len(rows):
            raise ValueError(
                f"rank[{group!r}]={ranks[group]} exceeds the {len(rows)} good channels. "
                "Lower it, or pass rank=None."
            )
    return ranks


def numerical_rank(values: Array) -> int:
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
    scale = type_scales(np.diag(matrix), types)
    if not scale.all():
        raise ValueError(
            f"The noise covariance is zero for every {types[scale.argmin()]} channel. "
            "Compute it again, or pick other channels."
        )
    patterns = removed / scale[:, None]
    basis = null_space(patterns.T, rcond=1e-9) if patterns.size else np.eye(len(types))
    values, vectors = np.linalg.eigh(basis.T @ (matrix / np.outer(scale, scale)) @ basis)
    if len(values) and values[0] < -1e-4 * values[-1]:
        raise ValueError("The noise covariance is not positive semi-definite. Compute it again.")
    return scale, values[::-1], basis @ vectors[:, ::-1]


def _check_rank(group: str, claimed: int, found: int, available: int, cov: mne.Covariance) -> None:
    """Warn if a covariance's rank, `found`, is below what was claimed or what it should be."""
    # The EEG's common mode is dropped whether or not the user counted it.
    if claimed > found + (group == "eeg" and found == available):
        warn(
            f"The rank argument implies {claimed} for {group}, but the noise covariance has rank "
            f"{found}, which is used instead. Pass rank=None to estimate it."
        )
    elif found < available and 1 < cov["nfree"] <= found + 1 and not cov["diag"]:
        warn(
            f"The noise covariance of the {group} channels rests on only {cov['nfree'] + 1} "
            "samples. Compute it from more, or regularise it."
        )


def _has_gap(values: Array, rank: int) -> bool:
    """Tell whether falling eigenvalues show which `rank` directions to keep."""
    return rank >= numerical_rank(values) or values[rank - 1] > 2 * values[rank]


def _whiten_group(
    group: str,
    info: mne.Info,
    cov: mne.Covariance,
    channels: tuple[list[str], Array],
    removed: Array,
    rank: int | str | None,
    sample_gain: Callable[[], Array],
) -> tuple[Array, Array]:
    """Return the whitener and the colorer of one kind of sensor."""
    names, types = channels
    matrix = _read_covariance(cov, names)
    diagonal = not np.any(matrix - np.diag(np.diag(matrix)))
    scale, values, vectors = _decompose(matrix, types, removed)
    if not len(values) or values[0] <= 0:
        return np.empty((0, len(names))), np.empty((len(names), 0))
    found = numerical_rank(values)
    recorded = recorded_rank(info, cov, names) if group == "meg" else None
    nominal = min(recorded or len(values), len(values))
    named = {"full": len(values), "info": nominal}
    claimed = named[rank] if isinstance(rank, str) else rank or 0
    _check_rank(group, claimed, found, len(values), cov)
    if claimed > nominal and found > nominal and recorded:
        warn(
            f"The rank argument implies {claimed} for meg, but Maxwell filtering left rank "
            f"{nominal}, which is used instead. Pass rank=None to estimate it."
        )
    if found < nominal and not recorded:
        logger.info(
            "    The covariance has lost %d directions. If to ICA, pass it as ica.", nominal - found
        )
    if recorded and not _has_gap(values, nominal):
        scale, values, vectors = _decompose(filter_covariance(matrix, info, names), types, removed)
        found = numerical_rank(values)

    kept = min(found, nominal, claimed or found)
    # A covariance that cannot tell which directions to keep leaves the choice to the sources.
    size = found if (diagonal or recorded) and not _has_gap(values, kept) else kept
    whitener = (vectors[:, :size] / np.sqrt(values[:size])).T / scale
    colorer = scale[:, None] * vectors[:, :size] * np.sqrt(values[:size])
    if kept < size:
        fields = sample_gain() @ whitener.T
        loudest = sorted_modes(fields.T @ fields)[1][:, :kept]
        whitener, colorer = loudest.T @ whitener, colorer @ loudest
    logger.info("    %s: %d channels of rank %d", group.upper(), len(names), kept)
    return whitener, colorer


def make_whitening(
    info: mne.Info,
    cov: mne.Covariance,
    channels: tuple[list[str], Array],
    removed: Array,
    rank: Rank,
    sample_gain: Callable[[Array], Array],
) -> Whitening:
    """Whiten each kind of sensor apart.

    `channels` are names and types. `sample_gain` gives typical fields (rows) on some of them.
    """
    names, types = channels
    groups = sensor_groups(types)
    requested = _requested_ranks(rank, types)
    whiteners, colorers, labels = [], [], []
    for group, rows in groups.items():
        own = removed[rows][:, np.linalg.norm(removed[rows], axis=0) > 1e-6]
        whitener, colorer = _whiten_group(
            group,
            info,
            cov,
            ([names[row] for row in rows], types[rows]),
            orth(own, rcond=1e-5) if own.size else own,
            rank if isinstance(rank, str) else requested.get(group),
            partial(sample_gain, rows),
        )
        whiteners.append(np.zeros((len(whitener), len(names))))
        colorers.append(np.zeros((len(names), len(whitener))))
        whiteners[-1][:, rows], colorers[-1][rows] = whitener, colorer
        labels += [group] * len(whitener)
    if not labels:
        raise ValueError(
            "Nothing is left of the channels once the projectors and the EEG reference are "
            "removed. Use more channels."
        )
    return Whitening(np.vstack(whiteners), np.hstack(colorers), np.array(labels))
