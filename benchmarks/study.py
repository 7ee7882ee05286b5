"""Each average of a real EEG study, with no MRI and no window: ``python benchmarks/study.py``."""

import mne
import numpy as np
from joblib import Parallel, delayed
from scipy.spatial.distance import cdist
from tables import mean_and_error, show

import mne_smc
from mne_smc import datasets

N_SEEDS = 3
MNI = ["mni_x_mm", "mni_y_mm", "mni_z_mm"]


def assess(evoked: mne.Evoked, forward: mne.Forward) -> list[float]:
    """Fit an average with several seeds, and hold the first result against the others."""
    with mne.use_log_level("error"):
        first, *others = (mne_smc.apply_smc(evoked, forward, rng=k) for k in range(N_SEEDS))
        measured = first.fitted.data + first.residual.data
        peak = measured.var(axis=0).argmax()
        explained = 1 - first.residual.data[:, peak].var() / measured[:, peak].var()
    table = first.to_data_frame()
    likely = table[table["probability"] >= 0.5][MNI]
    near = [(cdist(likely, other.to_data_frame()[MNI]) <= 10).any(axis=1) for other in others]
    chances = [result.n_dipoles_probability[first.n_dipoles] for result in (first, *others)]
    return [
        first.n_dipoles,
        explained,
        len(likely),
        np.all(near, axis=0).sum(),
        first.monte_carlo_error,
        np.std(chances, ddof=1),
        any("widespread" in message for message in first.warnings),
    ]


def main() -> None:
    """Print one table for the 32 averages of the oddball study."""
    mne.set_log_level("error")
    averages = [evoked for own in datasets.load_oddball().values() for evoked in own]
    forward = mne_smc.make_standard_forward(averages[0].info)
    rows = Parallel(-1)(delayed(assess)(evoked, forward) for evoked in averages)
    count, explained, n_likely, n_repeated, stated, spread, widespread = np.transpose(rows)
    figures = {
        "Dipoles in an average": mean_and_error(count, digits=1),
        "Share of the peak's field that they explain": mean_and_error(explained),
        "Dipoles with a probability of 0.5 or more": mean_and_error(n_likely, digits=1),
        "Share of those that other seeds repeat within 10 mm": mean_and_error(n_repeated, n_likely),
        "Stated Monte Carlo error": mean_and_error(stated, digits=3),
        "Standard deviation of the count's probability between seeds": mean_and_error(
            spread, digits=3
        ),
        "Share of the averages that are called widespread": mean_and_error(widespread),
    }
    show("The oddball study", [{"Measure": name, "Mean": x} for name, x in figures.items()])


if __name__ == "__main__":
    main()
