"""Make the whitener, for each kind of sensor apart.

``mne.cov.compute_whitener`` is not used. It keeps channels that only the covariance marks bad,
depends on the EEG reference, drops arbitrary channels when a diagonal covariance is given a rank,
and trusts a rank that is too high.
"""

from typing import NamedTuple

import mne
import numpy as np
from mne.utils import logger
from scipy.linalg import block_diag, orth

from ..._core.common import Array
from ..._core.model.sources import inverse_root, sorted_modes
from ..channels import sensor_groups
from .covariance import by_type, filter_covariance, is_diagonal, read_covariance
from .eigenvalues import Eigenpairs, decompose, floor_missed_directions, has_gap, numerical_rank
from .processing import Sensors
from .rank import Rank, check_rank, claimed_rank, nominal_rank, requested_ranks

#: `regularise` adds this share of the sensors' variance to the covariance.
DIAGONAL_LOADING = 0.02


class Whitening(NamedTuple):
    """A whitener, its pseudo-inverse (the colorer), and what is known of the noise."""

    whitener: Array  # (rank, n_channels)
    colorer: Array  # (n_channels, rank)
    groups: Array  # (rank,), the kind of sensor behind each row
    guessed: Array  # (rank,), True where the covariance had no variance and got a floor
    scale: Array  # (n_channels,), the typical noise of each channel's type in a single trial
    # (rank, rank): the sensors' independent noise, after any spatial operator and the whitener
    sensor_noise: Array
    nfree: int  # the covariance's; 0 if it is diagonal

    def restrict(self, basis: Array) -> "Whitening":
        """Keep a subspace, given as orthonormal rows that each lie within one kind of sensor."""
        largest_part = np.abs(basis).argmax(axis=1)
        guessed_share = (basis[:, self.guessed] ** 2).sum(axis=1)
        return self._replace(
            whitener=basis @ self.whitener,
            colorer=self.colorer @ basis.T,
            groups=self.groups[largest_part],
            guessed=guessed_share > 0.5,
            sensor_noise=basis @ self.sensor_noise @ basis.T,
        )


def regularise(whitening: Whitening) -> Array:
    """Return the whitener of a full covariance after diagonal loading, for source waveforms.

    The covariance's faintest directions would otherwise magnify the head model's errors.
    """
    whitener = whitening.whitener
    if not whitening.nfree:
        return whitener
    loaded = np.eye(len(whitener)) + DIAGONAL_LOADING * whitening.sensor_noise
    return inverse_root(loaded) @ whitener


def ignore_patterns(whitener: Array, patterns: Array) -> Array:
    """Make a whitener blind to some field patterns (columns)."""
    images = whitener @ patterns
    sizes = np.linalg.norm(images, axis=0)
    # Of a pattern that it ignores already, only the rounding to single precision is left.
    seen = sizes > 1e-5 * np.linalg.norm(np.abs(whitener) @ np.abs(patterns), axis=0)
    if not seen.any():
        return whitener
    basis = orth(images[:, seen] / sizes[seen], rcond=1e-6)
    return whitener - basis @ (basis.T @ whitener)


def _check_samples(group: str, found: int, cov: mne.Covariance, doubts: list[str]) -> None:
    """Add to `doubts` if an unregularised covariance has fewer samples than channels."""
    if 1 < cov["nfree"] <= found + 1 and cov.get("method", "empirical") == "empirical":
        doubts.append(
            f"The noise covariance of the {group} channels rests on only {cov['nfree'] + 1} "
            "samples, so its size in most directions is a guess. Compute it from more."
        )


def _filter_like_data(
    pairs: Eigenpairs, sensors: Sensors, cov: mne.Covariance, doubts: list[str]
) -> Eigenpairs:
    """Return the eigenpairs that an unfiltered covariance has after the data's Maxwell filter."""
    maxwell = sensors.maxwell
    if maxwell is None:
        return pairs
    if not maxwell.exact:
        doubts.append(
            f"The data were Maxwell filtered to rank {maxwell.rank} but the noise covariance was "
            "not, and the filter cannot be rebuilt, so noise can pass for dipoles. Use a "
            "covariance of the filtered data, or a forward solution for all MEG channels."
        )
    if maxwell.matrix is None:
        return pairs
    return decompose(filter_covariance(cov, maxwell), sensors.types, sensors.removed)


