"""What the default model's priors rest on: ``python benchmarks/priors.py eeg_raw.fif``.

The forward model's error comes from pairs of head models, and the noise from a continuous EEG. This
reaches into the package, to measure both in the very terms of the model.
"""

import argparse
from collections.abc import Iterator
from pathlib import Path

import heads
import mne
import numpy as np
from heads import Array
from simulations import tangents
from tables import Row, show

from mne_smc import make_standard_forward
from mne_smc._core.model.components import reduce_segment
from mne_smc._core.model.segment import Segment
from mne_smc._core.model.spectrum import effective_count
from mne_smc._core.threads import Threads
from mne_smc._inputs.channels import index_of
from mne_smc._inputs.preparation import Operator, Settings, make_operator

N_HEADS, N_DIPOLES = 5, 20
SIZES = np.geomspace(0.001, 0.5, 28)
QUANTILES = 0.1, 0.5, 0.9


def prepare(info: mne.Info, forward: mne.Forward) -> tuple[Operator, Array]:
    """Return an operator, and the matrix that takes its channels to the model's modes."""
    with Threads() as threads:
        operator = make_operator(info, forward, mne.make_ad_hoc_cov(info), Settings(), threads)
    return operator, operator.sources.modes.rotation @ operator.sources.whitener


def _write(values: Array, factor: float = 1.0) -> str:
    return ", ".join(f"{factor * value:.1f}" for value in np.quantile(values, QUANTILES))


def head_error(name: str, picks: str, forward: mne.Forward) -> Row:
    """Fit one dipole to fields from wrong heads, and the two errors' sizes to what it leaves."""
    info, rng = heads.head(picks)[0], np.random.default_rng(0)
    operator, to_modes = prepare(info, forward)
    sources, rows, residuals = operator.sources, index_of(operator.names, info.ch_names), []
    gain = sources.gain[..., : len(to_modes)] @ sources.modes.rotation.T
    bases, grid = np.linalg.svd(gain, full_matrices=False)[2], sources.space.grid
    for wrong in range(N_HEADS):
        positions, true_gain = (part[:N_DIPOLES] for part in heads.between_points(picks, wrong))
        for field in np.einsum("pca,pa->pc", true_gain, tangents(positions, rng)):
            field = to_modes @ field[rows]
            field /= np.sqrt(np.mean(field**2))
            best = ((bases @ field) ** 2).sum(axis=1).argmax()
            moment = np.linalg.lstsq(gain[best].T, field, rcond=1e-4)[0]
            # The dipole may also shift between the grid's points.
            shifts = moment @ (gain[grid.neighbors[best, :6]] - gain[best])
            design = np.vstack([gain[best], np.linalg.svd(shifts, full_matrices=False)[2][:3]]).T
            design /= np.linalg.norm(gain[best], axis=1).max() ** (np.arange(6) < 3)
            residuals.append(field - design @ np.linalg.lstsq(design, field, rcond=1e-4)[0])
    variances = SIZES[:, None, None] ** 2 * sources.modes.loudness + SIZES[:, None] ** 2
    variances = variances.reshape(-1, len(to_modes))
    loss = np.square(residuals) @ (1 / variances).T + np.log(variances).sum(axis=1)
    smooth, rough = np.divmod(loss.argmin(axis=1), len(SIZES))
    return {
        "Assumed head": name,
        "Smooth error (%)": _write(SIZES[smooth], 100),
        "Rough error (%)": _write(SIZES[rough], 100),
    }


def real_noise(path: Path, n_draws: int, rng: np.random.Generator) -> Iterator[mne.Evoked]:
    """Yield averages of 60 epochs at random times of a continuous EEG, which hold noise alone."""
    raw = mne.io.read_raw(path, preload=True).pick("eeg").filter(0.5, 30)
    raw.set_montage(None).set_eeg_reference()  # The template places electrodes by name.
    step = round(raw.info["sfreq"])
    for _ in range(n_draws):
        starts = np.sort(rng.choice(np.arange(step, raw.n_times - 2 * step, step), 60, False))
        samples = raw.first_samp + starts + rng.integers(step // 4, size=60)
        events = np.c_[samples, np.zeros(60, int), np.ones(60, int)]
        yield mne.Epochs(raw, events, tmin=-0.2, tmax=0.6, reject={"eeg": 150e-6}).average()


def noise_priors(path: Path) -> Row:
    """Add known responses to real noise, and hold the noise along each against its estimate."""
    rng, ratios, loudness = np.random.default_rng(0), [], []
    averages = list(real_noise(path, 200, rng))
    operator, to_modes = prepare(averages[0].info, make_standard_forward(averages[0].info))
    modes, times = operator.sources.modes, averages[0].times
    start = np.count_nonzero(times < 0)
    for evoked in averages:
        noise = to_modes @ evoked.get_data(operator.names)
        power = (noise**2).mean(axis=0)
        loudness.append(power.max() / power[:start].mean())
        field = modes.probes[rng.integers(len(modes.probes)), 0]
        course = np.exp(-0.5 * ((times - rng.uniform(0.1, 0.5)) / rng.uniform(0.015, 0.08)) ** 2)
        data = noise + np.outer(5 * noise.std() * field / field.std(), course)
        segment = Segment(data, window=slice(start, None), baseline=slice(start))
        measured, components, *_ = reduce_segment(modes, segment)
        along = noise[:, start:] @ components.filters[0]
        powers = (measured.whitener @ along) ** 2 / (components.variance[0] @ measured.shares)
        ratios.append(np.average(powers, weights=measured.brain))
    n_free = effective_count(measured.brain)
    return {
        "Log of the noise over its estimate: mean": f"{np.log(ratios).mean():.2f}",
        "standard deviation": f"{np.log(ratios).std():.2f}",
        "by chance alone": f"{np.sqrt(2 / n_free):.2f}",
        "Peak power over the baseline's": _write(np.array(loudness)),
    }


def main() -> None:
    """Print the tenth, fiftieth and ninetieth percentiles."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("raw", type=Path, help="a few minutes of EEG, with 10-05 channel names")
    args = parser.parse_args()
    mne.set_log_level("error")
    show("Real noise", [noise_priors(args.raw)])
    models = (
        ("MEG, the own skull", "meg", heads.head("meg")[1]),
        ("MEG, a sphere", "meg", heads.sphere()[0]),
        ("EEG, the own head", "eeg", heads.head("eeg")[1]),
        ("EEG, the template", "eeg", heads.template()),
    )
    show("The forward model's error", [head_error(*model) for model in models])


if __name__ == "__main__":
    main()
