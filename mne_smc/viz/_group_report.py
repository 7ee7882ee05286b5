"""The parts of a report that a group has, beyond those of its sources."""

from collections.abc import Iterator, Sequence
from html import escape

from matplotlib.figure import Figure

from .._inputs.replicates import FEWEST_REPLICATES
from .._results.anatomy import Anatomy
from .._results.groups.statistics import Test, compare, name_contrast
from .._results.study import Study
from .._results.summary import html_table, html_warnings, write_amplitude, write_numbers
from ._group import Comparison, Contrast, choose_contrasts, describe_no_finding, draw_group


def describe_stretches(study: Study, comparisons: list[Comparison]) -> list[dict[str, str]]:
    """Return the cells of a table with a row per stretch, or per contrast that has none."""
    rows = []
    for name, table in comparisons:
        cells = [
            (
                str(row.dipole),
                f"{1e3 * row.tmin_s:z.0f} to {1e3 * row.tmax_s:z.0f}",
                write_amplitude(row.difference_nAm),
                write_numbers(row.p_value, digits=4),
            )
            for row in table.itertuples()
        ]
        headings = "contrast", "dipole", "time (ms)", "difference (nAm)", "corrected p"
        for own in cells or [("", "", "", describe_no_finding(study))]:
            rows.append(dict(zip(headings, (name, *own), strict=True)))
    return rows


def compare_all(
    study: Study, contrasts: Sequence[Contrast] | None
) -> tuple[list[Comparison], list[str]]:
    """Test some contrasts with the default options, and return each warning once."""
    comparisons, doubts = [], []
    for a, b in choose_contrasts(study.conditions, contrasts):
        table, own = compare(study, a, b, Test())
        comparisons.append(Comparison(name_contrast(a, b), table))
        doubts += own
    return comparisons, list(dict.fromkeys(doubts))


def describe_group_methods(study: Study) -> str:
    """Return the sentences that a group adds to the methods of its fit."""
    count = len(study.subjects)
    noise = "between the subjects" if count >= FEWEST_REPLICATES else "in that grand average"
    measured = study.fit.record.options["noise_model"] == "auto"
    return (
        f" The fitted data were the mean over {count} subjects of their unweighted mean over the "
        f"conditions ({', '.join(study.conditions)}), with any bad channels interpolated."
        + f" The noise was measured {noise}."
        * measured
        + " Each subject's waveforms in each condition were found by least squares from its good "
        "channels, with the dipoles' positions and orientations fixed. Conditions were compared in "
        "the fitted window by paired, two-sided cluster permutation tests (cluster-forming "
        f"p = 0.05, {min(2 ** (count - 1), Test().n_permutations)} permutations), corrected over "
        "time and dipoles."
    )


def group_parts(
    study: Study, anatomy: Anatomy, contrasts: Sequence[Contrast] | None
) -> Iterator[tuple[str, Figure | str]]:
    """Yield the title and the content of each part."""
    comparisons, doubts = compare_all(study, contrasts)
    yield "Sources and waveforms", draw_group(study, anatomy, study.conditions, comparisons, 0.95)
    table = html_table(describe_stretches(study, comparisons))
    note = (
        "<p>No contrast was asked for. Pass <code>contrasts</code>, or <code>--compare</code>.</p>"
    )
    yield "Differences between conditions", html_warnings(doubts) + (table or note)
    trials = [
        {"subject": str(subject)}
        | {f"trials of {name}": f"{n:g}" for name, n in zip(study.conditions, nave, strict=True)}
        for subject, nave in zip(study.subjects, study.nave, strict=True)
    ]
    heading = escape(f"{len(trials)} subjects and their numbers of trials")
    yield "Subjects", f"<details><summary>{heading}</summary>{html_table(trials)}</details>"
