"""
EEG with no MRI: from the brainstem to the hand area
====================================================

Follow the response to a shock at the right wrist on its way up, with nothing but the electrodes'
positions. The recording has 256 electrodes, and is by Uwe Graichen (SpharaPy).
"""

# %%
# The volley passes the brainstem at 14 ms, and reaches the cortex at 20 ms.
import mne

import mne_smc
from mne_smc import datasets, viz

mne.set_log_level("warning")
evoked = datasets.load_median_nerve()
figure = evoked.copy().crop(0.008, 0.05).plot_joint(times=[0.014, 0.020, 0.030])

# %%
# The template head is scaled to the digitised electrodes. The log says how well they fit.
forward = mne_smc.make_standard_forward(evoked.info, verbose="info")

# %%
# There is only the average, so the noise is taken from its baseline, short of the stimulus's
# artefact. The first window holds the P14, which is expected deep down, in the brainstem.
noise_window = (-0.05, -0.005)
early = mne_smc.apply_smc(evoked, forward, tmin=0.012, tmax=0.016, noise_window=noise_window, rng=0)
print(early)
figure = viz.plot_mri(early)

# %%
# A longer window adds the N20 and the P30, which come from the left hand area, on the banks of the
# central sulcus. On the template, the table has MNI coordinates and a label for each dipole.
result = mne_smc.apply_smc(
    evoked, forward, tmin=0.012, tmax=0.035, noise_window=noise_window, rng=0
)
result.to_data_frame()[["mni_x_mm", "mni_y_mm", "mni_z_mm", "label", "region_radius_mm"]].round()

# %%
# The glass brain shows deep and shallow dipoles together, and the time courses show their order.
figure = viz.plot_mri(result, mode="glass")
figure = viz.plot_time_courses(result)

# %%
# The template is off by about a centimetre (see :doc:`/template`), which is the width of a gyrus.
# So it can tell the hand area, but not which side of the central sulcus a source is on.
figure = viz.plot_cortex(result, interactive=False)

# sphinx_gallery_thumbnail_number = 3
