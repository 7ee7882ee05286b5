"""From a noise covariance to a whitener of the right rank.

``mne.cov.compute_whitener`` is not used. It keeps channels that only the covariance marks bad,
depends on the EEG reference, drops arbitrary channels when a diagonal covariance is given a rank,
and trusts a rank that is too high.
"""

from numbers import Integral
from typing import NamedTuple, TypeAlias

import mne
import numpy as np
from mne.utils import logger
from scipy.linalg import block_diag, null_space

from .._core.common import Array
from .._core.model.sources import sorted_modes
from .channels import ELECTRODES, sensor_groups, type_scales
from .covariance import (
    fill_inputs,
    filter_covariance,
    is_diagonal,
    median_by_type,
    read_covariance,
)
from .maxwell import Maxwell

Rank: TypeAlias = dict[str, int] | str | None

#: With fewer independent samples per channel than this, a covariance can miss directions.
FEW_SAMPLES = 10
#: Eigenvalues that sink below this share of the largest are a filter's leakage, not noise.
LEAKAGE = 1e-7
#: The least and the most variance of a direction that a covariance missed, over a channel's.
FLOOR_RANGE = (0.01, 1.0)
#: Removing artefacts costs less than this share of the directions; more is lost to PCA.
LARGE_LOSS = 1 / 3


class Whitening(NamedTuple):
    """A whitener, the way back from it, and what is known of the noise behind it."""

    whitener: Array  # (rank, n_channels)
    colorer: Array  # (n_channels, rank)
    groups: Array  # (rank,), the kind of sensor behind each row
    guessed: Array  # (rank,), True where the covariance had no variance and got a floor
    scale: Array  # (n_channels,), the typical noise of each channel's type in a single trial
    # (rank, rank): independent noise of size `scale`, after any spatial operator and the whitener
    sensor_noise: Array
    nfree: int  # the covariance's; 0 if it is diagonal

    def restrict(self, basis: Array) -> "Whitening":
        """Keep a subspace, given as orthonormal rows that each lie within one kind of sensor."""
        main = np.abs(basis).argmax(axis=1)
        return self._replace(
            whitener=basis @ self.whitener,
            colorer=self.colorer @ basis.T,
            groups=self.groups[main],
            guessed=(basis[:, self.guessed] ** 2).sum(axis=1) > 0.5,
            sensor_noise=basis @ self.sensor_noise @ basis.T,
        )


class Sensors(NamedTuple):
    """The fitted channels, and what their data went through."""

    names: list[str]
    types: Array
    removed: Array  # (n_channels, n_patterns), orthonormal patterns that the fit ignores
    maxwell: Maxwell | None
    bandwidth: float  # the share of the samples that the low-pass filter leaves independent
    fields: Array  # (n_fields, n_channels), the gain of points from all over the source space

    def pick(self, rows: Array) -> "Sensors":
        """Return those of one kind of sensor."""
        removed = self.removed[rows]
        return Sensors(
            [self.names[row] for row in rows],
            self.types[rows],
            removed[:, removed.any(axis=0)],
            None if self.types[rows[0]] in ELECTRODES else self.maxwell,
            self.bandwidth,
            self.fields[:, rows],
        )


class _Spectrum(NamedTuple):
    """The eigenpairs of a covariance whose sensor types are scaled to a variance of 1."""

    scale: Array
    values: Array  # falling
    vectors: Array  # columns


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


def _decompose(matrix: Array, types: Array, removed: Array) -> _Spectrum:
    """Return the spectrum of a covariance, without the removed patterns."""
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
    return _Spectrum(scale, values[::-1], basis @ vectors[:, ::-1])


def _has_gap(values: Array, rank: int) -> bool:
    """Tell whether falling eigenvalues show which `rank` directions to keep."""
    return rank >= numerical_rank(values) or values[rank - 1] > 2 * values[rank]


def _through_filter(variance: Array, sensors: Sensors) -> Array:
    """Return the covariance that independent sensor noise has after any Maxwell filter."""
    maxwell = sensors.maxwell
    if maxwell is None or maxwell.matrix is None:
        return np.diag(variance)
    return (maxwell.matrix * fill_inputs(variance, sensors.types, maxwell)) @ maxwell.matrix.T


