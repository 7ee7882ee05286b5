"""The public form of an operator."""

from dataclasses import dataclass
from typing import Any

import mne
from mne.utils import logger

from .._core.threads import Threads
from .._utils.compilation import awaiting_kernels
from .._utils.logging import verbose, warn
from .channels import check_type
from .ica import ICAs
from .noise.rank import Rank
from .preparation import Operator, Settings, make_operator
from .sensors import check_positions


@dataclass(frozen=True, repr=False, eq=False)
class SMCOperator:
    """A whitened gain with its neighbours and priors; see :func:`make_smc_operator`."""

    _record: Operator

    @property
    def ch_names(self) -> list[str]:
        """The channels that are fitted."""
        return list(self._record.names)

    @property
    def rank(self) -> int:
        """The number of whitened channels."""
        return len(self._record.whitening.whitener)

    def __repr__(self) -> str:
        layout = self._record.layout
        return (
            f"<SMCOperator | {len(self.ch_names)} channels of rank {self.rank}, "
            f"{len(layout.vertices)} {layout.kind} source points>"
        )


def unwrap(forward: mne.Forward | SMCOperator) -> mne.Forward | Operator:
    """Return the record behind an operator, or a forward solution as it is."""
    check_type("forward", forward, (mne.Forward, SMCOperator), "an mne.Forward or an SMCOperator")
    if isinstance(forward, SMCOperator):
        return forward._record  # noqa: SLF001 (the class's own module hands out its record)
    return forward


def announce_doubts(operator: Operator, further: list[str]) -> Operator:
    """Warn once of each of an operator's doubts and of `further` ones, and return it with all."""
    doubts = tuple(dict.fromkeys([*operator.doubts, *further]))
    for message in doubts:
        warn(message)
    return operator._replace(doubts=doubts)


@verbose
def make_smc_operator(
    info: mne.Info,
    forward: mne.Forward,
    noise_cov: mne.Covariance,
    *,
    loose: float = 1.0,
    location_prior: Any = None,
    rank: Rank = None,
    ica: ICAs = None,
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
    check_type("info", info, mne.Info, "an mne.Info (evoked.info)")
    check_type("forward", forward, mne.Forward, "an mne.Forward")
    check_type("noise_cov", noise_cov, mne.Covariance, "an mne.Covariance")
    settings = Settings(rank, loose, location_prior, ica)
    with Threads(n_jobs) as threads, awaiting_kernels():
        record = make_operator(info, forward, noise_cov, settings, threads)
    # Each fit checks the positions of its own data, so the operator does not keep these doubts.
    announce_doubts(record, check_positions(info, record.names, record.types, record.frames))
    operator = SMCOperator(record)
    logger.info("Prepared %s", operator)
    return operator
