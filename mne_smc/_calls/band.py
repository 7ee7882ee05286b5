"""Oscillatory sources: one fit to the Fourier coefficients of many epochs.

The baseline's coefficients give a covariance, which then takes the place of ``noise_cov``.
"""

from collections.abc import Iterable, Iterator
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from scipy.fft import rfft, rfftfreq
from scipy.optimize import isotonic_regression
from scipy.signal.windows import hann

from .._core.common import Array, Seed, make_rng
from .._core.fit import fit
from .._core.model.segment import Segment
from .._core.model.sources import sorted_modes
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
from .._inputs.preparation import Settings, make_operator
from .._inputs.recording import Recording, good_epochs, read_epochs
from .._results.result import SMCResult
from .._utils.compilation import awaiting_kernels
from .._utils.logging import verbose
from .steps import Wrapper, check, fit_with_progress, prepare

#: The baseline has to give at least this many real coefficients per channel.
FEWEST_COEFFICIENTS = 20
#: The baseline is cut into this many runs of epochs, each held out in turn.
N_FOLDS = 10
BASELINE_PARTICLES = 100


def _coefficients(
    data: Iterable[Array], n_times: int, sfreq: float, fmin: float, fmax: float
) -> tuple[Array, Array, float]:
    """Return the band's coefficients, its frequencies, and what white noise is multiplied by.

    Each channel's row holds real and imaginary parts in turn, by epoch and then by frequency.
    """
    freqs = rfftfreq(n_times, 1 / sfreq)
    # An edge keeps its own frequency, also if the sampling rate was stored in single precision.
    low, high = fmin * (1 - 1e-6), fmax * (1 + 1e-6)
    inside = (freqs >= low) & (freqs <= high) & (2 * np.arange(len(freqs)) < n_times)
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


def _pieces(recording: Recording, names: list[str], length: int) -> Iterator[Array]:
    """Yield checked epochs, cutting those above `length` into half-overlapping ones.

    A rhythm's coefficients vary with the length.
    """
    rows, n_times = index_of(names, recording.info.ch_names), len(recording.times)
    n_pieces = round(2 * n_times / length) - 1
    for index in range(recording.n_trials):
        epoch = recording.read(index)[rows]
        if epoch.any():
            check_values(epoch, names)
        for start in np.linspace(0, n_times - length, n_pieces).astype(int):
            yield epoch[:, start : start + length]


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
    operator = make_operator(info, forward, cov.copy().as_diag(), Settings(), threads)
    segment, options = Segment(noise, in_time=False), Options(n_particles=BASELINE_PARTICLES)
    posterior, gains = fit(operator.sources, segment, options, make_rng(0), threads)
    found, gain = posterior.get_configuration(), gains[posterior.n_dipoles]
    fields = operator.whitening.colorer @ np.tensordot(gain, found.moments, ([0, 1], [0, 1]))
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
    epochs, baseline = good_epochs("epochs", epochs), good_epochs("baseline", baseline)
    recording, rest, sfreq = read_epochs(epochs), read_epochs(baseline), epochs.info["sfreq"]
    fmin = check_positive("fmin", fmin, "a frequency above 0 Hz")
    fmax = check_positive("fmax", fmax)
    if not fmin <= fmax <= sfreq / 2:
        raise ValueError(f"The band needs fmin <= fmax <= {sfreq / 2:g} Hz, got {fmin} and {fmax}.")
    if not np.isclose(baseline.info["sfreq"], sfreq):
        raise ValueError("epochs and baseline have different sampling rates. Resample one.")
    # The covariance will be the baseline's, so its channels and bad channels count already.
    blank = mne.Covariance(
        np.ones(len(baseline.ch_names)), baseline.ch_names, baseline.info["bads"], [], 1
    )
    names = pick_channels(epochs.info, forward, blank)
    length, band = len(epochs.times), (sfreq, fmin, fmax)
    signal, freqs, level = _coefficients(_pieces(recording, names, length), length, *band)
    request = check(forward, None, options, rng, signal.shape[1])
    length = min(length, len(baseline.times))
    noise, _, noise_level = _coefficients(_pieces(rest, names, length), length, *band)
    for values in (signal, noise):
        check_values(values, names)
    logger.info("Fitting dipoles to %d epochs at %d frequencies", len(epochs), len(freqs))
    with Threads(n_jobs) as threads, awaiting_kernels():
        noise *= level / noise_level
        cov = _shrunk_covariance(noise, names, baseline.info)
        _add_steady_dipoles(cov, noise, epochs.info, forward, threads)
        operator = prepare(request._replace(noise_cov=cov), recording, threads, signal)
        outcome = fit_with_progress(request, operator, Segment(signal, in_time=False), threads)
        times, comment = np.arange(signal.shape[1]) / sfreq, " + ".join(epochs.event_id)
        wrapper = Wrapper(request, recording, operator)
        return wrapper.wrap(outcome, signal, times, comment, request.seed, freqs)
