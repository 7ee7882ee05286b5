"""Dipoles for the maps of an ICA's components."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import ProgressBar
from scipy.special import ndtri

from .._core.common import Seed, make_rng
from .._core.estimates.posterior import Posterior
from .._core.fit import Outcome, fit
from .._core.model.segment import Segment
from .._core.model.sources import Sources
from .._core.options import Options
from .._core.threads import Threads
from .._inputs.channels import check_type, index_of
from .._inputs.ica import component_fields
from .._inputs.preparation import Operator
from .._inputs.recording import read_evoked
from .._results.result import SMCResult
from .._results.results import SMCResults
from .._template.sensors import has_position
from .._utils.compilation import awaiting_kernels
from .._utils.logging import verbose
from .steps import Wrapper, check, draw_seeds, prepare_maps
from .workers import UNFINISHED, keeping_finished

#: The options of `apply_smc` that a component's fit sets itself.
_SET_HERE = ("n_dipoles", "max_dipoles", "noise_model", "moment_std")


def _check_picks(picks: Any, n_components: int) -> list[int]:
    chosen = np.arange(n_components) if picks is None else np.atleast_1d(picks)
    if chosen.ndim != 1 or not np.isin(chosen, range(n_components)).all() or not chosen.size:
        raise ValueError(f"picks must be components from 0 to {n_components - 1}, got {picks!r}.")
    return chosen.astype(int).tolist()


def _is_a_pair(posterior: Posterior) -> bool:
    """Tell whether the dipoles mirror each other, and lie farther apart than they are uncertain.

    Two dipoles side by side make almost the field of one, and are then fitting the head's error.
    """
    if not (posterior.assessments[posterior.n_dipoles].partners >= 0).any():
        return False
    found = posterior.get_configuration()
    gap = found.positions[1] - found.positions[0]
    distance = np.linalg.norm(gap)
    stds = np.sqrt(found.position_cov @ gap @ gap) / distance
    return bool(distance > ndtri(0.975) * stds.sum())  # Their 95% intervals do not overlap.


def _fit_map(
    sources: Sources, segment: Segment, options: Options, seed: int, threads: Threads
) -> Outcome:
    """Return the posterior of a mirror pair if the map prefers one, and else of one dipole."""
    if options.symmetric:
        free = fit(sources, segment, replace(options, max_dipoles=2), make_rng(seed), threads)
        if _is_a_pair(free.posterior):
            # Its limit of two is by design, and the residual variance tells of a poor fit.
            return free._replace(posterior=replace(free.posterior, warnings=()))
    single = replace(options, max_dipoles=2, n_dipoles=1, symmetric=False)
    return fit(sources, segment, single, make_rng(seed), threads)


def _with_positions(info: mne.Info, operator: Operator) -> mne.Info:
    """Return a copy in which electrodes with no position have the forward solution's."""
    info = info.copy()
    for row, frame in zip(index_of(operator.names, info.ch_names), operator.frames, strict=True):
        channel = info["chs"][row]
        if channel["kind"] == FIFF.FIFFV_EEG_CH and not has_position(channel["loc"][:3]):
            channel["loc"][:3] = frame[0]
    return info


@verbose
def apply_smc_ica(
    ica: "mne.preprocessing.ICA",
    forward: mne.Forward,
    *,
    picks: int | Sequence[int] | None = None,
    symmetric: bool = True,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
    **options: Any,
) -> SMCResults:
    """Fit a dipole, or a pair mirrored in the midline, to the map of each ICA component.

    A map gets a pair if that is its most probable explanation and the two dipoles lie farther apart
    than they are uncertain. Otherwise it gets one dipole. A map that is no brain source gets one
    too, but with a large residual variance. The ``region`` of a blink or an eye movement is
    ``"eyes"``.

    Parameters
    ----------
    ica : mne.preprocessing.ICA
        A fitted ICA of EEG, MEG or both.
    forward : mne.Forward
        The forward solution, such as ``make_standard_forward(raw.info)``.
    picks : int | list of int | None
        The components; by default all.
    symmetric : bool
        Whether pairs are allowed.
    rng, n_jobs, verbose, **options
        As in :func:`apply_smc`. ``n_dipoles``, ``max_dipoles``, ``noise_model`` and ``moment_std``
        cannot be set.

    Returns
    -------
    results : SMCResults
        One result per component, in order, each with a single sample. Their table has the columns
        ``component`` and ``residual_variance``, from 0 to 1. Moments are those for a value of 1 in
        ``ica.get_sources``.

    Raises
    ------
    KeyboardInterrupt
        After Ctrl-C. Its attribute ``results`` holds the fits that had finished.
    """
    check_type("ica", ica, mne.preprocessing.ICA, "an mne.preprocessing.ICA")
    check_type("forward", forward, mne.Forward, "an mne.Forward")
    if ica.current_fit == "unfitted":
        raise ValueError("ica has no components yet. Call ica.fit first.")
    if given := [key for key in _SET_HERE if key in options]:
        raise TypeError(
            f"{given[0]} cannot be set for components. Use symmetric=False for no pairs."
        )
    chosen = _check_picks(picks, ica.n_components_)
    request = check(forward, None, options | {"symmetric": symmetric}, rng, 1)
    maps = mne.EvokedArray(component_fields(ica, ica.get_components()), ica.info, verbose="error")
    recording = read_evoked(maps)
    seeds = draw_seeds(request, ica.n_components_)

    results: list[SMCResult] = []

    def gather() -> SMCResults:
        unfinished = range(len(results), len(chosen))
        labels: list[dict[str, Any]] = [{"component": k} for k in chosen]
        for label, result in zip(labels, results, strict=False):
            label["residual_variance"] = 1 - result.explained_variance
        padded = [*results, *[None] * len(unfinished)]
        return SMCResults(padded, dict.fromkeys(unfinished, UNFINISHED), labels)

    with keeping_finished(gather), Threads(n_jobs) as threads, awaiting_kernels():
        operator = prepare_maps(request, recording, threads)
        wrapper = Wrapper(
            request, recording._replace(info=_with_positions(recording.info, operator)), operator
        )
        data = maps.data[index_of(operator.names, maps.ch_names)]
        for k in ProgressBar(chosen, mesg="Fitting"):
            segment = Segment(data[:, [k]])
            outcome = _fit_map(operator.sources, segment, request.options, seeds[k], threads)
            result = wrapper.wrap(outcome, segment.data, np.zeros(1), f"ICA{k:03}", seeds[k])
            results.append(result)
    return gather()
