"""The main call."""

from collections.abc import Sequence
from typing import Any, Literal

import mne
from mne.utils import logger

from .._core.common import Seed
from .._core.threads import Threads
from .._inputs.channels import index_of
from .._inputs.ica import ICAs
from .._inputs.noise.rank import Rank
from .._inputs.operator import SMCOperator
from .._inputs.recording import Interval, find_window, read_evoked
from .._inputs.replicates import read_mean
from .._results.result import SMCResult
from .._utils.compilation import awaiting_kernels
from .._utils.logging import verbose
from .steps import Wrapper, check, fit_with_progress, make_segment, modelled_channels, prepare


@verbose
def apply_smc(
    evoked: mne.Evoked | mne.BaseEpochs | Sequence[mne.Evoked],
    forward: mne.Forward | SMCOperator,
    noise_cov: mne.Covariance | None = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    noise_window: Interval | None = None,
    moment_std: float | Literal["auto"] = "auto",
    noise_model: Literal["auto", "fixed"] = "auto",
    poisson_mean: float = 0.25,
    max_dipoles: int = 10,
    n_dipoles: int | None = None,
    location_prior: Any = None,
    loose: float = 1.0,
    subgrid: bool | Literal["auto"] = "auto",
    symmetric: bool = False,
    coreg_std: float | Literal["auto"] = "auto",
    n_particles: int = 1000,
    rank: Rank = None,
    ica: ICAs = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> SMCResult:
    """Estimate how many dipoles there are, where they are and their time courses.

    Each dipole keeps its position but has its own time course, so the window can hold the whole
    response. A window around the part that you ask about gives a surer answer. The posterior is
    sampled with the semi-analytic Sequential Monte Carlo method of [1]_.

    Parameters
    ----------
    evoked : mne.Evoked | mne.Epochs | list of mne.Evoked
        An average; or at least five replicates, as epochs or as the averages of runs or subjects.
        Their mean is fitted, with equal weights, and its noise is measured from how they differ.
        That is the best measure of it, and needs neither a covariance nor a baseline. A replicate
        with more noise than all the others together is left out, with a warning. Channels are
        matched by name, and those that any input marks bad are left out.
    forward : mne.Forward | SMCOperator
        The forward solution: MEG, EEG or both, with free or fixed orientations, on any kind of
        source space. Or an operator from :func:`make_smc_operator`.
    noise_cov : mne.Covariance | None
        The covariance of the noise in a single trial; it is divided by ``evoked.nave``. The default
        noise model only starts from it and measures the noise in the data, so it can do without
        one. With None and ``noise_model="fixed"``, each sensor type gets the variance of its
        noisiest channel in ``noise_window``.
    tmin, tmax : float | None
        The window, in seconds. By default it runs from 0 s, or from the first sample if it would
        not span 0 s, to the last sample.
    noise_window : (float | None, float | None) | None
        The baseline, which is known to hold no response, in seconds; None at either end is that end
        of the data. By default it holds the samples before 0 s, which may be none. It may overlap
        the window.
    moment_std : float | "auto"
        The prior standard deviation of a moment's components (σ_q) in A·m, or ``"auto"`` to
        infer one for each dipole.
    noise_model : "auto" | "fixed"
        ``"auto"`` measures the noise, and allows for an imperfect head model and for wide sources.
        ``"fixed"`` takes the covariance and the forward solution as they are and the samples as
        independent; with a number for ``moment_std`` that is the model of [1]_.
    poisson_mean : float
        The mean of the Poisson prior on the number of dipoles. The default noise model gives it a
        longer tail: the odds of one dipole more never fall below 0.2, or this mean if less.
    max_dipoles : int
        The largest number of dipoles.
    n_dipoles : int | None
        The number of dipoles, if it is known.
    location_prior : array | mne.Label | list of mne.Label | source estimate | None
        A non-negative weight for each source point. Labels allow their vertices only. A source
        estimate is averaged over time, and the points that it lacks are ruled out. With None, the
        default noise model favours points near the sensors, and the fixed one treats all alike.
    loose : float
        The prior variance across the cortical normal, relative to that along it: 1 is free and
        0 is fixed. Points of a volume stay free.
    subgrid : bool | "auto"
        Whether dipoles may lie between the source points, where the lead field is interpolated.
        That needs free orientations and points at most 16 mm apart. ``"auto"`` allows it where
        possible, unless ``noise_model="fixed"``.
    symmetric : bool
        Whether a source may be a pair of dipoles that mirror each other in the midline, to within
        about a centimetre. The data decide between a pair and a single dipole, and a pair counts as
        two. This keeps two hemispheres from collapsing on the midline with few electrodes.
    coreg_std : float | "auto"
        The head model's error of position in m, along each axis, which the maps, the regions and
        ``conf`` include. ``"auto"`` is 2.5 mm with MEG and 3.5 mm without, 4.5 and 7 mm on
        ``fsaverage``, and 0 with ``noise_model="fixed"``.
    n_particles : int
        The number of particles. More take longer, and lower
        :attr:`SMCResult.monte_carlo_error`. A fit that would need more than 16 GiB of memory is
        refused.
    rank : None | "info" | "full" | dict
        The rank of the covariance, as in :func:`mne.compute_rank`. None estimates it. A rank
        above the estimate is not used, and gives a warning.
    ica : mne.preprocessing.ICA | list of mne.preprocessing.ICA | None
        The ICA that cleaned the data, or a list if there were several. Removing a component also
        removes the part of the response that resembles it. The fit allows for that, by ignoring
        the field patterns of the components in ``ica.exclude``.
    rng : int | numpy.random.Generator | None
        The seed. One seed gives one result, for any ``n_jobs``.
    n_jobs : int | None
        The number of threads; -1 uses all cores. None follows :class:`joblib.parallel_config`,
        and otherwise uses all cores, or one inside a worker.
    verbose : bool | str | int | None
        The log level, as in :func:`mne.set_log_level`. It also governs the progress bar.

    Returns
    -------
    result : SMCResult
        The posterior. It unpacks as ``dipoles, stc = result``.

    See Also
    --------
    apply_smc_windows, apply_smc_epochs, apply_smc_group, apply_smc_band

    References
    ----------
    .. [1] S. Sommariva and A. Sorrentino. Sequential Monte Carlo samplers for semi-linear inverse
       problems and application to magnetoencephalography. Inverse Problems, 30(11):114020, 2014.
    """
    keywords = {
        "moment_std": moment_std,
        "noise_model": noise_model,
        "poisson_mean": poisson_mean,
        "max_dipoles": max_dipoles,
        "n_dipoles": n_dipoles,
        "location_prior": location_prior,
        "loose": loose,
        "subgrid": subgrid,
        "symmetric": symmetric,
        "coreg_std": coreg_std,
        "n_particles": n_particles,
        "rank": rank,
        "ica": ica,
    }
    if isinstance(evoked, mne.BaseEpochs | list | tuple):
        mean = read_mean(evoked, noise_window, modelled_channels(forward))
        recording, comment = mean.recording, mean.comment
    else:
        mean, recording = None, read_evoked(evoked, noise_window)
        comment = getattr(evoked, "comment", None) or ""
    window = find_window(recording.times, recording.info["sfreq"], tmin, tmax)
    times = recording.times[window].copy()
    request = check(forward, noise_cov, keywords, rng, len(times))
    logger.info("Fitting dipoles to %d samples from %.4g to %.4g s", len(times), *times[[0, -1]])
    with Threads(n_jobs) as threads, awaiting_kernels():
        operator = prepare(request, recording, threads, mean=mean)
        rows = index_of(operator.names, recording.info.ch_names)
        segment = make_segment(recording, recording.read(0)[rows], window)
        if mean is not None:
            segment = segment._replace(deviations=mean.deviations[:, rows])
        get_wrapper = threads.start(lambda: Wrapper(request, recording, operator, noise_window))
        outcome = fit_with_progress(request, operator, segment, threads)
        return get_wrapper().wrap(outcome, segment.data[:, window], times, comment, request.seed)
