"""Regions are named no more finely than the map allows, and can be asked for."""

from dataclasses import replace

import mne
import nibabel
import numpy as np
import pytest
from crafted import crafted
from mne.transforms import apply_trans

from mne_smc import SMCResult
from mne_smc._cli.outputs import print_result
from mne_smc._results.result import fit_of

#: Places in MNI (mm).
HAND, FRONTAL, THALAMUS = (-50, -22, 52), (-22, 55, 15), (12, -18, 6)
PARIETAL, OCCIPITAL, STEM = (-25, -62, 55), (-25, -95, 0), (0, -28, -32)
RIGHT_OCCIPITAL, CEREBELLUM = (25, -95, 0), (30, -65, -35)


def mapped(result, places, shares, **layout):
    """Return a result whose first source points are at some places, and share both maps."""
    old = fit_of(result).layout
    positions, maps = old.positions.copy(), np.zeros_like(result.location_probability)
    positions[: len(places)] = apply_trans(np.linalg.inv(old.head_to_mri), np.divide(places, 1e3))
    maps[:, : len(places)] = shares
    return crafted(result, {"positions": positions, **layout}, location_probability=maps)


def sampled(result, places, sources, weights, **layout):
    """Return a result with chosen particles, in a head with no error."""
    fit = fit_of(mapped(result, places, 1 / len(places), **layout))
    sources = np.array(sources)
    particles = fit.posterior.particles._replace(
        n_dipoles=(sources >= 0).sum(axis=1),
        sources=sources,
        positions=fit.layout.positions[sources],
        weights=np.array(weights),
    )
    posterior = replace(fit.posterior, particles=particles, position_error=0.0)
    return SMCResult(fit._replace(posterior=posterior))


@pytest.mark.parametrize(
    ("places", "shares", "region"),
    [
        ([HAND, FRONTAL], [0.55, 0.45], "left postcentral"),
        ([HAND, PARIETAL, FRONTAL], [0.3, 0.3, 0.4], "left parietal lobe"),
        ([OCCIPITAL, RIGHT_OCCIPITAL, HAND], [0.3, 0.4, 0.3], "occipital lobe"),
        ([HAND, FRONTAL, THALAMUS], [0.3, 0.3, 0.4], "left hemisphere"),
        ([HAND, THALAMUS, CEREBELLUM], [0.3, 0.4, 0.3], "not localised"),
        ([STEM, THALAMUS], [0.6, 0.4], "brainstem"),
        ([STEM, (0, 30, 30), HAND], [0.3, 0.3, 0.4], "midline"),
    ],
)
def test_the_finest_name_with_half_of_the_map(fitted, places, shares, region):
    result = mapped(fitted[1], places, shares)
    assert list(result.to_data_frame()["region"]) == [region] * 2
    assert region in repr(result)
    assert "thalam" not in (repr(result) + result._repr_html_()).lower()


def test_an_unsupported_label_is_not_printed(fitted, capsys):
    fit = fit_of(fitted[1])
    place = apply_trans(np.linalg.inv(fit.layout.head_to_mri), np.divide([THALAMUS] * 2, 1e3))
    result = crafted(mapped(fitted[1], [HAND, FRONTAL], 0.5), positions=place)
    assert "Thalamus" in result.to_data_frame()["label"][0]
    print_result(result)
    printed = capsys.readouterr().out
    assert "halamus" not in printed
    assert "10  -20   10" in printed  # To the nearest centimetre, as the map is that wide.
    assert printed.index("\n".join(repr(result).splitlines()[1:4])) < printed.index("head_x_mm")
    details = printed[printed.index("\ndipole ") :].split("\n\n")[0].strip().splitlines()
    assert {len(line.split()) for line in details if not line.startswith("The map")} == {3}


def test_a_subjects_white_matter_goes_to_the_nearest_gyrus(fitted, tmp_path):
    numbers = mne.read_freesurfer_lut()[0]
    atlas = np.full((40, 40, 40), numbers["Left-Cerebral-White-Matter"], np.int32)
    atlas[32:] = numbers["ctx-lh-insula"]  # From x = -48 mm to the left.
    (tmp_path / "own/mri").mkdir(parents=True)
    image = nibabel.MGHImage(atlas, np.diag([4.0, 4, 4, 1]))
    image.to_filename(tmp_path / "own/mri/aparc+aseg.mgz")
    for x, region in ((-42, "left insula"), (-25, "left hemisphere")):
        result = mapped(fitted[1], [(x, 0, 0)], 1, subject="own")
        assert result.to_data_frame(subjects_dir=tmp_path)["region"][0] == region
        assert result.to_data_frame()["region"][0] == "left hemisphere"


def test_probabilities_over_all_counts(fitted):
    particles = [[0, -1], [0, 1], [1, 2], [-1, -1]], [0.1, 0.2, 0.3, 0.4]
    result = sampled(fitted[1], [HAND, OCCIPITAL, RIGHT_OCCIPITAL], *particles)
    for where, expected in [
        ("ctx-lh-postcentral", 0.3),
        ("postcentral-lh", 0.3),
        ("Left somatosensory cortex", 0.3),
        ("right postcentral gyrus", 0),
        ("right occipital lobe", 0.3),
        ("occipital", 0.5),
        ("left hemisphere", 0.6),
        (["left postcentral", "right visual cortex"], 0.6),
        (np.r_[np.add(HAND, [0, 9, 0]), 10] / 1e3, 0.3),
        (np.r_[np.add(HAND, [0, 11, 0]), 10] / 1e3, 0),
        ((np.divide(OCCIPITAL, 1e3), 0.005), 0.5),
        ([np.divide(HAND, 1e3), "right lateral occipital"], 0.6),
        (mne.Label([0], np.divide([HAND], 1e3), hemi="lh"), 0.3),
    ]:
        assert result.get_probability(where, coord_frame="mni") == pytest.approx(expected), where
    assert result.get_probability(fit_of(result).layout.positions[1]) == pytest.approx(0.5)


def test_the_column_is_the_probability_within_20_mm(fitted):
    result = fitted[1]
    for dipole, stated in zip(result.dipoles, result.to_data_frame()["probability"], strict=True):
        assert stated == result.get_probability([*dipole.pos[0], 0.02]) > 0.9


def test_a_label_on_the_cortex(fitted_cortex):
    case, result = fitted_cortex
    src = case.forward["src"][0]
    near = np.linalg.norm(src["rr"] - case.truth[0], axis=1) < 0.025
    inside, outside = (mne.Label(np.flatnonzero(x), hemi="lh") for x in (near, ~near))
    assert result.get_probability(outside) < 0.1 < 0.9 < result.get_probability(inside)
    assert result.get_probability(inside + mne.Label([0], hemi="rh")) > 0.9
    with pytest.raises(ValueError, match="label.morph"):
        result.get_probability(mne.Label([0], hemi="lh", subject="other"))


@pytest.mark.parametrize(
    ("where", "layout", "message"),
    [
        ("left precunes", {}, "Did you mean 'left precuneus'"),
        ((-44, -22, 8, 10), {}, "is in m"),
        ((0, 0, 0, -0.01), {}, "positive radius"),
        ([], {}, "empty"),
        (mne.Label([0], hemi="lh"), {}, "label.pos is empty"),
        ("cuneus", {"subject": "patient"}, "Pass subjects_dir"),
        ((0, 0, 0), {"subject": "patient"}, "MNI coordinates need"),
    ],
)
def test_bad_regions(fitted, where, layout, message):
    with pytest.raises(ValueError, match=message):
        crafted(fitted[1], layout).get_probability(where, coord_frame="mni")
