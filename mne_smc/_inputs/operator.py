"""Prepare a forward solution and a covariance once, for any number of fits."""

from dataclasses import dataclass
from typing import Any

import mne
import numpy as np
from mne.io.constants import FIFF
from mne.utils import logger, verbose

from .._core.common import Array
from .._core.model.grid import make_grid
from .._core.model.sources import Sources, Space, make_sources, restrict, spread_points
from .._core.threads import Threads
from .._utils.logging import announce_compilation
from . import channels
from .checks import data_subspace
from .layout import Layout, make_layout
from .priors import location_weights, moment_covariance
from .whitening import Rank, Whitening, baseline_covariance, make_whitening

#: The options of a fit that belong to the operator.
SETTINGS = ("rank", "loose", "location_prior", "ica")


@dataclass(frozen=True, repr=False, eq=False)
class SMCOperator:
    """A whitened gain with its neighbours and priors; see :func:`make_smc_operator`."""

    _names: list[str]
    _types: Array
    _grades: list[int]
    _removed: Array
    _whitening: Whitening
    _sources: Sources
    _layout: Layout
    _settings: dict[str, Any]

    @property
    def ch_names(self) -> list[str]:
        """The channels that are fitted."""
        return list(self._names)

    @property
    def rank(self) -> int:
        """The number of whitened channels."""
        return len(self._whitening.whitener)

    def __repr__(self) -> str:
        return (
            f"<SMCOperator | {len(self._names)} channels of rank {self.rank}, "
            f"{len(self._layout.vertices)} {self._layout.kind} source points>"
        )

    def _rows(self, info: mne.Info) -> Array:
        """Return where the fitted channels are in some data, if the operator suits those."""
        lost = set(self._names) - (set(info.ch_names) - set(info["bads"]))
        if lost:
            raise ValueError(
                f"The operator uses channels that the data lack or mark bad "
                f"({channels.name_some(sorted(lost))}). Make it again from the data's info."
            )
        channels.check_compensation(info, self._names, self._grades)
        patterns = channels.removed_patterns(info["projs"], self._names, self._types)
        if np.abs(patterns - self._removed @ (self._removed.T @ patterns)).sum() > 0.01:
            raise ValueError(
                "The data have projectors that the operator lacks. Make it again from their info."
            )
        return channels.index_of(self._names, info.ch_names)

    def _sources_for(self, data: Array, threads: Threads) -> Sources:
        """Return the sources, less any directions that were removed from these data."""
        basis = data_subspace(self._whitening, data, stated=self._settings["rank"] is not None)
        return self._sources if basis is None else restrict(self._sources, basis, threads)


def _head_frame_gain(forward: mne.Forward) -> Array:
    """Return the gain as (n_sources, n_orient, n_channels); a view unless it has to be turned."""
    matrix = forward["sol"]["data"]
    gain = matrix.T.reshape(forward["nsource"], -1, len(matrix))
    if forward["surf_ori"] and gain.shape[1] == 3:
        frames = forward["source_nn"].reshape(-1, 3, 3).astype(gain.dtype.newbyteorder("="))
        with np.errstate(invalid="ignore"):  # Bad channels may hold anything.
            gain = frames.transpose(0, 2, 1) @ gain
    return gain


def _check_gain(gain: Array, picks: Array, names: list[str]) -> None:
    broken = ~np.isfinite(gain[..., picks]).all(axis=(0, 1))
    if broken.any() and not broken.all():
        raise ValueError(
            f"The forward solution holds NaN or infinity for "
            f"{channels.name_some(np.array(names)[broken])}. Mark those channels bad."
        )


