"""The template's forward solution, against MNE and against the geometry that went in."""

import os
from pathlib import Path

import mne
import numpy as np
import pooch
import pytest
from mne.transforms import apply_trans
from mne.utils import object_diff

from mne_smc import apply_smc, make_standard_forward, read_smc
from mne_smc._results.anatomy import find_anatomy
from mne_smc._results.result import fit_of
from mne_smc._template import head
from mne_smc._template.cache import cached_folder
from mne_smc._template.names import look_up
from mne_smc._template.sensors import place_head

FSAVERAGE = Path(mne.__file__).parent / "data/fsaverage"
TO_HEAD = np.linalg.inv(mne.read_trans(FSAVERAGE / "fsaverage-trans.fif")["trans"])
SCALP = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-head.fif", verbose="error")[0]["rr"]
NAMES = mne.channels.make_standard_montage("biosemi64").ch_names
NUMBERS = [f"E{k}" for k in range(64)]
CAP = apply_trans(TO_HEAD, look_up(NAMES))
FIDUCIALS = apply_trans(TO_HEAD, head.fiducials())
SPACING = 20.0
MONTAGES = [name for name in mne.channels.get_builtin_montages() if "artinis" not in name]


def cap(names, positions=None, fiducials=()):
    info = mne.create_info(names, 250.0, "eeg")
    if positions is None:
        return info
    points = dict(zip(("lpa", "nasion", "rpa"), fiducials, strict=False))
    electrodes = dict(zip(names, positions, strict=True))
    montage = mne.channels.make_dig_montage(electrodes, coord_frame="head", **points)
    return info.set_montage(montage, verbose="error")


def placed(info):
    return np.array(list(place_head(info, with_meg=False).electrodes.values()))


def distances(first, second):
    return np.linalg.norm(first - second, axis=-1)


def in_mni(forward):
    return apply_trans(np.linalg.inv(forward["mri_head_t"]["trans"]), forward["source_rr"])


def test_names_alone_lead_to_a_named_dipole(tmp_path):
    info = cap(NAMES)
    before = info.copy()
    forward = make_standard_forward(info, spacing=SPACING)
    assert not object_diff(info, before)
    forward.save(tmp_path / "a-fwd.fif")
    forward = mne.read_forward_solution(tmp_path / "a-fwd.fif")

    truth = np.array([[-0.04, -0.02, 0.06]])
    src = mne.setup_volume_source_space(pos={"rr": truth, "nn": np.ones((1, 3))})
    field = mne.make_forward_solution(cap(NAMES, CAP), "fsaverage", src, head.make_conductor(3))
    data = np.outer(field["sol"]["data"] @ [0, 50e-9, 0], np.hanning(20))
    data += np.random.default_rng(0).normal(0, 1e-7, data.shape)
    cov = mne.make_ad_hoc_cov(info, {"eeg": 1e-7})
    options = {"noise_model": "fixed", "n_particles": 200, "rng": 0}
    apply_smc(mne.EvokedArray(data, info), forward, cov, **options).save(tmp_path / "a-smc.h5")
    fit = fit_of(read_smc(tmp_path / "a-smc.h5"))
    anatomy, (position,) = find_anatomy(fit.layout), fit.found.positions
    assert distances(apply_trans(anatomy.to_mni @ fit.layout.head_to_mri, position), truth) < 2e-3
    assert anatomy.label(fit.found.sources[0], position) == "ctx-lh-precentral"


def test_the_conductor_follows_the_template():
    scalp, outer, inner = (surface["rr"] for surface in head.make_conductor(3)["surfs"])
    skull = mne.read_bem_surfaces(FSAVERAGE / "fsaverage-inner_skull-bem.fif")[0]["rr"]
    assert distances(inner[::5, None], skull).min(axis=1).max() < 0.004
    assert np.median(distances(scalp[::5, None], SCALP).min(axis=1)) < 0.005
    assert 0.003 < distances(outer, inner).min() < distances(outer, inner).max() < 0.00701


@pytest.mark.parametrize("spelling", ["{}", "EEG {}-Ref", "{}..", "eeg_{} - A1", " {}-LE"])
def test_spellings(spelling):
    old = ["FP1", "fp2", "T3", "t4", "T5", "T6", "CZ", "FCZ", "O1"]
    new = ["Fp1", "Fp2", "T7", "T8", "P7", "P8", "Cz", "FCz", "O1"]
    found = placed(cap([spelling.format(name) for name in old]))
    np.testing.assert_array_equal(found, placed(cap(new)))
    assert found[2, 0] < -0.075 < 0.075 < found[3, 0]
    assert found[6, 2] > 0.095


