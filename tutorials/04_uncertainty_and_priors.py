"""
Reading the uncertainty, and using prior knowledge
==================================================

With few trials the answer is no longer sharp. See what the posterior says then, and what knowledge
from elsewhere adds.
"""

# %%
# This is the simulation of the first tutorial, with only two trials.
import mne
import numpy as np

import mne_smc
from mne_smc import datasets, metrics, viz

mne.set_log_level("warning")
subjects_dir = datasets.make_template_subject()
evoked, forward, noise_cov, truth = datasets.simulate_evoked(subjects_dir, nave=2)
inputs, options = (evoked, forward, noise_cov), {"tmin": 0.05, "tmax": 0.2, "rng": 0}
result = mne_smc.apply_smc(*inputs, **options)
figure = viz.plot_count(result)

# %%
# How many?
# ---------
# The dipoles and their maps are those for the most probable count. When another count is plausible
# too, look at it: it is part of the same posterior, and needs no new fit.
for count in np.flatnonzero(result.n_dipoles_probability > 0.02):
    print(result.with_n_dipoles(count))

# %%
# Where?
# ------
# Each dipole has a probability map, and a credible region at any level. ``conf`` holds the limits
# that :func:`mne.fit_dipole` also gives.
for level in (0.5, 0.95):
    print(f"Points in the {level:.0%} regions:", [*map(len, result.get_credible_regions(level))])
print("Depth limits (mm):", [round(1e3 * float(d.conf["depth"].mean()), 1) for d in result.dipoles])
brain = viz.plot_cortex(result, subjects_dir=subjects_dir)

# %%
# Did the sampler work?
# ---------------------
# The sampler moves from the prior to the posterior by raising the likelihood to an exponent, which
# should climb to 1 step by step. The Monte Carlo error says how much the probabilities would change
# with another ``rng``. If it is too large for your purpose, raise ``n_particles``.
print(f"Monte Carlo error: {result.monte_carlo_error:.2f}")
figure = viz.plot_history(result)

# %%
# Prior knowledge
# ---------------
# A location prior is a weight per source point: an array, labels or a source estimate. Here a
# stand-in for an fMRI map favours the neighbourhoods of the true sources. Its floor matters, as a
# weight of zero rules a point out whatever the data say.
true_positions = np.array([dipole.pos[0] for dipole in truth])
distance = np.linalg.norm(forward["source_rr"][:, None] - true_positions, axis=2).min(axis=1)
fmri = 0.01 + np.exp(-0.5 * (distance / 0.01) ** 2)
for name, prior in {
    "none": {},
    "the count": {"n_dipoles": 3},
    "the map": {"location_prior": fmri},
    "the cortical normal": {"loose": 0.2},
}.items():
    fit = mne_smc.apply_smc(*inputs, **options, **prior)
    error = 1e3 * metrics.localization_error(fit.dipoles, truth)
    sizes = [len(region) for region in fit.get_credible_regions()]
    print(f"{name:20} error {error:4.1f} mm, regions {sizes}, log evidence {fit.log_evidence:.1f}")

# %%
# The evidence rises when a prior agrees with the data, as the count and the map do. ``loose``
# favours moments along the cortical normal. That suits real cortex, but the simulated dipoles do
# not follow it, so the evidence does not rise.

# sphinx_gallery_thumbnail_number = 2
