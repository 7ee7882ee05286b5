"""Mirror pairs under few electrodes, and ICA components: ``python benchmarks/pairs.py``."""

from collections.abc import Iterator
from functools import partial
from itertools import product

import heads
import mne
import numpy as np
import simulations
from heads import CENTRE, Array
from methods import smc
from scores import assess, pick
from simulations import WINDOW, Case, with_electrodes
from tables import Row, mean_and_error, show

import mne_smc

N_CASES, N_COMPONENTS = 60, 10


def draw_sources(n_cases: int, rng: np.random.Generator) -> tuple[Array, Array]:
    """Return pairs of positions up to 1 cm from symmetric, and their fields at 60 nAm."""
    points = heads.between_points("eeg")[0]
    left = rng.choice(
        points[(points[:, 0] < -0.025) & (np.linalg.norm(points - CENTRE, axis=1) < 0.055)], n_cases
    )
    right = left * [-1, 1, 1] + rng.uniform(-0.0057, 0.0057, left.shape)
    positions, direction = np.stack([left, right], axis=1), rng.normal(size=(n_cases, 1, 3))
    directions = (
        direction / np.linalg.norm(direction, axis=2, keepdims=True) * [[1, 1, 1], [-1, 1, 1]]
    )
    gain = heads.lead_field_at("eeg", positions.reshape(-1, 3)).reshape(n_cases, 2, -1, 3)
    return positions, 60e-9 * np.einsum("pkca,pka->pkc", gain, directions)


def averages(positions: Array, fields: Array, rng: np.random.Generator) -> Iterator[Row]:
    """Fit pairs, and their left halves alone, with and without `symmetric`."""
    _, forward, cov = heads.head("eeg")
    course = simulations.bells(simulations.times_until("eeg", 0.16), 0.1, 0.015)
    for name, count in (("A pair", 2), ("One", 1)):
        cases = []
        for truth, field in zip(positions[:, :count], fields[:, :count], strict=True):
            evoked = simulations.average("eeg", np.outer(field.sum(axis=0), course), 100, rng)
            cases.append(Case(evoked, forward, cov, truth, WINDOW))
        for n_electrodes, symmetric in product((21, 32), (False, True)):
            thinned = (with_electrodes(n_electrodes, case) for case in cases)
            figures = assess(partial(smc, symmetric=symmetric), thinned)
            label = {"Sources": name, "Electrodes": n_electrodes, "symmetric": symmetric}
            yield label | pick(figures, "Count right", "Found", "Δc (mm)")


def components(fields: Array, rng: np.random.Generator) -> Iterator[bool]:
    """Mix lone sources and pairs, separate them by ICA, and tell if each gets its count."""
    info, forward, cov = heads.head("eeg")
    counts = np.arange(N_COMPONENTS) % 2 + 1
    for batch in np.split(fields, N_CASES // N_COMPONENTS):
        maps = np.array([field[:n].sum(axis=0) for field, n in zip(batch, counts, strict=True)])
        data = maps.T @ rng.laplace(size=(N_COMPONENTS, 6000))
        data += simulations.real_noise(info, cov, 6000, rng) / 10
        ica = mne.preprocessing.ICA(N_COMPONENTS, method="infomax", random_state=0)
        ica.fit(mne.io.RawArray(data, info))
        likeness = np.corrcoef(maps, ica.get_components().T)[:N_COMPONENTS, N_COMPONENTS:]
        results = mne_smc.apply_smc_ica(ica, forward, rng=0)
        for component, count in zip(np.abs(likeness).argmax(axis=1), counts, strict=True):
            yield results[component].n_dipoles == count


def main() -> None:
    """Print both tables."""
    mne.set_log_level("error")
    rng = np.random.default_rng(2026)
    positions, fields = draw_sources(N_CASES, rng)
    show("Mirror pairs", list(averages(positions, fields, rng)))
    show("ICA components", [{"Count right": mean_and_error(list(components(fields, rng)))}])


if __name__ == "__main__":
    main()
