"""The ``mne-smc`` command. Heavy imports wait until the arguments are known to be good."""

import signal
import sys
import threading
import warnings
from collections.abc import Iterator, Sequence
from contextlib import contextmanager
from typing import Any

from .arguments import parse
from .streams import tolerant_output

#: The library's messages name its functions. These words in one get the command's own cure.
_HINTS = {
    "apply_baseline": "Pass --baseline to subtract the mean before 0 s.",
    "set_montage(None)": "Or pass --montage standard_1005 for the standard positions.",
}


def _say(kind: str, message: object) -> None:
    text = " ".join(str(message).split())
    hints = [hint for word, hint in _HINTS.items() if word in text]
    print(f"mne-smc: {kind}:", text, *hints, file=sys.stderr)


def _show_warning(message: Warning | str, *_: Any, **__: Any) -> None:
    _say("warning", message)


@contextmanager
def _terminating_gently() -> Iterator[None]:
    """Treat SIGTERM, which a cluster's scheduler sends, as Ctrl-C."""
    if threading.current_thread() is not threading.main_thread():
        yield
        return
    previous = signal.signal(signal.SIGTERM, signal.default_int_handler)
    try:
        yield
    finally:
        signal.signal(signal.SIGTERM, previous)


@tolerant_output()
def main(argv: Sequence[str] | None = None) -> int:
    """Run a command and return its exit status. A user's mistake takes one line."""
    args = parse(argv)
    try:
        with warnings.catch_warnings(), _terminating_gently():
            warnings.simplefilter("default", RuntimeWarning)
            warnings.showwarning = _show_warning
            from . import commands

            commands.run(args)
    except (ValueError, TypeError, OSError) as error:
        _say("error", error)
        return 1
    except MemoryError as error:
        cure = "Use a shorter window, a coarser grid, or fewer --n-particles or --n-jobs."
        _say("error", f"There is not enough memory. {error} {cure}")
        return 1
    except KeyboardInterrupt:
        print("mne-smc: interrupted", file=sys.stderr)
        return 130
    return 0