def _fill_spectrum(
    spectrum: _Spectrum, nominal: int, nfree: float, sensors: Sensors
) -> _Spectrum | None:
    """Give a floor to the directions that a covariance missed for lack of samples, if it did."""
    scale, values, vectors = spectrum
    found, maxwell = min(numerical_rank(values), nominal), sensors.maxwell
    few = nfree * sensors.bandwidth < FEW_SAMPLES * nominal
    # A spatial operator leaves a cliff in the spectrum, and a temporal filter a slope.
    sinks = values[found - 1] < LEAKAGE * values[0]
    if maxwell is None:
        missed = (found < nominal and (few or sinks)) or (few and sinks)
    else:  # A part of the helmet gives a slope too, and only the filter knows its directions.
        missed = few and (found < nominal or sinks) and maxwell.matrix is not None
    if not missed:
        return None
    floor = np.clip(np.median(values[values > 1e-4 * values[0]]), *FLOOR_RANGE)
    values = np.maximum(values, floor) if sinks else values.copy()
    values[found:nominal], values[nominal:] = floor, 0
    if maxwell is not None:
        possible = _through_filter(scale**2, sensors) / np.outer(scale, scale)
        empty = vectors[:, found:]
        vectors = np.hstack(
            [vectors[:, :found], empty @ sorted_modes(empty.T @ possible @ empty)[1]]
        )
    return _Spectrum(scale, values, vectors)


def _check_rank(
    group: str, claimed: int, usable: int, nominal: int, sensors: Sensors, doubts: list[str]
) -> None:
    """Add to `doubts` if the covariance's rank, `usable`, is below the claimed or the nominal."""
    if sensors.maxwell is not None and min(claimed, usable) > nominal:
        doubts.append(
            f"The rank argument implies {claimed} for meg, but Maxwell filtering left rank "
            f"{nominal}, which is used instead. Pass rank=None to estimate it."
        )
    # The electrodes' common mode is dropped whether or not the user counted it.
    elif claimed > usable + (group in ELECTRODES and usable == nominal):
        doubts.append(
            f"The rank argument implies {claimed} for {group}, but the noise covariance has rank "
            f"{usable}, which is used instead. Pass rank=None to estimate it."
        )
    elif usable < nominal and not claimed and sensors.maxwell is None:
        if nominal - usable > LARGE_LOSS * nominal:
            doubts.append(
                f"The noise covariance has rank {usable} where the {group} channels should have "
                f"{nominal}, and nothing records why. The gain cannot be treated alike, so "
                "amplitudes may be off. Keep all components, or pass the ICA as ica."
            )
        else:
            logger.info(
                "    The covariance has lost %d directions. If to ICA, pass it as ica.",
                nominal - usable,
            )


def _check_samples(group: str, found: int, cov: mne.Covariance, doubts: list[str]) -> None:
    """Add to `doubts` if a singular covariance is the raw one of very few samples."""
    if 1 < cov["nfree"] <= found + 1 and cov.get("method", "empirical") == "empirical":
        doubts.append(
            f"The noise covariance of the {group} channels rests on only {cov['nfree'] + 1} "
            "samples, so its size in most directions is a guess. Compute it from more."
        )


