"""
Two correlated auditory sources, beside other methods
=====================================================

A tone activates both auditory cortices at almost the same time. This real average of only six
trials, from MNE's sample subject, is a hard case for methods that expect independent sources.
"""

# %%
import mne
import numpy as np
import pandas as pd

import mne_smc
from mne_smc import datasets, viz

mne.set_log_level("error")
evoked, forward, noise_cov = datasets.load_audiovisual("Right Auditory")
result = mne_smc.apply_smc(evoked, forward, noise_cov, tmin=0.06, tmax=0.13, rng=0)
result  # noqa: B018

# %%
# On the inflated cortex, beside dSPM and sLORETA
# -----------------------------------------------
# The fit above used a grid in the subject's own skull. With no MRI, the template's cortex is scaled
# to the digitised head shape, and serves all three methods. dSPM and sLORETA are shown at each
# dipole's peak. They show where the current may be, whereas the SMC map shows where the centre of
# a source may be. The template is off by about a centimetre, which is enough to cross the Sylvian
# fissure. A third dipole is in doubt, so we ask for the answer with two.
cortex = mne_smc.make_standard_forward(evoked.info, kind="surface")
on_cortex = mne_smc.apply_smc(evoked, cortex, noise_cov, tmin=0.06, tmax=0.13, rng=0)
print(on_cortex.n_dipoles_probability[:5].round(2))
figure, peaks = viz.plot_comparison(on_cortex.with_n_dipoles(2), evoked, cortex, noise_cov)

# %%
# Beside other dipole fitters
# ---------------------------
# The other fitters get the same window. RAP-MUSIC has to be told the number of sources, and
# still puts both on the left. :func:`mne.fit_dipole` fits one dipole at one time.
window = evoked.copy().crop(0.06, 0.13)
folder = datasets.fetch("audiovisual") / "sample"
bem = mne.make_bem_solution(mne.read_bem_surfaces(folder / "sample-1280-bem.fif"))
peak = evoked.copy().crop(0.09, 0.09)
fits = {
    "SMC": result.dipoles,
    "RAP-MUSIC": mne.beamformer.rap_music(window, forward, noise_cov, n_dipoles=2),
    "fit_dipole": [mne.fit_dipole(peak, noise_cov, bem, forward["mri_head_t"])[0]],
}
rows = [
    (name, *1e3 * dipole.pos[0], 1e9 * np.abs(dipole.amplitude).max())
    for name, dipoles in fits.items()
    for dipole in dipoles
]
pd.DataFrame(rows, columns=["method", "x (mm)", "y (mm)", "z (mm)", "peak (nAm)"]).round()

# %%
# Only the SMC fit infers the count, and says how sure it is. With six trials, it stays in doubt.
figure = viz.plot_count(result)

# %%
# MEG with EEG
# ------------
# Add the EEG channels, with a three-layer head model. The call is the same, and the EEG's reference
# does not matter.
evoked, forward, noise_cov = datasets.load_audiovisual("Right Auditory", eeg=True)
combined = mne_smc.apply_smc(evoked, forward, noise_cov, tmin=0.06, tmax=0.13, rng=0)
combined  # noqa: B018

# %%
figure = viz.plot_time_courses(combined)

# %%
figure = viz.plot_fields(combined)
