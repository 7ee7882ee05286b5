"""
Oscillatory sources
===================

Find the source of a rhythm that is not phase-locked, and so vanishes from an average.
"""

# %%
# An occipital 10 Hz rhythm is always there. A central 12 Hz one comes with the task, with another
# phase in every epoch.
import mne
import numpy as np

import mne_smc
from mne_smc import datasets, viz

mne.set_log_level("warning")
rng = np.random.default_rng(0)
info, forward = datasets.make_template_forward(spacing=7.0)
noise_std = np.sqrt(mne.make_ad_hoc_cov(info, {"grad": 5e-12, "mag": 2e-13}).data)
times = np.arange(500) / info["sfreq"]
occipital, central = (0.02, -0.04, 0.07), (-0.04, 0.01, 0.09)


def record(rhythms: dict[float, tuple[float, float, float]]) -> mne.EpochsArray:
    """Return 40 noisy epochs with a 15 nAm sinusoid at each frequency (Hz) and position (m)."""
    data = noise_std[:, None] * rng.normal(size=(40, info["nchan"], len(times)))
    for freq, position in rhythms.items():
        point = np.linalg.norm(forward["source_rr"] - position, axis=1).argmin()
        waves = np.sin(2 * np.pi * (freq * times + rng.random((40, 1, 1))))
        data += 15e-9 * forward["sol"]["data"][:, [3 * point + 1]] * waves
    return mne.EpochsArray(data, info)


rest, task = record({10: occipital}), record({10: occipital, 12: central})

# %%
# The baseline's Fourier coefficients give the noise, so only what is new in the band is found.
result = mne_smc.apply_smc_band(task, forward, rest, fmin=8, fmax=14, rng=0)
figure = viz.plot_locations(result)

# %%
figure = viz.plot_time_courses(result)