@pytest.mark.parametrize("name", MONTAGES)
@pytest.mark.filterwarnings("ignore:.*deprecated")
def test_every_montage_reaches_the_scalp(name):
    montage = mne.channels.make_standard_montage(name)
    found = placed(mne.create_info(montage.ch_names, 250.0, "eeg").set_montage(montage))
    assert len(found) == len(montage.ch_names)
    assert np.median(distances(found[:, None], SCALP).min(axis=1)) < 0.007


def test_a_spherical_cap_with_no_names_lands_near_its_places():
    positions = mne.channels.make_standard_montage("biosemi64").get_positions()["ch_pos"]
    assert distances(placed(cap(NUMBERS, positions.values())), look_up(NAMES)).mean() < 0.012


def test_fiducials_keep_a_cap_that_slipped():
    turn = mne.transforms.rotation(z=0.15)
    slipped = apply_trans(turn, CAP)
    found = apply_trans(TO_HEAD, placed(cap(NAMES, slipped, FIDUCIALS)))
    assert distances(found, slipped).mean() < distances(found, CAP).mean()


def test_a_smaller_head_has_the_same_mni_and_larger_potentials(tmp_path):
    infos = [cap(NUMBERS, size * CAP, size * FIDUCIALS) for size in (1.0, 0.8)]
    adult, child = (make_standard_forward(info, spacing=SPACING) for info in infos)
    child.save(tmp_path / "a-fwd.fif")
    child = mne.read_forward_solution(tmp_path / "a-fwd.fif")
    np.testing.assert_allclose(in_mni(child), 0.02 * np.round(in_mni(adult) / 0.02), atol=1e-6)
    np.testing.assert_allclose(child["source_rr"], 0.8 * adult["source_rr"], atol=3e-4)
    difference = child["sol"]["data"] * 0.8**2 - adult["sol"]["data"]
    assert np.linalg.norm(difference) < 0.01 * np.linalg.norm(adult["sol"]["data"])
    kept = [channel["loc"][:3] for channel in child["info"]["chs"]]
    np.testing.assert_allclose(kept, 0.8 * CAP, atol=1e-6)


def test_meg_gets_the_scaled_template(volume):
    info = mne.pick_info(volume[0], mne.pick_types(volume[0], meg="mag"))
    with pytest.raises(ValueError, match="digitised fiducials"):
        make_standard_forward(info)
    fiducials = dict(zip(("lpa", "nasion", "rpa"), 0.9 * FIDUCIALS, strict=True))
    shape = 0.9 * apply_trans(TO_HEAD, SCALP[SCALP[:, 2] > -0.03][::5])
    info.set_montage(mne.channels.make_dig_montage(hsp=shape, coord_frame="head", **fiducials))
    forward = make_standard_forward(info, spacing=SPACING)
    assert forward["info"]["dev_head_t"] == info["dev_head_t"]
    expected = 0.9 * apply_trans(TO_HEAD, in_mni(forward))
    assert distances(forward["source_rr"], expected).max() < 1e-3

    (skull,) = head.make_conductor(1)["surfs"]
    skull = {key: skull[key] for key in skull.keys() & {"id", "sigma", "np", "ntri", "tris", "rr"}}
    skull.update(rr=0.9 * apply_trans(TO_HEAD, skull["rr"]), coord_frame=5)
    bem = mne.make_bem_solution([mne.surface.complete_surface_info(skull)])
    src = mne.setup_volume_source_space(pos={"rr": expected, "nn": np.ones_like(expected)})
    gain = mne.make_forward_solution(info, None, src, bem)["sol"]["data"]
    assert np.linalg.norm(forward["sol"]["data"] - gain) < 0.02 * np.linalg.norm(gain)


@pytest.mark.parametrize(
    ("names", "positions", "message"),
    [
        (NAMES, 1e3 * CAP, "unit.*millimetres"),
        (NUMBERS, 1e2 * CAP, "unit.*centimetres"),
        (NAMES, CAP / 0.095, "unit sphere"),
        (NAMES, 1e-3 * CAP, "unit is wrong"),
        (NAMES, CAP[:, [1, 0, 2]] * [1, -1, 1], "x seems to point to the front, y to the left"),
        (NAMES, CAP[:, [1, 2, 0]], "x seems to point to the front, y to the top"),
        (NAMES, CAP * [-1, 1, 1], "x seems to point to the left"),
        (NUMBERS, CAP[:, [1, 0, 2]], "swapped.*y from ear to ear"),
        (NUMBERS, CAP[:, [0, 2, 1]], r"swapped.*towards \+y"),
        (NAMES, CAP * [1, 1, 0], "one plane"),
        (NUMBERS, None, "neither a position nor a name.*set_montage"),
        ([f"{row}{k}" for row in "ABCD" for k in range(1, 33)], None, "set_montage"),
        (["Fp1-F7", "F7-T3", "T3-T5", "T5-O1"], None, "bipolar"),
    ],
)
def test_mistakes_are_named(names, positions, message):
    with pytest.raises(ValueError, match=message):
        make_standard_forward(cap(names, positions))


