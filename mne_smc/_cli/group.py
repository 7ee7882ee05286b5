"""The ``group`` command."""

import argparse
from functools import partial
from pathlib import Path
from typing import Any

import matplotlib
import mne
import pandas as pd

from .._calls.group import apply_smc_group
from .._inputs.group.cap import merge_infos
from .._inputs.layout import make_layout
from .._inputs.recording import find_window
from .._results.anatomy import find_anatomy
from .._results.group import SMCGroup, study_of
from .._results.groups.statistics import COMPARISON_COLUMNS, contrast_weights
from .._results.summary import Summary, summarise, write_text
from .._utils.logging import warn
from . import outputs
from .reading import find_forward, mark_bads, read_covariance, read_file, read_options
from .recordings.study import arrange, find_conditions, name_conditions, name_subjects
from .targets import Stage, Targets, find_targets, writing

_ENDINGS = ("-dipoles.csv", "-measures.csv", "-comparisons.csv", "-figure.pdf")


def _read_study(args: argparse.Namespace) -> tuple[list[str], dict[str, list[mne.Evoked]]]:
    reader, cure = partial(mne.read_evokeds, verbose="error"), "Pass each subject's _ave.fif."
    subjects, n_contrasts = {}, 0
    for name, path in name_subjects(args.files).items():
        averages = [x for x in read_file(reader, path, "averages", cure) if x.kind == "average"]
        if not averages:
            raise ValueError(f"{path} holds no average. {cure}")
        subjects[name], n_left_out = name_conditions(averages)
        n_contrasts += n_left_out
    conditions = arrange(subjects, args.condition)
    print(f"Fitting {len(subjects)} subjects in {', '.join(map(repr, conditions))}.")
    if n_contrasts:
        print(f"Leaving out {n_contrasts} averages that are made of others, as differences are.")
    return list(subjects), conditions


def _prepare(args: argparse.Namespace, averages: list[mne.Evoked]) -> mne.Forward:
    """Apply the flags to every average, and return the forward solution for all."""
    names = list(dict.fromkeys(name for evoked in averages for name in evoked.ch_names))
    info = merge_infos([evoked.info for evoked in averages], names)
    mark_bads(info, args.bads or [])
    for evoked in averages:
        mark_bads(evoked.info, [name for name in args.bads or [] if name in evoked.ch_names])
        if args.baseline:
            evoked.apply_baseline((None, 0), verbose="error")
    forward = find_forward(args, info)
    if args.montage is not None:  # It was read once, for the channels of all.
        places = {channel["ch_name"]: channel["loc"] for channel in info["chs"]}
        for channel in (channel for evoked in averages for channel in evoked.info["chs"]):
            if channel["kind"] == mne.io.constants.FIFF.FIFFV_EEG_CH:
                channel["loc"] = places[channel["ch_name"]].copy()
    return forward


def _read_contrasts(args: argparse.Namespace, names: list[str]) -> Any:
    if args.compare is None:
        if len(names) > 2:
            print("No conditions are compared. To test two, pass --compare A B.")
        return None
    contrasts = [[find_conditions(names, word, "--compare") for word in x] for x in args.compare]
    for a, b in contrasts:
        contrast_weights(names, a, b)  # Refuse a wrong one before the fit.
    return contrasts


def _write_outputs(
    group: SMCGroup, contrasts: Any, args: argparse.Namespace, targets: Targets, stage: Stage
) -> None:
    matplotlib.use("agg")
    import matplotlib.pyplot as plt

    from ..viz._group import draw_group
    from ..viz._group_report import compare_all, describe_stretches

    study, named = study_of(group), {"subject": args.subject, "subjects_dir": args.subjects_dir}
    anatomy = find_anatomy(study.fit.layout, **named)
    print(write_text(summarise(study.fit, anatomy)._replace(warnings=[])))
    comparisons, doubts = compare_all(study, contrasts)
    if comparisons:
        print(write_text(Summary("Differences", describe_stretches(study, comparisons), [], [])))
    for message in doubts:
        warn(message)

    tmin, tmax = args.measure or (None, None)
    rows = [[name, *row] for name, table in comparisons for row in table.itertuples(index=False)]
    for ending, table in {
        "-dipoles.csv": group.result.to_data_frame(**named),
        "-measures.csv": group.to_data_frame(tmin=tmin, tmax=tmax),
        "-comparisons.csv": pd.DataFrame(rows, columns=["contrast", *COMPARISON_COLUMNS]),
    }.items():
        outputs.write_csv(table, stage(targets.others[ending]))
    figure = draw_group(study, anatomy, study.conditions, comparisons, 0.95)
    figure.savefig(stage(targets.others["-figure.pdf"]))
    plt.close(figure)
    outputs.write_report(group, targets, stage, contrasts=contrasts, **named)


def run_group(args: argparse.Namespace) -> None:
    """Fit a study, and write its result, its tables, its figure and its report."""
    path = args.out or Path()
    path = path / "group-smc.h5" if path.is_dir() else path
    report = not args.no_report
    targets = find_targets(path, report=report, overwrite=args.overwrite, endings=_ENDINGS)
    subjects, conditions = _read_study(args)
    contrasts = _read_contrasts(args, list(conditions))
    averages = [evoked for own in conditions.values() for evoked in own]
    if args.measure:
        try:
            find_window(averages[0].times, averages[0].info["sfreq"], *args.measure)
        except ValueError as error:
            raise ValueError(f"--measure: {error}") from None
    noise_cov, forward = read_covariance(args), _prepare(args, averages)
    find_anatomy(make_layout(forward), args.subject, args.subjects_dir)
    group = apply_smc_group(conditions, forward, noise_cov, subjects=subjects, **read_options(args))
    with writing(group, targets) as stage:
        _write_outputs(group, contrasts, args, targets, stage)
