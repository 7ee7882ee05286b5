"""Oscillatory sources: one fit to the Fourier coefficients of many epochs."""

from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose
from scipy.fft import rfft, rfftfreq
from scipy.optimize import isotonic_regression
from scipy.signal.windows import hann

from .._core.common import Array, Seed, make_rng
from .._core.fit import fit
from .._core.model.segment import Segment
from .._core.model.sources import gain_at, sorted_modes
from .._core.options import Options, check_positive
from .._core.threads import Threads
from .._inputs.channels import (
    channel_types,
    check_type,
    check_values,
    index_of,
    pick_channels,
    type_scales,
)
from .._inputs.checks import check_units
from .._inputs.epochs import RANK_SAMPLES, epochs_data, join_epochs
from .._inputs.operator import prepare
from .._results.result import SMCResult
from .._utils.logging import announce_compilation
from .apply import check_size, choose_seed, fitted_info, make_result, sample, split_options

#: The baseline has to give at least this many real coefficients per channel.
FEWEST_COEFFICIENTS = 20
#: The baseline is cut into this many runs of epochs, each held out in turn.
N_FOLDS = 10
BASELINE_PARTICLES = 100


def _coefficients(
    data: Array, sfreq: float, fmin: float, fmax: float
) -> tuple[Array, Array, float]:
    """Return the band's coefficients, its frequencies, and what white noise is multiplied by.

    Each channel's row holds real and imaginary parts in turn, by epoch and then by frequency.
    """
    n_times = data.shape[2]
    freqs = rfftfreq(n_times, 1 / sfreq)
    inside = (freqs >= fmin) & (freqs <= fmax) & (freqs < sfreq / 2)
    if not inside.any():
        raise ValueError(
            f"Epochs of {n_times / sfreq:.3g} s have no frequency between {fmin} and {fmax} Hz: "
            f"their steps are {sfreq / n_times:.3g} Hz. Widen the band or lengthen the epochs."
        )
    taper = hann(n_times, sym=False)
    taper *= 2 / taper.sum()
    spectra = [
        rfft((epoch - epoch.mean(axis=1, keepdims=True)) * taper)[:, inside] for epoch in data
    ]
    parts = np.ascontiguousarray(np.hstack(spectra)).view(float)
    return parts, freqs[inside], float(np.linalg.norm(taper))


def _segments(data: Array, length: int) -> Array:
    """Cut longer epochs into half-overlapping ones, as a rhythm's coefficients vary with length."""
    if data.shape[2] <= length:
        return data
    starts = np.linspace(0, data.shape[2] - length, round(2 * data.shape[2] / length) - 1).astype(
        int
    )
    return np.array([epoch[:, start : start + length] for epoch in data for start in starts])


def _shrunk_covariance(samples: Array, names: list[str], info: mne.Info) -> mne.Covariance:
    """Estimate a covariance from few samples, with eigenvalues found by cross-validation."""
    if samples.shape[1] < FEWEST_COEFFICIENTS:
        raise ValueError(
            f"The baseline gives only {samples.shape[1]} Fourier coefficients in the band, too few "
            "for a noise covariance. Use more baseline epochs or a wider band."
        )
    # A scale per channel would be noisy, and each underestimated sensor would attract a dipole.
    scale = type_scales((samples**2).mean(axis=1), channel_types(info, names))
    scaled = samples / np.where(scale > 0, scale, 1)[:, None]
    scatter, held_out = scaled @ scaled.T, np.zeros(len(scaled))
    for fold in np.array_split(scaled, N_FOLDS, axis=1):
        held_out += ((sorted_modes(scatter - fold @ fold.T)[1].T @ fold) ** 2).sum(axis=1)
    values = isotonic_regression(held_out / scaled.shape[1], increasing=False).x
    vectors = sorted_modes(scatter)[1]
    correlation = (vectors * values) @ vectors.T
    return mne.Covariance(
        correlation * np.outer(scale, scale), names, [], info["projs"], samples.shape[1]
    )


