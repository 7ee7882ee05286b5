"""The main call, and the steps that it shares with the calls for many fits."""

from dataclasses import asdict
from numbers import Integral
from typing import Any, Literal

import mne
import numpy as np
from mne.utils import logger, verbose

from .._core.common import Array, Seed, make_rng
from .._core.estimates.posterior import Posterior
from .._core.fit import fit
from .._core.model.segment import Segment
from .._core.model.sources import Sources, gain_at
from .._core.options import Options, check_positive
from .._core.threads import Threads
from .._inputs.channels import check_type, check_values, index_of
from .._inputs.checks import LARGEST_MOMENT, check_moments, check_units
from .._inputs.operator import SETTINGS, SMCOperator, check_model, prepare
from .._inputs.whitening import Rank
from .._inputs.window import find_window
from .._results.record import Fit, Record, package_versions
from .._results.result import SMCResult
from .._utils.logging import announce_compilation, tempering_bar, warn


def choose_seed(rng: Seed) -> int:
    """Return an integer that a result can record, and that repeats the fit."""
    generator = make_rng(rng)
    return int(rng) if isinstance(rng, Integral) else int(generator.integers(2**63))


def split_options(keywords: dict[str, Any]) -> tuple[dict[str, Any], Options]:
    """Split keywords of `apply_smc` into those for the operator and those for the fit."""
    settings: dict[str, Any] = {key: keywords[key] for key in SETTINGS if key in keywords}
    rest = {key: value for key, value in keywords.items() if key not in settings}
    return settings, Options.from_keywords(rest, SETTINGS)


def check_size(forward: mne.Forward | SMCOperator, options: Options, n_times: int) -> None:
    """Refuse a fit beyond the memory limit, before anything is allocated; warn of a huge σ_q."""
    if options.moment_std != "auto" and options.moment_std > LARGEST_MOMENT:
        warn(f"moment_std={options.moment_std:g} is in A·m. For 20 nAm, pass 20e-9.")
    if isinstance(forward, SMCOperator):
        options.check_memory(forward._sources.gain.size, len(forward._sources.gain), n_times)
    else:
        options.check_memory(forward["sol"]["data"].size, forward["nsource"], n_times)


def get_operator(
    evoked: mne.Evoked,
    forward: mne.Forward | SMCOperator,
    noise_cov: mne.Covariance | None,
    settings: dict[str, Any],
    threads: Threads,
) -> tuple[SMCOperator, Array]:
    """Return the operator for an Evoked, and the checked data of the channels that it fits."""
    nave = check_positive("evoked.nave", evoked.nave)
    if evoked.kind != "average":
        raise ValueError(f"evoked is a {evoked.kind!r}. Read it with kind='average'.")
    if isinstance(forward, SMCOperator):
        operator = forward
    else:  # An average's own baseline is scaled up to a single trial's, like a covariance.
        noise = np.sqrt(nave) * evoked.data[:, evoked.times < 0] if noise_cov is None else noise_cov
        operator = prepare(evoked.info, forward, noise, threads, **settings)
    data = evoked.data[operator._rows(evoked.info)]
    check_values(data, operator._names)
    check_units(operator._whitening, operator._types, data, nave)
    return operator, data


def fitted_info(operator: SMCOperator, info: mne.Info) -> mne.Info:
    """Return the info of the fitted channels, in the data's order."""
    info = info.copy()
    rows = np.sort(index_of(operator._names, info.ch_names))
    return mne.pick_info(info, rows, copy=False, verbose="error")


def make_result(
    operator: SMCOperator,
    info: mne.Info,
    data: Array,
    posterior: Posterior,
    options: Options,
    **record: Any,
) -> SMCResult:
    """Wrap a posterior. `info` is from `fitted_info`; `data` are in the operator's order."""
    removed, order = operator._removed, index_of(info.ch_names, operator._names)

    def project(values: Array) -> Array:
        return (values - removed @ (removed.T @ values))[order]

    colorer = project(operator._whitening.colorer)
    fields = {
        count: gain_at(operator._sources, found.sources, found.positions) @ colorer.T
        for count, found in posterior.configurations.items()
    }
    details = Record(
        options=asdict(options) | operator._settings,
        versions=package_versions(),
        **record,
    )
    return SMCResult(
        Fit(
            posterior,
            operator._layout,
            info,
            project(data),
            fields,
            details,
            posterior.n_dipoles,
            operator._whitening.whitener[:, order],
        )
    )


def sample(
    sources: Sources,
    data: Array,
    nave: float,
    options: Options,
    seed: int,
    threads: Threads,
) -> Posterior:
    """Fit one window, with a progress bar and any warnings."""
    with tempering_bar() as progress:
        posterior = fit(
            sources, Segment(data, nave**-0.5), options, make_rng(seed), threads, progress
        )
    for message in posterior.warnings:
        warn(message)
    check_moments(posterior)
    chance = posterior.n_dipoles_probability.max()
    logger.info("Dipoles found: %d (probability %.2f)", posterior.n_dipoles, chance)
    return posterior


