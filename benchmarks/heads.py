"""The sensors and the head of MNE's sample subject, as they are assumed and as they might be."""

from functools import cache

import mne
import numpy as np
from scipy.spatial.transform import Rotation

from mne_smc import datasets, make_standard_forward

Array = np.ndarray

CENTRE = np.array([0.0, 0.01, 0.05])
#: The skull's conductivity (S/m) in each wrong head, where 0.006 is assumed.
WRONG_SKULLS = 0.003, 0.004, 0.009, 0.012, 0.018
#: A coregistration's error along each axis and about it, and each electrode's own (m, degrees).
SHIFT, TURN = 0.002, 1.5


@cache
def head(picks: str) -> tuple[mne.Info, mne.Forward, mne.Covariance]:
    """Return the good sensors of one kind, their lead field on a grid, and their real noise."""
    evoked, forward, noise_cov = datasets.load_audiovisual(eeg=picks == "eeg")
    evoked.pick(picks, exclude="bads")
    names = evoked.ch_names
    return evoked.info, forward.pick_channels(names), noise_cov.pick_channels(names)


@cache
def conductor(picks: str, skull: float = 0.006) -> mne.bem.ConductorModel:
    """Return the subject's boundary elements. Only those of EEG have a skull."""
    layers = "320-320-320" if picks == "eeg" else "1280"
    folder = datasets.fetch("audiovisual") / "sample"
    surfaces = mne.read_bem_surfaces(folder / f"sample-{layers}-bem.fif")
    if picks == "eeg":
        surfaces[1]["sigma"] = skull
    return mne.make_bem_solution(surfaces)


@cache
def sphere() -> tuple[mne.Forward, mne.bem.ConductorModel]:
    """Return the MEG lead field of the same grid in a sphere, as many clinics use, and that."""
    (info, grid, _), model = head("meg"), mne.make_sphere_model(CENTRE, None)
    points = {"rr": grid["source_rr"], "nn": grid["source_nn"][::3]}
    src = mne.setup_volume_source_space(pos=points)
    return mne.make_forward_solution(info, None, src, model), model


@cache
def template() -> mne.Forward:
    """Return the electrodes' lead field in the template head."""
    return make_standard_forward(head("eeg")[0])


def _misplace(info: mne.Info, rng: np.random.Generator) -> mne.Info:
    """Return the sensors where a coregistration's errors would have them."""
    info, error = info.copy(), np.eye(4)
    error[:3, :3] = Rotation.from_rotvec(rng.normal(0, TURN, 3), degrees=True).as_matrix()
    error[:3, 3] = CENTRE - error[:3, :3] @ CENTRE + rng.normal(0, SHIFT, 3)
    info["dev_head_t"] = mne.Transform("meg", "head", error @ info["dev_head_t"]["trans"])
    for pick in mne.pick_types(info, eeg=True):
        position = info["chs"][pick]["loc"][:3]
        position[:] = mne.transforms.apply_trans(error, position) + rng.normal(0, SHIFT, 3)
    return info


def by_point(forward: mne.Forward) -> Array:
    """Return a free-orientation gain as (n_points, n_channels, 3)."""
    return forward["sol"]["data"].reshape(forward["nchan"], -1, 3).transpose(1, 0, 2)


def lead_field_at(picks: str, positions: Array, wrong: int | None = None) -> Array:
    """Compute the gain, (n_points, n_channels, 3), in the assumed head or in a `wrong` one."""
    (info, grid, _), model = head(picks), conductor(picks)
    if wrong is not None:
        info = _misplace(info, np.random.default_rng(wrong))
        if picks == "eeg":
            model = conductor(picks, WRONG_SKULLS[wrong % len(WRONG_SKULLS)])
    in_mri = mne.transforms.apply_trans(np.linalg.inv(grid["mri_head_t"]["trans"]), positions)
    src = mne.setup_volume_source_space(pos={"rr": in_mri, "nn": np.ones_like(in_mri)})
    return by_point(mne.make_forward_solution(info, grid["mri_head_t"], src, model))


@cache
def between_points(picks: str, wrong: int | None = None) -> tuple[Array, Array]:
    """Return 400 positions off the grid, in the upper and outer brain, and their gain."""
    rng, points = np.random.default_rng(0), head(picks)[1]["source_rr"]
    radius = np.linalg.norm(points - CENTRE, axis=1)
    outer = points[(radius > 0.04) & (radius < 0.062) & (points[:, 2] > 0.045)]
    positions = rng.choice(outer, 400) + rng.uniform(-0.003, 0.003, (400, 3))
    return positions, lead_field_at(picks, positions, wrong)