def prepare(
    info: mne.Info,
    forward: mne.Forward,
    noise: mne.Covariance | Array,
    threads: Threads,
    rank: Rank = None,
    loose: float = 1.0,
    location_prior: Any = None,
    ica: Any = None,
    subgrid: bool = True,
) -> SMCOperator:
    """Make an operator from a covariance, or from baseline samples of every channel in `info`."""
    if forward["coord_frame"] != FIFF.FIFFV_COORD_HEAD:
        raise ValueError("The forward solution is not in head coordinates. Compute it with MNE.")
    cov = noise if isinstance(noise, mne.Covariance) else None
    names = channels.pick_channels(info, forward, cov)
    types, grades = (
        channels.channel_types(info, names),
        channels.compensation_grades(forward["info"], names),
    )
    channels.check_compensation(info, names, grades)
    projs = [*info["projs"], *(cov["projs"] if cov is not None else [])]
    removed = channels.removed_patterns(projs + channels.ica_patterns(ica, names), names, types)
    if cov is None:
        baseline = noise[channels.index_of(names, info.ch_names)]
        if baseline.any():
            channels.check_values(baseline, names)
        cov = baseline_covariance(baseline, names, types, removed)

    layout = make_layout(forward)
    weights = location_weights(location_prior, layout)
    moment_cov = moment_covariance(forward, layout, loose)
    gain, picks = _head_frame_gain(forward), channels.index_of(names, forward["sol"]["row_names"])

    def sample_gain(rows: Array) -> Array:
        return gain[spread_points(len(gain))][..., picks[rows]].reshape(-1, len(rows))

    whitening = make_whitening(info, cov, (names, types), removed, rank, sample_gain)
    grid = make_grid(layout.positions, subgrid and layout.normals is None, threads.count)
    space = Space(layout.positions, grid, weights, moment_cov)
    try:
        sources = make_sources(space, gain, whitening.whitener, threads, picks)
    except ValueError:  # Only now is it worth a pass over the gain to name the channel.
        _check_gain(gain, picks, names)
        raise
    settings = {
        "rank": {key: int(value) for key, value in rank.items()}
        if isinstance(rank, dict)
        else rank,
        "loose": float(loose),
        "ica": None if ica is None else [int(index) for index in ica.exclude],
        "location_prior": None if location_prior is None else weights,
    }
    return SMCOperator(names, types, grades, removed, whitening, sources, layout, settings)


def check_model(forward: Any, noise_cov: Any, settings: dict[str, Any]) -> None:
    """Check the arguments that stand for an operator, or from which one is made."""
    expected = "an mne.Forward or an SMCOperator"
    channels.check_type("forward", forward, (mne.Forward, SMCOperator), expected)
    channels.check_type("noise_cov", noise_cov, (mne.Covariance, type(None)), "an mne.Covariance")
    given = [key for key in ("rank", "location_prior", "ica") if settings.get(key) is not None]
    given += ["noise_cov"] * (noise_cov is not None) + ["loose"] * (settings.get("loose", 1) != 1)
    if isinstance(forward, SMCOperator) and given:
        raise ValueError(
            f"An SMCOperator already holds its {' and '.join(given)}. Give that to "
            "make_smc_operator instead."
        )


@verbose
def make_smc_operator(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    loose: float = 1.0,
    location_prior: Any = None,
    rank: Rank = None,
    ica: "mne.preprocessing.ICA | None" = None,
    n_jobs: int | None = None,
    verbose: bool | str | int | None = None,
) -> SMCOperator:
    """Whiten the gain and find each point's neighbours once, for many fits.

    Pass the operator in place of the forward solution, and leave out the covariance:
    ``apply_smc(evoked, operator)``. It suits data with any ``nave``.

    Parameters
    ----------
    info : mne.Info
        The measurement info, for its channels, bad channels and projectors.
    forward : mne.Forward
        The forward solution.
    noise_cov : mne.Covariance
        The covariance of the noise in a single trial.
    loose, location_prior, rank, ica, n_jobs, verbose
        As in :func:`apply_smc`.

    Returns
    -------
    operator : SMCOperator
        The prepared operator. It shares no memory with the arguments.
    """
    channels.check_type("info", info, mne.Info, "an mne.Info (evoked.info)")
    channels.check_type("forward", forward, mne.Forward, "an mne.Forward")
    channels.check_type("noise_cov", noise_cov, mne.Covariance, "an mne.Covariance")
    with Threads(n_jobs) as threads, announce_compilation():
        operator = prepare(info, forward, noise_cov, threads, rank, loose, location_prior, ica)
    logger.info("Prepared %s", operator)
    return operator
