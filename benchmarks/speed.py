"""Speed and memory, as ratios measured in one run: ``python benchmarks/speed.py``.

Leave the machine idle. The peers need ``pip install sesameeg==0.0.3``, and most of the time.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable
from functools import partial

import methods
import mne
import numpy as np
import simulations
from kernels import evaluation_cost, thread_scaling
from methods import assess, show
from simulations import PAPER
from timing import compare

import mne_smc
from mne_smc import datasets

WINDOW = {"tmin": 0.06, "tmax": 0.13, "rng": 0}

START_UP = """
import time, mne, numpy as np
start = time.perf_counter()
import mne_smc
imported = time.perf_counter()
rng = np.random.default_rng(0)
mne_smc.fit_arrays(rng.normal(size=(30, 300)), rng.normal(size=(30, 5)), rng.random((100, 3)) / 30)
print(imported - start, time.perf_counter() - imported)
"""


def fit(inputs: tuple, **options: object) -> Callable[[], object]:
    """Return a fit, from MNE objects to dipoles and their map, that is ready to be timed."""
    return lambda: tuple(mne_smc.apply_smc(*inputs, **{"rng": 0, **options}))


def start_up() -> None:
    """Time the import and the first call, with an empty cache and then with a full one."""
    with tempfile.TemporaryDirectory() as cache:
        for state in ("empty", "full"):
            environment = {**os.environ, "NUMBA_CACHE_DIR": cache}
            printed = subprocess.check_output([sys.executable, "-c", START_UP], env=environment)
            imported, called = map(float, printed.split())
            show(f"Start-up, cache {state}", {"import ms": 1e3 * imported, "first call s": called})


def on_the_recording() -> None:
    """Compare with dSPM, and scale the particles, the threads and the sources."""
    evoked, forward, cov = inputs = datasets.load_audiovisual("Right Auditory")

    def dspm() -> object:
        inverse = mne.minimum_norm.make_inverse_operator(evoked.info, forward, cov)
        return mne.minimum_norm.apply_inverse(evoked, inverse)

    usual = fit(inputs, **WINDOW)
    compare("Defaults / dSPM", usual, dspm)
    operator = mne_smc.make_smc_operator(evoked.info, forward, cov)
    compare("With an operator / without", fit((evoked, operator), **WINDOW), usual)
    compare("10,000 / 1,000 particles", fit(inputs, n_particles=10_000, **WINDOW), usual)
    thread_scaling(operator, evoked.copy().crop(0.06, 0.13))

    fine = datasets.load_audiovisual("Right Auditory", spacing=2.79)
    compare(f"{fine[1]['nsource']} / {forward['nsource']} sources", fit(fine, **WINDOW), usual, 3)
    tracemalloc.start()
    fit(fine, **WINDOW)()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    gain = 8 * fine[1]["sol"]["data"].size
    show(
        "Their memory", {"peak MB": peak / 1e6, "float64 gain MB": gain / 1e6, "ratio": peak / gain}
    )


def window_length() -> None:
    """Scale the number of samples, with both models."""
    short, long = (
        simulations.on_grid([1, 1], True, np.random.default_rng(0), n_times=n) for n in (30, 3000)
    )
    for name, options in (("defaults", {}), ("paper's", PAPER)):
        compare(
            f"3,000 / 30 samples, {name}", fit(long.inputs, **options), fit(short.inputs, **options)
        )


def against_sesameeg() -> None:
    """Fit two correlated dipoles with 1,000 particles in both packages."""
    case = simulations.on_grid([1, 1], True, np.random.default_rng(0))
    ours = assess(partial(methods.smc, **PAPER), [case] * 9)
    theirs = assess(partial(methods.sesame, n_particles=1000), [case])
    show("The paper's model", ours)
    show("sesameeg", theirs)
    show("sesameeg / the paper's model", {"ratio": theirs["median s"] / ours["median s"]})


def peers(n_cases: int, n_slow: int) -> None:
    """Run every method on the same cases; the slow ones on the first few."""
    cases = list(simulations.realistic("meg", n_cases, 2024, range(1, 5)))
    quick = methods.smc, methods.rap_music, methods.trap_music, methods.mixed_norm
    for group, size in (
        (quick, n_cases),
        ((methods.smc, methods.gamma_map, methods.sesame), n_slow),
    ):
        for method in group if size else ():
            show(f"{method.__name__}, {size} cases", assess(method, cases[:size]))


def main() -> None:
    """Measure everything."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--no-peers", action="store_true", help="measure mne-smc and dSPM only")
    parser.add_argument("--cases", type=int, default=24, help="for the quick peers")
    parser.add_argument("--slow-cases", type=int, default=2, help="for gamma-MAP and sesameeg")
    args = parser.parse_args()
    mne.set_log_level("error")
    start = time.perf_counter()
    start_up()
    on_the_recording()
    window_length()
    evaluation_cost()
    if not args.no_peers:
        against_sesameeg()
        peers(args.cases, args.slow_cases)
    print(f"{time.perf_counter() - start:.0f} s in all, on {os.cpu_count()} cores")


if __name__ == "__main__":
    main()
