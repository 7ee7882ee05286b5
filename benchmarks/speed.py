"""Speed and memory, as ratios measured in one run: ``python benchmarks/speed.py``.

Leave the machine idle.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import tracemalloc
from collections.abc import Callable
from functools import partial

import mne
import numpy as np
import simulations
from methods import show
from threadpoolctl import threadpool_limits
from timing import compare, seconds

import mne_smc
from mne_smc import datasets
from mne_smc.metrics import localization_error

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


def dspm(inputs: tuple) -> Callable[[], object]:
    """Return dSPM with the making of its operator, ready to be timed."""
    evoked, forward, cov = inputs
    make, apply = mne.minimum_norm.make_inverse_operator, mne.minimum_norm.apply_inverse
    return lambda: apply(evoked, make(evoked.info, forward, cov))


def peak_megabytes(call: Callable[[], object]) -> float:
    """Return the most memory that a call holds at once."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def against_dspm() -> None:
    """Time a real response in its window, and a whole simulated epoch."""
    inputs = datasets.load_audiovisual("Right Auditory")
    compare("Auditory / dSPM", fit(inputs, **WINDOW), dspm(inputs), 3)
    short, long = (list(simulations.whole_epochs(2, 0, end))[0] for end in (0.5, 5.0))
    compare("Whole epoch / dSPM", fit(short.inputs), dspm(short.inputs), 3)
    compare("5 s / 0.5 s", fit(long.inputs), fit(short.inputs), 2)
    show(
        "Their memory",
        {"ratio": peak_megabytes(fit(long.inputs)) / peak_megabytes(fit(short.inputs))},
    )
    found = [fit(case.inputs)()[0] for case in (long, short)]
    show(
        "Their dipoles",
        {
            "5 s": len(found[0]),
            "0.5 s": len(found[1]),
            "mm apart": 1e3 * localization_error(*found),
        },
    )


def spikes(n_most: int) -> None:
    """Time single EEG spikes against `mne.fit_dipole` at their peaks, both on one core."""
    rng, (info, forward, cov) = np.random.default_rng(0), simulations.head("eeg")
    gain, times = simulations.between_points("eeg")[1], simulations.times_until("eeg", 0.13)
    field = np.outer(gain[0, :, 1], 450e-9 * simulations.bells(times, 0.1, 0.012))
    data = [simulations.average("eeg", field, 1, rng).data for _ in range(n_most)]
    epochs = mne.EpochsArray(data, info, tmin=times[0])

    def fit_first(n_epochs: int) -> object:
        return mne_smc.apply_smc_epochs(
            epochs[:n_epochs], forward, cov, tmin=0.07, tmax=0.12, n_jobs=1
        )

    n_few = min(n_most, 100)
    peaks = mne.EvokedArray(np.array(data)[:n_few, :, np.abs(times - 0.1).argmin()].T, info)
    head = simulations.conductor("eeg"), forward["mri_head_t"]
    with threadpool_limits(1):
        ours, theirs = (
            seconds(partial(fit_first, n_few)),
            seconds(lambda: mne.fit_dipole(peaks, cov, *head)),
        )
        show(
            f"{n_few} spikes / fit_dipole",
            {"ratio": ours / theirs, "first s": ours, "second s": theirs},
        )
        if n_most > n_few:
            show(
                f"{n_most} / {n_few} spikes", {"ratio": seconds(partial(fit_first, n_most)) / ours}
            )


def main() -> None:
    """Measure everything."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--spikes", type=int, default=1000, help="the most epochs to fit")
    args = parser.parse_args()
    mne.set_log_level("error")
    against_dspm()
    spikes(args.spikes)
    start_up()


if __name__ == "__main__":
    main()
