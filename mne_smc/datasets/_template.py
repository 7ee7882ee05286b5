"""A template head from the files that MNE and nilearn carry, and a recording simulated on it."""

import csv
import os
from pathlib import Path
from typing import TypeAlias

import mne
import numpy as np
import pooch
from mne.utils import verbose
from scipy.signal import lfilter
from scipy.spatial import KDTree

from .._core.common import Array, Seed, make_rng
from .._template.sources import declare_volume
from .._template.subject import CORTEX, SUBJECT, write_mri, write_surfaces
from .._utils.compilation import start_compiling

Folder: TypeAlias = str | os.PathLike[str]

SFREQ = 500.0
#: The sphere that stands for the head, and the head's place in the helmet (m).
HEAD_CENTRE, HELMET_OFFSET = (0.0, 0.01, 0.045), (0.0, 0.012, 0.05)
#: Near the auditory cortices and the left hand area: position (m), peak (s), amplitude (A·m).
SOURCES = (
    ((-0.050, 0.005, 0.055), 0.09, 50e-9),
    ((0.052, 0.010, 0.055), 0.10, 40e-9),
    ((-0.040, 0.005, 0.100), 0.16, 30e-9),
)


def make_template_subject(subjects_dir: Folder | None = None) -> Path:
    """Write the template as a FreeSurfer subject, with no download, and return its subjects_dir.

    With no argument, this is the ``subjects_dir`` that MNE's own plots need for a result on
    :func:`mne_smc.make_standard_forward`, as in ``stc.plot(subjects_dir=subjects_dir)``.

    Parameters
    ----------
    subjects_dir : path-like | None
        By default a folder in the user's cache, which gets the template's cortex and MRI as the
        subjects ``fsaverage`` and ``fsaverage5``. A folder of your own gets only the cortex of
        ``fsaverage5``, so that this coarse copy never stands in for FreeSurfer's ``fsaverage``.
        Files that are already there are kept.

    Returns
    -------
    subjects_dir : pathlib.Path
        That folder.
    """
    root = Path(subjects_dir or pooch.os_cache("mne-smc") / "subjects").expanduser()
    write_surfaces(root / CORTEX)
    if not subjects_dir:
        write_surfaces(root / SUBJECT)
        for subject in (SUBJECT, CORTEX):
            write_mri(root / subject)
    return root


def template_source_space(subjects_dir: Folder | None, spacing: str) -> mne.SourceSpaces:
    """Return a surface source space on the template."""
    root = make_template_subject(subjects_dir)
    return mne.setup_source_space(CORTEX, spacing, subjects_dir=root, add_dist=False)


def _template_info() -> mne.Info:
    lines = Path(__file__).with_name("neuromag306.csv").read_text(encoding="utf-8").splitlines()
    _, *rows = csv.reader(line for line in lines if not line.startswith("#"))
    types = ["mag" if name.endswith("1") else "grad" for name, *_ in rows]
    info = mne.create_info([name for name, *_ in rows], SFREQ, types)
    for channel, (_, coil_type, *location) in zip(info["chs"], rows, strict=True):
        channel.update(loc=np.array(location, float), coil_type=int(coil_type))
    info["dev_head_t"] = mne.transforms.Transform(
        "meg", "head", mne.transforms.translation(*HELMET_OFFSET)
    )
    return info


@verbose
def make_template_forward(
    subjects_dir: Folder | None = None,
    *,
    spacing: str | float = "ico4",
    verbose: bool | str | int | None = None,
) -> tuple[mne.Info, mne.Forward]:
    """Put the template head in a 306-channel Neuromag helmet, with a spherical conductor.

    Parameters
    ----------
    subjects_dir : path-like | None
        As in :func:`make_template_subject`.
    spacing : str | float
        A spacing on the cortex, such as ``"ico4"`` (5,124 points), or that of a volume grid in mm.
    verbose : bool | str | int | None
        The log level.

    Returns
    -------
    info : mne.Info
        The sensors, sampled at 500 Hz.
    forward : mne.Forward
        The forward solution, with free orientations.
    """
    start_compiling()
    if isinstance(spacing, str):
        src = template_source_space(subjects_dir, spacing)
    else:
        src = mne.setup_volume_source_space(pos=spacing, sphere=(0, -0.02, 0.012, 0.072), mindist=0)
        declare_volume(src, CORTEX)
    info, sphere = _template_info(), mne.make_sphere_model(HEAD_CENTRE, None)
    return info, mne.make_forward_solution(info, "fsaverage", src, sphere)


