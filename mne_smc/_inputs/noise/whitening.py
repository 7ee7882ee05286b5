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
from ..._core.model.sources import sorted_modes
from ..channels import sensor_groups
from .covariance import filter_covariance, is_diagonal, median_by_type, read_covariance
from .processing import Sensors
from .rank import Rank, check_rank, claimed_rank, nominal_rank, requested_ranks
from .spectrum import Spectrum, decompose, fill_spectrum, has_gap, numerical_rank


class Whitening(NamedTuple):
    """A whitener, the way back from it, and what is known of the noise behind it."""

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


def ignoring(whitener: Array, patterns: Array) -> Array:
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
    """Add to `doubts` if a singular covariance is the raw one of very few samples."""
    if 1 < cov["nfree"] <= found + 1 and cov.get("method", "empirical") == "empirical":
        doubts.append(
            f"The noise covariance of the {group} channels rests on only {cov['nfree'] + 1} "
            "samples, so its size in most directions is a guess. Compute it from more."
        )


def _filter_like_data(
    spectrum: Spectrum, sensors: Sensors, cov: mne.Covariance, doubts: list[str]
) -> Spectrum:
    """Return the spectrum that an unfiltered covariance has after the data's Maxwell filter."""
    maxwell = sensors.maxwell
    if maxwell is None:
        return spectrum
    if not maxwell.exact:
        doubts.append(
            f"The data were Maxwell filtered to rank {maxwell.rank} but the noise covariance was "
            "not, and the filter cannot be rebuilt, so noise can pass for dipoles. Use a "
            "covariance of the filtered data, or a forward solution for all MEG channels."
        )
    if maxwell.matrix is None:
        return spectrum
    return decompose(filter_covariance(cov, maxwell), sensors.types, sensors.removed)


def _whiten_spectrum(
    group: str, sensors: Sensors, spectrum: Spectrum, n_measured: int, nfree: int
) -> Whitening:
    """Whiten every direction of a spectrum; those after the first `n_measured` are guesses."""
    scale, values, vectors = spectrum
    whitener = (vectors / np.sqrt(values)).T / scale
    colorer = scale[:, None] * vectors * np.sqrt(values)
    own = (colorer**2).sum(axis=1)
    variance = median_by_type(own, sensors.types)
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
    """Keep the `rank` directions in which sources show best."""
    if rank == len(whitening.whitener):
        return whitening
    fields = sensors.fields @ whitening.whitener.T
    directions = sorted_modes(fields.T @ fields)[1]
    return whitening.restrict(directions[:, :rank].T)


def _whiten_group(
    group: str, sensors: Sensors, cov: mne.Covariance, rank: int | str | None, doubts: list[str]
) -> Whitening:
    """Whiten one kind of sensor, to the least of three ranks.

    The channels should have the `nominal` rank, the user has `claimed` one, and the covariance has
    a `usable` one: the directions that it `measured`, and any that were given a floor.
    """
    maxwell = sensors.maxwell
    matrix = read_covariance(cov, sensors.names, sensors.types)
    diagonal = is_diagonal(matrix)
    spectrum = decompose(matrix, sensors.types, sensors.removed)
    available = len(spectrum.values)
    if not available or spectrum.values[0] <= 0:
        return _whiten_spectrum(group, sensors, spectrum.truncate(0), n_measured=0, nfree=0)
    nominal = nominal_rank(sensors, available)
    claimed = claimed_rank(rank, available, nominal)
    as_given = numerical_rank(spectrum.values)

    unfiltered = diagonal or not has_gap(spectrum.values, nominal)
    if unfiltered:
        spectrum = _filter_like_data(spectrum, sensors, cov, doubts)
    measured = usable = numerical_rank(spectrum.values)
    filled = None if diagonal else fill_spectrum(spectrum, nominal, cov["nfree"], sensors)
    if filled is not None:
        _check_samples(group, measured, cov, doubts)
        spectrum, usable = filled, nominal
    check_rank(group, claimed, max(as_given, usable), nominal, sensors, doubts)
    kept = min(usable, nominal, claimed or usable)
    logger.info("    %s: %d channels of rank %d", group.upper(), len(sensors.names), kept)

    # A covariance that cannot tell which directions to keep leaves the choice to the sources.
    undecided = (diagonal or maxwell is not None) and not has_gap(spectrum.values, kept)
    spectrum = spectrum.truncate(usable if undecided else kept)
    if maxwell is not None and not maxwell.exact:
        # The unfiltered gain is wrong mostly where these channels see little of the noise.
        spectrum = spectrum._replace(values=np.maximum(spectrum.values, np.median(spectrum.values)))
    nfree = 0 if diagonal else int(cov["nfree"])
    whitening = _whiten_spectrum(group, sensors, spectrum, measured, nfree)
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
