"""The steps that every call takes: check, prepare, fit and wrap."""

from dataclasses import asdict, replace
from numbers import Integral
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.utils import logger

from .._core.common import Array, Seed, make_rng
from .._core.estimates.deferred import derive
from .._core.fit import OFFSET_NOTE, Outcome, fit
from .._core.model.segment import Segment
from .._core.options import Options
from .._core.threads import Threads
from .._inputs.channels import check_type, index_of
from .._inputs.checks import (
    LARGEST_MOMENT,
    check_moments,
    check_offsets,
    check_operator,
    check_units,
)
from .._inputs.noise.whitening import regularise
from .._inputs.operator import SMCOperator, announce_doubts, unwrap
from .._inputs.preparation import Operator, Settings, make_operator
from .._inputs.recording import Interval, Recording
from .._inputs.replicates import Mean
from .._inputs.sensors import check_positions
from .._inputs.subspace import drop_lost_directions
from .._results.record import Fit, Record, package_versions
from .._results.result import SMCResult
from .._utils.logging import tempering_bar, warn


class Request(NamedTuple):
    """The checked arguments of a call, but for its data."""

    model: mne.Forward | Operator
    noise_cov: mne.Covariance | None
    settings: Settings
    options: Options
    seed: int


def check(
    forward: mne.Forward | SMCOperator,
    noise_cov: mne.Covariance | None,
    keywords: dict[str, Any],
    rng: Seed,
    n_times: int,
) -> Request:
    """Check the model and the options of `apply_smc`, for a window of `n_times` samples."""
    model = unwrap(forward)
    check_type("noise_cov", noise_cov, (mne.Covariance, type(None)), "an mne.Covariance")
    settings = Settings(**{key: keywords[key] for key in Settings._fields if key in keywords})
    rest = {key: value for key, value in keywords.items() if key not in Settings._fields}
    options = Options.from_keywords(rest, Settings._fields)
    if isinstance(model, Operator):
        _refuse_settings(noise_cov, settings)
        options.check_memory(model.sources.gain.size, len(model.sources.gain), n_times)
    else:
        options.check_memory(model["sol"]["data"].size, model["nsource"], n_times)
    generator = make_rng(rng)
    # A result records an integer, which repeats the fit.
    seed = int(rng) if isinstance(rng, Integral) else int(generator.integers(2**63))
    return Request(model, noise_cov, settings, options, seed)


def modelled_channels(forward: mne.Forward | SMCOperator) -> list[str]:
    """Return the channels that a forward solution or an operator can fit."""
    model = unwrap(forward)
    if isinstance(model, Operator):
        return model.names
    return [name for name in model["sol"]["row_names"] if name not in model["info"]["bads"]]


def _refuse_settings(noise_cov: mne.Covariance | None, settings: Settings) -> None:
    optional = {**settings._asdict(), "noise_cov": noise_cov}
    optional["loose"] = None if settings.loose == 1 else settings.loose
    if given := [key for key, value in optional.items() if value is not None]:
        raise ValueError(
            f"An SMCOperator already holds its {' and '.join(given)}. Give that to "
            "make_smc_operator instead."
        )


def _find_operator(
    request: Request, recording: Recording, threads: Threads, needs_baseline: bool
) -> tuple[Operator, list[str]]:
    """Return the caller's operator or a new one, and any doubts that it suits the recording."""
    if isinstance(request.model, Operator):
        operator = request.model
        doubts = check_operator(operator, recording)
    else:
        operator = make_operator(
            recording.info,
            request.model,
            request.noise_cov,
            request.settings,
            threads,
            recording=recording,
            subgrid=request.options.wants_subgrid,
            needs_baseline=needs_baseline,
        )
        doubts = []
    doubts += check_positions(recording.info, operator.names, operator.types, operator.frames)
    return operator, doubts


def prepare_maps(request: Request, maps: Recording, threads: Threads) -> Operator:
    """Do as `prepare` for maps, which have no baseline and no true size or rank to check."""
    operator, doubts = _find_operator(request, maps, threads, needs_baseline=False)
    threads.finish()
    return announce_doubts(operator, doubts)


