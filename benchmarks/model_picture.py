"""Draw the default model's steps for the manual: ``python benchmarks/model_picture.py model.png``.

It reaches into the package, as a result does not keep the temporal components.
"""

import argparse

import matplotlib.pyplot as plt
import mne
import numpy as np
from priors import prepare

import mne_smc
from mne_smc import datasets
from mne_smc._core.model.components import reduce_segment
from mne_smc._core.model.segment import Segment

WINDOW = 0.012, 0.035


def draw() -> plt.Figure:
    """Draw the median nerve response, its noise, its temporal components and its dipoles."""
    evoked = datasets.load_median_nerve()
    forward = mne_smc.make_standard_forward(evoked.info)
    result = mne_smc.apply_smc(evoked, forward, tmin=WINDOW[0], tmax=WINDOW[1], rng=0)
    operator, to_modes = prepare(evoked.info, forward)
    first, last = evoked.time_as_index(result.times[[0, -1]], use_rounding=True)
    data = to_modes @ evoked.get_data(operator.names)
    baseline = slice(np.count_nonzero(evoked.times < 0))
    segment = Segment(data, window=slice(first, last + 1), baseline=baseline)
    noise, components, *_ = reduce_segment(operator.sources.modes, segment)

    figure, ((average, spectra), (courses, dipoles)) = plt.subplots(
        2, 2, figsize=(10, 6), layout="constrained"
    )
    volts, times = evoked.data - evoked.data.mean(axis=0), 1e3 * result.times
    average.plot(1e3 * evoked.times, 1e6 * volts.T, color="0.3", linewidth=0.2)
    average.axvspan(*times[[0, -1]], color="C0", alpha=0.15)
    average.set(title="1. The average, and the window", xlabel="Time (ms)", ylabel="µV")

    freqs = noise.spectrum.freqs * evoked.info["sfreq"] / 2
    spectra.loglog(freqs, noise.spectrum.power.T, label=["Ongoing activity", "Sensor noise"])
    spectra.set(title="2. The noise's two spectra", xlabel="Frequency (Hz)", ylabel="Power")
    spectra.legend(frameon=False)

    sizes = np.sqrt((components.data**2).mean(axis=1))
    courses.plot(times, components.courses.T * sizes)
    courses.set(title="3. The temporal components", xlabel="Time (ms)", yticks=[0])

    amplitudes = np.einsum("ka,kat->tk", result.orientations, result.moments)
    dipoles.plot(times, 1e9 * amplitudes, label=list(result.to_data_frame()["region"]))
    dipoles.set(title="4. The dipoles' waveforms", xlabel="Time (ms)", ylabel="nAm")
    dipoles.legend(frameon=False, loc=(0.55, 0.2))
    return figure


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("picture", help="the file to write")
    mne.set_log_level("error")
    draw().savefig(parser.parse_args().picture, dpi=100)
