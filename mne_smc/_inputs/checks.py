"""Hold the data against the whitener: directions that they lack, and units that are off."""

import numpy as np
from mne.utils import logger
from scipy.linalg import null_space

from .._core.common import Array
from .._core.estimates.posterior import Posterior
from .._core.model.sources import sorted_modes
from .._utils.logging import warn
from .whitening import Whitening, numerical_rank

#: No brain has a moment (A·m) anywhere near this.
LARGEST_MOMENT = 1e-3


def _missing_directions(white: Array) -> Array:
    """Return the spatial directions (columns) that were removed from whitened data."""
    n_rows, n_times = white.shape
    nothing, split = np.empty((n_rows, 0)), n_times - max(n_times // 10, 16)
    fewest = min(n_rows / 2, 40)  # A lower rank is a simulation without noise.
    if split <= fewest:
        return nothing
    early = white[:, :split] @ white[:, :split].T
    gram = early + white[:, split:] @ white[:, split:].T
    values = np.linalg.eigvalsh(gram)[::-1].clip(0)
    rank = numerical_rank(values) if values[0] else 0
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


def check_units(whitening: Whitening, types: Array, data: Array, nave: float) -> None:
    """Warn if some sensors' power, relative to their noise, is implausible or unlike the rest."""
    projected = whitening.colorer @ (whitening.whitener @ data[:, :: 1 + data.shape[1] // 500])
    variance = (whitening.colorer**2).sum(axis=1)
    usual, mean = {}, {}
    for kind in np.unique(types[variance > 0]):
        rows = (types == kind) & (variance > 0)
        power = nave * projected[rows] ** 2 / variance[rows, None]
        usual[kind], mean[kind] = np.quantile(np.median(power, axis=0), 0.25), power.mean()
    weakest, strongest = min(mean.values()), max(mean.values())
    if max(usual.values()) > 1e5 or weakest < 1e-4 or strongest > 2e3 * weakest:
        powers = ", ".join(f"{kind} {value:.1e}" for kind, value in mean.items())
        warn(
            f"The whitened data have an implausible power ({powers}; noise has 1). Check that the "
            "data and the noise covariance are in SI units (T, T/m, V), and check evoked.nave."
        )


def check_moments(posterior: Posterior) -> None:
    """Warn of moments that no brain has. This shows wrong units that the covariance shares."""
    peak = np.abs(posterior.get_configuration().moments).max(initial=0)
    if peak > LARGEST_MOMENT:
        warn(
            f"A fitted moment reaches {peak:.1e} A·m, where the brain's are near 1e-8. Check that "
            "the data are in SI units (T, T/m, V)."
        )
