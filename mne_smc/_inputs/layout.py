"""The little that a result needs to know of the source space."""

from typing import Any, NamedTuple

import mne
import numpy as np
from mne.transforms import apply_trans
from scipy.optimize import linear_sum_assignment

from .._core.common import Array
from .._core.model.grid import make_grid

#: The subjects whose MRI frame is MNI space. They differ only in the number of vertices.
TEMPLATES = ("fsaverage", *(f"fsaverage{grade}" for grade in range(3, 8)))
_ESTIMATES = {
    "surface": ("SourceEstimate", "VectorSourceEstimate"),
    "volume": ("VolSourceEstimate", "VolVectorSourceEstimate"),
    "discrete": ("VolSourceEstimate", "VolVectorSourceEstimate"),
    "mixed": ("MixedSourceEstimate", "MixedVectorSourceEstimate"),
}


class Layout(NamedTuple):
    """The source points, in the order of the forward solution."""

    kind: str
    subject: str | None
    n_parts: int
    parts: Array  # (n_sources,), the index of each point's source space
    vertices: Array  # (n_sources,)
    positions: Array  # (n_sources, 3), in the head frame
    normals: Array | None  # (n_sources, 3) for fixed orientations
    head_to_mri: Array  # (4, 4), in m
    mri_to_scanner: Array  # (4, 4), in m; the identity if the source space has no MRI

    @property
    def on_cortex(self) -> Array:
        """Whether each point is a vertex of a hemisphere."""
        return (self.parts < 2) & (self.kind in ("surface", "mixed"))

    def split(self, values: Array) -> list[Array]:
        """Split an array with a row per point by source space."""
        return [values[self.parts == part] for part in range(self.n_parts)]

    def make_stc(self, data: Array, tmin: float, tstep: float) -> Any:
        """Wrap (n_sources, n_times) or (n_sources, 3, n_times) in the class that suits them."""
        estimate = getattr(mne, _ESTIMATES[self.kind][data.ndim == 3])
        return estimate(data, self.split(self.vertices), tmin, tstep, subject=self.subject)

    def find_lattice(self) -> tuple[Array, Array] | None:
        """Return the volume's voxels and their affine to MRI (m), if they form a lattice."""
        points = apply_trans(self.head_to_mri, self.positions[~self.on_cortex])
        if not len(points):
            return None
        axes = make_grid(points, interpolate=False).to_meters
        axes = axes[linear_sum_assignment(-np.abs(axes.T))[1]]  # Right, anterior, superior.
        axes = axes * np.where(np.diag(axes) < 0, -1, 1)[:, None]
        steps = (points - points[0]) @ np.linalg.inv(axes)
        if np.abs(steps - steps.round()).max() > 0.05:
            return None
        corner = steps.round().min(axis=0) - 1  # An empty border keeps viewers from cropping.
        affine = np.eye(4)
        affine[:3, :3], affine[:3, 3] = axes.T, points[0] + corner @ axes
        return (steps.round() - corner).astype(int), affine


def is_fixed(forward: mne.Forward) -> bool:
    """Tell whether a forward solution has one orientation per point."""
    return bool(forward["sol"]["data"].shape[1] == forward["nsource"])


def make_layout(forward: mne.Forward) -> Layout:
    """Copy what is needed out of a forward solution."""
    src = forward["src"]
    to_head = forward["mri_head_t"]
    inverted = to_head["to"] == mne.io.constants.FIFF.FIFFV_COORD_HEAD
    scanner = [part["mri_ras_t"]["trans"] for part in src if part.get("mri_ras_t") is not None]
    # The template's grid was a discrete source space in 0.2, and is a volume now. Its results are
    # all recorded as discrete, so that old and new ones can share a set.
    lacks_mri = src.kind == "volume" and not src[0].get("mri_volume_name")
    return Layout(
        kind="discrete" if lacks_mri and src[0].get("subject_his_id") in TEMPLATES else src.kind,
        subject=src[0].get("subject_his_id"),
        n_parts=len(src),
        parts=np.repeat(np.arange(len(src)), [len(part["vertno"]) for part in src]),
        vertices=np.concatenate([part["vertno"] for part in src]).astype(int),
        positions=np.array(forward["source_rr"], float),
        normals=np.array(forward["source_nn"], float) if is_fixed(forward) else None,
        head_to_mri=np.linalg.inv(to_head["trans"]) if inverted else np.array(to_head["trans"]),
        mri_to_scanner=np.array(scanner[0], float) if scanner else np.eye(4),
    )
