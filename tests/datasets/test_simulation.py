"""The simulated recording."""

import mne
import numpy as np
import pytest

from mne_smc import datasets


def test_the_helmet_is_mnes(volume):
    if not hasattr(mne.channels, "read_meg_canonical_info"):
        pytest.skip("needs MNE 1.12")
    ours, theirs = volume[0], mne.channels.read_meg_canonical_info("neuromag")
    assert ours.ch_names == theirs.ch_names
    assert ours.get_channel_types() == theirs.get_channel_types()
    for key in ("loc", "coil_type"):
        np.testing.assert_array_equal(*([ch[key] for ch in i["chs"]] for i in (ours, theirs)))


def test_the_sources_lie_between_the_points_and_make_the_field():
    evoked, forward, _, truth = datasets.simulate_evoked(spacing=12.0, nave=10**8)
    for dipole in truth:
        assert 0.003 < np.linalg.norm(forward["source_rr"] - dipole.pos[0], axis=1).min() < 0.012
    late = truth[2].copy().crop(0.16, 0.16)
    sphere = mne.make_sphere_model((0, 0.01, 0.045), None)
    model, stc = mne.make_forward_dipole(late, sphere, evoked.info)
    expected, found = model["sol"]["data"] @ stc.data, evoked.copy().crop(0.16, 0.16).data
    assert np.linalg.norm(found - expected) < 0.01 * np.linalg.norm(expected)
