"""Speed and memory, as ratios measured in one run: ``python benchmarks/speed.py``.

Leave the machine idle.
"""

import os
import subprocess
import sys
import tempfile
import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

import heads
import mne
import numpy as np
import simulations
from tables import Row, mean_and_error, show
from threadpoolctl import threadpool_limits

import mne_smc
from mne_smc import datasets

Call = Callable[[], object]

FIRST_CALL = """
import time, mne, numpy as np, mne_smc
rng, start = np.random.default_rng(0), time.perf_counter()
mne_smc.fit_arrays(rng.normal(size=(30, 300)), rng.normal(size=(30, 5)), rng.random((100, 3)) / 30)
print(time.perf_counter() - start)
"""


def seconds(call: Call) -> float:
    """Time one call."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def megabytes(call: Call) -> float:
    """Return the most memory that a call holds at once. It does not vary between runs."""
    tracemalloc.start()
    call()
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak / 1e6


def as_row(label: str, rounds: list[tuple[float, float]]) -> Row:
    """Return the ratio of two times over several rounds."""
    first, second = np.transpose(rounds)
    sides = f"{first.mean():.2f} s and {second.mean():.2f} s"
    return {"Measure": label, "Sides": sides, "Ratio": mean_and_error(first, second)}


def compare_time(label: str, first: Call, second: Call, n_rounds: int = 10) -> Row:
    """Time two calls in turn."""
    return as_row(label, [(seconds(first), seconds(second)) for _ in range(n_rounds)])


def compare_memory(first: Call, second: Call) -> Row:
    """Measure the memory of two calls."""
    one, other = megabytes(first), megabytes(second)
    sides = f"{one:.0f} MB and {other:.0f} MB"
    return {"Measure": "The same, in memory", "Sides": sides, "Ratio": f"{one / other:.2f}"}


def fit(inputs: tuple, **options: object) -> Call:
    """Return a fit from MNE objects to dipoles and their map, with a new seed at each call."""
    seeds = count()
    return lambda: tuple(mne_smc.apply_smc(*inputs, rng=next(seeds), **options))


def dspm(inputs: tuple) -> Call:
    """Return dSPM, with the making of its operator."""
    evoked, forward, cov = inputs
    make, apply = mne.minimum_norm.make_inverse_operator, mne.minimum_norm.apply_inverse
    return lambda: apply(evoked, make(evoked.info, forward, cov))


def averages() -> Iterator[Row]:
    """Time a real response in its window, and whole simulated epochs."""
    inputs = datasets.load_audiovisual("Right Auditory")
    auditory = partial(fit, inputs, tmin=0.06, tmax=0.13)
    auditory()()  # This compiles the sampler, or loads it.
    yield compare_time("The right ear's N100m, over dSPM", auditory(), dspm(inputs))
    yield compare_time("One thread, over two", auditory(n_jobs=1), auditory(n_jobs=2))
    yield compare_time("10,000 particles, over 1,000", auditory(n_particles=10_000), auditory(), 5)
    short, long = (next(simulations.whole_epochs(1, 0, end)).inputs for end in (0.5, 5.0))
    yield compare_time("A whole epoch of two sources, over dSPM", fit(short), dspm(short))
    yield compare_time("The same in 5 s of data, over 0.5 s", fit(long), fit(short))
    yield compare_memory(fit(long), fit(short))


def spikes() -> Iterator[Row]:
    """Time single EEG spikes against `mne.fit_dipole` at their peaks, and many against few."""
    rng, (info, forward, cov) = np.random.default_rng(0), heads.head("eeg")
    gain, times = heads.between_points("eeg")[1], simulations.times_until("eeg", 0.13)
    field = np.outer(gain[0, :, 1], 450e-9 * simulations.bells(times, 0.1, 0.012))
    data = np.array([simulations.average("eeg", field, 1, rng).data for _ in range(1000)])

    def fit_first(n_epochs: int, n_jobs: int | None = None) -> Call:
        epochs = mne.EpochsArray(data[:n_epochs], info, tmin=times[0])
        options = {"tmin": 0.07, "tmax": 0.12, "n_jobs": n_jobs}
        return partial(mne_smc.apply_smc_epochs, epochs, forward, cov, **options)

    peaks = mne.EvokedArray(data[:40, :, np.abs(times - 0.1).argmin()].T, info)
    peaks.set_eeg_reference(projection=True)
    single = partial(mne.fit_dipole, peaks, cov, heads.conductor("eeg"), forward["mri_head_t"])
    with threadpool_limits(1):
        yield compare_time("40 EEG spikes, over fit_dipole; one core", fit_first(40, 1), single, 3)
    yield compare_time("1,000 spikes, over 100", fit_first(1000, -1), fit_first(100, -1), 2)
    yield compare_memory(fit_first(1000, -1), fit_first(100, -1))


def start_up() -> Row:
    """Time a new process's first call, with no compiled code and then with it."""
    rounds = []
    for _ in range(2):
        with tempfile.TemporaryDirectory() as cache:
            command, environment = [sys.executable, "-c", FIRST_CALL], {"NUMBA_CACHE_DIR": cache}
            call = partial(subprocess.check_output, command, env=os.environ | environment)
            rounds.append((float(call()), float(call())))
    return as_row("The first call ever, over a later process's first", rounds)


def main() -> None:
    """Measure everything."""
    mne.set_log_level("error")
    show("Speed and memory", [*averages(), *spikes(), start_up()])


if __name__ == "__main__":
    main()
