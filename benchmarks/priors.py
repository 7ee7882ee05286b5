"""What the default model's priors rest on: ``python benchmarks/priors.py``.

The forward model's error comes from pairs of head models, and the noise from real averages. This
reaches into the package, to measure both in the very terms of the model.
"""

from collections.abc import Iterator

import heads
import mne
import numpy as np
from heads import Array
from simulations import tangents
from tables import Row, show

from mne_smc import datasets, make_standard_forward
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


def real_noise(n_draws: int, rng: np.random.Generator) -> Iterator[mne.Evoked]:
    """Yield whole epochs of an average's noise, from the oddball study.

    The responses cancel in the interaction of a subject's four conditions. Four subjects are
    averaged with random signs, so that what is left of one's response does not stand out.
    """
    subjects = zip(*datasets.load_oddball().values(), strict=True)
    noise = [mne.combine_evoked(list(own), [1, -1, -1, 1]) for own in subjects]
    for _ in range(n_draws):
        four = [noise[k] for k in rng.choice(len(noise), 4, replace=False)]
        yield mne.combine_evoked(four, rng.choice([-1, 1], 4)).apply_baseline((None, 0))


def noise_priors() -> Row:
    """Add known responses to real noise, and hold the noise along each against its estimate."""
    rng, ratios, loudness = np.random.default_rng(0), [], []
    averages = list(real_noise(200, rng))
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
        ratios.append(measured.mean_power(along[None, :, None])[0, 0] / components.variance[0, 0])
    n_free = effective_count(measured.reached * measured.ongoing)
    return {
        "Log of the noise over its estimate: mean": f"{np.log(ratios).mean():.2f}",
        "standard deviation": f"{np.log(ratios).std():.2f}",
        "by chance alone": f"{np.sqrt(2 / n_free):.2f}",
        "Peak power over the baseline's": _write(np.array(loudness)),
    }


def main() -> None:
    """Print the tenth, fiftieth and ninetieth percentiles."""
    mne.set_log_level("error")
    models = (
        ("MEG, the own skull", "meg", heads.head("meg")[1]),
        ("MEG, a sphere", "meg", heads.sphere()[0]),
        ("EEG, the own head", "eeg", heads.head("eeg")[1]),
        ("EEG, the template", "eeg", heads.template()),
    )
    show("The forward model's error", [head_error(*model) for model in models])
    show("Real noise", [noise_priors()])


if __name__ == "__main__":
    main()