def test_doubtful_electrodes_earn_a_warning():
    with pytest.warns(RuntimeWarning, match="HEOG have neither.*left out"):
        assert len(placed(cap([*NAMES, "HEOG"]))) == 64
    exchanged = [{"F3": "P4", "P4": "F3"}.get(name, name) for name in NAMES]
    with pytest.warns(RuntimeWarning, match="P4, F3 are over 45 mm"):
        placed(cap(exchanged, CAP, FIDUCIALS))
    stray = np.vstack([CAP[:-1], [0.3, 0.3, 0.3]])
    with pytest.warns(RuntimeWarning, match="O2 are far off the head"):
        assert distances(placed(cap(NAMES, stray, FIDUCIALS)), look_up(NAMES)).max() < 0.008


def test_the_cache_survives_damage_and_a_folder_that_cannot_be_written(tmp_path, monkeypatch):
    monkeypatch.setattr(pooch, "os_cache", lambda name: tmp_path / name)
    calls = []

    def write(folder):
        calls.append(folder)
        (folder / "file").write_text("whole")

    file = cached_folder("thing", write) / "file"
    assert cached_folder("thing", write) == file.parent
    assert len(calls) == 1
    file.write_text("wholE")
    assert (cached_folder("thing", write) / "file").read_text() == "whole"
    assert [path.name for path in file.parents[1].iterdir()] == ["thing"]
    monkeypatch.setattr(pooch, "os_cache", lambda name: file / name)
    assert (cached_folder("thing", write) / "file").read_text() == "whole"


@pytest.mark.parametrize("distance", [0.06, 0.15, 0.5, 3.0, 100.0])
@pytest.mark.parametrize(
    ("names", "fiducials"),
    [(NAMES, ()), (NUMBERS, ()), (NUMBERS, FIDUCIALS)],
    ids=["names", "bare", "fiducials"],
)
def test_far_off_electrodes_do_not_move_the_others(names, fiducials, distance):
    positions, strays = CAP[::2].copy(), [3, 11, 20, 27]
    outward = positions[strays] - (0, 0, 0.04)
    positions[strays] += distance * outward / np.linalg.norm(outward, axis=1, keepdims=True)
    with pytest.warns(RuntimeWarning) as caught:
        found = place_head(cap(names[::2], positions, fiducials), with_meg=False)
    assert "far off the head" in str(caught[0].message)
    rest = np.delete(np.arange(32), strays)
    clean = place_head(cap([names[2 * k] for k in rest], positions[rest], fiducials), False)
    assert found.alignment.size == pytest.approx(clean.alignment.size, abs=1e-3)
    for name, position in clean.electrodes.items():
        assert distances(found.electrodes[name], position) < 1e-4


@pytest.mark.parametrize("distance", [0.1, 1.0, 30.0])
def test_far_off_head_shape_points_do_not_scale_the_template(volume, distance):
    info = volume[0].copy()
    shape = apply_trans(TO_HEAD, SCALP[SCALP[:, 2] > -0.03][::20])
    shape[:5] = distance * np.array([1, 1, -1]) + 0.01 * np.eye(5, 3)
    fiducials = dict(zip(("lpa", "nasion", "rpa"), FIDUCIALS, strict=True))
    info.set_montage(mne.channels.make_dig_montage(hsp=shape, coord_frame="head", **fiducials))
    assert place_head(info, with_meg=True).alignment.size == pytest.approx(1, abs=0.005)


@pytest.mark.filterwarnings("ignore:The data have no head shape")
def test_ctf_without_its_references_names_the_compensation(recordings):
    raw = mne.io.read_raw_ctf(Path(os.environ["MNE_SMC_DATA"]) / "somMDYO-18av.ds", verbose="error")
    raw.pick(["meg", "ref_meg"])
    whole = make_standard_forward(raw.info, spacing=25.0)["sol"]["data"]
    with pytest.warns(RuntimeWarning, match="compensation grade 3.*raw.info"):
        bare = make_standard_forward(raw.pick("mag").info, spacing=25.0)["sol"]["data"]
    assert np.linalg.norm(bare - whole) > 0.05 * np.linalg.norm(whole)
