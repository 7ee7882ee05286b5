"""
Many fits, and oscillatory sources
==================================

Fit each of many epochs, on this machine or on a cluster. Then find the source of a rhythm that is
not phase-locked, and so vanishes from an average.
"""

# %%
# One fit per epoch
# -----------------
# Simulate interictal spikes from two foci. Each is seen once, in a single trial's noise.
import joblib
import matplotlib.pyplot as plt
import mne
import numpy as np
from dask.distributed import Client

import mne_smc
from mne_smc import datasets, viz

mne.set_log_level("warning")
rng = np.random.default_rng(0)
info, forward = datasets.make_template_forward(spacing=7.0)
noise_cov = mne.make_ad_hoc_cov(info, {"grad": 5e-12, "mag": 2e-13})


def draw_noise(n_epochs: int, n_times: int) -> np.ndarray:
    """Return epochs of noise."""
    return np.sqrt(noise_cov.data)[:, None] * rng.normal(size=(n_epochs, info["nchan"], n_times))


def field_near(position: tuple[float, float, float]) -> np.ndarray:
    """Return the field of a unit dipole that points forwards, near a position (m)."""
    point = np.linalg.norm(forward["source_rr"] - position, axis=1).argmin()
    return forward["sol"]["data"][:, 3 * point + 1]


foci = [field_near((-0.05, 0.02, 0.05)), field_near((0.035, -0.01, 0.09))]
spike = 60e-9 * np.exp(-0.5 * ((np.arange(41) - 20) / 4) ** 2)
data = draw_noise(24, 41) + [np.outer(foci[rng.integers(2)], spike) for _ in range(24)]
spikes = mne.EpochsArray(data, info, tmin=-0.04)

# %%
# An operator holds the whitened gain and the neighbours, and serves any number of fits. A fit that
# fails is listed in ``results.errors``, and the others are kept.
operator = mne_smc.make_smc_operator(info, forward, noise_cov)
results = mne_smc.apply_smc_epochs(spikes, operator, tmin=-0.02, tmax=0.02, rng=0)
table = results.to_data_frame()
print(results)
table[["epoch", "head_x_mm", "head_y_mm", "head_z_mm", "region_radius_mm"]].head().round(1)

# %%
figure, ax = plt.subplots(figsize=(5, 3.6), layout="constrained")
ax.scatter(table["head_x_mm"], table["head_z_mm"], alpha=0.4)
ax.set(xlabel="x (mm)", ylabel="z (mm)", aspect="equal", title="One dot per spike")
ax.margins(0.2)
plt.show()

# %%
# The fits run through joblib, so the same call runs on a Dask cluster, and each fit has its own
# random stream, so the result is the same. Give :class:`~distributed.Client` the address of your
# scheduler in place of this small cluster.
cluster = {"processes": False, "n_workers": 2, "threads_per_worker": 1, "protocol": "tcp://"}
cluster |= {"host": "127.0.0.1", "dashboard_address": None}
with Client(**cluster), joblib.parallel_config(backend="dask"):
    remote = mne_smc.apply_smc_epochs(spikes, operator, tmin=-0.02, tmax=0.02, rng=0)
print("The same table:", remote.to_data_frame().equals(table))

# %%
# A frequency band
# ----------------
# An occipital 10 Hz rhythm is always there. A central 12 Hz one comes with the task, with another
# phase in every epoch.
times = np.arange(500) / info["sfreq"]


def rhythm(position: tuple[float, float, float], freq: float) -> np.ndarray:
    """Return 40 epochs of a 15 nAm sinusoid with random phases."""
    waves = np.sin(2 * np.pi * (freq * times + rng.random((40, 1, 1))))
    return 15e-9 * field_near(position)[:, None] * waves


occipital, central = (0.02, -0.04, 0.07), (-0.04, 0.01, 0.09)
rest = mne.EpochsArray(draw_noise(40, 500) + rhythm(occipital, 10), info)
task = mne.EpochsArray(draw_noise(40, 500) + rhythm(occipital, 10) + rhythm(central, 12), info)

# %%
# The baseline's Fourier coefficients give the noise, so only what is new in the band is found.
result = mne_smc.apply_smc_band(task, forward, rest, fmin=8, fmax=14, rng=0)
figure = viz.plot_locations(result)

# %%
figure = viz.plot_time_courses(result)

# sphinx_gallery_thumbnail_number = 2