def _between_points(forward: mne.Forward, targets: Array) -> Array:
    """Return, for each target, the middle of the three source points that are nearest to it."""
    _, nearest = KDTree(forward["source_rr"]).query(targets, 3)
    return forward["source_rr"][nearest].mean(axis=1)


def _fields(info: mne.Info, positions: Array) -> Array:
    """Return the gain at some positions of the head frame, shape (n_positions, n_channels, 3)."""
    src = mne.setup_volume_source_space(pos={"rr": positions, "nn": np.ones_like(positions)})
    forward = mne.make_forward_solution(info, None, src, mne.make_sphere_model(HEAD_CENTRE, None))
    return forward["sol"]["data"].reshape(info["nchan"], -1, 3).transpose(1, 0, 2)


def _noise(info: mne.Info, gain: Array, n_times: int, rng: np.random.Generator) -> Array:
    """Return a trial's noise: sensor noise and that of many small sources, low-passed at 40 Hz."""
    sensors = np.sqrt(mne.make_ad_hoc_cov(info, {"grad": 2e-12, "mag": 6e-14}).data)
    series = rng.normal(size=(len(gain) + gain.shape[1], n_times + 400))
    series = lfilter([1], [1, -0.7], series)
    series = mne.filter.filter_data(series, SFREQ, None, 40)[:, 200:-200]
    series /= series.std()
    return sensors[:, None] * series[: len(gain)] + 3e-9 * gain @ series[len(gain) :]


@verbose
def simulate_evoked(
    subjects_dir: Folder | None = None,
    *,
    spacing: str | float = "ico4",
    nave: int = 60,
    rng: Seed = 0,
    verbose: bool | str | int | None = None,
) -> tuple[mne.Evoked, mne.Forward, mne.Covariance, list[mne.Dipole]]:
    """Simulate three dipoles on the template head, in noise that is correlated in space and time.

    Two are nearly synchronous, in the auditory cortices, and one follows in the left hand area.
    As in a real head, they lie between the points of the source space.

    Parameters
    ----------
    subjects_dir, spacing
        As in :func:`make_template_forward`.
    nave : int
        The number of averaged trials; fewer make it harder.
    rng : int | numpy.random.Generator | None
        The seed of the noise.
    verbose : bool | str | int | None
        The log level.

    Returns
    -------
    evoked, forward, noise_cov
        The arguments of :func:`mne_smc.apply_smc`. The covariance is an estimate.
    truth : list of mne.Dipole
        The simulated dipoles.
    """
    generator = make_rng(rng)
    info, forward = make_template_forward(subjects_dir, spacing=spacing)
    gain, times = forward["sol"]["data"].astype(float), np.arange(-50, 126) / SFREQ
    data, truth = np.zeros((len(gain), len(times))), []
    positions = _between_points(forward, np.array([target for target, *_ in SOURCES]))
    for position, fields, (_, peak, size) in zip(
        positions, _fields(info, positions), SOURCES, strict=True
    ):
        ori = np.cross(position - HEAD_CENTRE, (0, 1, 0.3))  # Tangential, or MEG would miss it.
        ori /= np.linalg.norm(ori)
        course = size * np.exp(-0.5 * ((times - peak) / 0.015) ** 2)
        data += np.outer(fields @ ori, course)
        repeated = np.tile(position, (len(times), 1)), course, np.tile(ori, (len(times), 1))
        truth.append(mne.Dipole(times, *repeated, np.full(len(times), np.nan)))
    background = gain[:, generator.integers(gain.shape[1], size=300)]
    data += _noise(info, background, len(times), generator) / np.sqrt(nave)
    rest = _noise(info, background, 30_000, generator)
    noise_cov = mne.Covariance(np.cov(rest), info.ch_names, [], [], rest.shape[1] - 1)
    return mne.EvokedArray(data, info, times[0], "Simulation", nave), forward, noise_cov, truth
