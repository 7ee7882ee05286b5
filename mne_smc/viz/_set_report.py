"""The parts of a report on many fits: spikes with their clusters, or an ICA's components."""

import re
from collections.abc import Iterator
from typing import Any

import pandas as pd
from matplotlib.figure import Figure

from .._results.anatomy import Anatomy
from .._results.record import FitSet
from .._results.set_summary import summarise_clusters, summarise_components
from .._results.sets.frame import finished
from .._results.summary import (
    describe_place,
    html_table,
    html_warnings,
    write_amplitude,
    write_html,
    write_numbers,
)
from .._results.table import label_columns
from ._clusters import draw_clusters
from ._components import draw_components
from ._fields import draw_gallery
from ._style import dipole_color

#: The waveforms and maps of so many fits share a picture.
PAGE = 24
#: A heading, and what stands below it.
Part = tuple[str, Figure | str]


def component_parts(fits: FitSet, anatomy: Anatomy, limits: dict[str, Any]) -> Iterator[Part]:
    """Yield the parts of the report on an ICA."""
    if unknown := set(limits) - {"max_residual_variance"}:
        raise TypeError(f"{min(unknown)!r} is no limit for components. Use max_residual_variance.")
    done = finished(fits)
    summary = summarise_components(done, anatomy)
    missing = [f"Fit {index} has no result: {why}" for index, why in fits.errors.items()]
    figure = draw_components(done, anatomy, **limits)
    if warnings := summary.warnings + missing:
        yield "Warnings", html_warnings(warnings)
    yield "Components", figure
    yield "Dipoles", html_table(summary.rows)


def _heading(name: Any) -> str:
    return re.sub(r"_s$", " (s)", str(name)).replace("_", " ")


def _text(value: Any) -> str:
    return f"{value:.4g}" if isinstance(value, float) else str(value)


def _every_dipole(fits: FitSet, members: pd.DataFrame) -> str:
    labels = label_columns(fits)
    names = dict.fromkeys(name for label in labels for name in label)
    rows = [
        {
            "fit": str(row["fit"]),
            **{_heading(name): _text(labels[row["fit"]].get(name, "")) for name in names},
            **describe_place(row),
            "peak (nAm)": write_amplitude(row["peak_amplitude_nAm"]),
            "explained variance (%)": write_numbers(100 * row["explained_variance"], digits=0),
            "cluster": str(row["cluster"] or ""),
            "why left out": row["left_out"],
        }
        for row in members.to_dict("records")
    ]
    return f"<details><summary>Every dipole</summary>{html_table(rows)}</details>"


def _galleries(fits: FitSet, members: pd.DataFrame) -> Iterator[Part]:
    shown = [(index, fit) for index, fit in enumerate(fits.fits) if fit is not None]
    for start in range(0, len(shown), PAGE):
        page, titles, colors = shown[start : start + PAGE], [], []
        for index, _ in page:
            own = members[members["fit"] == index]
            cluster = next((number for number in own["cluster"] if number), 0)
            fate = f"cluster {cluster}" if cluster else own["left_out"].iloc[0].split(":")[0]
            titles.append(f"{index}: {fate}")
            colors.append(dipole_color(cluster - 1) if cluster else "#555555")
        figure = draw_gallery([fit for _, fit in page], titles, colors)
        yield f"The data of fits {page[0][0]} to {page[-1][0]}", figure


def cluster_parts(
    fits: FitSet, clusters: pd.DataFrame, members: pd.DataFrame, anatomy: Anatomy
) -> Iterator[Part]:
    """Yield the parts of the report on spikes or other fits, given their clusters."""
    summary = summarise_clusters(fits, clusters, members)
    notes = [*summary.notes, "this is research software, not a medical device."]
    yield "Clusters", write_html(summary._replace(notes=notes))
    yield "Locations", draw_clusters(clusters, members, anatomy)
    yield from _galleries(fits, members)
    yield "Fits", _every_dipole(fits, members)
