"""How far a method's dipoles are from the true ones."""

from collections.abc import Callable, Iterable
from typing import NamedTuple

import numpy as np
from methods import Estimate
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from simulations import Case
from tables import Row, mean_and_error, median_and_error

#: A source is found if a dipole is paired with it within this distance (m).
FOUND_WITHIN = 0.01


class Score(NamedTuple):
    """The counts of one case. Regions are only looked at if the number of dipoles is right."""

    n_true: int
    n_estimated: int
    n_found: int
    mean_error: float  # in mm, over the best pairing; 0 if there is no pair
    n_inside: int
    region_sizes: list[int]


def score(case: Case, estimate: Estimate) -> Score:
    """Pair the dipoles with the sources, and count."""
    distance = cdist(case.truth, estimate.positions)
    sources, dipoles = linear_sum_assignment(distance)
    errors, regions = distance[sources, dipoles], []
    if estimate.regions is not None and len(estimate.positions) == len(case.truth):
        regions = [estimate.regions[dipole] for dipole in dipoles]
    nearest = cdist(case.truth[sources], case.forward["source_rr"]).argmin(axis=1)
    return Score(
        n_true=len(case.truth),
        n_estimated=len(estimate.positions),
        n_found=np.count_nonzero(errors <= FOUND_WITHIN),
        mean_error=1e3 * errors.mean() if len(errors) else 0.0,
        n_inside=sum(nearest[k] in region for k, region in enumerate(regions)),
        region_sizes=[len(region) for region in regions],
    )


def assess(method: Callable[[Case], Estimate], cases: Iterable[Case]) -> Row:
    """Return a method's figures on some cases."""
    *columns, sizes = zip(*(score(case, method(case)) for case in cases), strict=True)
    n_true, n_estimated, n_found, mean_error, n_inside = np.array(columns)
    has_pair = np.minimum(n_true, n_estimated) > 0
    return {
        "Count right": mean_and_error(n_estimated == n_true),
        "Δd": mean_and_error(n_estimated - n_true),
        "Found": mean_and_error(n_found, n_true),
        "Spurious": mean_and_error(n_estimated - n_found),
        "Δc (mm)": mean_and_error(mean_error, has_pair, 1),
        "Inside": mean_and_error(n_inside, [len(each) for each in sizes]),
        "Region": median_and_error([size for each in sizes for size in each]),
    }


def pick(row: Row, *columns: str) -> Row:
    """Return some of a row's columns."""
    return {column: row[column] for column in columns}
