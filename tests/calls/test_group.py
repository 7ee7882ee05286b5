"""A whole study in one call: its sources, its waveforms and its inputs."""

from copy import deepcopy

import mne
import numpy as np
import pytest
from mne.utils import object_diff
from simulation import simulate
from study import SIZES, fit_study, fitted_study, simulate_study
from wrong_head import LEFT, RIGHT, assert_finds

from mne_smc import apply_smc_group, datasets, make_standard_forward


def stacked(group):
    """Return the waveforms by condition, subject, dipole and time."""
    return np.array([[evoked.data for evoked in own] for own in group.waveforms.values()])


def test_the_shared_sources_and_their_sizes_are_found():
    group = fit_study(*simulate_study())
    assert_finds(group.result, [LEFT, RIGHT], within=0.012)
    order = np.argsort([dipole.pos[0, 0] for dipole in group.result.dipoles])
    peaks = stacked(group).max(axis=3)[..., order]
    np.testing.assert_allclose(peaks.mean(axis=1), list(SIZES.values()), rtol=0.3)
    assert (peaks[:, -1] > peaks[:, 0]).all()  # The last subject has the largest response.


def test_swapped_labels_swap_the_waveforms_and_change_nothing_else():
    conditions, forward = simulate_study(5, SIZES | {"third": (50e-9, 50e-9)})
    for k, evoked in enumerate(conditions["rare"]):
        evoked.nave = 17 + k
    conditions["third"][1].info["bads"] = ["Cz"]
    swapped = {name: list(own) for name, own in conditions.items()}
    swapped["rare"][1:3], swapped["third"][1:3] = conditions["third"][1:3], conditions["rare"][1:3]
    first, second = (fit_study(x, forward, n_particles=50) for x in (conditions, swapped))
    np.testing.assert_array_equal(first.result.moments, second.result.moments)
    expected = stacked(first)
    expected[:, 1:3] = expected[::-1, 1:3]
    np.testing.assert_array_equal(stacked(second), expected)


def test_own_bad_channels_references_and_projectors():
    conditions, forward = simulate_study()
    names, rng = conditions["rare"][0].ch_names, np.random.default_rng(0)
    for subject, own in enumerate(zip(*conditions.values(), strict=True)):
        # Between them, the subjects spoil three quarters of the channels.
        bads, pattern = names[3 * subject : 3 * subject + 3], rng.normal(size=(1, 32))
        vector = {"nrow": 1, "ncol": 32, "row_names": None, "col_names": list(names)}
        vector["data"] = pattern / np.linalg.norm(pattern)
        for evoked in own:
            if subject in (2, 3):
                evoked.add_proj(mne.Projection(data=deepcopy(vector))).apply_proj()
            else:
                evoked.data -= evoked.data[-1 - subject]
            evoked.data[3 * subject : 3 * subject + 3] = np.nan if subject % 2 else 1e-3
            evoked.info["bads"] = list(bads)
    for own in conditions.values():
        own[0] = own[0].copy().drop_channels(own[0].info["bads"])
        own[1].reorder_channels(own[1].ch_names[::-1])
    before = deepcopy(conditions)

    group, clean = fit_study(conditions, forward, n_dipoles=2), fitted_study()[1]
    assert len(group.result.fitted.ch_names) == 32
    assert_finds(group.result, [LEFT, RIGHT], within=0.012)
    measured, truth = (
        (x.result.fitted.data + x.result.residual.data)[np.argsort(x.result.fitted.ch_names)]
        for x in (group, clean)
    )
    assert np.linalg.norm(measured - truth) < 0.05 * np.linalg.norm(truth)
    for name, averages in conditions.items():
        for evoked, old, own in zip(averages, before[name], group.waveforms[name], strict=True):
            np.testing.assert_allclose(
                own.data, group.result.get_waveforms(evoked).data, atol=1e-13
            )
            np.testing.assert_array_equal(evoked.data, old.data)
            assert object_diff(evoked.info, old.info) == ""


