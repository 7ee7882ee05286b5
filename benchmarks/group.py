"""A group's cost, its false alarms and the P3: ``python benchmarks/group.py``.

The last two need the oddball study, which is downloaded unless ``MNE_SMC_DATA`` has it.
"""

import argparse
import time
from collections.abc import Callable

import mne
import numpy as np
from scipy.ndimage import gaussian_filter1d
from tables import mean_and_error, show

import mne_smc
from mne_smc import datasets
from mne_smc._results.group import study_of

Conditions = dict[str, list[mne.Evoked]]
TASKS = ("letter", "case")


def simulate_study(n_subjects: int, n_conditions: int) -> tuple[Conditions, mne.Forward]:
    """Simulate 64 electrodes. Each subject has two bad channels and its own source positions."""
    rng, montage = np.random.default_rng(0), mne.channels.make_standard_montage("biosemi64")
    info = mne.create_info(montage.ch_names, 250.0, "eeg").set_montage(montage)
    forward, times = mne_smc.make_standard_forward(info), np.arange(-50, 200) / 250
    gain, points = forward["sol"]["data"].reshape(64, -1, 3), forward["source_rr"]
    places = np.array([[-0.05, 0.0, 0.055], [0.05, 0.0, 0.055], [0.0, -0.04, 0.09]])
    courses = 40e-9 * np.exp(-0.5 * ((times - np.array([[0.1], [0.13], [0.35]])) / 0.03) ** 2)
    conditions: Conditions = {f"c{k}": [] for k in range(n_conditions)}
    for _ in range(n_subjects):
        own = places + rng.normal(0, 0.005, places.shape)
        fields = gain[:, np.linalg.norm(points - own[:, None], axis=2).argmin(axis=1), 2]
        bads = rng.choice(info.ch_names, 2, replace=False).tolist()
        for averages in conditions.values():
            ongoing = gain[:, rng.integers(len(points), size=100)].reshape(64, -1)
            series = gaussian_filter1d(rng.normal(0, 2e-9, (300, len(times))), 2)
            data = fields @ courses + ongoing @ series + rng.normal(0, 1e-7, (64, len(times)))
            averages.append(mne.EvokedArray(data, info, times[0], nave=50, baseline=(None, 0)))
            averages[-1].info["bads"] = bads
    return conditions, forward


def cpu_seconds(call: Callable[..., object], *inputs: object, seed: int) -> float:
    """Return the processor time of a fit on one thread."""
    start = time.process_time()
    call(*inputs, rng=seed, n_jobs=1)
    return time.process_time() - start


def cost(n_runs: int) -> None:
    """Hold a call on 40 subjects in 4 conditions against fits to one average."""
    conditions, forward = simulate_study(40, 4)
    one, grand = conditions["c0"][0], mne.grand_average(conditions["c0"])
    cpu_seconds(mne_smc.apply_smc, one, forward, seed=0)  # This loads the compiled code.
    calls = {
        "The group": (mne_smc.apply_smc_group, conditions),
        "One subject's average": (mne_smc.apply_smc, one),
        "One grand average": (mne_smc.apply_smc, grand),
    }
    runs = [[cpu_seconds(*call, forward, seed=k) for call in calls.values()] for k in range(n_runs)]
    seconds = np.transpose(runs)
    rows = [
        {
            "Fit": name,
            "CPU seconds": mean_and_error(own),
            "The group over it": mean_and_error(seconds[0], own),
        }
        for name, own in zip(calls, seconds, strict=True)
    ]
    show("40 subjects in 4 conditions, on 64 electrodes", rows)


def swap(conditions: Conditions, a: str, b: str, swapped: np.ndarray) -> Conditions:
    """Exchange two conditions in some subjects."""
    pairs = list(zip(conditions[a], conditions[b], swapped.astype(int), strict=True))
    return conditions | {a: [x[x[2]] for x in pairs], b: [x[1 - x[2]] for x in pairs]}


def false_alarms(
    conditions: Conditions,
    forward: mne.Forward,
    group: mne_smc.SMCGroup,
    n_runs: int,
    n_refits: int,
) -> None:
    """Swap targets and standards at random within subjects, and count the runs with an effect.

    Swapping labels only swaps the waveforms. The first `n_refits` runs fit again to check that.
    """
    rng, study, rows = np.random.default_rng(0), study_of(group), []
    for task in TASKS:
        a, b, found = f"{task}/target", f"{task}/standard", []
        pair = [study.conditions.index(a), study.conditions.index(b)]
        for run in range(n_runs):
            swapped, waveforms = rng.random(len(study.subjects)) < 0.5, study.waveforms.copy()
            waveforms[np.ix_(swapped, pair)] = study.waveforms[np.ix_(swapped, pair[::-1])]
            if run < n_refits:
                again = mne_smc.apply_smc_group(swap(conditions, a, b, swapped), forward, rng=0)
                np.testing.assert_array_equal(study_of(again).waveforms, waveforms)
            table = mne_smc.SMCGroup(study._replace(waveforms=waveforms)).compare(a, b)
            found.append(100 * bool(len(table)))
        rows.append(
            {"Task": task, "Runs": n_runs, "With an effect (%)": mean_and_error(found, digits=1)}
        )
    show("Conditions swapped within subjects", rows)


def p3(group: mne_smc.SMCGroup) -> None:
    """List the stretches in which targets differ from standards."""
    tables = {task: group.compare(f"{task}/target", f"{task}/standard") for task in TASKS}
    rows = [
        {"Task": task, **row} for task, x in tables.items() for row in x.round(3).to_dict("records")
    ]
    show("Targets against standards", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--timings", type=int, default=5)
    parser.add_argument("--swaps", type=int, default=200)
    parser.add_argument("--refits", type=int, default=3, help="swaps that also fit again")
    args = parser.parse_args()
    mne.set_log_level("error")
    cost(args.timings)
    oddball = datasets.load_oddball()
    template = mne_smc.make_standard_forward(oddball["letter/target"][0].info)
    fitted = mne_smc.apply_smc_group(oddball, template, rng=0)
    p3(fitted)
    false_alarms(oddball, template, fitted, args.swaps, args.refits)
