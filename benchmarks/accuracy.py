"""The accuracy of the defaults: ``python benchmarks/accuracy.py``."""

import argparse

import mne
import simulations
from methods import assess, fit_dipole, mixed_norm, rap_music, show, smc

import mne_smc
from mne_smc import datasets


def on_template(evoked: mne.Evoked) -> tuple[mne.Evoked, mne.Forward]:
    """Return the inputs of a fit with no MRI and no covariance."""
    return evoked, mne_smc.make_standard_forward(evoked.info)


def recordings() -> None:
    """Print the dipoles of real responses, and of the noise before them."""
    auditory = [(0.06, 0.13), (None, None), (-0.15, -0.08)]
    for inputs, windows in (
        (datasets.load_audiovisual("Left Auditory"), auditory),
        (datasets.load_audiovisual("Right Auditory"), auditory),
        (datasets.load_somatosensory(), [(0.03, 0.047), (-0.045, -0.015)]),
        (on_template(datasets.load_median_nerve()), [(0.012, 0.035), (-0.03, -0.012)]),
    ):
        for result in mne_smc.apply_smc_windows(*inputs, windows=windows, rng=0):
            print(result, flush=True)


def main() -> None:
    """Print a row per kind of data."""
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=30, help="for MEG; EEG gets twice as many")
    parser.add_argument("--seed", type=int, default=2024)
    args = parser.parse_args()
    mne.set_log_level("error")
    size, seed = args.cases, args.seed
    meg = list(simulations.realistic("meg", size, seed, range(1, 4)))
    sphere = simulations.in_a_sphere(meg[0].evoked.info, meg[0].forward)
    eeg = list(simulations.realistic("eeg", 2 * size, seed, range(4)))
    template = mne_smc.make_standard_forward(eeg[0].evoked.info)
    for label, cases in {
        "MEG, 1 to 3 dipoles": meg,
        "The same, fitted in a sphere": [case._replace(forward=sphere) for case in meg],
        "MEG, a patch": simulations.patches(size, seed),
        "MEG, 2 to 4 with no window": simulations.whole_epochs(size, seed),
        "EEG, 0 to 3 dipoles": eeg,
        "The same, with no covariance": [case._replace(noise_cov=None) for case in eeg],
        "The same, on the template": [case._replace(forward=template) for case in eeg],
    }.items():
        show(label, assess(smc, cases))
    for peer in (fit_dipole, rap_music, mixed_norm):
        show(f"MEG by {peer.__name__}", assess(peer, meg[: max(size // 2, 2)]))
    recordings()


if __name__ == "__main__":
    main()
