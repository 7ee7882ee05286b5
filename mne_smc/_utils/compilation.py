"""The sampler's first compilation: start it early, wait for it, and tell the user.

It can run on another core while a head model is computed, for which MNE compiles code of its own.
Numba compiles one function at a time and holds the GIL, so that takes a process, which leaves its
work in the cache on disk. If it fails in any way, the first fit compiles as usual.
"""

import atexit
import subprocess
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path
from typing import Any

from mne.utils import logger
from numba.core import event

from .._core.kernels.compiler import would_fill_cache
from .._core.kernels.sweeps import work
from .._core.threads import count_threads

#: A fit waits for the process for so many seconds at most.
LONGEST_WAIT = 120

# Any small fit needs all of the kernels. The arguments are the paths to import from.
_PROGRAM = """
import sys
sys.path[:] = sys.argv[1:]
import numpy as np
from mne_smc import fit_arrays
points = np.indices((3, 3, 3)).reshape(3, -1).T / 200
gain = np.random.default_rng(0).normal(size=(8, points.size))
fit_arrays(gain, gain[:, 0], points, noise_model="fixed", subgrid=True, n_jobs=1)
"""

_started: list[subprocess.Popen[bytes]] = []


def start_compiling() -> None:
    """Start the process, once, if there is something to compile and a core to spare."""
    # In a frozen or an embedded program, the executable is not an interpreter.
    is_python = Path(sys.executable or "").name.lower().startswith("python")
    if _started or not is_python or count_threads(None) < 2 or not would_fill_cache(work):
        return
    command, nowhere = [sys.executable, "-c", _PROGRAM, *map(str, sys.path)], subprocess.DEVNULL
    with suppress(OSError):
        _started.append(subprocess.Popen(command, stdin=nowhere, stdout=nowhere, stderr=nowhere))


def is_compiling() -> bool:
    """Tell whether the process is still at work."""
    return any(process.poll() is None for process in _started)


@atexit.register
def end_compiling(seconds: float = 0) -> None:
    """Give the process some time to finish, and then stop it."""
    for process in _started:
        try:
            process.wait(seconds)
        except subprocess.TimeoutExpired:
            process.kill()
            process.wait()


class _CompilationNotice(event.Listener):
    announced = False

    @classmethod
    def announce(cls) -> None:
        if not cls.announced:
            cls.announced = True
            logger.info("Compiling the sampler. This happens once and takes about ten seconds.")

    def on_start(self, started: Any) -> None:
        if started.data["dispatcher"].py_func.__module__.startswith("mne_smc"):
            self.announce()

    def on_end(self, ended: Any) -> None:
        pass


@contextmanager
def awaiting_kernels() -> Iterator[None]:
    """Wait for the process if it is at work, and announce any compilation within the block."""
    if is_compiling():
        _CompilationNotice.announce()
        end_compiling(LONGEST_WAIT)
    with event.install_listener("numba:compile", _CompilationNotice()):
        yield
