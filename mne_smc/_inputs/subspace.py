"""Find the spatial directions that cleaning removed from the data, and leave them out of the fit.

ICA and PCA lower the rank of the data and leave no record of it. If the covariance was not cleaned
alike, the whitener keeps those directions. The data are exactly zero there, which the fit would
take for evidence against any dipole whose field has a part in them.
"""

import numpy as np
from mne.utils import logger
from scipy.linalg import null_space

from .._core.common import Array
from .._core.model.sources import restrict, sorted_modes
from .._core.threads import Threads
from .channels import span_patterns
from .ica import ROUNDING_POWER
from .noise.eigenvalues import numerical_rank
from .noise.rank import LARGE_LOSS
from .noise.whitening import Whitening
from .preparation import Operator, make_instrument

#: If the data have lost at most this share of their rank, `_subtracted` allows for two causes at
#: once, which costs twice as many directions.
SMALL_LOSS = 1 / 6


def _empty_rows(whitening: Whitening, data: Array) -> Array:
    """Tell which rows of the whitener neither the covariance nor the data have."""
    empty = np.zeros(len(whitening.whitener), bool)
    if not whitening.guessed.any():
        return empty
    varying = data - data.mean(axis=1, keepdims=True) if data.shape[1] > 1 else data
    power = ((whitening.whitener @ varying) ** 2).sum(axis=1)
    for group in np.unique(whitening.groups):
        rows = whitening.groups == group
        # A covariance in single precision fixes its null space only so well.
        if power[rows & whitening.guessed].sum() <= 1e3 * ROUNDING_POWER * power[rows].sum():
            empty |= rows & whitening.guessed
    return empty


def _missing_directions(white: Array) -> Array:
    """Return the spatial directions (columns) that were removed from whitened data.

    The last tenth of the samples is held out. A direction counts as removed only if the earlier
    samples lack it and the held-out ones do too, so short data are not taken for cleaned ones.
    """
    n_rows, n_times = white.shape
    nothing, split = np.empty((n_rows, 0)), n_times - max(n_times // 10, 16)
    fewest = min(n_rows / 2, 10)  # A lower rank is a simulation without noise.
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


def _subtracted(whitening: Whitening, rows: Array, missing: Array) -> Array:
    """Return the whitened directions (columns) along which something was taken from the data.

    The `missing` directions tell only what is left. What was subtracted depends on the method:

    - ICA subtracts what is uncorrelated with the rest, which is `missing` itself once whitened.
    - A projector subtracts what is orthogonal to the rest in SI units.
    - PCA subtracts what is orthogonal to the rest with each sensor type scaled by its noise.

    The method is unknown, so it is guessed from the size of the loss. A large loss is taken for PCA
    and a moderate one for ICA. A small one may be ICA or a projector, and both are returned.
    """
    share = missing.shape[1] / rows.sum()
    if share > LARGE_LOSS:
        return np.linalg.qr(whitening.sensor_noise[np.ix_(rows, rows)] @ missing)[0]
    if share > SMALL_LOSS:
        return missing
    image = whitening.whitener[rows] @ (whitening.whitener[rows].T @ missing)
    return np.hstack([missing, image / np.linalg.norm(image, axis=0)])


def _data_subspace(whitening: Whitening, data: Array, stated: bool, doubts: list[str]) -> Array:
    """Return orthonormal rows for the whitened directions that a fit to the data can use.

    A loss is added to `doubts` if it is large, or if the user `stated` a rank.
    """
    # Repeated samples, as in padding, would look like a lack of directions.
    distinct = np.sort(np.unique(np.abs(data).sum(axis=0), return_index=True)[1])
    white, blocks = whitening.whitener @ data[:, distinct], []
    for group in np.unique(whitening.groups):
        rows = whitening.groups == group
        missing, kept = _missing_directions(white[rows]), np.eye(rows.sum())
        if missing.size:
            share = missing.shape[1] / rows.sum()
            rank = rows.sum() - missing.shape[1]
            if stated or share > LARGE_LOSS:
                doubts.append(
                    f"The {group} data have rank {rank}, below the noise covariance's "
                    f"{rows.sum()}. Only the directions that they have are fitted. Clean the data "
                    "and the covariance alike, and keep all components, to avoid this."
                )
            else:
                logger.info(
                    "    The %s data have rank %d, as after ICA, and are fitted at that rank.",
                    group.upper(),
                    rank,
                )
            lost = _subtracted(whitening, rows, missing)
            kept = null_space(lost.T, rcond=1e-3).T
        blocks.append(np.zeros((len(kept), len(white))))
        blocks[-1][:, rows] = kept
    return np.vstack(blocks)


def _lost_patterns(whitening: Whitening, basis: Array) -> Array:
    """Return the sensor patterns (columns) of the whitened directions outside `basis` (rows)."""
    patterns = []
    for group in np.unique(whitening.groups):
        rows = whitening.groups == group
        patterns.append(whitening.colorer[:, rows] @ null_space(basis[:, rows]))
    return np.hstack(patterns)


def drop_lost_directions(operator: Operator, data: Array, threads: Threads) -> Operator:
    """Return the operator without any directions that were removed from these data."""
    whitening, removed, doubts = operator.whitening, operator.removed, list(operator.doubts)
    stated, rank = operator.settings["rank"] is not None, len(whitening.whitener)
    empty = _empty_rows(whitening, data)
    present = np.eye(rank)[~empty]
    if empty.any():
        whitening = whitening.restrict(present)
        if stated or empty.sum() > LARGE_LOSS * rank:
            doubts.append(
                f"The data and the noise covariance have rank {len(present)} where the channels "
                f"should have {rank}. Only the directions that they have are fitted. Keep all "
                "components, or pass the ICA as ica."
            )
    basis = _data_subspace(whitening, data, stated, doubts)
    if len(basis) == rank:
        return operator
    if len(basis) < len(present):
        lost = _lost_patterns(whitening, basis)
        removed = span_patterns(np.hstack([removed, lost]).T, operator.types)
    whitening = whitening.restrict(basis)
    instrument = make_instrument(whitening, operator.layout)
    return operator._replace(
        removed=removed,
        whitening=whitening,
        sources=restrict(operator.sources, basis @ present, instrument, threads),
        doubts=tuple(doubts),
    )
