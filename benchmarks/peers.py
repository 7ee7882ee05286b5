"""Speed and accuracy beside sesameeg, the closest peer: ``python benchmarks/peers.py``.

It needs the ``bench`` extra. The grid is coarse and the window short, as sesameeg's time grows with
both. Each method runs on one core, and its time includes preparing the forward solution.
"""

import argparse
import time
from collections.abc import Callable, Iterator
from functools import partial

import heads
import mne
import numpy as np
import simulations
from methods import Estimate, sesame, smc
from scores import assess, pick
from simulations import PAPER, UNIT, Case
from tables import mean_and_error, show
from threadpoolctl import threadpool_limits

from mne_smc import datasets

#: The grid's spacing (mm), and the samples of a case.
SPACING, N_TIMES = 10.0, 10
METHODS = {
    # It has its defaults, but for the radius (m) of its neighbours, of which 10 mm gives too few.
    "sesameeg, 100 particles": partial(sesame, radius=1.5e-3 * SPACING),
    "The paper's model, 100 particles": partial(smc, n_jobs=1, n_particles=100, **PAPER),
    "The paper's model, 1,000 particles": partial(smc, n_jobs=1, **PAPER),
    "The same with σ_q inferred": partial(smc, n_jobs=1, noise_model="fixed"),
    "The defaults": partial(smc, n_jobs=1),
}


def coarse_cases(n_cases: int, seed: int) -> Iterator[Case]:
    """Yield 1 to 3 dipoles on the grid in white noise, which both packages' models can describe."""
    forward = datasets.load_audiovisual(spacing=SPACING)[1]
    forward.pick_channels(heads.head("grad")[0].ch_names)
    rng, points = np.random.default_rng(seed), forward["source_rr"]
    for number in range(n_cases):
        count, correlated = 1 + number % 3, number % 2
        chosen = simulations.pick_apart(points, count, 0.03, rng)
        peaks = np.full(count, 0.5) if correlated else (np.arange(count) + 0.5) / count
        courses = UNIT * simulations.bells(np.linspace(0, 1, N_TIMES), peaks, 0.17)
        directions = simulations.tangents(points[chosen], rng)
        field = simulations.field_of(heads.by_point(forward)[chosen], directions, courses)
        case = simulations.in_white_noise(field, points[chosen], rng, 8 * simulations.WHITE_NOISE)
        yield case._replace(forward=forward)


def timed(method: Callable[[Case], Estimate], seconds: list[float], case: Case) -> Estimate:
    """Run a method, and add its CPU time to a list."""
    start = time.process_time()
    estimate = method(case)
    seconds.append(time.process_time() - start)
    return estimate


def main() -> None:
    """Print each method's accuracy and time on the same cases."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=20)
    parser.add_argument("--seed", type=int, default=2026)
    args = parser.parse_args()
    mne.set_log_level("error")
    cases = list(coarse_cases(args.cases, args.seed))
    smc(cases[0])  # This compiles the sampler, or loads it.
    rows, seconds = [], {name: [] for name in METHODS}
    for name, method in METHODS.items():
        with threadpool_limits(1):
            figures = assess(partial(timed, method, seconds[name]), cases)
        rows.append(
            {"Method": name}
            | pick(figures, "Count right", "Found", "Spurious", "Δc (mm)")
            | {"Seconds": mean_and_error(seconds[name]) or f"{seconds[name][0]:.2f}"}
            | {"Times faster": mean_and_error(next(iter(seconds.values())), seconds[name], 0)}
        )
    show(f"{len(cases)} cases on {cases[0].forward['nsource']} points", rows)


if __name__ == "__main__":
    main()
