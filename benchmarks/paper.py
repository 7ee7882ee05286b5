"""The paper's Tables 1 to 3 and its variance comparison: ``python benchmarks/paper.py``."""

import time
from collections.abc import Iterator
from functools import partial
from itertools import product

import heads
import mne
import numpy as np
import simulations
from methods import smc
from scores import assess, pick
from simulations import PAPER, UNIT, WHITE_NOISE
from tables import Row, mean_and_error, show

import mne_smc

#: The runs behind each row.
N_CASES, N_MIXED, N_TIMED, N_REPEATS = 50, 100, 10, 200
#: The repeats are split into this many groups, whose spread gives the standard error.
N_GROUPS = 5


def table_1(rng: np.random.Generator) -> Iterator[Row]:
    """Fit 2 to 4 dipoles, active in turn or together."""
    for correlated, count in product((False, True), (2, 3, 4)):
        cases = (simulations.on_grid([1] * count, correlated, rng) for _ in range(N_CASES))
        label = {"Dipoles": f"{count}, {'together' if correlated else 'in turn'}"}
        yield label | pick(assess(partial(smc, **PAPER), cases), "Δd", "Δc (mm)")


def table_2(rng: np.random.Generator) -> Iterator[Row]:
    """Fit strengths 1 and 10, in enough noise for a wrong σ_q to matter."""
    cases = [
        simulations.on_grid([1, 10], bool(k % 2), rng, 8 * WHITE_NOISE) for k in range(N_MIXED)
    ]
    models = {f"σ_q = {size}": PAPER | {"moment_std": size * UNIT} for size in (1, 5, 10)}
    models |= {"σ_q inferred": {"noise_model": "fixed"}, "The defaults": {}}
    for name, options in models.items():
        figures = assess(partial(smc, **options), cases)
        yield {"Model": name} | pick(figures, "Count right", "Δd", "Δc (mm)")


def table_3(rng: np.random.Generator) -> Iterator[Row]:
    """Time windows of growing length around the peak of two correlated dipoles."""
    case, lengths = simulations.on_grid([1, 1], True, rng), (1, 5, 10, 20, 30)
    seconds = np.empty((len(lengths), N_TIMED))
    for seed, (row, length) in product(range(N_TIMED), enumerate(lengths)):
        first = 15 - length // 2
        tmin, tmax = case.evoked.times[[first, first + length - 1]]
        start = time.perf_counter()
        mne_smc.apply_smc(*case.inputs, tmin=tmin, tmax=tmax, rng=seed, **PAPER)
        seconds[row, seed] = time.perf_counter() - start
    for length, each in zip(lengths[1:], seconds[1:], strict=True):
        yield {"Samples": length, "Time over one sample's": mean_and_error(each, seconds[0])}


def variance_comparison(rng: np.random.Generator) -> Iterator[Row]:
    """Run both samplers many times on one topography of a shallow and a deep dipole."""
    forward = heads.head("grad")[1]
    points = forward["source_rr"]
    chosen = [
        np.linalg.norm(points - at, axis=1).argmin()
        for at in ((-0.05, 0, 0.08), (0.025, 0.01, 0.07))
    ]
    field = heads.by_point(forward)[chosen, :, 1].sum(axis=0)
    noise = 0.05 * np.abs(field).max()
    arrays = forward["sol"]["data"] / noise, field / noise + rng.normal(size=len(field)), points
    samplers = {
        "Full": mne_smc.fit_full_smc,
        "Semi-analytic": partial(mne_smc.fit_arrays, noise_model="fixed"),
    }
    for name, sampler in samplers.items():
        runs = (sampler(*arrays, moment_std=1, n_particles=100, rng=rng) for _ in range(N_REPEATS))
        maps = np.reshape([run.get_intensity() for run in runs], (N_GROUPS, -1, len(points)))
        spread = maps.std(axis=1, ddof=1)
        yield {
            "Sampler": name,
            "Largest": mean_and_error(spread.max(axis=1), digits=3),
            "Summed over the points": mean_and_error(spread.sum(axis=1)),
        }


def main() -> None:
    """Run the experiments."""
    mne.set_log_level("error")
    rng = np.random.default_rng(2026)
    show("Table 1", list(table_1(rng)))
    show("Table 2", list(table_2(rng)))
    show("The intensity's standard deviation between runs", list(variance_comparison(rng)))
    show("Table 3", list(table_3(rng)))


if __name__ == "__main__":
    main()
