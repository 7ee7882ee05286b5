"""The error that the template head brings, measured in the sample subject's own head.

Dipoles at random places and in random directions give fields with no noise, in the subject's
boundary elements and at the digitised sensors. A plain scan for the best single point then
locates each, so the figures are those of the head model and not of the sampler.
"""

import argparse

import mne
import numpy as np
from mne.transforms import apply_trans
from tables import mean_and_error, show

from mne_smc import datasets, make_standard_forward


def patterns(forward: mne.Forward) -> np.ndarray:
    """Return the gain as (n_sources, n_channels, 3), with EEG against its average."""
    gain = forward["sol"]["data"].astype(float)
    if "eeg" in forward["info"].get_channel_types():
        gain = gain - gain.mean(axis=0)
    return gain.reshape(len(gain), -1, 3).transpose(1, 0, 2)


def scan(forward: mne.Forward, fields: np.ndarray) -> np.ndarray:
    """Return the source point that explains most of each field (a row)."""
    bases = np.linalg.svd(patterns(forward), full_matrices=False)[0]
    return np.array([np.sum((field @ bases) ** 2, axis=1).argmax() for field in fields])


def main(n_cases: int, seed: int) -> None:
    """Print the distance from the truth, for each kind of sensor and of head."""
    folder, rng = datasets.fetch("audiovisual") / "sample", np.random.default_rng(seed)
    evoked = mne.read_evokeds(folder / "test-ave.fif.gz", 0)
    head = mne.make_bem_solution(mne.read_bem_surfaces(folder / "sample-320-320-320-bem.fif"))
    trans = folder / "sample_audvis_trunc-trans.fif"
    grid = mne.setup_volume_source_space(pos=6.0, bem=head, mindist=5.0)
    inner = mne.setup_volume_source_space(pos=6.0, bem=head, mindist=12.0)[0]
    points = rng.choice(inner["rr"][inner["vertno"]], n_cases)
    points += rng.uniform(-0.003, 0.003, points.shape)
    sources = mne.setup_volume_source_space(pos={"rr": points, "nn": np.ones_like(points)})

    rows = []
    for kind, label in (("eeg", "60 electrodes"), ("grad", "204 gradiometers")):
        info = evoked.copy().pick(kind).info
        true = mne.make_forward_solution(info, trans, sources, head)
        fields = np.einsum("pca,pa->pc", patterns(true), rng.normal(size=(true["nsource"], 3)))
        own, fitted = (
            mne.make_forward_solution(info, trans, grid, head),
            make_standard_forward(info),
        )
        found = {
            "own head": own["source_rr"][scan(own, fields)],
            "template, digitised": fitted["source_rr"][scan(fitted, fields)],
        }
        if kind == "eeg":
            montage = mne.channels.make_standard_montage("mgh60")
            cap = mne.create_info(montage.ch_names, info["sfreq"], "eeg").set_montage(montage)
            standard = make_standard_forward(cap)
            # Its head frame is not the subject's, so its answers come back through MNI space.
            to_own = fitted["mri_head_t"]["trans"] @ np.linalg.inv(standard["mri_head_t"]["trans"])
            answers = standard["source_rr"][scan(standard, fields)]
            found["template, standard montage"] = apply_trans(to_own, answers)
            ours, theirs = ([ch["loc"][:3] for ch in each["chs"]] for each in (info, cap))
            offset = np.linalg.norm(apply_trans(to_own, theirs) - ours, axis=1).mean()
            print(f"(The montage is {1e3 * offset:.0f} mm from the digitised cap, on average.)")
        for name, positions in found.items():
            errors = 1e3 * np.linalg.norm(positions - true["source_rr"], axis=1)
            median, most = np.quantile(errors, [0.5, 0.9])
            figures = {"Median": f"{median:.1f}", "90th percentile": f"{most:.1f}"}
            mean = mean_and_error(errors, digits=1)
            rows.append({"Sensors": label, "Head": name, "Mean": mean} | figures)
    show("The error in mm", rows)


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--cases", type=int, default=500)
    parser.add_argument("--seed", type=int, default=0)
    arguments = parser.parse_args()
    mne.set_log_level("error")
    main(arguments.cases, arguments.seed)
