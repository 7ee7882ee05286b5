"""A forward solution on the template head."""

from numbers import Real
from typing import Literal

import mne
import numpy as np
from mne.transforms import Transform, apply_trans
from mne.utils import logger, verbose

from .._core.common import Array
from .._inputs.channels import check_type
from .._utils.compilation import start_compiling
from .._utils.logging import warn
from .head import make_conductor
from .sensors import has_position, place_head
from .sources import DEFAULT_SPACING, MINDIST, make_cortex, make_grid

#: The grid's spacing (mm) can be from one that takes gigabytes to one that has a hundred points.
SPACINGS = 2.0, 25.0


def _with_electrodes(info: mne.Info, positions: dict[str, Array]) -> mne.Info:
    """Return a copy with the MEG channels, and with these electrodes against infinity."""
    meg = mne.pick_types(info, meg=True, ref_meg=True, exclude=())
    picks = sorted([*meg, *(info.ch_names.index(name) for name in positions)])
    picked = mne.pick_info(info, picks)
    for channel in picked["chs"]:
        if channel["ch_name"] in positions:
            channel["loc"] = np.r_[positions[channel["ch_name"]], np.zeros(9)]
    return picked


def _can_compensate(info: mne.Info) -> bool:
    """Tell whether the gain can get the data's CTF compensation, and warn if it needs to."""
    grade = info.compensation_grade
    if not grade:
        return False
    needed = {name for matrix in info["comps"] for name in matrix["data"]["col_names"]}
    if needed and needed <= set(info.ch_names):
        return True
    warn(
        f"The data have CTF compensation grade {grade}, but this info has lost the reference "
        "channels, as after pick('mag') or in ica.info. The gain is therefore uncompensated: "
        "moments can be twice too large, and positions are biased. Pass the info of the whole "
        "recording (raw.info), whose forward solution also suits these data."
    )
    return False


def _compute(
    info: mne.Info, to_mri: Array, size: float, kind: str, spacing: float, compensate: bool
) -> mne.Forward:
    """Compute the fields in a template of the head's true size, to which `to_mri` leads rigidly."""
    n_layers = 3 if "eeg" in info.get_channel_types() else 1
    src = (make_grid(spacing, n_layers) if kind == "volume" else make_cortex(spacing)).copy()
    for part in src:
        part["rr"] *= size
    # The grid keeps its distance already. Scaled like this, every head loses the same vertices.
    mindist = 0.0 if kind == "volume" else MINDIST * size
    trans, conductor = Transform("head", "mri", to_mri), make_conductor(n_layers, size)
    try:
        return mne.make_forward_solution(
            info, trans, src, conductor, mindist=mindist, ignore_ref=not compensate
        )
    except RuntimeError as error:
        if "inside" not in str(error):
            raise
        raise ValueError(
            "Some MEG sensors lie inside the fitted template. Check info['dev_head_t'] and the "
            "digitised points. For sensors on the scalp, leave the EEG channels out."
        ) from error


@verbose
def make_standard_forward(
    info: mne.Info,
    *,
    kind: Literal["volume", "surface"] = "volume",
    spacing: float = DEFAULT_SPACING,
    verbose: bool | str | int | None = None,
) -> mne.Forward:
    """Compute a forward solution on a template head, for a recording with no MRI.

    The head is FreeSurfer's fsaverage, with three layers for EEG and one for MEG alone. Nothing is
    downloaded. Results have MNI coordinates and atlas labels. See :doc:`/template` for what is
    assumed, and for the error that it brings.

    Parameters
    ----------
    info : mne.Info
        The measurement info, which is not changed. EEG channels need positions, from any montage
        or digitiser, or names of the 10-5 system, such as ``Cz``, ``T3`` or ``EEG FP1-Ref``. MEG
        needs digitised fiducials, and should have head shape points. The template is scaled to
        the positions, and their distance from its scalp is logged. Compensated CTF data need
        their reference channels here, so pass the info from before any were dropped.
    kind : "volume" | "surface"
        Whether the sources are a grid that fills the skull, or lie on the cortex. Both have free
        orientations, and also suit :func:`mne.minimum_norm.make_inverse_operator`.
    spacing : float
        The spacing of the sources, in mm of MNI space. The cortex takes the nearest of 3.1, 6.2 and
        12.4 mm, which MNE calls ``"ico5"``, ``"ico4"`` and ``"ico3"``.
    verbose : bool | str | int | None
        The log level.

    Returns
    -------
    forward : mne.Forward
        The forward solution, in the head frame of the data. Its subject is ``"fsaverage"``, and
        ``forward["mri_head_t"]`` leads from MNI space to the head, the scaling included. The grid
        has no interpolator for ``stc.as_volume(src, mri_resolution=True)``; use
        :meth:`SMCResult.to_nifti` for an image on the MRI's voxels.

    See Also
    --------
    mne_smc.datasets.make_template_subject : The ``subjects_dir`` for MNE's own plots.
    """
    check_type("info", info, mne.Info, "an mne.Info (evoked.info)")
    if kind not in ("volume", "surface"):
        raise ValueError(f"kind must be 'volume' or 'surface', got {kind!r}.")
    if not isinstance(spacing, Real) or not SPACINGS[0] <= float(spacing) <= SPACINGS[1]:
        raise ValueError(
            f"spacing must be from {SPACINGS[0]:g} to {SPACINGS[1]:g}, in mm, got {spacing!r}."
        )
    with_meg = len(mne.pick_types(info, meg=True, ref_meg=False, exclude=())) > 0
    if not with_meg and "eeg" not in info.get_channel_types():
        kinds = ", ".join(sorted(set(info.get_channel_types())))
        raise ValueError(f"The template is for MEG and scalp EEG, but the data have only {kinds}.")
    alignment, electrodes = place_head(info, with_meg)
    to_head = np.linalg.inv(alignment.head_to_mri)
    on_scalp = {name: apply_trans(to_head, position) for name, position in electrodes.items()}
    rigid = np.diag([*[alignment.size] * 3, 1]) @ alignment.head_to_mri
    logger.info("Computing the forward solution on the template.")
    compensate = _can_compensate(info)
    start_compiling()
    with mne.use_log_level("error"):
        sensors = _with_electrodes(info, on_scalp)
        forward = _compute(sensors, rigid, alignment.size, kind, float(spacing), compensate)

    # With the scaling in the transform, the MRI frame is fsaverage's own for every tool.
    for holder in (forward, forward["info"]):
        holder["mri_head_t"].update(Transform("mri", "head", to_head))
    for channel in forward["info"]["chs"]:
        own = info["chs"][info.ch_names.index(channel["ch_name"])]["loc"]
        if has_position(own[:3]):
            channel["loc"] = own.copy()
    return forward
