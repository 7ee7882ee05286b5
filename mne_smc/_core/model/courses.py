"""Find the few time courses along which whitened data may hold a response.

Gaussian atoms of any width, at any time, are picked one by one for as long as a dipole explains
their field better than noise does (orthogonal matching pursuit). The principal components within
their span then give each source's activity a single course, whatever its shape.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct

from ..common import Array
from .assumptions import NOISE_TAIL

#: The most courses; each is a bit of an integer in the sampler, and costs time.
MOST_COURSES = 24
#: The most atoms that are picked, and the number of the strongest that dipoles are tried on.
MOST_ATOMS, N_TRIED = 48, 24
#: Data are searched at this many points in time at most, or the atoms would fill the memory.
MOST_TIMES = 1000


class Search(NamedTuple):
    """Data that are white in space and time, as the coefficients of cosines, and their atoms."""

    white: Array  # (n_modes, n_cosines)
    atoms: Array  # (n_atoms, n_cosines), of unit norm
    log_count: float  # the log of the number of independent ones among them
    probes: Array  # (n_orient, n_points, n_leading), orthonormal fields from all over the brain
    brain: Array  # (n_modes,), from 0 to 1: how far each mode is one that dipoles reach
    variance: Array  # (n_modes,), by which the noise's modes were divided to make them white


class Courses(NamedTuple):
    """Orthonormal time courses, as the coefficients of whitened cosines."""

    cosines: Array  # (n_courses, n_cosines)
    penalty: Array  # (n_courses,), the log of the number of courses that each was chosen among


def make_atoms(allowed: Array, weights: Array) -> Array:
    """Return atoms on the `allowed` samples, as unit rows of cosines that have these `weights`.

    With fewer weights than samples, the atoms are those of the data resampled to that many.
    """
    n_times = len(weights)
    allowed = allowed[((np.arange(n_times) + 0.5) * len(allowed) / n_times).astype(int)]
    narrowest = max(0.6, n_times / MOST_TIMES)
    widths = narrowest * 1.5 ** np.arange(1 + int(np.log(n_times / narrowest) / np.log(1.5)))
    counts = (1.5 * n_times / widths).astype(int) + 2
    centres = np.concatenate([np.arange(n) * ((n_times - 1) / (n - 1)) for n in counts])
    places = np.array([centres, np.repeat(widths, counts)], np.float32)
    centres, widths = places[:, allowed[places[0].round().astype(int)], None]
    shapes = ((np.arange(n_times, dtype=np.float32) - centres) / widths).clip(-8, 8)
    shapes = np.exp(-0.5 * shapes**2) * allowed
    atoms = dct(shapes, norm="ortho", overwrite_x=True) * weights
    atoms /= np.sqrt(np.vecdot(atoms, atoms))[:, None].clip(1e-300)
    return atoms


def _dipole_evidence(fields: Array, probes: Array) -> Array:
    """Return, roughly, the log Bayes factor of one dipole against noise for each white field."""
    n_orient, n_points, n_modes = probes.shape
    along = fields[:, :n_modes].astype(np.float32) @ probes.reshape(-1, n_modes).T
    energy = (along * along).reshape(-1, n_orient, n_points).sum(axis=1)
    best = energy.max(axis=1)
    fit = best / 2 + np.log(np.exp(np.maximum(energy - best[:, None], -100) / 2).mean(axis=1))
    return fit - n_orient / 2 * (1 + np.log((best / n_orient).clip(1)))


def _pursue(search: Search, taken: Array, least: float, most: int) -> Array:
    """Return up to `most` atoms with the `least` evidence, orthonormal and apart from `taken`."""
    white, atoms, n_before = search.white, search.atoms, len(taken)
    overlap = atoms @ taken.T
    fields = atoms @ white.T - overlap @ (taken @ white.T)
    left = (atoms**2).sum(axis=1) - (overlap**2).sum(axis=1)
    while len(taken) < n_before + most and (free := np.flatnonzero(left > 1e-3)).size:
        # An atom that is mostly taken is no longer the atom that the search counts it as.
        scales = 1 / left[free].clip(0.3)
        order = np.argsort(-(fields[free] ** 2 @ search.brain) * scales)[:N_TRIED]
        tried = fields[free[order]] * np.sqrt(scales[order, None])
        evidence = _dipole_evidence(tried, search.probes)
        if evidence.max() < least:
            break
        course = atoms[free[order[evidence.argmax()]]]
        course = course - taken.T @ (taken @ course)
        course /= np.linalg.norm(course)
        overlap = atoms @ course
        fields -= np.outer(overlap, white @ course)
        left -= overlap**2
        taken = np.vstack([taken, course])
    return taken[n_before:]


def principal_courses(white: Array, brain: Array, fewest: int = 0) -> Array:
    """Return the principal components of white data (n_modes, n) that noise cannot give."""
    _, sizes, components = np.linalg.svd(np.sqrt(brain)[:, None] * white, full_matrices=False)
    # The largest size that noise gives (Marchenko and Pastur), and two standard deviations more.
    spread = brain @ brain / brain.sum()
    edge = np.sqrt(brain.sum()) + np.sqrt(spread * (white.shape[1] - 1)) + np.sqrt(2 * spread)
    return components[: np.clip(np.count_nonzero(sizes > edge), fewest, MOST_COURSES)]


def find_courses(search: Search, exhaustive: bool = False) -> Courses:
    """Return the courses that stand out.

    If `exhaustive`, data that no few atoms make up get their own principal components, and those
    in which nothing stands out get their likeliest atom. A course's penalty is at least
    `NOISE_TAIL` times the log of the number of atoms.
    """
    white, log_count = search.white, search.log_count
    courses = span = _pursue(search, np.empty((0, white.shape[1])), log_count, MOST_ATOMS)
    penalty = np.zeros(0)
    if exhaustive and len(span) == MOST_ATOMS:
        courses = principal_courses(white, search.brain)
        penalty = np.zeros(len(courses))
    elif len(span):
        mixing = principal_courses(white @ span.T, search.brain)
        # A course of several atoms was chosen among more, though its atoms are not independent.
        courses, penalty = mixing @ span, log_count / np.sqrt((mixing**4).sum(axis=1))
    courses = np.vstack([courses, _pursue(search, courses, log_count, MOST_COURSES - len(courses))])
    if exhaustive and not len(courses):
        courses = _pursue(search, courses, -np.inf, 1)
    penalty = np.r_[penalty, np.zeros(len(courses) - len(penalty))]
    return Courses(courses, penalty.clip(NOISE_TAIL * log_count))
