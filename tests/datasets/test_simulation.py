"""The simulated recording."""

import mne
import numpy as np
import pytest


def test_the_helmet_is_mnes(volume):
    if not hasattr(mne.channels, "read_meg_canonical_info"):
        pytest.skip("needs MNE 1.12")
    ours, theirs = volume[0], mne.channels.read_meg_canonical_info("neuromag")
    assert ours.ch_names == theirs.ch_names
    assert ours.get_channel_types() == theirs.get_channel_types()
    for key in ("loc", "coil_type"):
        np.testing.assert_array_equal(*([ch[key] for ch in i["chs"]] for i in (ours, theirs)))
