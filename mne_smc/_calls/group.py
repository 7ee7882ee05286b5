"""The call for a whole study."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import mne

from .._inputs.channels import check_type
from .._inputs.group.averages import average_conditions, gather_data
from .._inputs.group.cap import find_cap
from .._inputs.group.design import Conditions, Subject, find_shared_times, read_design
from .._inputs.operator import SMCOperator
from .._inputs.replicates import FEWEST_REPLICATES
from .._results.group import SMCGroup
from .._results.groups.extraction import make_study
from .._results.result import fit_of
from .._utils.logging import verbose, warn
from .apply import apply_smc


def _grand_average(means: list[mne.Evoked]) -> mne.Evoked:
    grand = means[0].copy()
    grand.data = sum(mean.data for mean in means) / len(means)
    grand.nave = max(round(len(means) ** 2 / sum(1 / mean.nave for mean in means)), 1)
    return grand


@verbose
def apply_smc_group(
    conditions: Conditions,
    forward: mne.Forward,
    noise_cov: mne.Covariance | None = None,
    *,
    subjects: Sequence[Subject] | None = None,
    verbose: bool | str | int | None = None,
    **kwargs: Any,
) -> SMCGroup:
    """Find the sources that a study's subjects share, and everyone's waveforms in each condition.

    Each subject's conditions are averaged with equal weights, and the mean of those averages is
    fitted, with the noise measured between the subjects. No difference between conditions takes
    part in choosing the sources, so such differences can be tested on them. See :doc:`/groups`.

    Parameters
    ----------
    conditions : dict of str to list of mne.Evoked
        Each condition's averages, one per subject and in one order. Subjects may have their own bad
        channels, projectors and references, but need the same cap and sampling rate. With fewer
        than five, the noise is measured in their grand average, with a warning.
    forward : mne.Forward
        One forward solution for all, such as that of :func:`make_standard_forward`. Channels that
        it lacks or marks bad are left out for every subject.
    noise_cov : mne.Covariance | None
        The covariance of the noise in a single trial. The default noise model needs none.
    subjects : list of str | None
        The subjects' names, for tables and messages; by default their indices from 0.
    verbose : bool | str | int | None
        The log level.
    **kwargs
        The options of :func:`apply_smc`, such as ``tmin``, ``tmax``, ``symmetric`` and ``rng``.

    Returns
    -------
    group : SMCGroup
        The sources and the waveforms, with their table and their tests.

    See Also
    --------
    apply_smc, mne_smc.viz.plot_group
    """
    design, doubts = read_design(conditions, subjects), list[str]()
    if isinstance(forward, SMCOperator):
        raise TypeError("A group needs the forward solution itself, in place of an SMCOperator.")
    check_type("forward", forward, mne.Forward, "an mne.Forward")
    times = find_shared_times(design, doubts)
    cap = find_cap(design, forward, doubts)
    data = gather_data(design, cap, times, forward)
    means = average_conditions(design, cap, times, data)
    are_few = len(means) < FEWEST_REPLICATES
    if are_few:
        doubts.append(
            f"Measuring the noise between subjects takes {FEWEST_REPLICATES} of them, and there "
            f"are {len(means)}. It is measured in their grand average instead, so the sources and "
            "their uncertainty hold for these subjects, and not for the population."
        )
    for message in doubts:
        warn(message)
    fit = fit_of(
        apply_smc(_grand_average(means) if are_few else means, forward, noise_cov, **kwargs)
    )
    posterior = replace(fit.posterior, warnings=(*doubts, *fit.posterior.warnings))
    return SMCGroup(make_study(fit._replace(posterior=posterior), design, cap, times, data))
