"""Channels that are no electrode against the common reference, on every path."""

import mne
import numpy as np
import pytest

from mne_smc import apply_smc, make_standard_forward
from mne_smc._cli.montage import apply_montage
from mne_smc._inputs.references import find_non_electrodes
from mne_smc._template.sensors import place_head

SITES = "Fp1 Fp2 F7 F3 Fz F4 F8 T7 C3 Cz C4 T8 P7 P3 Pz P4 P8 O1 O2".split()  # noqa: SIM905
CHAIN = [f"{first}-{second}" for first, second in zip(SITES, SITES[1:], strict=False)]
OWN_EAR = [f"{site}-A{2 if site[-1] in '248' else 1}" for site in SITES]
SPARES = [f"{row}{k}" for row in ("X", "POL DC", "EEG ", "A") for k in range(1, 17)]


def spelled(spelling):
    return [spelling.format(site) for site in SITES]


def named(names, kind="eeg"):
    return mne.create_info(names, 250.0, kind)


@pytest.mark.parametrize("spelling", ["{}", "EEG {}-LE", "EEG {}-Ref", "{}-Cz", "{}-G2", "{}_avg"])
@pytest.mark.parametrize(
    "others",
    [
        ["EEG A2-A1"],
        ["T1-T2", "F9 - F10", "FT9_FT10", "X1-X2"],
        ["VEOG", "hEOG", "EOG left", "EEG EKG1-Ref", "LOC-ROC", "Chin EMG", "BIP 1"],
        [name for name in CHAIN if "Cz" not in name],
    ],
)
def test_other_channels_are_found(spelling, others):
    names = spelled(spelling) + others + SPARES[:16]
    assert sorted(find_non_electrodes(named(names), names)) == sorted(others)


@pytest.mark.parametrize(
    ("names", "kind"),
    [
        ([*spelled("{}-A1"), "A2-A1"], "eeg"),
        ([*spelled("{}-Ref"), "T9", "EXG1"], "eeg"),
        (spelled("1-{}"), "eeg"),
        (spelled("{}-0"), "eeg"),
        ([f"EEG{k:03}-2800" for k in range(9)], "eeg"),
        ([f"{shaft}-{k}" for shaft in ("LOC", "DC") for k in range(9)], "seeg"),
        ([f"Grid-{row}{k}" for row in "AC" for k in range(1, 5)], "ecog"),
    ],
)
def test_electrodes_are_kept(names, kind):
    assert find_non_electrodes(named(names, kind), names) == []


@pytest.mark.parametrize("montage", [None, "standard_1005"])
@pytest.mark.parametrize("names", [CHAIN, OWN_EAR, CHAIN + SPARES[:16]])
def test_no_common_reference_is_refused_with_any_montage(names, montage):
    def place(info):
        if montage:
            apply_montage(info, montage)
        place_head(info, with_meg=False)

    with pytest.raises(ValueError, match="bipolar channels, or channels with different references"):
        place(named(names))


@pytest.mark.filterwarnings("ignore:The montage has no position")
@pytest.mark.parametrize("montage", [None, "standard_1005"])
def test_spare_inputs_do_not_move_the_electrodes(montage):
    plain, padded = named(spelled("EEG {}-Ref")), named(spelled("EEG {}-Ref") + SPARES)
    if montage:
        apply_montage(plain, montage)
        apply_montage(padded, montage)
        for channel in padded["chs"][19:40]:  # As in files that put unused inputs at the vertex.
            channel["loc"][:3] = 0, 0, 0.14
    with pytest.warns(RuntimeWarning, match="and 59 more have neither"):
        found = place_head(padded, with_meg=False).electrodes
    np.testing.assert_equal(found, place_head(plain, with_meg=False).electrodes)


def test_the_template_and_an_own_forward_leave_out_the_same():
    info = named([*SITES, "A2", "AF7"])
    apply_montage(info, "standard_1005")
    own = make_standard_forward(info, spacing=20.0)
    renamed = {"A2": "EEG A2-A1", "AF7": "VEOG"}
    mne.rename_channels(info, renamed)
    mne.rename_channels(own["info"], renamed)
    own["sol"]["row_names"] = info.ch_names
    with pytest.warns(RuntimeWarning, match="EEG A2-A1, VEOG are left out"):
        assert make_standard_forward(info, spacing=20.0).ch_names == SITES

    data = np.outer(own["sol"]["data"][:, 300], 1e-7 * np.hanning(20))
    data += np.random.default_rng(0).normal(0, 1e-7, data.shape)
    data[-2:] *= -50
    evoked, cov = mne.EvokedArray(data, info), mne.make_ad_hoc_cov(info, {"eeg": 1e-7})
    options = {"noise_model": "fixed", "n_particles": 100, "n_dipoles": 1, "rng": 0}
    with pytest.warns(RuntimeWarning, match="VEOG, EEG A2-A1 are left out"):
        result = apply_smc(evoked, own, cov, **options)
    assert result.fitted.ch_names == SITES
    assert list(result.source_indices) == [100]
    assert "A2-A1" in result.warnings[0]
