"""Time calls in a process of their own, which can hold any version of the package."""

import os
import pickle
import subprocess
import sys
import tarfile
import tempfile
import time
from collections.abc import Iterator
from contextlib import contextmanager
from io import BytesIO
from pathlib import Path
from typing import Any

REPOSITORY = Path(__file__).resolve().parents[1]


@contextmanager
def checked_out(revision: str) -> Iterator[Path]:
    """Give a temporary folder that holds the package as it was at a revision."""
    archive = subprocess.check_output(["git", "archive", revision, "mne_smc"], cwd=REPOSITORY)
    with tempfile.TemporaryDirectory() as folder:
        with tarfile.open(fileobj=BytesIO(archive)) as files:
            files.extractall(folder, filter="data")
        yield Path(folder)


def first_demo(folder: Path) -> float:
    """Time the demo of the package in a folder, with no code compiled yet, not even MNE's."""
    with tempfile.TemporaryDirectory() as cache:
        env, start = os.environ | {"NUMBA_CACHE_DIR": cache}, time.perf_counter()
        command = [sys.executable, "-m", "mne_smc", "demo"]
        subprocess.run(command, cwd=folder, env=env, capture_output=True, check=True)
        return time.perf_counter() - start


class Stopwatch:
    """A process that imports the package from a folder, and starts with no compiled code."""

    def __init__(self, folder: Path) -> None:
        self._cache = tempfile.TemporaryDirectory()
        self._process = subprocess.Popen(
            [sys.executable, __file__, str(folder)],
            stdin=subprocess.PIPE,
            stdout=subprocess.PIPE,
            env=os.environ | {"NUMBA_CACHE_DIR": self._cache.name},
        )

    def __enter__(self) -> "Stopwatch":
        return self

    def __exit__(self, *_: object) -> None:
        self._process.communicate()
        self._cache.cleanup()

    def seconds(self, function: str, inputs: tuple, **options: Any) -> float:
        """Time one of the package's functions. Sending it the inputs does not count."""
        pickle.dump((function, inputs, options), self._process.stdin)
        self._process.stdin.flush()
        return float(self._process.stdout.readline())


def serve(folder: str) -> None:
    """Answer each call that comes in with its time."""
    sys.path.insert(0, folder)
    answers, sys.stdout = sys.stdout, sys.stderr
    import mne

    import mne_smc

    if not Path(mne_smc.__file__).is_relative_to(folder):
        raise RuntimeError(f"Imported {mne_smc.__file__}, and not the package in {folder}.")
    mne.set_log_level("error")
    while sys.stdin.buffer.peek(1):
        function, inputs, options = pickle.load(sys.stdin.buffer)
        start = time.perf_counter()
        tuple(getattr(mne_smc, function)(*inputs, **options))  # For one fit: the dipoles and map.
        print(time.perf_counter() - start, file=answers, flush=True)


if __name__ == "__main__":
    serve(sys.argv[1])
