"""Sources between the grid's points, in a head that differs from the fit's."""

from functools import cache

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d
from simulation import SEED

from mne_smc import apply_smc, datasets
from mne_smc.metrics import localization_error

SFREQ, CENTRE = 250.0, np.array([0.0, 0.0, 0.04])
TIMES = np.arange(-50, 126) / SFREQ
#: The head frame (m): a source, another 3 cm from it, and one near the first one's mirror image.
LEFT, NEXT, RIGHT = np.array([[-0.047, 0.003, 0.071], [-0.036, 0.03, 0.078], [0.049, 0.007, 0.069]])
PATCH = LEFT + 0.008 * np.array([[0, 1, 0], [0, -1, 0], [0.5, 0, 0.8], [-0.5, 0, -0.8]])
WINDOW = {"tmin": 0.05, "tmax": 0.15}


@cache
def head(kind):
    """Return the sensors, the fit's forward, and the true gain of those points and 200 more."""
    rng = np.random.default_rng(0)
    if kind == "meg":
        info = datasets.make_template_forward(spacing=40.0, verbose="error")[0]
        info = (
            mne.EvokedArray(np.zeros((306, 8)), info).decimate(2, verbose="error").pick("grad").info
        )
    else:
        cap = mne.channels.make_standard_montage(f"biosemi{kind}").get_positions()["ch_pos"]
        cap = {name: CENTRE + 0.09 * at / np.linalg.norm(at) for name, at in cap.items()}
        montage = mne.channels.make_dig_montage(cap, coord_frame="head")
        info = mne.create_info(list(cap), SFREQ, "eeg").set_montage(montage)
    ongoing = rng.normal(size=(200, 3)) + [0, 0, 0.5]
    ongoing *= rng.uniform(0.03, 0.06, (200, 1)) / np.linalg.norm(ongoing, axis=1, keepdims=True)
    points = np.vstack([LEFT, NEXT, RIGHT, PATCH, CENTRE + ongoing])
    grid = mne.setup_volume_source_space(pos=8.0, sphere=(*CENTRE, 0.072), mindist=0, exclude=10)
    between = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})
    assumed = mne.make_sphere_model(CENTRE, 0.09)
    true = mne.make_sphere_model(
        CENTRE + [0.001, -0.002, 0.001], 0.09, sigmas=(0.33, 1, 0.005, 0.33)
    )
    gain = mne.make_forward_solution(info, None, between, true)["sol"]["data"].astype(float)
    gain = gain.reshape(len(gain), -1, 3) * rng.normal(1, 0.01, (len(gain), 1, 1))
    return info, mne.make_forward_solution(info, None, grid, assumed), gain


def bell(peak, width=0.015, size=80e-9, times=TIMES):
    return size * np.exp(-0.5 * ((times - peak) / width) ** 2)


def record(kind, courses, seed=0, nave=100, times=TIMES):
    """Return the inputs of a fit, given a time course for some of the true points."""
    (info, forward, gain), rng = head(kind), np.random.default_rng(seed)
    mixing = 3e-9 * gain[:, 7:].reshape(len(gain), -1)
    mixing = np.hstack([mixing, 0.3 * np.linalg.norm(mixing, axis=1).mean() * np.eye(len(gain))])
    series = gaussian_filter1d(rng.normal(size=(mixing.shape[1], len(times))), 1.2, mode="wrap")
    data = mixing @ series / series.std() / np.sqrt(nave)
    for point, course in courses.items():
        direction = np.array([0.45, 0.3, 0.8]) * [-1 if point == 2 else 1, 1, 1]
        direction += (point >= 3) * 0.5 * np.random.default_rng(point).normal(size=3)
        data += np.outer(gain[:, point] @ direction / np.linalg.norm(direction), course)
    evoked = mne.EvokedArray(data, info, times[0], nave=nave, baseline=(None, 0))
    return evoked, forward, mne.Covariance(mixing @ mixing.T, info.ch_names, [], [], 20_000)


def fit(*inputs, **options):
    return apply_smc(*inputs, **{"rng": SEED, "n_particles": 400, **options})


def assert_finds(result, truth, within=0.008):
    assert result.n_dipoles == len(truth), result
    assert localization_error(result.dipoles, truth) < within, result
