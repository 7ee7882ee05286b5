"""Simulated recordings with known dipoles, on the sensors and the head of MNE's sample subject."""

from collections.abc import Iterator
from functools import cache
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.spatial.distance import pdist

from mne_smc import datasets

#: The paper's unit of strength (A·m), and the white noise on the gradiometers (T/m).
UNIT, WHITE_NOISE = 20e-9, 6e-14
PAPER = {"moment_std": UNIT, "noise_model": "fixed"}
CENTRE = np.array([0.0, 0.01, 0.05])

Array = np.ndarray


class Case(NamedTuple):
    """The inputs of a fit, already cut to the window, and the true positions (m)."""

    evoked: mne.Evoked
    forward: mne.Forward
    noise_cov: mne.Covariance
    truth: Array

    @property
    def inputs(self) -> tuple[mne.Evoked, mne.Forward, mne.Covariance]:
        """The arguments of a fit."""
        return self.evoked, self.forward, self.noise_cov


@cache
def head(picks: str, spacing: float = 6.0) -> tuple[mne.Info, mne.Forward, mne.Covariance]:
    """Return the good sensors of one kind, their lead field on a grid, and their real noise."""
    evoked, forward, noise_cov = datasets.load_audiovisual(eeg=picks == "eeg", spacing=spacing)
    evoked.pick(picks, exclude="bads")
    names = evoked.ch_names
    return evoked.info, forward.pick_channels(names), noise_cov.pick_channels(names)


def lead_field_at(picks: str, positions: Array) -> Array:
    """Compute the true gain, (n_points, n_channels, 3), anywhere in the head."""
    info, grid, _ = head(picks)
    layers = "320-320-320" if picks == "eeg" else "1280"
    surfaces = mne.read_bem_surfaces(
        datasets.fetch("audiovisual") / f"sample/sample-{layers}-bem.fif"
    )
    in_mri = mne.transforms.apply_trans(np.linalg.inv(grid["mri_head_t"]["trans"]), positions)
    src = mne.setup_volume_source_space(pos={"rr": in_mri, "nn": np.ones_like(in_mri)})
    forward = mne.make_forward_solution(
        info, grid["mri_head_t"], src, mne.make_bem_solution(surfaces)
    )
    return by_point(forward)


def by_point(forward: mne.Forward) -> Array:
    """Return a free-orientation gain as (n_points, n_channels, 3)."""
    return forward["sol"]["data"].reshape(forward["nchan"], -1, 3).transpose(1, 0, 2)


@cache
def between_points(picks: str) -> tuple[Array, Array]:
    """Return 1,000 positions off the grid, in the upper and outer brain, and their gain."""
    rng, points = np.random.default_rng(0), head(picks)[1]["source_rr"]
    radius = np.linalg.norm(points - CENTRE, axis=1)
    outer = points[(radius > 0.04) & (radius < 0.062) & (points[:, 2] > 0.045)]
    positions = rng.choice(outer, 1000) + rng.uniform(-0.003, 0.003, (1000, 3))
    return positions, lead_field_at(picks, positions)


def pick_apart(points: Array, count: int, gap: float, rng: np.random.Generator) -> Array:
    """Draw the indices of points that are at least `gap` (m) from each other."""
    chosen = rng.integers(len(points), size=count)
    return chosen if (pdist(points[chosen]) >= gap).all() else pick_apart(points, count, gap, rng)


def bells(times: Array, peaks: Any, width: float) -> Array:
    """Return one Gaussian time course per peak."""
    return np.exp(-0.5 * ((times - np.reshape(peaks, (-1, 1))) / width) ** 2)


def field_of(gain: Array, directions: Array, courses: Array) -> Array:
    """Return the summed field of dipoles with fixed directions."""
    directions = directions / np.linalg.norm(directions, axis=1, keepdims=True)
    return np.einsum("kca,ka,kt->ct", gain, directions, courses)


def in_white_noise(
    field: Array, truth: Array, rng: np.random.Generator, noise: float = WHITE_NOISE
) -> Case:
    """Add white noise to a field on the gradiometers."""
    info, forward, _ = head("grad")
    evoked = mne.EvokedArray(field + rng.normal(0, noise, field.shape), info)
    return Case(evoked, forward, mne.make_ad_hoc_cov(info, {"grad": noise}), truth)