@verbose
def apply_smc(
    evoked: mne.Evoked,
    forward: mne.Forward | SMCOperator,
    noise_cov: mne.Covariance | None = None,
    *,
    tmin: float | None = None,
    tmax: float | None = None,
    moment_std: float | Literal["auto"] = "auto",
    noise_model: Literal["auto", "fixed"] = "auto",
    poisson_mean: float = 0.25,
    max_dipoles: int = 10,
    n_dipoles: int | None = None,
    location_prior: Any = None,
    loose: float = 1.0,
    subgrid: bool | Literal["auto"] = "auto",
    n_particles: int = 1000,
    rank: Rank = None,
    ica: "mne.preprocessing.ICA | None" = None,
    rng: Seed = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> SMCResult:
    """Estimate how many dipoles there are, where they are and their time courses.

    The dipoles stay in place through the window, while their moments vary freely. The posterior
    is sampled with the semi-analytic Sequential Monte Carlo method of [1]_.

    Parameters
    ----------
    evoked : mne.Evoked
        The data. Channels are matched by name, and those that any input marks bad are left out.
    forward : mne.Forward | SMCOperator
        The forward solution: MEG, EEG or both, with free or fixed orientations, on any kind of
        source space. Or an operator from :func:`make_smc_operator`.
    noise_cov : mne.Covariance | None
        The covariance of the noise in a single trial; it is divided by ``evoked.nave``. With
        None, each sensor type gets the variance of its noisiest channel before 0 s.
    tmin, tmax : float | None
        The window, in seconds. By default it runs from 0 s, or from the first sample if it would
        not span 0 s, to the last sample.
    moment_std : float | "auto"
        The prior standard deviation of a moment's components (σ_q) in A·m, or ``"auto"`` to
        infer one for each dipole.
    noise_model : "auto" | "fixed"
        ``"auto"`` infers the noise's scale and temporal correlation, background activity and
        gain errors. ``"fixed"`` takes the covariance as it is and the samples as independent;
        with a number for ``moment_std`` that is the model of [1]_.
    poisson_mean : float
        The mean of the Poisson prior on the number of dipoles.
    max_dipoles : int
        The largest number of dipoles.
    n_dipoles : int | None
        The number of dipoles, if it is known.
    location_prior : array | mne.Label | list of mne.Label | source estimate | None
        A non-negative weight for each source point. Labels allow their vertices only. A source
        estimate is averaged over time, and the points that it lacks are ruled out.
    loose : float
        The prior variance across the cortical normal, relative to that along it: 1 is free and
        0 is fixed. Points of a volume stay free.
    subgrid : bool | "auto"
        Whether dipoles may lie between the source points, where the lead field is interpolated.
        That needs free orientations and points at most 16 mm apart. ``"auto"`` allows it where
        possible, unless ``noise_model="fixed"``.
    n_particles : int
        The number of particles. The time is proportional to it. A fit that would need more than
        16 GiB of memory is refused.
    rank : None | "info" | "full" | dict
        The rank of the covariance, as in :func:`mne.compute_rank`. None estimates it. A rank
        above the estimate is not used, and gives a warning.
    ica : mne.preprocessing.ICA | None
        The ICA that cleaned the data. It also took from the response whatever resembled the
        excluded components, so their patterns are ignored, like those of projectors.
    rng : int | numpy.random.Generator | None
        The seed. One seed gives one result, for any ``n_jobs``.
    n_jobs : int | None
        The number of threads. None and -1 use all cores.
    verbose : bool | str | int | None
        The log level, as in :func:`mne.set_log_level`. It also governs the progress bar.

    Returns
    -------
    result : SMCResult
        The posterior. It unpacks as ``dipoles, stc = result``.

    See Also
    --------
    apply_smc_windows, apply_smc_epochs, apply_smc_band

    References
    ----------
    .. [1] S. Sommariva and A. Sorrentino. Sequential Monte Carlo samplers for semi-linear inverse
       problems and application to magnetoencephalography. Inverse Problems, 2014.
    """
    check_type("evoked", evoked, mne.Evoked, "an mne.Evoked")
    settings: dict[str, Any] = {
        "rank": rank,
        "loose": loose,
        "location_prior": location_prior,
        "ica": ica,
    }
    check_model(forward, noise_cov, settings)
    options = Options(
        moment_std, noise_model, poisson_mean, max_dipoles, n_dipoles, n_particles, subgrid
    )
    seed, window = choose_seed(rng), find_window(evoked.times, evoked.info["sfreq"], tmin, tmax)
    times = evoked.times[window].copy()
    check_size(forward, options, len(times))
    logger.info("Fitting dipoles to %d samples from %.4g to %.4g s", len(times), *times[[0, -1]])
    with Threads(n_jobs) as threads, announce_compilation():
        settings["subgrid"] = options.wants_subgrid
        operator, data = get_operator(evoked, forward, noise_cov, settings, threads)
        sources = operator._sources_for(data, threads)
        posterior = sample(sources, data[:, window], evoked.nave, options, seed, threads)
        return make_result(
            operator,
            fitted_info(operator, evoked.info),
            data[:, window],
            posterior,
            options,
            times=times,
            nave=evoked.nave,
            comment=evoked.comment or "",
            seed=seed,
            rank=len(sources.whitener),
        )