def prepare(
    request: Request,
    recording: Recording,
    threads: Threads,
    coefficients: Array | None = None,
    mean: Mean | None = None,
) -> Operator:
    """Return the operator for a recording, having issued each warning about the inputs once.

    `coefficients` are fitted in place of the recording's samples, if given. `mean` is given if the
    recording is a mean of replicates.
    """
    options = request.options
    needs_baseline = options.noise_model == "fixed"
    operator, doubts = _find_operator(request, recording, threads, needs_baseline)
    excerpt = recording.excerpt(operator.names)
    if mean is None:
        operator = drop_lost_directions(operator, excerpt, threads)
    else:  # The replicates have more samples to show which directions the data lack.
        operator = drop_lost_directions(operator, mean.replicates.excerpt(operator.names), threads)
        doubts += mean.doubts
    if coefficients is None:
        doubts += check_units(operator, excerpt, recording.nave)
        doubts += check_offsets(operator, recording, excerpt)
    else:
        doubts += check_units(operator, coefficients, recording.nave)
    if options.moment_std != "auto" and options.moment_std > 100 * LARGEST_MOMENT:
        doubts.append(f"moment_std={options.moment_std:g} is in A·m. For 20 nAm, pass 20e-9.")
    return announce_doubts(operator, doubts)


def draw_seeds(request: Request, n_fits: int) -> list[int]:
    """Return a seed for each of a call's fits, so that none depends on which others are run."""
    return make_rng(request.seed).integers(2**63, size=n_fits).tolist()


def make_segment(recording: Recording, data: Array, window: slice) -> Segment:
    """Return what the core fits, given the fitted channels of one trial."""
    return Segment(data, recording.nave**-0.5, window, recording.baseline)


def check_outcome(outcome: Outcome) -> Outcome:
    """Add what the moments say about the data's units to a posterior's warnings."""
    warnings = *outcome.posterior.warnings, *check_moments(outcome.posterior)
    return outcome._replace(posterior=replace(outcome.posterior, warnings=warnings))


def fit_with_progress(
    request: Request, operator: Operator, segment: Segment, threads: Threads
) -> Outcome:
    """Fit one segment, with a progress bar and any warnings."""
    rng = make_rng(request.seed)
    with tempering_bar() as progress:
        outcome = fit(operator.sources, segment, request.options, rng, threads, progress)
    outcome = check_outcome(outcome)
    posterior = outcome.posterior
    for message in posterior.warnings:
        # Offsets that are the user's slip have their own warning.
        (logger.info if message == OFFSET_NOTE else warn)(message)
    chance = posterior.n_dipoles_probability.max()
    logger.info("Dipoles found: %d (probability %.2f)", posterior.n_dipoles, chance)
    return outcome


class Wrapper:
    """Turns the posteriors of a call into results, which share all that they have in common."""

    def __init__(
        self,
        request: Request,
        recording: Recording,
        operator: Operator,
        noise_window: Interval | None = None,
    ) -> None:
        self._operator, self._nave = operator, recording.nave
        # Results keep the data's order of channels, not the operator's.
        rows = np.sort(index_of(operator.names, recording.info.ch_names))
        self._info = mne.pick_info(recording.info, rows)
        self._order = index_of(self._info.ch_names, operator.names)
        is_fixed = request.options.noise_model == "fixed"
        whitener = operator.whitening.whitener if is_fixed else regularise(operator.whitening)
        # In the memory order of a file's, so that a result rounds alike before and after saving.
        self._whitener = whitener.take(self._order, axis=1)
        self._colorer = operator.project(operator.whitening.colorer)[self._order]
        ends = None
        if noise_window is not None:
            ends = [None if time is None else float(time) for time in noise_window]
        self._options = asdict(request.options) | operator.settings | {"noise_window": ends}

    def wrap(
        self,
        outcome: Outcome,
        data: Array,
        times: Array,
        comment: str,
        seed: int,
        freqs: Array | None = None,
    ) -> SMCResult:
        """Return the result of a fit to `data`, the window's samples in the operator's order."""
        operator, posterior, colorer = self._operator, outcome.posterior, self._colorer
        fields = derive(outcome.gains, lambda gain: np.tensordot(gain, colorer, (2, 1)))
        record = Record(
            times=times,
            nave=self._nave,
            comment=comment,
            seed=seed,
            rank=len(self._whitener),
            options=self._options,
            versions=package_versions(),
            freqs=freqs,
        )
        return SMCResult(
            Fit(
                replace(posterior, warnings=(*operator.doubts, *posterior.warnings)),
                operator.layout,
                self._info,
                operator.project(data)[self._order],
                fields,
                record,
                posterior.n_dipoles,
                self._whitener,
            )
        )
