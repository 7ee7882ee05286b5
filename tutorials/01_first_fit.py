"""
A first fit
===========

Simulate three dipoles on a template head, find them again, and look at the result. Nothing is
downloaded.
"""

# %%
# The inputs are those of MNE's other inverse solvers: an average, a forward solution and a noise
# covariance.
import mne

import mne_smc
from mne_smc import datasets, metrics, viz

mne.set_log_level("warning")
subjects_dir = datasets.make_template_subject()
evoked, forward, noise_cov, truth = datasets.simulate_evoked(subjects_dir, nave=30)
figure = evoked.plot(picks="grad")

# %%
# One call with the defaults fits everything after 0 s. ``rng`` only makes the result repeatable.
result = mne_smc.apply_smc(evoked, forward, noise_cov, rng=0)
result  # noqa: B018

# %%
# The result unpacks into ordinary MNE objects: a list of :class:`mne.Dipole`, and a source estimate
# that holds the expected number of dipoles at each point.
dipoles, stc = result
print(stc)
print(f"Count error: {metrics.count_error(dipoles, truth)}")
print(f"Mean error: {1e3 * metrics.localization_error(dipoles, truth):.1f} mm")

# %%
# On the cortex, the map is the posterior: a small spot is a well-known position, whatever the size
# of the source.
brain = viz.plot_cortex(result, subjects_dir=subjects_dir)

# %%
# The two auditory sources are nearly synchronous, which does not trouble the method.
figure = viz.plot_time_courses(result)

# %%
# Always look at the residual. It should be as featureless as the baseline.
figure = viz.plot_fields(result)

# %%
# The table gives each dipole's region and position, and the probability that a source lies within
# 20 mm of it. :meth:`~mne_smc.SMCResult.save` keeps the whole result, and
# :func:`mne_smc.viz.add_to_report` puts all the pictures in a report.
table = result.to_data_frame(subjects_dir=subjects_dir)
table[["region", "probability", "mni_x_mm", "mni_y_mm", "mni_z_mm", "peak_time_s"]].round(2)

# sphinx_gallery_thumbnail_number = 2