def _add_steady_dipoles(
    cov: mne.Covariance, noise: Array, info: mne.Info, forward: mne.Forward, threads: Threads
) -> None:
    """Fit dipoles to the baseline, and add their fields to its covariance.

    The covariance knows a strong rhythm's pattern only through the noise. What it gets wrong of
    that pattern would come back as a weak dipole in the same place.
    """
    operator = prepare(info, forward, cov.copy().as_diag(), threads)
    options = Options(n_particles=BASELINE_PARTICLES)
    found = fit(
        operator._sources, Segment(noise, in_time=False), options, make_rng(0), threads
    ).get_configuration()
    gain = gain_at(operator._sources, found.sources, found.positions)
    fields = operator._whitening.colorer @ np.tensordot(gain, found.moments, ([0, 1], [0, 1]))
    cov["data"] = cov.data + fields @ fields.T / fields.shape[1]


@verbose
def apply_smc_band(
    epochs: mne.BaseEpochs,
    forward: mne.Forward,
    baseline: mne.BaseEpochs,
    *,
    fmin: float,
    fmax: float,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> SMCResult:
    """Find the sources that oscillate in a band more than they do in a baseline.

    The real and imaginary parts of each epoch's Hann-tapered Fourier coefficients take the place
    of time samples, so the sources need not be phase-locked.

    Parameters
    ----------
    epochs : mne.Epochs
        The data, cropped to the period of interest.
    forward : mne.Forward
        The forward solution.
    baseline : mne.Epochs
        Epochs without the activity, whose coefficients in the same band give the noise covariance.
        If they are shorter than ``epochs``, a strong rhythm in both can remain as a weak dipole.
    fmin, fmax : float
        The band, in Hz.
    rng, n_jobs, verbose, **options
        As in :func:`apply_smc`.

    Returns
    -------
    result : SMCResult
        The posterior. Its "samples" are coefficients, so its times only count them; use
        :meth:`SMCResult.get_fourier_moments` and :attr:`SMCResult.freqs`.
    """
    check_type("forward", forward, mne.Forward, "an mne.Forward (an operator has another noise)")
    (epochs, data), (baseline, rest) = (
        epochs_data("epochs", epochs),
        epochs_data("baseline", baseline),
    )
    settings, checked = split_options(options)
    sfreq, seed = epochs.info["sfreq"], choose_seed(rng)
    if (
        not check_positive("fmin", fmin, "a frequency above 0 Hz")
        <= check_positive("fmax", fmax)
        <= sfreq / 2
    ):
        raise ValueError(f"The band needs fmin <= fmax <= {sfreq / 2:g} Hz, got {fmin} and {fmax}.")
    if not np.isclose(baseline.info["sfreq"], sfreq):
        raise ValueError("epochs and baseline have different sampling rates. Resample one.")
    blank = mne.Covariance(
        np.ones(len(baseline.ch_names)), baseline.ch_names, baseline.info["bads"], [], 1
    )
    names = pick_channels(epochs.info, forward, blank)
    data, rest = (
        data[:, index_of(names, epochs.ch_names)],
        rest[:, index_of(names, baseline.ch_names)],
    )
    for values in (data, rest):
        check_values(np.abs(values).max(axis=0), names)

    signal, freqs, level = _coefficients(data, sfreq, fmin, fmax)
    noise, _, noise_level = _coefficients(_segments(rest, data.shape[2]), sfreq, fmin, fmax)
    check_size(forward, checked, signal.shape[1])
    logger.info("Fitting dipoles to %d epochs at %d frequencies", len(data), len(freqs))
    with Threads(n_jobs) as threads, announce_compilation():
        noise *= level / noise_level
        cov = _shrunk_covariance(noise, names, baseline.info)
        _add_steady_dipoles(cov, noise, epochs.info, forward, threads)
        operator = prepare(epochs.info, forward, cov, threads, **settings)
        check_units(operator._whitening, operator._types, signal, 1)
        sources = operator._sources_for(join_epochs(data, slice(None), RANK_SAMPLES), threads)
        posterior = sample(sources, signal, 1, checked, seed, threads)
        return make_result(
            operator,
            fitted_info(operator, epochs.info),
            signal,
            posterior,
            checked,
            times=np.arange(signal.shape[1]) / sfreq,
            nave=1,
            comment=" + ".join(epochs.event_id),
            seed=seed,
            rank=len(sources.whitener),
            freqs=freqs,
        )
