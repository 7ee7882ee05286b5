"""Whiten the gain, which is the largest array of a fit, while other work goes on."""

from collections.abc import Callable
from typing import NamedTuple

import numpy as np

from ..common import Array, isolated
from ..kernels.simd import pad
from ..threads import ROWS_PER_CHUNK, Threads, multiply_rows
from .assumptions import POWER_FLOOR


class RawGain(NamedTuple):
    """A gain before it is whitened."""

    values: Array  # (n_sources, n_orient, n_channels)
    picks: Array | None = None  # the channels that the whitener takes; by default the first ones
    # It is called if the gain is not finite, to raise an error that tells more of the cause.
    diagnose: Callable[[], None] = lambda: None


def with_floor(power: Array) -> Array:
    """Raise the power of points that are all but silent."""
    return np.maximum(power, POWER_FLOOR * np.median(power[power > 0]) if power.any() else 1.0)


def is_isotropic(moment_cov: Array) -> bool:
    """Tell whether the prior favours no orientation at any point."""
    return not np.any(moment_cov != np.eye(moment_cov.shape[1]))


def summed_power(fields: Array, moment_cov: Array) -> Array:
    """Return each point's power for σ_q = 1, given fields of shape (n_sources, n_orient, n)."""
    if is_isotropic(moment_cov):
        return np.vecdot(fields, fields).sum(axis=1, dtype=float)
    return np.einsum("sab,sab->s", np.vecdot(fields[:, None], fields[:, :, None]), moment_cov)


def _as_factor(whitener: Array) -> Array:
    # The gain is kept in single precision, so that also serves to whiten it, in any usual units.
    is_usual = 1e-20 < np.abs(whitener).max() < 1e20
    return np.ascontiguousarray(whitener.T, np.float32 if is_usual else float)


def whiten_points(gain: RawGain, whitener: Array, points: Array, threads: Threads) -> Array:
    """Return the whitened gain of some points at once, shape (n_points, n_orient, n_modes).

    It is zero at any point that `whiten_later` refuses.
    """
    factor = _as_factor(whitener)
    fields = threads.transform(gain.values[points], factor, np.float32, len(whitener), gain.picks)
    with np.errstate(all="ignore"):
        fields[~np.isfinite(np.vecdot(fields, fields)).all(axis=1)] = 0
    return fields


def whiten_later(
    gain: RawGain, whitener: Array, moment_cov: Array, threads: Threads
) -> tuple[Array, Array]:
    """Return the padded, whitened gain and each point's mean power per axis for σ_q = 1.

    The other threads begin to fill them in. They are complete and checked after `threads.finish`.
    """
    (n_sources, n_orient, n_channels), factor = gain.values.shape, _as_factor(whitener)
    white = isolated((n_sources, n_orient, pad(len(whitener))), np.float32, zeros=False)
    power = np.empty(n_sources)

    def fill(_: int, start: int, stop: int) -> None:
        rows, out = gain.values[start:stop].reshape(-1, n_channels), white[start:stop]
        multiply_rows(rows, factor, out.reshape(len(rows), -1), gain.picks)
        with np.errstate(all="ignore"):
            power[start:stop] = summed_power(out, moment_cov[start:stop]) / n_orient

    def check() -> None:
        if not np.isfinite(power).all():
            gain.diagnose()
            raise ValueError(
                f"The gain of source point {np.flatnonzero(~np.isfinite(power))[0]} is not finite. "
                "Compute the forward solution again, with the points inside the head model."
            )
        if not power.any():
            raise ValueError("The gain is zero at every source point. Check the forward solution.")
        power[:] = with_floor(power)

    threads.defer(threads.begin(fill, [*range(0, n_sources, ROWS_PER_CHUNK // 2), n_sources]))
    threads.defer(check)
    return white, power
