"""Warnings, progress bars and notices, all of which obey MNE's log level."""

import logging
import math
from collections.abc import Iterator
from contextlib import contextmanager
from typing import Any

import mne
from mne.utils import ProgressBar, logger
from numba.core import event

from .._core.samplers.tempering import Progress


def warn(message: str) -> None:
    """Issue a RuntimeWarning that points at the user's code."""
    mne.utils.warn(message, module="mne_smc", ignore_namespaces=("mne", "mne_smc"))


class _CompilationNotice(event.Listener):
    announced = False

    def on_start(self, started: Any) -> None:
        ours = started.data["dispatcher"].py_func.__module__.startswith("mne_smc")
        if ours and not _CompilationNotice.announced:
            _CompilationNotice.announced = True
            logger.info("Compiling the sampler. This happens once and takes some 20 s.")

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def announce_compilation() -> Iterator[None]:
    """Say so if a kernel is not in the cache."""
    with event.install_listener("numba:compile", _CompilationNotice()):
        yield


@contextmanager
def tempering_bar() -> Iterator[Progress | None]:
    """Show the exponent's rise; on a log scale, as it grows by a similar factor at each step."""
    if logger.getEffectiveLevel() > logging.INFO:
        yield None
        return
    bars: list[tuple[ProgressBar, float]] = []

    def update(exponent: float) -> None:
        if not bars:  # Only now, so that the bar follows any notice of compilation.
            layout = "{desc}: {percentage:3.0f}%|{bar}| {elapsed}"
            bars.append(
                (ProgressBar(100, mesg="Sampling", bar_format=layout), math.log(exponent / 2))
            )
        bar, start = bars[0]
        bar.update(int(100 * (1 - math.log(exponent) / start)))

    try:
        yield update
    finally:
        bars.clear()  # MNE's bar closes when it is dropped.
