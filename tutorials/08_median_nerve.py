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
# There is only the average, so the noise is taken from its baseline, which has to end before
# the stimulus artefact. The first window holds the P14, which is expected in the brainstem.
# Check the probability of any further dipole before you believe it.
noise_window = (-0.05, -0.005)
early = mne_smc.apply_smc(evoked, forward, tmin=0.012, tmax=0.016, noise_window=noise_window, rng=0)
print(early)
figure = viz.plot_mri(early)

# %%
# A longer window adds the N20 and the P30, which come from the left hand area, on the banks of the
# central sulcus. The table gives each dipole's MNI coordinates, its region, and the probability
# that a source lies within 20 mm of it.
result = mne_smc.apply_smc(
    evoked, forward, tmin=0.012, tmax=0.035, noise_window=noise_window, rng=0
)
result.to_data_frame()[["region", "probability", "mni_x_mm", "mni_y_mm", "mni_z_mm"]].round(2)

# %%
# The glass brain shows deep and shallow dipoles together, and the time courses show their order.
figure = viz.plot_mri(result, mode="glass")
figure = viz.plot_time_courses(result)

# %%
# The template's error is about the width of a gyrus (see :doc:`/template`). So it can show that a
# source is in the hand area, but not on which side of the central sulcus.
figure = viz.plot_cortex(result, interactive=False)

# sphinx_gallery_thumbnail_number = 3
