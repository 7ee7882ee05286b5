"""Mirror pairs under few electrodes, and ICA components: ``python benchmarks/pairs.py``."""

from functools import partial

import mne
import numpy as np
import simulations
from methods import assess, mean_and_error, show, smc
from simulations import CENTRE, Array, Case

import mne_smc

N_CASES = 30


def draw_sources(n_cases: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return pairs of positions up to 1 cm from symmetric, and their fields at 60 nAm."""
    points = simulations.between_points("eeg")[0]
    left = rng.choice(
        points[(points[:, 0] < -0.025) & (np.linalg.norm(points - CENTRE, axis=1) < 0.055)], n_cases
    )
    right = left * [-1, 1, 1] + rng.uniform(-0.0057, 0.0057, left.shape)
    positions, direction = np.stack([left, right], axis=1), rng.normal(size=(n_cases, 1, 3))
    directions = (
        direction / np.linalg.norm(direction, axis=2, keepdims=True) * [[1, 1, 1], [-1, 1, 1]]
    )
    gain = simulations.lead_field_at("eeg", positions.reshape(-1, 3)).reshape(n_cases, 2, -1, 3)
    return positions, 60e-9 * np.einsum("pkca,pka->pkc", gain, directions)


def main() -> None:
    """Fit pairs and lone sources with and without `symmetric`, and then as components."""
    mne.set_log_level("error")
    rng, (info, forward, cov) = np.random.default_rng(2024), simulations.head("eeg")
    positions, fields = draw_sources(N_CASES, rng)
    course = simulations.bells(simulations.times_until("eeg", 0.16), 0.1, 0.015)
    for n_electrodes in (21, 32):
        picks = np.linspace(0, info["nchan"] - 1, n_electrodes).round().astype(int)
        for name, count in (("pairs", 2), ("lone", 1)):
            cases = []
            for truth, field in zip(positions[:, :count], fields[:, :count], strict=True):
                evoked = simulations.average("eeg", np.outer(field.sum(axis=0), course), 100, rng)
                cases.append(Case(evoked.pick(picks), forward, cov, truth, (0.05, 0.15)))
            for symmetric in (False, True) if count == 2 else (True,):
                label = f"{n_electrodes} {name}, symmetric={symmetric}"
                show(label, assess(partial(smc, symmetric=symmetric), cases))

    right, counts = [], np.arange(10) % 2 + 1
    for batch in np.split(fields, N_CASES // len(counts)):
        maps = np.array(
            [field[:count].sum(axis=0) for field, count in zip(batch, counts, strict=True)]
        ).T
        data = (
            maps @ rng.laplace(size=(len(counts), 6000))
            + simulations.real_noise(info, cov, 6000, rng) / 10
        )
        ica = mne.preprocessing.ICA(len(counts), method="infomax", random_state=0)
        ica.fit(mne.io.RawArray(data, info))
        likeness = np.corrcoef(maps.T, ica.get_components().T)[: len(counts), len(counts) :]
        results = mne_smc.apply_smc_ica(ica, forward, rng=0)
        right += [
            results[k].n_dipoles == n
            for k, n in zip(np.abs(likeness).argmax(axis=1), counts, strict=True)
        ]
    show("ICA components", {"cases": len(right), "count right": mean_and_error(right)})


if __name__ == "__main__":
    main()