def on_grid(
    strengths: list[float],
    correlated: bool,
    rng: np.random.Generator,
    noise: float = WHITE_NOISE,
    n_times: int = 30,
) -> Case:
    """Follow the paper's Experiment 1: any grid points 1 cm apart, active together or in turn."""
    forward, count = head("grad")[1], len(strengths)
    chosen = pick_apart(forward["source_rr"], count, 0.01, rng)
    peaks = np.full(count, 0.5) if correlated else (np.arange(count) + 0.5) / count
    courses = bells(np.linspace(0, 1, n_times), peaks, 0.17 if correlated else 0.2 / count)
    courses *= UNIT * np.array(strengths)[:, None]
    field = field_of(by_point(forward)[chosen], rng.normal(size=(count, 3)), courses)
    return in_white_noise(field, forward["source_rr"][chosen], rng, noise)


def off_grid(rng: np.random.Generator) -> Case:
    """Return one strong dipole between the grid's points, in white noise."""
    positions, gain = between_points("grad")
    chosen = rng.integers(len(positions), size=1)
    direction = np.cross(positions[chosen] - CENTRE, rng.normal(size=3))
    course = 5 * UNIT * bells(np.linspace(0, 1, 30), 0.5, 0.17)
    return in_white_noise(field_of(gain[chosen], direction, course), positions[chosen], rng)


def real_noise(
    info: mne.Info, cov: mne.Covariance, n_times: int, rng: np.random.Generator
) -> Array:
    """Draw a trial's noise with the recorded covariance, and a falling spectrum up to 40 Hz."""
    freqs = np.fft.rfftfreq(n_times + 600, 1 / info["sfreq"])
    spectra = np.fft.rfft(rng.normal(size=(info["nchan"], n_times + 600)))
    series = np.fft.irfft(spectra * (freqs < 40) / np.hypot(1, freqs / 20))[:, :n_times]
    scale = np.sqrt(np.diag(cov.data))
    values, vectors = np.linalg.eigh(cov.data / np.outer(scale, scale))
    return scale[:, None] * (vectors * np.sqrt(values.clip(0))) @ series / series.std()


def realistic(picks: str, n_cases: int, seed: int, counts: range = range(5)) -> Iterator[Case]:
    """Yield 20 to 60 nAm dipoles off the grid, with 2% gain errors, in averaged brain noise."""
    rng, (info, forward, cov) = np.random.default_rng(seed), head(picks)
    positions, gain = between_points(picks)
    times = np.arange(61) / info["sfreq"]
    for k in range(n_cases):
        count, nave = counts[k % len(counts)], rng.choice([30, 100, 300])
        chosen = pick_apart(positions, count, 0.03, rng)
        peaks = rng.uniform(0.03, 0.07, count if rng.random() < 0.5 else min(count, 1))
        courses = rng.uniform(20e-9, 60e-9, (count, 1)) * bells(times, peaks, 0.015)
        directions = np.cross(positions[chosen] - CENTRE, rng.normal(size=(count, 3)))
        field = field_of(gain[chosen], directions, courses) * rng.normal(
            1, 0.02, (info["nchan"], 1)
        )
        noise = real_noise(info, cov, len(times), rng) / np.sqrt(nave)
        yield Case(mne.EvokedArray(field + noise, info, nave=nave), forward, cov, positions[chosen])


def on_cortex(fixed: bool, n_cases: int, seed: int) -> Iterator[Case]:
    """Yield 0 to 3 dipoles along the template cortex's normals, in the same kind of noise."""
    rng, (info, _, cov) = np.random.default_rng(seed), head("meg")
    src = mne.setup_source_space(
        "fsaverage5", "ico4", subjects_dir=datasets.make_template_subject(), add_dist=False
    )
    free = mne.make_forward_solution(info, "fsaverage", src, mne.make_sphere_model(CENTRE, None))
    normal = mne.convert_forward_solution(free, force_fixed=True)
    outward = free["source_rr"] - CENTRE
    lever = np.linalg.norm(np.cross(outward, normal["source_nn"]), axis=1)
    visible = np.flatnonzero((lever > 0.04) & (free["source_rr"][:, 2] > 0.04))
    times = np.arange(61) / info["sfreq"]
    for k in range(n_cases):
        chosen = visible[pick_apart(free["source_rr"][visible], k % 4, 0.03, rng)]
        courses = rng.uniform(20e-9, 60e-9, (k % 4, 1)) * bells(
            times, rng.uniform(0.03, 0.07, k % 4), 0.015
        )
        data = normal["sol"]["data"][:, chosen] @ courses + real_noise(info, cov, 61, rng) / 10
        evoked = mne.EvokedArray(data, info, nave=100)
        yield Case(evoked, normal if fixed else free, cov, free["source_rr"][chosen])
