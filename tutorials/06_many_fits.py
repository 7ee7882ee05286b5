"""
Spikes and their clusters
=========================

Fit each of many marked spikes, keep the good dipoles, and find where they cluster. This is research
software, not a medical device.
"""

# %%
# The marks
# ---------
# Of 24 simulated marks, 12 are spikes from a left temporal focus and 6 from a right parietal one.
# Each spike arises a few mm from its focus, and is seen once, in a single trial's noise. Three more
# come from elsewhere, and three marks are false.
import tempfile
from pathlib import Path

import joblib
import mne
import numpy as np
from dask.distributed import Client

import mne_smc
from mne_smc import datasets, viz

mne.set_log_level("warning")
rng = np.random.default_rng(0)
info, forward = datasets.make_template_forward(spacing=7.0)
noise_cov = mne.make_ad_hoc_cov(info, {"grad": 5e-12, "mag": 2e-13})

temporal, parietal = (-0.05, 0.02, 0.04), (0.035, -0.02, 0.09)
elsewhere = [(0.03, 0.06, 0.07), (-0.02, -0.05, 0.07), (-0.02, 0.04, 0.1)]
origins = np.array(12 * [temporal] + 6 * [parietal] + elsewhere) + rng.normal(0, 0.003, (21, 3))
times = np.arange(-75, 26) / info["sfreq"]
spike = np.exp(-0.5 * (times / 0.008) ** 2)

data = np.sqrt(noise_cov.data)[:, None] * rng.normal(size=(24, info["nchan"], len(times)))
for epoch, origin in zip(rng.permutation(24), origins, strict=False):
    point = np.linalg.norm(forward["source_rr"] - origin, axis=1).argmin()
    field = forward["sol"]["data"][:, 3 * point + 1]  # The dipole points forwards.
    data[epoch] += np.outer(field, rng.uniform(150e-9, 300e-9) * spike)
spikes = mne.EpochsArray(data, info, tmin=times[0])

# %%
# One fit per mark
# ----------------
# A mark is at its spike's peak, so the noise window ends before the spike begins. A fit that fails
# is listed in ``results.errors``, and the others are kept.
options = {"tmin": -0.02, "tmax": 0.02, "noise_window": (None, -0.04), "rng": 0}
results = mne_smc.apply_smc_epochs(spikes, forward, noise_cov, **options)
print(results)
print(results[0])

# %%
# The clusters
# ------------
# Their number is inferred, and each dipole counts with its own uncertainty. A cluster's ``region``
# is the finest anatomical name that holds half of its dipoles' probability maps.
clusters, members = results.get_clusters(return_members=True)
clusters[["n_spikes", "region", "region_radius_mm", "mni_x_mm", "mni_y_mm", "mni_z_mm"]].round()

# %%
# The second table says why a mark is in no cluster.
members.loc[members["cluster"] == 0, ["epoch", "region", "probability", "left_out"]]

# %%
# This head is the template, so its MRI is known. For a patient's own, pass ``subjects_dir``.
figure = viz.plot_clusters(results)

# %%
# Keep and share
# --------------
# One file holds all fits. The image is on the grid of the T1, for any viewer.
with tempfile.TemporaryDirectory() as name:
    folder = Path(name)
    results.save(folder / "spikes-smc.h5")
    results.to_nifti(folder / "dipoles.nii.gz", kind="dipoles")
    viz.add_to_report(mne.Report(), results).save(folder / "spikes.html", open_browser=False)
    print(mne_smc.read_smc(folder / "spikes-smc.h5"))

# %%
# On many machines
# ----------------
# The fits run through joblib, so the same call runs on Dask. Each fit has its own random stream, so
# the workers do not change the results. Give :class:`~distributed.Client` the address of your
# scheduler in place of these two local workers.
local = {"processes": False, "n_workers": 2, "threads_per_worker": 1, "protocol": "tcp://"}
local |= {"host": "127.0.0.1", "dashboard_address": None}
with Client(**local), joblib.parallel_config(backend="dask"):
    print(mne_smc.apply_smc_epochs(spikes[:4], forward, noise_cov, **options))
