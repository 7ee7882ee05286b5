"""Keep a command going when its output cannot be shown, as in ``mne-smc fit ... | head -1``."""

import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, redirect_stderr, redirect_stdout, suppress
from typing import Any, TextIO


class _Tolerant:
    """A stream that drops its text once nobody reads it, and escapes what it cannot encode."""

    def __init__(self, stream: TextIO) -> None:
        self._stream = stream

    def __getattr__(self, name: str) -> Any:
        return getattr(self._stream, name)

    def write(self, text: str) -> int:
        with self._dropping_if_unread():
            try:
                self._stream.write(text)
            except UnicodeEncodeError as error:
                escaped = text.encode(self._stream.encoding or error.encoding, "backslashreplace")
                self._stream.write(escaped.decode(self._stream.encoding or error.encoding))
        return len(text)

    def flush(self) -> None:
        with self._dropping_if_unread():
            self._stream.flush()

    @contextmanager
    def _dropping_if_unread(self) -> Iterator[None]:
        try:
            yield
        except BrokenPipeError:
            # Python flushes once more as it exits, and would fail again on what is left.
            with suppress(OSError), open(os.devnull, "wb") as nowhere:
                os.dup2(nowhere.fileno(), self._stream.fileno())


@contextmanager
def tolerant_output() -> Iterator[None]:
    """Let nothing that is printed in the block raise for a closed pipe or a narrow encoding."""
    output: Any = sys.stdout and _Tolerant(sys.stdout)
    errors: Any = sys.stderr and _Tolerant(sys.stderr)
    with redirect_stdout(output), redirect_stderr(errors):
        try:
            yield
        finally:
            for stream in filter(None, (output, errors)):
                stream.flush()