def _whiten_group(
    group: str, sensors: Sensors, cov: mne.Covariance, rank: int | str | None, doubts: list[str]
) -> Whitening:
    """Whiten one kind of sensor."""
    maxwell = sensors.maxwell
    matrix = read_covariance(cov, sensors.names, sensors.types)
    diagonal = is_diagonal(matrix)
    spectrum = _decompose(matrix, sensors.types, sensors.removed)
    available = len(spectrum.values)
    if not available or spectrum.values[0] <= 0:
        nothing = _Spectrum(spectrum.scale, spectrum.values[:0], spectrum.vectors[:, :0])
        return _make_group(group, sensors, nothing, 0, 0, 0)

    nominal = available
    if maxwell is not None:
        nominal = int(np.clip(maxwell.rank - sensors.removed.shape[1], 1, available))
    claimed = {"full": available, "info": nominal}[rank] if isinstance(rank, str) else rank or 0
    given = numerical_rank(spectrum.values)
    unfiltered = diagonal or not _has_gap(spectrum.values, nominal)
    if maxwell is not None and unfiltered and not maxwell.exact:
        doubts.append(
            f"The data were Maxwell filtered to rank {maxwell.rank} but the noise covariance was "
            "not, and the filter cannot be rebuilt, so noise can pass for dipoles. Use a "
            "covariance of the filtered data, or a forward solution for all MEG channels."
        )
    if maxwell is not None and unfiltered and maxwell.matrix is not None:
        spectrum = _decompose(filter_covariance(cov, maxwell), sensors.types, sensors.removed)
    found = usable = numerical_rank(spectrum.values)
    filled = None if diagonal else _fill_spectrum(spectrum, nominal, cov["nfree"], sensors)
    if filled is not None:
        _check_samples(group, found, cov, doubts)
        spectrum, usable = filled, nominal
    _check_rank(group, claimed, max(given, usable), nominal, sensors, doubts)

    kept = min(usable, nominal, claimed or usable)
    # A covariance that cannot tell which directions to keep leaves the choice to the sources.
    undecided = (diagonal or maxwell is not None) and not _has_gap(spectrum.values, kept)
    size = usable if undecided else kept
    values = spectrum.values[:size]
    if maxwell is not None and not maxwell.exact:
        # The unfiltered gain is wrong mostly where these channels see little of the noise.
        values = np.maximum(values, np.median(values))
    logger.info("    %s: %d channels of rank %d", group.upper(), len(sensors.names), kept)
    spectrum = _Spectrum(spectrum.scale, values, spectrum.vectors[:, :size])
    return _make_group(group, sensors, spectrum, kept, found, 0 if diagonal else int(cov["nfree"]))


def _make_group(
    group: str, sensors: Sensors, spectrum: _Spectrum, rank: int, n_measured: int, nfree: int
) -> Whitening:
    """Whiten by a spectrum, and keep the `rank` directions in which sources show best."""
    scale, values, vectors = spectrum
    whitener = (vectors / np.sqrt(values)).T / scale
    colorer = scale[:, None] * vectors * np.sqrt(values)
    variance = median_by_type((colorer**2).sum(axis=1), sensors.types)
    variance = np.where(variance > 0, variance, scale**2)
    whitening = Whitening(
        whitener,
        colorer,
        np.full(len(values), group),
        np.arange(len(values)) >= n_measured,
        np.sqrt(variance),
        whitener @ _through_filter(variance, sensors) @ whitener.T,
        nfree,
    )
    if rank == len(values):
        return whitening
    fields = sensors.fields @ whitener.T
    return whitening.restrict(sorted_modes(fields.T @ fields)[1][:, :rank].T)


def make_whitening(
    sensors: Sensors, cov: mne.Covariance, rank: Rank, doubts: list[str]
) -> Whitening:
    """Whiten each kind of sensor apart, and add any warnings to `doubts`."""
    groups, requested = sensor_groups(sensors.types), _requested_ranks(rank, sensors.types)
    parts = []
    for group, rows in groups.items():
        own_rank = rank if isinstance(rank, str) else requested.get(group)
        parts.append(_whiten_group(group, sensors.pick(rows), cov, own_rank, doubts))
    if not any(len(part.whitener) for part in parts):
        raise ValueError(
            "Nothing is left of the channels once the projectors and the EEG reference are "
            "removed. Use more channels."
        )
    order = np.argsort(np.concatenate(list(groups.values())))
    return Whitening(
        block_diag(*(part.whitener for part in parts))[:, order],
        block_diag(*(part.colorer for part in parts))[order],
        np.concatenate([part.groups for part in parts]),
        np.concatenate([part.guessed for part in parts]),
        np.concatenate([part.scale for part in parts])[order],
        block_diag(*(part.sensor_noise for part in parts)),
        max(part.nfree for part in parts),
    )
