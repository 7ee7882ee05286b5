"""Real recordings, beside ``mne.fit_dipole``: ``python benchmarks/recordings.py``."""

from collections import Counter
from collections.abc import Iterator
from typing import NamedTuple

import heads
import mne
import numpy as np
from methods import at_peak
from tables import Row, show

import mne_smc
from mne_smc import datasets

N_SEEDS = 5


class Example(NamedTuple):
    """The inputs of a fit, the conductor for `mne.fit_dipole`, and the windows (s) to fit."""

    evoked: mne.Evoked
    forward: mne.Forward
    noise_cov: mne.Covariance | None
    conductor: mne.bem.ConductorModel
    windows: dict[str, tuple[float, float]]


def _on_template(evoked: mne.Evoked, windows: dict[str, tuple[float, float]]) -> Example:
    """Return an average with no MRI and no covariance; MNE's choice for that is a sphere."""
    evoked.set_eeg_reference(projection=True).apply_proj()
    sphere = mne.make_sphere_model("auto", "auto", evoked.info)
    return Example(evoked, mne_smc.make_standard_forward(evoked.info), None, sphere, windows)


def eeg() -> Iterator[Example]:
    """Yield the median nerve response, and three subjects' visual ones."""
    windows = {"baseline": (-0.03, -0.012), "P14": (0.012, 0.016), "N20, P30": (0.018, 0.035)}
    named = {f"Median nerve, {name}": window for name, window in windows.items()}
    yield _on_template(datasets.load_median_nerve(), named)
    for subject in (15, 16, 17):
        windows = {"baseline": (-0.15, -0.03), "P1, N1": (0.08, 0.2)}
        named = {f"ERP CORE {subject}, {name}": window for name, window in windows.items()}
        yield _on_template(datasets.load_erp_core(subject=subject), named)


def meg() -> Iterator[Example]:
    """Yield both auditory responses, and the somatosensory one."""
    for side in ("Left", "Right"):
        windows = {"baseline": (-0.15, -0.08), "N100m": (0.06, 0.13), "no window": (0.0, 0.499)}
        named = {f"{side} ear, {name}": window for name, window in windows.items()}
        inputs = datasets.load_audiovisual(f"{side} Auditory")
        yield Example(*inputs, heads.conductor("meg"), named)
    named = {"Somatosensory, baseline": (-0.045, -0.015), "Somatosensory": (0.03, 0.047)}
    yield Example(*datasets.load_somatosensory(), mne.make_sphere_model((0, 0, 0.05), None), named)


def _write(positions: np.ndarray, forward: mne.Forward, in_mni: bool) -> str:
    if in_mni:  # The template's MRI frame is MNI space.
        to_mni = np.linalg.inv(forward["mri_head_t"]["trans"])
        positions = mne.transforms.apply_trans(to_mni, positions)
    return "; ".join(" ".join(f"{1e3 * x:.0f}" for x in position) for position in positions)


def describe(recording: Example, name: str, in_mni: bool) -> Row:
    """Fit one window with several seeds, and its peak with `mne.fit_dipole`."""
    evoked, forward, noise_cov, conductor, windows = recording
    tmin, tmax = windows[name]
    results = [
        mne_smc.apply_smc(evoked, forward, noise_cov, tmin=tmin, tmax=tmax, rng=seed)
        for seed in range(N_SEEDS)
    ]
    count, n_agreed = Counter(result.n_dipoles for result in results).most_common(1)[0]
    chances = [result.n_dipoles_probability[count] for result in results]
    typical = next(result for result in results if result.n_dipoles == count)
    positions = np.reshape([dipole.pos[0] for dipole in typical.dipoles], (-1, 3))

    peak, single = at_peak(evoked.copy().crop(tmin, tmax)), np.empty((0, 3))
    if tmax > 0:
        cov = mne.make_ad_hoc_cov(evoked.info) if noise_cov is None else noise_cov
        trans = None if conductor["is_sphere"] else forward["mri_head_t"]
        single = mne.fit_dipole(peak, cov, conductor, trans)[0].pos
    return {
        "Window": name,
        "Count": count,
        "Seeds": n_agreed,
        "Probability": f"{np.mean(chances):.2f} ± {np.std(chances, ddof=1) / N_SEEDS**0.5:.2f}",
        "Dipoles": _write(positions, forward, in_mni),
        "fit_dipole": _write(single, forward, in_mni),
    }


def main() -> None:
    """Print a table for EEG, and one for MEG."""
    mne.set_log_level("error")
    for title, recordings in (("EEG, in MNI mm", eeg()), ("MEG, in the head frame (mm)", meg())):
        in_mni = title.startswith("EEG")
        show(title, [describe(each, name, in_mni) for each in recordings for name in each.windows])


if __name__ == "__main__":
    main()