def test_meg_subjects_with_other_head_positions_are_named(volume):
    averages = [simulate(*volume, seed=seed).evoked for seed in range(5)]
    averages[1].info["bads"] = ["MEG 0113"]
    averages[3].info["dev_head_t"]["trans"][2, 3] += 0.02
    with pytest.warns(RuntimeWarning, match="meg sensors of subject 3 are up to 20 mm"):
        group = fit_study({"a": averages}, volume[1], n_dipoles=2, n_particles=100)
    assert len(group.result.fitted.ch_names) == 306
    assert group.result.explained_variance > 0.8


def test_three_subjects_are_fitted_but_cannot_be_tested():
    with pytest.warns(RuntimeWarning, match="there are 3.*not for the population"):
        group = fit_study(*simulate_study(3), subjects=["a", "b", "c"])
    assert "there are 3" in group.result.warnings[0]
    assert_finds(group.result, [LEFT, RIGHT], within=0.012)
    with pytest.warns(RuntimeWarning, match="smallest possible p value is 0.25.*6 subjects"):
        assert group.compare("rare", "frequent").empty
    assert group.compare("rare", "frequent", alpha=1)["p_value"].min() == 0.25


def test_a_shorter_epoch_crops_all():
    conditions, forward = simulate_study(5)
    conditions["rare"][2].crop(-0.1, 0.4)
    with pytest.warns(RuntimeWarning, match="only -0.1 to 0.4 s.*'rare' of subject 2"):
        group = fit_study(conditions, forward, n_dipoles=2, n_particles=50)
    whole = group.result.get_waveforms(conditions["rare"][0]).crop(-0.1, 0.4)
    np.testing.assert_allclose(group.waveforms["rare"][0].data, whole.data, atol=1e-14)
    np.testing.assert_allclose(group.times, whole.times, atol=1e-9)


def _turn_cap(conditions):
    for channel in conditions["rare"][1].info["chs"]:
        channel["loc"][:2] *= -1


@pytest.mark.parametrize(
    ("spoil", "message"),
    [
        (lambda c: c["rare"].pop(), "'rare' has 4 averages and 'frequent' has 5"),
        (lambda c: c["rare"].__setitem__(1, None), "'rare' of subject s1 is missing"),
        (lambda c: c["rare"].__setitem__(1, "a-ave.fif"), "subject s1.*Read the file"),
        (lambda c: c.update(rare=c["rare"][0]), "'rare' must be a list"),
        (lambda c: c.clear(), "empty"),
        (lambda c: c["rare"][0].resample(125), "'rare' of subject s0.*125 Hz.*250 Hz"),
        (lambda c: c["rare"][1].shift_time(0.002), "subject s1.*Resample and crop"),
        (lambda c: c["rare"][1].rename_channels(str.lower), "Subject s1 has only 0 of"),
        (lambda c: c["rare"][1].data.__setitem__(4, np.nan), "subject s1.*NaN"),
        (lambda c: c["rare"][1].set_channel_types({"Cz": "eog"}), "subject s1.*type for Cz"),
        (_turn_cap, "subject s1 .*its cap is another"),
    ],
)
def test_a_wrong_study_is_refused_by_name(spoil, message):
    conditions, forward = simulate_study(5)
    spoil(conditions)
    with pytest.raises((ValueError, TypeError), match=message):
        apply_smc_group(conditions, forward, subjects=[f"s{k}" for k in range(5)])


def test_wrong_subjects():
    conditions, forward = simulate_study(2)
    for subjects, message in ((["a"], "each of the 2"), (["a", "a"], "repeats a")):
        with pytest.raises(ValueError, match=message):
            apply_smc_group(conditions, forward, subjects=subjects)
    with pytest.raises(ValueError, match="at least two subjects"):
        apply_smc_group({"rare": conditions["rare"][:1]}, forward)


def test_the_oddball_study_has_a_p3(recordings):
    conditions = datasets.load_oddball()
    forward = make_standard_forward(conditions["case/target"][0].info, spacing=12.0)
    group = fit_study(conditions, forward, verbose="error")
    table = group.compare(["letter/target", "case/target"], ["letter/standard", "case/standard"])
    assert ((table["tmin_s"] < 0.45) & (table["tmax_s"] > 0.35)).any()
