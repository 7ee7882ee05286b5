"""Simulated recordings with known dipoles, on the sensors and the head of MNE's sample subject."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import heads
import mne
import numpy as np
from heads import CENTRE, Array, between_points, by_point, conductor, head, lead_field_at
from scipy.spatial.distance import pdist

#: The paper's unit of strength (A·m), and the white noise on the gradiometers (T/m).
UNIT, WHITE_NOISE = 20e-9, 6e-14
PAPER = {"moment_std": UNIT, "noise_model": "fixed"}
#: The window (s) around responses that peak near 0.1 s.
WINDOW = 0.05, 0.15
N_WRONG_HEADS = 20


class Case(NamedTuple):
    """The inputs of a fit, the true positions (m), and the window to fit."""

    evoked: mne.Evoked
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    truth: Array
    window: tuple[float | None, float | None] = (None, None)
    conductor: mne.bem.ConductorModel | None = None  # that of the forward solution

    @property
    def inputs(self) -> tuple[mne.Evoked, mne.Forward, mne.Covariance | None]:
        """The arguments of a fit."""
        return self.evoked, self.forward, self.noise_cov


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


def average(picks: str, field: Array, nave: int, rng: np.random.Generator) -> mne.Evoked:
    """Return a field from -0.2 s on, with 2% gain errors, in the noise of an average."""
    info, _, cov = head(picks)
    data = field * rng.normal(1, 0.02, (len(field), 1))
    data += real_noise(info, cov, field.shape[1], rng) / np.sqrt(nave)
    return mne.EvokedArray(data, info, -0.2, nave=nave, baseline=(None, 0))


def times_until(picks: str, end: float) -> Array:
    """Return the times of `average`."""
    return np.arange(-0.2, end, 1 / head(picks)[0]["sfreq"])


def tangents(positions: Array, rng: np.random.Generator) -> Array:
    """Draw directions across the head's radius."""
    return np.cross(positions - CENTRE, rng.normal(size=positions.shape))


def realistic(
    picks: str, n_cases: int, seed: int, counts: range = range(1, 4), wrong_head: bool = False
) -> Iterator[Case]:
    """Yield dipoles off the grid that peak near 0.1 s, half of the time all at once."""
    rng, (_, forward, cov) = np.random.default_rng(seed), head(picks)
    times = times_until(picks, 0.16)
    sizes = (40e-9, 100e-9) if picks == "eeg" else (20e-9, 60e-9)
    for k in range(n_cases):
        positions, gain = between_points(picks, k % N_WRONG_HEADS if wrong_head else None)
        count = counts[k % len(counts)]
        chosen = pick_apart(positions, count, 0.03, rng)
        peaks = rng.uniform(0.08, 0.12, count if rng.random() < 0.5 else min(count, 1))
        courses = rng.uniform(*sizes, (count, 1)) * bells(times, peaks, 0.015)
        field = field_of(gain[chosen], tangents(positions[chosen], rng), courses)
        evoked = average(picks, field, rng.choice([30, 100, 300]), rng)
        yield Case(evoked, forward, cov, positions[chosen], WINDOW, conductor(picks))


def in_a_sphere(case: Case) -> Case:
    """Fit MEG in a sphere."""
    forward, sphere = heads.sphere()
    return case._replace(forward=forward, conductor=sphere)


def on_the_template(case: Case) -> Case:
    """Fit EEG with no MRI."""
    return case._replace(forward=heads.template(), conductor=None)


def with_electrodes(count: int, case: Case) -> Case:
    """Keep some electrodes from all over the cap, whose channels run from front to back."""
    picks = np.linspace(0, len(case.evoked.ch_names) - 1, count).round().astype(int)
    return case._replace(evoked=case.evoked.copy().pick(picks))


def with_no_covariance(case: Case) -> Case:
    """Leave the noise to be read off the baseline."""
    return case._replace(noise_cov=None)


def patches(n_cases: int, seed: int) -> Iterator[Case]:
    """Yield eight dipoles within 1 cm of a centre, whose directions scatter by some 30 degrees."""
    rng, (_, forward, cov) = np.random.default_rng(seed), head("meg")
    positions, times = between_points("meg")[0], times_until("meg", 0.16)
    centres = rng.choice(positions[np.linalg.norm(positions - CENTRE, axis=1) < 0.05], n_cases)
    points = centres[:, None] + rng.uniform(-0.007, 0.007, (n_cases, 8, 3))
    gains = lead_field_at("meg", points.reshape(-1, 3)).reshape(n_cases, 8, -1, 3)
    for patch, gain in zip(points, gains, strict=True):
        main = tangents(patch[:1], rng)
        directions = main / np.linalg.norm(main) + rng.normal(0, 0.4, (8, 3))
        field = field_of(gain, directions, 10e-9 * bells(times, [0.1] * 8, 0.015))
        truth = patch.mean(axis=0, keepdims=True)
        yield Case(average("meg", field, 200, rng), forward, cov, truth, WINDOW, conductor("meg"))


def whole_epochs(n_cases: int, seed: int, end: float = 0.5) -> Iterator[Case]:
    """Yield 2 to 4 dipoles that come and go within 0.4 s, the earlier the briefer."""
    rng, (_, forward, cov) = np.random.default_rng(seed), head("meg")
    (positions, gain), times = between_points("meg"), times_until("meg", end)
    for k in range(n_cases):
        chosen = pick_apart(positions, 2 + k % 3, 0.03, rng)
        peaks = np.geomspace(0.03, 0.3, len(chosen))
        courses = rng.uniform(20e-9, 50e-9, (len(chosen), 1)) * bells(
            times, peaks, 0.15 * peaks[:, None]
        )
        field = field_of(gain[chosen], tangents(positions[chosen], rng), courses)
        yield Case(average("meg", field, 60, rng), forward, cov, positions[chosen])
