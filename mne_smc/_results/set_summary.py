"""The clusters of many fits, or the components of an ICA, in a few lines."""

from collections import Counter, defaultdict
from typing import TYPE_CHECKING

from .._inputs.channels import name_some
from .anatomy import Anatomy
from .record import Fit, FitSet
from .summary import (
    Summary,
    count_of,
    describe_place,
    is_component,
    own_anatomy,
    write_amplitude,
    write_numbers,
)

if TYPE_CHECKING:
    from pandas import DataFrame

_AVERAGE = "fit the average of similar spikes"
#: What to try, by the reason for which dipoles are in no cluster.
_CURES = {
    "no dipole": f"Check that the window is on the spikes and the baseline quiet, or {_AVERAGE}.",
    "failed": "The table of all dipoles gives each fit's error.",
    "explained variance": "Shorten the window, or lower min_explained_variance.",
    "weak": "Lower min_share.",
    "region radius": f"The positions are too uncertain. Raise max_region_radius, or {_AVERAGE}.",
    "moment": "Check the data's units, or change min_moment and max_moment.",
    "scattered": f"Too few lie together. Mark more spikes, lower min_spikes, or {_AVERAGE}.",
}


def are_components(fits: FitSet) -> bool:
    """Tell whether a set is one of `apply_smc_ica`."""
    done = [fit for fit in fits.fits if fit is not None]
    return bool(done) and all(map(is_component, done))


def summarise_components(fits: list[Fit], anatomy: Anatomy | None = None) -> Summary:
    """Describe the dipoles of an ICA's components."""
    from .table import make_rows

    rows = [
        {
            "component": fit.record.comment,
            **describe_place(row),
            "residual variance (%)": write_numbers(100 - 100 * row["explained_variance"], digits=0),
        }
        for fit in fits
        for row in make_rows(fit, anatomy or own_anatomy(fit))
    ]
    concerned: dict[str, list[str]] = defaultdict(list)
    for fit in fits:
        for message in fit.posterior.warnings:
            concerned[str(message)].append(fit.record.comment)
    warnings = [f"{name_some(names)}: {message}" for message, names in concerned.items()]
    return Summary(count_of(len(fits), "component"), rows, [], warnings)


def summarise_clusters(fits: FitSet, clusters: "DataFrame", members: "DataFrame") -> Summary:
    """Describe the tables of `SMCResults.get_clusters`, and what to try if there is no cluster."""
    noun = "spikes" if all("epoch" in label for label in fits.labels) else "fits"
    rows = [
        {
            "cluster": str(row["cluster"]),
            noun: str(row["n_spikes"]),
            **describe_place(row),
            "spread (mm)": write_numbers(row["spread_mm"], digits=0),
            "median peak (nAm)": write_amplitude(row["peak_amplitude_nAm"]),
        }
        for row in clusters.to_dict("records")
    ]
    reasons = Counter(why.split(":")[0] for why in members["left_out"] if why).most_common()
    left_out = ", ".join(f"{why} ({count})" for why, count in reasons) or "nothing"
    warnings = []
    if not rows:
        cures = (f"Left out as '{why}' ({count}): {_CURES[why]}" for why, count in reasons[:2])
        warnings.append(f"No cluster was found. {' '.join(cures)}")
    if n_doubtful := sum(bool(fit.posterior.warnings) for fit in fits.fits if fit is not None):
        first = next(fit for fit in fits.fits if fit and fit.posterior.warnings)
        warnings.append(
            f"{n_doubtful} of the fits gave a warning. The first: {first.posterior.warnings[0]}"
        )
    title = f"{count_of(len(rows), 'cluster')} in {count_of(len(fits.fits), 'fit')}"
    return Summary(title, rows, [f"left out: {left_out}"], warnings)
