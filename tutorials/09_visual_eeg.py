"""
A visual response on 30 electrodes, in two conditions
=====================================================

Fit one condition of an oddball task, and compare both through the same dipoles. The data are from
ERP CORE, by Kappenman, Farrens, Zhang, Stewart and Luck.
"""

# %%
# A letter appeared at 0 s. One in five was a target. We fit the non-targets, whose average has more
# trials. The electrodes have standard positions, and there is no MRI.
import mne

import mne_smc
from mne_smc import datasets, viz

mne.set_log_level("warning")
evokeds = {name: datasets.load_erp_core(name) for name in ("non-target", "target")}
evoked = evokeds["non-target"]
forward = mne_smc.make_standard_forward(evoked.info)

# %%
# The P1 and the N1 fall between 80 and 200 ms. They are expected from the visual cortex at the back
# of both hemispheres. With so few electrodes the positions are uncertain, so a dipole's ``region``
# may be a whole lobe. Its ``probability`` is the chance that a source lies within 20 mm of it.
result = mne_smc.apply_smc(evoked, forward, tmin=0.08, tmax=0.2, rng=0)
print(result)
figure = viz.plot_mri(result, mode="glass")

# %%
# You can also ask about a region of your choice. The answer is the probability that at least one
# source lies there, whatever the number of dipoles.
for region in ("occipital lobe", "parietal lobe", "frontal lobe"):
    print(f"{region}: {result.get_probability(region):.2f}")

# %%
# Check how much of the measured field the dipoles explain.
figure = viz.plot_fields(result)

# %%
# The dipoles turn any data from these electrodes into one signed waveform each, over the whole
# epoch. The waveforms are :class:`mne.Evoked` objects, so MNE's own plots compare them. Outside the
# fitted window they also pick up sources that the model lacks, such as those of the P3.
waveforms = {name: result.get_waveforms(each) for name, each in evokeds.items()}
for channel in waveforms["target"].ch_names:
    figures = mne.viz.plot_compare_evokeds(waveforms, picks=channel, show_sensors=False)

# %%
# The same fit, with a report, takes one line in a shell:
#
# .. code-block:: sh
#
#    mne-smc fit sub-015_ses-P3_task-P3_ave.fif --condition 1 --tmin 0.08 --tmax 0.2
