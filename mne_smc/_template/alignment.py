"""Move and scale points that were measured on a head until they lie on the template's scalp."""

from typing import NamedTuple

import numpy as np
from mne.transforms import apply_trans
from scipy.optimize import least_squares
from scipy.spatial.transform import Rotation

from .._core.common import Array
from .._inputs.sphere import fit_sphere
from . import head

#: How far (m) a real scalp, and a landmark on it, usually are from the fitted template's.
SCALP_STD, LANDMARK_STD = 0.004, 0.008
#: Neighbouring points share their errors, so together they count as this many independent ones.
INDEPENDENT_SCALP_POINTS, INDEPENDENT_LANDMARKS = 20, 6
#: The spread of heads in size and in proportions, and of the tilt of a frame that no landmark
#: confirms (radians).
SIZE_STD, STRETCH_STD, TILT_STD = 0.3, 0.08, 0.05
#: The middle and the radius of the sphere that suits a cap on the template (MRI frame, m).
CAP_CENTRE, CAP_RADIUS = np.array([0.0, -0.016, 0.005]), 0.096
#: Fewer points than this say nothing of a head's shape.
FEWEST_POINTS = 6
#: Up to this share of the points can be slips. More are a sign that all of them are wrong.
MOST_STRAYS = 0.3


class Landmarks(NamedTuple):
    """Points in the head frame, and where they belong in the template's MRI frame (m)."""

    measured: Array
    template: Array


class Alignment(NamedTuple):
    """The way from a head frame to the template."""

    head_to_mri: Array  # (4, 4): a rotation, a shift and one scale
    stretch: Array  # (3,), the further scale along each of the template's axes

    @property
    def size(self) -> float:
        """The head's size, relative to the template's."""
        return float(1 / np.cbrt(np.linalg.det(self.head_to_mri)))

    def place(self, points: Array) -> Array:
        """Return where points of the head's surface go on the template."""
        return CAP_CENTRE + self.stretch * (apply_trans(self.head_to_mri, points) - CAP_CENTRE)

    def errors(self, points: Array) -> Array:
        """Return how far (m) that leaves them from its scalp."""
        return self.size * np.abs(head.height_above_scalp(self.place(points)))


def find_inliers(points: Array) -> Array:
    """Tell which points lie near the sphere that most of them suit, in any unit.

    A digitiser's slips and a file's placeholders can be metres away, and would decide a plain fit.
    """
    centred = points - np.median(points, axis=0)
    spread = np.median(np.linalg.norm(centred, axis=1))
    if len(points) < FEWEST_POINTS or not spread:
        return np.ones(len(points), bool)
    scaled = centred / spread

    def heights(sphere: Array) -> Array:
        return np.linalg.norm(scaled - sphere[:3], axis=1) - sphere[3]

    limits = [-2, -2, -2, 0], [2, 2, 2, 3]  # A sphere that may grow can reach any point.
    fitted = least_squares(heights, [0, 0, 0, 1], bounds=limits, loss="arctan", f_scale=0.3)
    near = np.abs(fitted.fun) < 0.6
    return near if near.mean() >= 1 - MOST_STRAYS else np.ones(len(points), bool)


def _robust(errors: Array, std: float, n_independent: int) -> Array:
    """Return residuals that count as `n_independent` errors, and grow slowly for outliers."""
    scaled = errors.reshape(len(errors), -1) / std
    damping = (1 + np.sum(scaled**2, axis=1, keepdims=True) / 4) ** 0.25
    return (scaled / damping).ravel() * np.sqrt(min(1, n_independent / len(errors)))


def align(points: Array, landmarks: Landmarks | None, stretch: bool) -> Alignment:
    """Fit points to the scalp. With no landmarks, their axes are taken to be roughly right."""
    if landmarks is None:
        origin, radii = fit_sphere(points)
        target, scale = CAP_CENTRE, CAP_RADIUS / np.median(radii)
    else:
        origin, target = landmarks.measured.mean(axis=0), landmarks.template.mean(axis=0)
        scale = landmarks.template.std(axis=0).sum() / landmarks.measured.std(axis=0).sum()

    def unpack(values: Array) -> Alignment:
        turn, shift, growth, (wider, longer) = values[:3], values[3:6], values[6], values[7:]
        rotation = Rotation.from_rotvec(turn).as_matrix() @ head.head_to_mri()[:3, :3]
        matrix = np.eye(4)
        matrix[:3, :3] = scale * np.exp(growth) * rotation
        matrix[:3, 3] = target + CAP_RADIUS * shift - matrix[:3, :3] @ origin
        return Alignment(matrix, np.exp(stretch * np.array([wider, longer, -wider - longer])))

    def residuals(values: Array) -> Array:
        alignment = unpack(values)
        heights = head.height_above_scalp(alignment.place(points))
        parts = [_robust(heights, SCALP_STD, INDEPENDENT_SCALP_POINTS), values[6:7] / SIZE_STD]
        parts.append(np.r_[values[7:], values[7:].sum()] / STRETCH_STD)
        if landmarks is None:
            parts.append(values[:3] / TILT_STD)
        else:
            gaps = alignment.place(landmarks.measured) - landmarks.template
            parts.append(_robust(gaps, LANDMARK_STD, INDEPENDENT_LANDMARKS))
        return np.concatenate(parts)

    return unpack(least_squares(residuals, np.zeros(9), xtol=1e-4, max_nfev=50).x)
