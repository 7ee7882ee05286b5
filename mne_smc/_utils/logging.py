"""Warnings, progress bars and notices, all of which obey MNE's log level."""

import logging
import math
import threading
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import wraps
from typing import Any, TypeVar, cast

import mne
from mne.utils import ProgressBar, logger

from .._core.samplers.tempering import Progress

_Function = TypeVar("_Function", bound=Callable[..., Any])


class _Levels(logging.Filter):
    """The log level of each thread that is inside a call.

    MNE has one level, which ``verbose=`` swaps and swaps back, so calls that overlap can leave the
    wrong one behind. Here it is the lowest that any call wants, a filter holds back the rest, and
    the last call to end restores it.
    """

    def __init__(self) -> None:
        super().__init__()
        self._lock, self._outside = threading.Lock(), logging.NOTSET
        self._stacks: dict[int, list[int]] = {}

    def current(self) -> int:
        """Return the calling thread's level."""
        stack = self._stacks.get(threading.get_ident())
        return stack[-1] if stack else logger.level

    def filter(self, record: logging.LogRecord) -> bool:
        return record.levelno >= self.current()

    def push(self, level: bool | str | int | None) -> None:
        """Give the calling thread a level; None keeps the one that it has."""
        with self._lock:
            if not self._stacks:
                self._outside = logger.level
            stack = self._stacks.get(threading.get_ident(), [])
            number = stack[-1] if stack else self._outside
            if level is not None:
                number = _parse_level(level)
            self._stacks[threading.get_ident()] = [*stack, number]
            self._apply()

    def pop(self) -> None:
        """Undo the calling thread's last `push`."""
        with self._lock:
            stack = self._stacks[threading.get_ident()]
            stack.pop()
            if not stack:
                del self._stacks[threading.get_ident()]
            self._apply()

    def _apply(self) -> None:
        logger.setLevel(min((stack[-1] for stack in self._stacks.values()), default=self._outside))
        if self._stacks:
            logger.addFilter(self)
        else:
            logger.removeFilter(self)


def _parse_level(level: bool | str | int) -> int:
    if isinstance(level, bool):
        return logging.INFO if level else logging.WARNING
    if isinstance(level, int):
        return level
    names = ("debug", "info", "warning", "error", "critical")
    if not isinstance(level, str) or level.lower() not in names:
        error = ValueError if isinstance(level, str) else TypeError
        raise error(f"verbose must be None, a bool, an int or one of {names}, got {level!r}.")
    return logging.getLevelNamesMapping()[level.upper()]


_levels = _Levels()


@contextmanager
def log_level(level: bool | str | int | None) -> Iterator[None]:
    """Set MNE's log level for the calling thread."""
    _levels.push(level)
    try:
        yield
    finally:
        _levels.pop()


def verbose(function: _Function) -> _Function:
    """Obey a function's keyword ``verbose``, as MNE's decorator does, but safely among threads."""

    @wraps(function)
    def with_level(*args: Any, **kwargs: Any) -> Any:
        with log_level(kwargs.get("verbose")):
            return function(*args, **kwargs)

    return cast(_Function, with_level)


def warn(message: str) -> None:
    """Issue a RuntimeWarning that points at the user's code."""
    if _levels.current() <= logging.WARNING:
        mne.utils.warn(message, module="mne_smc", ignore_namespaces=("mne", "mne_smc"))


@contextmanager
def tempering_bar() -> Iterator[Progress | None]:
    """Show the exponent's rise; on a log scale, as it grows by a similar factor at each step."""
    if max(logger.getEffectiveLevel(), _levels.current()) > logging.INFO:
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
