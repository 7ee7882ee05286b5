"""Paired cluster permutation tests between the conditions of a group.

The dipoles come from each subject's mean over the conditions, and so stay the same if a subject's
labels are swapped. Flipping the signs of the subjects' differences is therefore an exact test.
"""

from functools import partial
from inspect import signature
from numbers import Real
from typing import NamedTuple, TypeAlias

import numpy as np
import pandas as pd
from mne.stats import permutation_cluster_1samp_test, ttest_1samp_no_p
from scipy import sparse
from scipy.special import stdtrit

from ..._core.common import Array, Seed, make_rng
from ..._core.options import check_integer
from ..._inputs.messages import name_some
from ..study import Study
from .measures import choose_samples

#: A condition, or several whose mean is meant.
Side: TypeAlias = str | list[str]

COMPARISON_COLUMNS = {
    "dipole": int,
    "tmin_s": float,
    "tmax_s": float,
    "p_value": float,
    "difference_nAm": float,
}
#: Samples join a cluster if their own two-sided t test has this p value, as is MNE's default.
CLUSTER_FORMING_P = 0.05
#: An effect is missed if the dipoles explain less than this share of it, and the rest has this p.
LEAST_EXPLAINED, MISSED_P = 0.5, 0.01


class Test(NamedTuple):
    """The options of `SMCGroup.compare`."""

    tmin: float | None = None
    tmax: float | None = None
    alpha: float = 0.05
    n_permutations: int = 1024
    rng: Seed = None


def _as_list(side: Side) -> list[str]:
    return list(side) if isinstance(side, list | tuple) else [side]


def name_contrast(a: Side, b: Side) -> str:
    """Name a comparison for a reader."""
    return " vs ".join(" + ".join(_as_list(side)) for side in (a, b))


def contrast_weights(conditions: list[str], a: Side, b: Side) -> Array:
    """Return each condition's weight in the difference between two sides."""
    first, second = _as_list(a), _as_list(b)
    if unknown := [name for name in first + second if name not in conditions]:
        tagged = [name for name in conditions if unknown[0] in name.split("/")]
        cure = f" For those with the tag {unknown[0]!r}, pass the list {tagged}." if tagged else ""
        listed = name_some([repr(name) for name in unknown])
        raise ValueError(f"The group has no condition {listed}. It has {conditions}.{cure}")
    if not first or not second or set(first) & set(second):
        raise ValueError(f"A comparison takes different conditions, got {a!r} and {b!r}.")
    sides = [np.isin(conditions, side) for side in (first, second)]
    return sides[0] / sides[0].sum() - sides[1] / sides[1].sum()


def _find_clusters(
    differences: Array, n_permutations: int, seed: int
) -> list[tuple[int, slice, float]]:
    """Return the dipole, the samples and the p value of each cluster."""
    n_subjects, n_dipoles, n_times = differences.shape
    if not differences.any():
        return []
    flat = differences.reshape(n_subjects, -1) / np.abs(differences).max()
    if not np.ptp(flat, axis=0).any():
        raise ValueError("All subjects have the same difference. Pass each one's own averages.")
    # The tiny floor on the variance is for samples that are zero in every subject.
    statistic = partial(ttest_1samp_no_p, sigma=1e-12)
    threshold = stdtrit(n_subjects - 1, 1 - CLUSTER_FORMING_P / 2)
    if not (np.abs(statistic(flat)) > threshold).any():
        return []
    # A sample's neighbours are the adjacent samples of the same dipole.
    in_time = sparse.eye(n_times, k=1) + sparse.eye(n_times, k=-1)
    # MNE 1.13 renamed the seed.
    seed_name = "rng" if "rng" in signature(permutation_cluster_1samp_test).parameters else "seed"
    _, clusters, p_values, _ = permutation_cluster_1samp_test(
        flat,
        threshold,
        n_permutations,
        stat_fun=statistic,
        adjacency=sparse.block_diag([in_time] * n_dipoles),
        buffer_size=None,
        verbose="error",
        **{seed_name: seed},
    )
    ends = [(members.min(), members.max()) for (members,) in clusters]
    return [
        (first // n_times, slice(first % n_times, last % n_times + 1), p_value)
        for (first, last), p_value in zip(ends, p_values, strict=True)
    ]


def _check_missed(study: Study, weights: Array, name: str, seed: int) -> list[str]:
    """Warn if the sensors show a difference that the dipoles mostly fail to explain."""
    whole, left = (
        np.einsum("a,satb,b->st", weights, products, weights)
        for products in (study.data_products, study.residual_products)
    )
    # Only the products between different subjects are free of their noise.
    for products in (whole, left):
        np.fill_diagonal(products, 0)
    flips = make_rng(seed).choice([-1.0, 1.0], (4000, len(left)))
    p_value = np.mean(((flips @ left) * flips).sum(axis=1) >= left.sum() * (1 - 1e-9))
    if p_value > MISSED_P or left.sum() <= (1 - LEAST_EXPLAINED) * whole.sum():
        return []
    explained = 1 - left.sum() / max(whole.sum(), left.sum())
    return [
        f"The sensors show a difference in {name}, of which the dipoles explain only "
        f"{explained:.0%}. Its source is weak in the mean of the conditions, so the waveforms can "
        "miss it or show it at the wrong dipole. To locate it, pass the subjects' difference waves "
        "to apply_smc."
    ]


def smallest_p_value(n_subjects: int) -> float:
    """Return the p value if no flip of the subjects' signs, but that of all, gives as much."""
    return 0.5 ** (n_subjects - 1)


def _check_power(n_subjects: int, test: Test) -> list[str]:
    smallest = smallest_p_value(n_subjects)
    if test.alpha >= max(smallest, 1 / test.n_permutations):
        return []
    if test.alpha >= smallest:
        return [f"{test.n_permutations} permutations cannot give p = {test.alpha:g}. Use more."]
    needed = int(np.ceil(1 - np.log2(test.alpha)))
    return [
        f"With {n_subjects} subjects the smallest possible p value is {smallest:.3g}, so no "
        f"difference can be significant at {test.alpha:g}; that takes {needed} subjects. The "
        "waveforms describe these subjects, but say little of the population."
    ]


def compare(study: Study, a: Side, b: Side, test: Test) -> tuple[pd.DataFrame, list[str]]:
    """Return the table of `SMCGroup.compare`, and the warnings about it."""
    weights = contrast_weights(study.conditions, a, b)
    window = choose_samples(study, test.tmin, test.tmax)
    if not isinstance(test.alpha, Real) or not 0 < test.alpha <= 1:
        raise ValueError(f"alpha must be above 0 and at most 1 (0.05, say), got {test.alpha!r}.")
    n_permutations = check_integer("n_permutations", test.n_permutations, 2)
    seed = int(make_rng(study.fit.record.seed if test.rng is None else test.rng).integers(2**32))

    times = study.times[window]
    differences = 1e9 * np.einsum("c,scdt->sdt", weights, study.waveforms[..., window])
    rows = [
        (dipole + 1, *times[span][[0, -1]], p_value, differences[:, dipole, span].mean())
        for dipole, span, p_value in _find_clusters(differences, n_permutations, seed)
        if p_value <= test.alpha
    ]
    doubts = _check_power(len(study.subjects), test)
    if not study.fit.n_dipoles:
        doubts.append("The group has no dipole, so there are no waveforms to compare.")
    doubts += _check_missed(study, weights, name_contrast(a, b), seed)
    return pd.DataFrame(sorted(rows), columns=list(COMPARISON_COLUMNS)).astype(
        COMPARISON_COLUMNS
    ), doubts
