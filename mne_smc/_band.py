"""Oscillatory sources: one fit to the Fourier coefficients of many epochs."""

from typing import Any

import mne
import numpy as np
from mne.utils import logger, verbose
from scipy.fft import rfft, rfftfreq
from scipy.signal.windows import hann
from sklearn.covariance import ledoit_wolf

from ._apply import check_size, choose_seed, fitted_info, make_result, sample, split_options
from ._channels import check_type, check_values, index_of, pick_channels
from ._core.common import Array, Seed
from ._core.options import check_positive
from ._core.threads import Threads
from ._epochs import RANK_SAMPLES, epochs_data, join_epochs
from ._logging import announce_compilation
from ._operator import prepare
from ._result import SMCResult
from ._whitening import check_units

#: The baseline has to give at least this many real coefficients per channel.
FEWEST_COEFFICIENTS = 20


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


def _shrunk_covariance(samples: Array, names: list[str], projs: list[Any]) -> mne.Covariance:
    """Shrink towards the diagonal, as a band gives few samples for so many channels."""
    if samples.shape[1] < FEWEST_COEFFICIENTS:
        raise ValueError(
            f"The baseline gives only {samples.shape[1]} Fourier coefficients in the band, too few "
            "for a noise covariance. Use more baseline epochs or a wider band."
        )
    scale = np.sqrt((samples**2).mean(axis=1))
    correlation = ledoit_wolf(samples.T / np.where(scale > 0, scale, 1), assume_centered=True)[0]
    return mne.Covariance(correlation * np.outer(scale, scale), names, [], projs, samples.shape[1])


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
        Epochs without the activity, of any length. Their coefficients in the same band give the
        noise covariance, with Ledoit-Wolf shrinkage.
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
    check_type("forward", forward, mne.Forward, "an mne.Forward")
    (epochs, data), (baseline, rest) = (
        epochs_data("epochs", epochs),
        epochs_data("baseline", baseline),
    )
    settings, checked = split_options(options)
    sfreq, seed = epochs.info["sfreq"], choose_seed(rng)
    if not check_positive("fmin", fmin) <= check_positive("fmax", fmax) <= sfreq / 2:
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
    noise, _, noise_level = _coefficients(rest, sfreq, fmin, fmax)
    check_size(forward, checked, signal.shape[1])
    logger.info("Fitting dipoles to %d epochs at %d frequencies", len(data), len(freqs))
    with Threads(n_jobs) as threads, announce_compilation():
        cov = _shrunk_covariance(noise * (level / noise_level), names, baseline.info["projs"])
        operator = prepare(epochs.info, forward, cov, threads, **settings)
        check_units(operator._whitening, signal, 1)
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
            freqs=freqs,
        )
