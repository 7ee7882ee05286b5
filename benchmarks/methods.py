"""mne-smc and its peers behind one call. Each peer is set as MNE's manual advises."""

from contextlib import redirect_stdout
from io import StringIO
from typing import Any, NamedTuple
from unittest.mock import patch

import mne
import numpy as np
from simulations import Array, Case

import mne_smc


class Estimate(NamedTuple):
    """Positions (m) and, if the method has them, the points of each 95% credible region."""

    positions: Array
    regions: list[Array] | None = None


def _where(dipoles: list[mne.Dipole]) -> Array:
    return np.reshape([dipole.pos[0] for dipole in dipoles], (-1, 3))


def _window(case: Case) -> mne.Evoked:
    """Return the case's window, with the average reference that MNE asks of EEG."""
    evoked = case.evoked.copy().crop(*case.window)
    return evoked.set_eeg_reference(projection=True) if "eeg" in evoked else evoked


def at_peak(evoked: mne.Evoked) -> mne.Evoked:
    """Return the sample with the most power on the gradiometers, or on the only type there is."""
    field = evoked.get_data("grad" if "grad" in evoked else "data")
    peak = evoked.times[field.var(axis=0).argmax()]
    return evoked.copy().crop(peak, peak)


def smc(case: Case, **options: Any) -> Estimate:
    """Run mne-smc."""
    tmin, tmax = case.window
    result = mne_smc.apply_smc(*case.inputs, tmin=tmin, tmax=tmax, rng=0, **options)
    return Estimate(_where(result.dipoles), result.get_credible_regions())


def rap_music(case: Case) -> Estimate:
    """Run RAP-MUSIC, told the true count."""
    inputs = _window(case), case.forward, case.noise_cov
    return Estimate(_where(mne.beamformer.rap_music(*inputs, n_dipoles=len(case.truth))))


def fit_dipole(case: Case) -> Estimate:
    """Fit MNE's single dipole at the field's peak, in the conductor of the forward solution."""
    head = case.conductor, case.forward["mri_head_t"]
    return Estimate(mne.fit_dipole(at_peak(_window(case)), case.noise_cov, *head)[0].pos)


def sesame(case: Case, **options: Any) -> Estimate:
    """Run sesameeg. It draws from NumPy's global generator, which is seeded."""
    from sesameeg.mne import prepare_sesame

    np.random.seed(0)  # noqa: NPY002
    # Version 0.0.3 calls np.in1d, which NumPy 2.4 dropped.
    with patch.object(np, "in1d", np.isin, create=True), redirect_stdout(StringIO()):
        inputs = case.forward.copy(), _window(case)
        solver = prepare_sesame(*inputs, noise_cov=case.noise_cov, **options)
        solver.apply_sesame(estimate_dip_mom=False)
    return Estimate(case.forward["source_rr"][np.asarray(solver.est_locs[-1], int)])
