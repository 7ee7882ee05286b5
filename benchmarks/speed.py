"""Speed and memory, as ratios measured in one run: ``python benchmarks/speed.py``.

Leave the machine idle. The release to compare with is taken from the Git repository.
"""

import time
import tracemalloc
from collections.abc import Callable, Iterator
from functools import partial
from itertools import count

import heads
import mne
import numpy as np
import simulations
from stopwatch import REPOSITORY, Stopwatch, checked_out, first_demo
from tables import Row, mean_and_error, show
from threadpoolctl import threadpool_limits

import mne_smc
from mne_smc import datasets

Call = Callable[[], object]

#: The commit of release 0.2.
RELEASE = "0e30ac8"
#: The windows (s) of the auditory response and of the spikes.
N100M, SPIKE = {"tmin": 0.06, "tmax": 0.13}, {"tmin": 0.07, "tmax": 0.12}
N_SPIKES = 100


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


def against_release(auditory: tuple, epochs: tuple) -> Iterator[Row]:
    """Time this tree and the release in turn, each in a process of its own."""

    def both(function: str, inputs: tuple, **options: object) -> tuple[float, float]:
        return now.seconds(function, inputs, **options), then.seconds(function, inputs, **options)

    rng = np.random.default_rng(0)
    cases = [simulations.on_grid([1] * (2 + k % 3), bool(k % 2), rng) for k in range(12)]
    with checked_out(RELEASE) as release:
        demos = [(first_demo(REPOSITORY), first_demo(release)) for _ in range(2)]
        yield as_row("The demo's first run", demos)
        with Stopwatch(REPOSITORY) as now, Stopwatch(release) as then:
            first = both("apply_smc", auditory, rng=0, **N100M)
        with Stopwatch(REPOSITORY) as now, Stopwatch(release) as then:
            yield as_row(
                "The first call ever", [first, both("apply_smc", auditory, rng=0, **N100M)]
            )
            paper = [both("apply_smc", case.inputs, rng=0, **simulations.PAPER) for case in cases]
            yield as_row("The paper's model", paper[1:])  # The first may have compiled more.
            rounds = [both("apply_smc", auditory, rng=seed, **N100M) for seed in range(30)]
            yield as_row("The right ear's N100m", rounds)
            rounds = [both("apply_smc_epochs", epochs, rng=k, n_jobs=1, **SPIKE) for k in range(2)]
            yield as_row(f"{N_SPIKES} EEG spikes; one core", rounds)


def averages(inputs: tuple) -> Iterator[Row]:
    """Time a real response in its window, and whole simulated epochs."""
    auditory = partial(fit, inputs, **N100M)
    auditory()()  # This compiles the sampler, or loads it.
    yield compare_time("The right ear's N100m, over dSPM", auditory(), dspm(inputs), 5)
    yield compare_time("One thread, over two", auditory(n_jobs=1), auditory(n_jobs=2), 30)
    many = partial(auditory, n_particles=10_000)
    yield compare_time("The same with 10,000 particles", many(n_jobs=1), many(n_jobs=2), 3)
    yield compare_time("10,000 particles, over 1,000", many(), auditory(), 3)
    short, long = (next(simulations.whole_epochs(1, 0, end)).inputs for end in (0.5, 5.0))
    yield compare_time("A whole epoch of two sources, over dSPM", fit(short), dspm(short), 3)
    yield compare_time("The same in 5 s of data, over 0.5 s", fit(long), fit(short), 3)
    yield compare_memory(fit(long), fit(short))


def simulate_spikes() -> tuple[mne.Epochs, mne.Forward, mne.Covariance]:
    """Return single EEG spikes of one source, which peak at 0.1 s."""
    rng, (info, forward, cov) = np.random.default_rng(0), heads.head("eeg")
    gain, times = heads.between_points("eeg")[1], simulations.times_until("eeg", 0.13)
    field = np.outer(gain[0, :, 1], 450e-9 * simulations.bells(times, 0.1, 0.012))
    data = np.array([simulations.average("eeg", field, 1, rng).data for _ in range(N_SPIKES)])
    return mne.EpochsArray(data, info, tmin=times[0]), forward, cov


def spikes(epochs: mne.Epochs, forward: mne.Forward, cov: mne.Covariance) -> Iterator[Row]:
    """Time the spikes against `mne.fit_dipole` at their peaks, and many against few."""

    def fit_first(n_epochs: int, n_jobs: int) -> Call:
        inputs = epochs[:n_epochs], forward, cov
        return partial(mne_smc.apply_smc_epochs, *inputs, n_jobs=n_jobs, **SPIKE)

    peak = np.abs(epochs.times - 0.1).argmin()
    peaks = mne.EvokedArray(epochs.get_data()[:, :, peak].T, epochs.info)
    peaks.set_eeg_reference(projection=True)
    single = partial(mne.fit_dipole, peaks, cov, heads.conductor("eeg"), forward["mri_head_t"])
    with threadpool_limits(1):
        label = f"{N_SPIKES} EEG spikes, over fit_dipole; one core"
        yield compare_time(label, fit_first(N_SPIKES, 1), single, 2)
    many, few = fit_first(N_SPIKES, -1), fit_first(N_SPIKES // 10, -1)
    yield compare_time(f"{N_SPIKES} spikes, over {N_SPIKES // 10}", many, few, 2)
    yield compare_memory(many, few)


def main() -> None:
    """Measure everything."""
    mne.set_log_level("error")
    auditory, epochs = datasets.load_audiovisual("Right Auditory"), simulate_spikes()
    show("Time over release 0.2's", list(against_release(auditory, epochs)))
    show("Speed and memory", [*averages(auditory), *spikes(*epochs)])


if __name__ == "__main__":
    main()
