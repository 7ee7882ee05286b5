"""The kind of head model is read off the gain, and its satellites have a proper prior."""

from itertools import product

import mne
import numpy as np
import pytest
from mne.io.constants import FIFF
from scipy.spatial import ConvexHull

from mne_smc._core.model import heads, prior


def by_point(forward):
    gain = forward["sol"]["data"]
    return gain.T.reshape(forward["nsource"], -1, len(gain)).astype(np.float32)


def test_a_sphere_is_recognised(volume):
    gain = by_point(volume[1])
    assert heads.recognise_head(gain, electric=False) is heads.SPHERICAL
    assert heads.recognise_head(gain[:, :1], electric=False) is heads.MAGNETIC
    assert heads.recognise_head(gain, electric=True) is heads.ELECTRIC


def test_an_egg_is_no_sphere(volume):
    directions = np.random.default_rng(0).normal(size=(200, 3))
    directions /= np.linalg.norm(directions, axis=1, keepdims=True)
    points, triangles = directions * [0.07, 0.08, 0.075], ConvexHull(directions).simplices
    inward = np.linalg.det(points[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    skull = {"rr": points + [0, 0, 0.04], "tris": triangles, "sigma": 0.3}
    skull |= {"id": FIFF.FIFFV_BEM_SURF_ID_BRAIN, "coord_frame": FIFF.FIFFV_COORD_MRI}
    bem = mne.make_bem_solution([mne.surface.complete_surface_info(skull)])
    src = mne.setup_volume_source_space(pos=20.0, bem=bem, mindist=10.0)
    gain = by_point(mne.make_forward_solution(volume[0], mne.Transform("head", "mri"), src, bem))
    assert heads.recognise_head(gain, electric=False) is heads.MAGNETIC


def test_the_share_of_subsets_by_enumeration():
    patterns = np.array(list(product([0, 1], repeat=4)))
    chances = np.exp(prior.pattern_prior(4))[patterns.sum(axis=1)]
    expected = [chances[~patterns[:, size:].any(axis=1)].sum() for size in range(5)]
    np.testing.assert_allclose(prior.share_of_subsets(4), expected)
    assert expected[-1] == pytest.approx(1)


def test_a_few_chosen_sites_have_no_satellites():
    counts, satellites = prior.count_prior(0.25, 2), heads.MAGNETIC.satellites
    few = prior.make_prior(counts, np.ones(2), n_episodes=4, satellites=satellites, near_mass=0.5)
    n_sets, weight_of_each = np.array([1, 2, 1]), 0.5 ** np.arange(3)
    np.testing.assert_allclose(few.log_size[:, 0] + np.log(n_sets * weight_of_each), counts)
    assert not few.ruled_out.any()
