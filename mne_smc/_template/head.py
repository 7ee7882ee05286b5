"""The template's scalp, skull and fiducials, from the fsaverage files that MNE carries."""

from functools import cache
from pathlib import Path
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.spatial import ConvexHull, KDTree

from .._core.common import Array
from .cache import cached_folder

_FSAVERAGE_FOLDER = Path(mne.__file__).parent / "data/fsaverage"
#: A point (MRI frame, m) in the middle of the brain, from which all of each surface is in sight.
CENTRE = np.array([0.0, -0.02, 0.005])
#: Per surface: as many as MNE's ico=3 has, which is solved in seconds.
N_VERTICES = 642
#: MNE carries no outer skull. It is put halfway to the scalp, but no further out than this (m).
THICKEST_SKULL = 0.007
#: MNE's default conductivities (S/m), from the outside in.
_LAYERS = (
    (FIFF.FIFFV_BEM_SURF_ID_HEAD, 0.3),
    (FIFF.FIFFV_BEM_SURF_ID_SKULL, 0.006),
    (FIFF.FIFFV_BEM_SURF_ID_BRAIN, 0.3),
)


@cache
def _read_surface(name: str) -> dict[str, Any]:
    return mne.read_bem_surfaces(_FSAVERAGE_FOLDER / f"fsaverage-{name}.fif", verbose="error")[0]


@cache
def head_to_mri() -> Array:
    """Return the transform from the template's own head frame to its MRI frame."""
    return mne.read_trans(_FSAVERAGE_FOLDER / "fsaverage-trans.fif")["trans"]


@cache
def fiducials() -> Array:
    """Return the left ear, the nasion and the right ear (MRI frame, m)."""
    points, _ = mne.io.read_fiducials(
        _FSAVERAGE_FOLDER / "fsaverage-fiducials.fif", verbose="error"
    )
    return np.array([point["r"] for point in points], float)


@cache
def _scalp_tree() -> KDTree:
    return KDTree(_read_surface("head")["rr"])


def height_above_scalp(points: Array) -> Array:
    """Return each point's distance (m) from the tangent plane at the scalp's nearest vertex."""
    scalp, (_, nearest) = _read_surface("head"), _scalp_tree().query(points)
    return np.sum((points - scalp["rr"][nearest]) * scalp["nn"][nearest], axis=1)


def _spread_directions(count: int) -> Array:
    """Return unit vectors that cover the sphere evenly, on a Fibonacci spiral."""
    heights, angles = (
        1 - (2 * np.arange(count) + 1) / count,
        np.pi * (3 - 5**0.5) * np.arange(count),
    )
    radii = np.sqrt(1 - heights**2)
    return np.c_[radii * np.cos(angles), radii * np.sin(angles), heights]


def _distance_to(name: str, directions: Array) -> Array:
    """Return how far rays from the centre go, along unit vectors, until they meet a surface."""
    surface = _read_surface(name)
    corners = surface["rr"][surface["tris"]] - CENTRE
    middles = corners.sum(axis=1) / np.linalg.norm(corners.sum(axis=1), axis=1, keepdims=True)
    _, near = KDTree(middles).query(directions, 50)
    # A ray crosses a triangle if it is a sum of the three corners with no negative weight.
    weights = np.einsum("ra,rtac->rtc", directions, np.linalg.inv(corners[near]))
    return 1 / np.where((weights > -1e-9).all(axis=2), weights.sum(axis=2), 0).max(axis=1)


def _make_surfaces() -> list[dict[str, Any]]:
    """Return the scalp and both sides of the skull, with their vertices on the same rays."""
    directions = _spread_directions(N_VERTICES)
    scalp, inner = _distance_to("head", directions), _distance_to("inner_skull-bem", directions)
    outer = inner + np.minimum((scalp - inner) / 2, THICKEST_SKULL)
    triangles = ConvexHull(directions).simplices
    inward = np.linalg.det(directions[triangles]) < 0
    triangles[inward] = triangles[inward, ::-1]
    shared = {"np": N_VERTICES, "ntri": len(triangles), "coord_frame": FIFF.FIFFV_COORD_MRI}
    surfaces = []
    for (kind, sigma), radii in zip(_LAYERS, (scalp, outer, inner), strict=True):
        vertices = CENTRE + radii[:, None] * directions
        surface = {"id": kind, "sigma": sigma, "rr": vertices, "tris": triangles, **shared}
        surfaces.append(mne.surface.complete_surface_info(surface))
    return surfaces


@cache
def _solve(n_layers: int) -> mne.bem.ConductorModel:
    def write(folder: Path) -> None:
        solution = mne.make_bem_solution(_make_surfaces()[-n_layers:])
        mne.write_bem_solution(folder / "head-bem-sol.fif", solution)

    return mne.read_bem_solution(cached_folder(f"head{n_layers}-1", write) / "head-bem-sol.fif")


def make_conductor(n_layers: int, scale: float = 1.0) -> mne.bem.ConductorModel:
    """Return the solved head model at some size. The solution depends on its shape alone."""
    conductor = _solve(n_layers).copy()
    for surface in conductor["surfs"]:
        surface["rr"] = scale * surface["rr"]
        mne.surface.complete_surface_info(surface, copy=False)
    return conductor
