"""A group's table, its tests and its file."""

from itertools import product
from pathlib import Path

import numpy as np
import pytest
from scipy import ndimage, stats
from study import fit_study, fitted_study, simulate_study

from mne_smc import SMCGroup, read_smc
from mne_smc._results.group import study_of


@pytest.fixture
def group():
    return fitted_study()[1]


def right_dipole(group):
    return 1 + np.argmax([dipole.pos[0, 0] for dipole in group.result.dipoles])


def test_the_table_has_the_measures_that_mne_takes(group):
    table = group.to_data_frame(tmin=0.08, tmax=0.3)
    assert len(table.drop_duplicates(["subject", "condition", "dipole"])) == len(table) == 8 * 2 * 2
    waveforms = group.waveforms
    for row in table.itertuples():
        values = waveforms[row.condition][row.subject].copy().crop(0.08, 0.3)
        course = 1e9 * values.data[row.dipole - 1]
        assert row.mean_amplitude_nAm == pytest.approx(course.mean())
        assert row.peak_amplitude_nAm == pytest.approx(course.max())
        assert row.peak_time_s == pytest.approx(values.times[course.argmax()])
        assert row.nave == 100
    study = study_of(group)
    flipped = SMCGroup(study._replace(waveforms=-study.waveforms))
    lowest = flipped.to_data_frame(tmin=0.08, tmax=0.3)["peak_amplitude_nAm"]
    np.testing.assert_allclose(lowest, -table["peak_amplitude_nAm"])
    with pytest.raises(ValueError, match="milliseconds"):
        group.to_data_frame(tmin=100, tmax=300)


def test_the_effect_is_found_at_its_dipole_and_time(group):
    table = group.compare("rare", "frequent")
    row = table.loc[table["difference_nAm"].idxmax()]
    assert row["dipole"] == right_dipole(group)
    assert 0.14 < row["tmin_s"] < 0.22 < 0.28 < row["tmax_s"] < 0.36
    assert row["p_value"] == 1 / 128


def test_p_values_are_those_of_every_sign_flip(group):
    waveforms = study_of(group).waveforms[..., group.times >= 0]
    differences, limit = waveforms[:, 0] - waveforms[:, 1], stats.t.ppf(0.975, 7)

    def masses(values):
        for t in stats.ttest_1samp(values, 0).statistic:
            for signed in (t, -t):
                labels, count = ndimage.label(signed > limit)
                yield from ndimage.sum_labels(signed, labels, range(1, count + 1))

    flips = np.array(list(product([1, -1], repeat=8)))[:128, :, None, None]
    largest = np.array([max(masses(signs * differences), default=0) for signs in flips])
    expected = [np.mean(largest >= mass) for mass in masses(differences)]
    found = group.compare("rare", "frequent", alpha=1)["p_value"]
    # MNE may count the data's own labelling twice, by rounding.
    np.testing.assert_allclose(sorted(found), sorted(expected), atol=1.01 / 128)


def test_an_effect_that_cancels_in_the_mean_earns_a_warning():
    sizes = {"a": (80e-9, 60e-9), "b": (80e-9, -60e-9)}
    group = fit_study(*simulate_study(10, sizes), n_dipoles=1)
    with pytest.warns(RuntimeWarning, match="sensors show a difference in a vs b"):
        group.compare("a", "b")


def test_a_group_with_no_dipole(tmp_path):
    group = fit_study(*simulate_study(6, {"a": (0, 0), "b": (0, 0)}), n_dipoles=0)
    group.save(tmp_path / "a-smc.h5")
    assert read_smc(tmp_path / "a-smc.h5").to_data_frame().empty
    with pytest.warns(RuntimeWarning, match="no dipole"):
        assert group.compare("a", "b").empty


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"b": "other"}, "no condition 'other'.*frequent"),
        ({"b": "rare"}, "different conditions"),
        ({"b": "frequent", "alpha": 5}, "alpha"),
        ({"b": "frequent", "n_permutations": 0}, "n_permutations"),
    ],
)
def test_a_wrong_comparison(group, arguments, message):
    with pytest.raises(ValueError, match=message):
        group.compare("rare", **arguments)


def test_a_tag_in_place_of_a_condition(group):
    tagged = SMCGroup(study_of(group)._replace(conditions=["tone/rare", "tone/frequent"]))
    with pytest.raises(ValueError, match=r"tag 'rare', pass the list \['tone/rare'\]"):
        tagged.compare("rare", "frequent")


def test_round_trip(group, tmp_path):
    group.save(tmp_path / "a-smc.h5")
    again = read_smc(tmp_path / "a-smc.h5")
    np.testing.assert_equal(study_of(again)[1:], study_of(group)[1:])
    assert repr(again) == repr(group)
    assert again.compare("rare", "frequent").equals(group.compare("rare", "frequent"))
    again.waveforms["rare"][0].data[:] = 0
    assert again.to_data_frame().equals(group.to_data_frame())


def test_a_released_group_still_opens():
    group = read_smc(Path(__file__).parents[1] / "data/version3-group-smc.h5")
    assert (group.subjects, group.conditions) == (list("abcdef"), ["rare", "frequent"])
    assert right_dipole(group) in set(group.compare("rare", "frequent")["dipole"])
