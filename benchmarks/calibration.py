"""Stated against observed probability: ``python benchmarks/calibration.py picture.png``.

The data are simulated in other heads than they are fitted with.
"""

import argparse
from functools import partial

import matplotlib.pyplot as plt
import mne
import numpy as np
import simulations
from accuracy import Suite, changed
from heads import Array
from joblib import Parallel, delayed
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from scipy.stats import binomtest
from simulations import Case, realistic
from tables import show

import mne_smc

#: The statements that are checked, with the title of each one's panel.
KINDS = {
    "dipoles": "A source is within 20 mm of the dipole",
    "counts": "There are so many sources",
    "regions": "The source is in the credible region",
}
LEVELS = 0.3, 0.5, 0.7, 0.8, 0.9, 0.95
#: The edges of the bands in which the probabilities of dipoles and counts are pooled.
BANDS = 0.05, 0.3, 0.6, 0.9
COUNTS = range(4)
SUITES: dict[str, Suite] = {
    "MEG, wrong head": partial(realistic, "meg", counts=COUNTS, wrong_head=True),
    "EEG, wrong head": partial(realistic, "eeg", counts=COUNTS, wrong_head=True),
    "EEG, on the template": partial(
        changed, simulations.on_the_template, partial(realistic, "eeg", counts=COUNTS)
    ),
}


def statements(case: Case) -> dict[str, list[tuple[float, bool]]]:
    """Fit a case, and return the probability of each statement with whether it is true."""
    tmin, tmax = case.window
    result = mne_smc.apply_smc(*case.inputs, tmin=tmin, tmax=tmax, rng=0, n_jobs=1)
    distances = cdist(case.truth, np.reshape([dipole.pos[0] for dipole in result.dipoles], (-1, 3)))
    stated, regions = result.to_data_frame()["probability"], []
    if result.n_dipoles == len(case.truth):
        nearest = cdist(case.truth, case.forward["source_rr"]).argmin(axis=1)
        for level in LEVELS:
            points = result.get_credible_regions(level)
            pairs = zip(*linear_sum_assignment(distances), strict=True)
            regions += [(level, nearest[source] in points[dipole]) for source, dipole in pairs]
    return {
        "dipoles": list(zip(stated, (distances <= 0.02).any(axis=0), strict=True)),
        "counts": [(p, n == len(case.truth)) for n, p in enumerate(result.n_dipoles_probability)],
        "regions": regions,
    }


def pool(kind: str, claims: list[tuple[float, bool]]) -> Array:
    """Return the stated and observed probability, its 68% limits and the count, for each band."""
    stated, held = np.transpose(claims)
    bands, rows = stated if kind == "regions" else np.digitize(stated, BANDS), []
    for band in np.unique(bands):
        own = bands == band
        limits = binomtest(int(held[own].sum()), int(own.sum())).proportion_ci(0.68, "wilson")
        rows.append([stated[own].mean(), held[own].mean(), *limits, own.sum()])
    return np.array(rows)


def run(suite: Suite, n_cases: int, seed: int) -> dict[str, Array]:
    """Fit a suite's cases, and pool each kind of statement."""
    with mne.use_log_level("error"):
        cases = [statements(case) for case in suite(n_cases, seed)]
    return {kind: pool(kind, [claim for case in cases for claim in case[kind]]) for kind in KINDS}


def draw(curves: dict[str, dict[str, Array]]) -> plt.Figure:
    """Draw a panel for each kind of statement. Bands with under five statements are left out."""
    figure, panels = plt.subplots(1, 3, figsize=(10.5, 3.9), sharey=True, layout="constrained")
    for axes, (kind, title) in zip(panels, KINDS.items(), strict=True):
        axes.plot([0, 1], [0, 1], color="0.7", linestyle="--")
        for name, bands in curves.items():
            stated, held, low, high, _ = bands[kind][bands[kind][:, 4] >= 5].T
            errors = np.abs([held - low, high - held])
            axes.errorbar(stated, held, errors, marker="o", markersize=4, label=name)
        axes.set(xlabel="Stated probability")
        axes.set_title(title, fontsize="medium")
    panels[0].set_ylabel("Observed share")
    panels[2].legend(loc="lower right", frameon=False)
    return figure


def main() -> None:
    """Save the picture, and print the mean gap between stated and observed probability."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("picture", help="the file to write")
    parser.add_argument("--cases", type=int, default=100, help="for each line")
    parser.add_argument("--seed", type=int, default=2026)
    args = parser.parse_args()
    results = Parallel(-1)(delayed(run)(suite, args.cases, args.seed) for suite in SUITES.values())
    curves = dict(zip(SUITES, results, strict=True))
    draw(curves).savefig(args.picture, dpi=110)

    def gap(bands: Array) -> str:
        bands = bands[bands[:, 0] >= BANDS[0]]  # Most counts are plainly wrong, and would hide it.
        return f"{np.average(np.abs(bands[:, 0] - bands[:, 1]), weights=bands[:, 4]):.2f}"

    rows = [{"Data": name} | {k: gap(own[k]) for k in KINDS} for name, own in curves.items()]
    show("The mean gap", rows)


if __name__ == "__main__":
    main()