def _whiten_eigenpairs(
    group: str, sensors: Sensors, pairs: Eigenpairs, n_measured: int, nfree: int
) -> Whitening:
    """Whiten along every eigenvector. Those after the first `n_measured` have only a floor."""
    scale, values, vectors = pairs
    whitener = (vectors / np.sqrt(values)).T / scale
    colorer = scale[:, None] * vectors * np.sqrt(values)
    own = (colorer**2).sum(axis=1)
    variance = by_type(np.median, own, sensors.types)
    variance = np.where(variance > 0, variance, scale**2)
    # A full covariance is mostly the brain's, but a diagonal one states each sensor's own noise.
    independent = variance if nfree else np.where(own > 0, own, variance)
    return Whitening(
        whitener,
        colorer,
        np.full(len(values), group),
        np.arange(len(values)) >= n_measured,
        np.sqrt(variance),
        whitener @ sensors.pass_noise(independent) @ whitener.T,
        nfree,
    )


def _keep_most_visible(whitening: Whitening, sensors: Sensors, rank: int) -> Whitening:
    """Keep the `rank` whitened directions in which the sources' fields have the most power."""
    if rank == len(whitening.whitener):
        return whitening
    fields = sensors.fields @ whitening.whitener.T
    directions = sorted_modes(fields.T @ fields)[1]
    return whitening.restrict(directions[:, :rank].T)


def _whiten_group(
    group: str, sensors: Sensors, cov: mne.Covariance, rank: int | str | None, doubts: list[str]
) -> Whitening:
    """Whiten one kind of sensor. The whitener's rank is the lowest of three.

    - `nominal` is what projectors, the reference and any Maxwell filter leave of the channels.
    - `claimed` is what the user's ``rank`` argument says, if anything.
    - `usable` counts the directions that the covariance `measured`, and any that got a floor.
    """
    maxwell = sensors.maxwell
    matrix = read_covariance(cov, sensors.names, sensors.types)
    diagonal = is_diagonal(matrix)
    pairs = decompose(matrix, sensors.types, sensors.removed)
    available = len(pairs.values)
    if not available or pairs.values[0] <= 0:
        return _whiten_eigenpairs(group, sensors, pairs.truncate(0), n_measured=0, nfree=0)
    nominal = nominal_rank(sensors, available)
    claimed = claimed_rank(rank, available, nominal)
    as_given = numerical_rank(pairs.values)

    unfiltered = diagonal or not has_gap(pairs.values, nominal)
    if unfiltered:
        pairs = _filter_like_data(pairs, sensors, cov, doubts)
    measured = usable = numerical_rank(pairs.values)
    filled = None if diagonal else floor_missed_directions(pairs, nominal, cov["nfree"], sensors)
    if filled is not None:
        _check_samples(group, measured, cov, doubts)
        pairs, usable = filled, nominal
    check_rank(group, claimed, max(as_given, usable), nominal, sensors, doubts)
    kept = min(usable, nominal, claimed or usable)
    logger.info("    %s: %d channels of rank %d", group.upper(), len(sensors.names), kept)

    # With no gap in the eigenvalues, as in a diagonal covariance, the first `kept` eigenvectors are
    # arbitrary. All are then whitened, and `_keep_most_visible` chooses among them.
    undecided = (diagonal or maxwell is not None) and not has_gap(pairs.values, kept)
    pairs = pairs.truncate(usable if undecided else kept)
    if maxwell is not None and not maxwell.exact:
        # The gain could not be filtered like the data. Its error lies mostly in the directions
        # with little noise, so the whitener must not magnify those.
        pairs = pairs._replace(values=np.maximum(pairs.values, np.median(pairs.values)))
    nfree = 0 if diagonal else int(cov["nfree"])
    whitening = _whiten_eigenpairs(group, sensors, pairs, measured, nfree)
    return _keep_most_visible(whitening, sensors, kept)


def make_whitening(
    sensors: Sensors, cov: mne.Covariance, rank: Rank, doubts: list[str]
) -> Whitening:
    """Whiten each kind of sensor apart, and add any warnings to `doubts`."""
    groups, requested = sensor_groups(sensors.types), requested_ranks(rank, sensors.types)
    parts = []
    for group, rows in groups.items():
        own_rank = rank if isinstance(rank, str) else requested.get(group)
        parts.append(_whiten_group(group, sensors.pick(rows), cov, own_rank, doubts))
    if not any(len(part.whitener) for part in parts):
        raise ValueError(
            "Nothing is left of the channels once the projectors and the EEG reference are "
            "removed. Use more channels."
        )
    # From the groups' order of channels back to that of `sensors`.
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
