"""
A somatosensory response, beside dSPM and sLORETA
=================================================

Follow a real response window by window, as the paper does with its own recording. This one is a
151-channel CTF average, shared by François Tadel (Brainstorm).
"""

# %%
# The recording has no MRI, so the sources are put on the template's cortex, in a spherical head.
# Expect the anatomy to be off by a centimetre. The covariance is only the diagonal of the
# baseline's. That is enough, as the default model measures the noise in the data.
import mne

import mne_smc
from mne_smc import datasets, viz

mne.set_log_level("warning")
subjects_dir = datasets.make_template_subject()
evoked, forward, noise_cov = datasets.load_somatosensory(subjects_dir)
figure = evoked.plot(picks="mag")

# %%
# One fit can take the whole response, but short windows give surer answers, and show it stage by
# stage. The first one lies before the stimulus, where there should be nothing to find.
windows = [(-0.045, -0.015), (0.020, 0.035), (0.035, 0.050), (0.050, 0.075)]
results = mne_smc.apply_smc_windows(evoked, forward, noise_cov, windows=windows, rng=0)
for result in results:
    print(result)

# %%
# The first response, over the left hand area. dSPM and sLORETA show where the current may be,
# blurred by the inverse operator. The SMC map shows where the centre of the source may be: here
# on the postcentral gyrus.
inputs = evoked, forward, noise_cov
figure, peaks = viz.plot_comparison(results[1], *inputs, subjects_dir=subjects_dir)
peaks.round(3)

# %%
# The next two windows. Their counts are less sure, and most dipoles have a very large 95% radius.
# That says that something more is there, but not surely where. This backend needs no 3D.
for result in results[2:]:
    figure, peaks = viz.plot_comparison(result, *inputs, backend="matplotlib")

# %%
# The shading marks when each source is active.
figure = viz.plot_time_courses(results[3])

# sphinx_gallery_thumbnail_number = 2
