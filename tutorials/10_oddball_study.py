"""
A whole study: eight subjects in an oddball task
================================================

Go from each subject's averages to a figure, a test and a table for a paper, with no MRI. The data
are by David Groppe, from the Mass Univariate ERP Toolbox.
"""

# %%
# The subjects did two visual tasks, each with frequent standards and rare targets. A study is a
# dict with a list of averages for each condition, one per subject and in one order. From files of
# your own, you would write
# ``{name: [mne.read_evokeds(file, name) for file in files] for name in names}``.
import mne

import mne_smc
from mne_smc import datasets, viz

mne.set_log_level("warning")
conditions = datasets.load_oddball()
figures = mne.viz.plot_compare_evokeds(conditions, picks="MiPa", show_sensors=False)

# %%
# The targets evoke a P3 at this parietal electrode. One call finds the sources that the subjects
# share. It fits the mean of all four conditions, so no contrast influences where they are.
forward = mne_smc.make_standard_forward(conditions["letter/target"][0].info)
group = mne_smc.apply_smc_group(conditions, forward, rng=0)
print(group)

# %%
# Are targets different from standards? The test is MNE's cluster permutation test on each
# subject's waveforms, corrected over time and dipoles. With eight subjects, no p value can be below
# 1/128.
group.compare("letter/target", "letter/standard").round(3)

# %%
# One figure shows each source beside its waveforms, with bars where the conditions differ. The P3
# comes from wide parts of the cortex, so the fit may warn that the response looks widespread. The
# dipoles still summarise its field, but their positions should not be read as its generators.
contrasts = [(f"{task}/target", f"{task}/standard") for task in ("letter", "case")]
figure = viz.plot_group(group, contrasts=contrasts)

# %%
# The table has a row per subject, condition and dipole. ``table.to_csv("p3.csv", index=False)``
# takes it to R or JASP.
table = group.to_data_frame(tmin=0.3, tmax=0.6)
table.head(8).round(3)

# %%
# Here are its means for the strongest dipole. The P3 peaks later in the task on letter case.
first = table[table["dipole"] == 1]
first.groupby("condition")[["mean_amplitude_nAm", "peak_time_s"]].mean().round(3)

# %%
# ``group.save("oddball-smc.h5")`` keeps all of this. For the files that mne-bids-pipeline writes,
# the fit, the tables, the figure and a report take one line in a shell:
#
# .. code-block:: sh
#
#    mne-smc group sub-*_ave.fif --compare target non-target

# sphinx_gallery_thumbnail_number = 2
