"""The quick check for unfiltered MEG never dismisses filtered data."""

import mne
import numpy as np
import pytest

from mne_smc._inputs.roughness import is_too_rough


@pytest.mark.parametrize("origin", [(0, 0, 0.04), (0.005, 0.02, 0.06)])
@pytest.mark.parametrize("picks", ["meg", "grad"])
def test_sensor_noise_is_too_rough_and_no_inner_field_is(volume, picks, origin):
    info = mne.EvokedArray(np.zeros((306, 1)), volume[0]).pick(picks).info
    weights = np.where(np.array(info.get_channel_types()) == "mag", 100.0, 1.0)[:, None]
    basis, _, _, n_inner = mne.preprocessing.compute_maxwell_basis(
        info, origin=origin, regularize=None, bad_condition="ignore", verbose="error"
    )
    inner = np.linalg.qr(weights * basis[:, :n_inner])[0]
    sensors = weights, info["chs"], info, np.array(origin)
    assert not any(is_too_rough(inner[:, [k]], *sensors) for k in range(n_inner - 1, 0, -8))
    noise = np.random.default_rng(0).normal(size=(len(inner), 10))
    assert is_too_rough(inner[:, :1] + 1e-3 * noise, *sensors)
