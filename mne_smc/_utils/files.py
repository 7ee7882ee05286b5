"""Write files so that a failure loses nothing."""

import os
import shutil
import tempfile
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path


def check_target(fname: str | os.PathLike[str], suffixes: tuple[str, ...], overwrite: bool) -> Path:
    """Return the path to write to, if it may be written."""
    path = Path(fname).expanduser()
    if not path.name.endswith(suffixes):
        raise ValueError(f"The name {path.name!r} has to end in {' or '.join(suffixes)}.")
    if not path.parent.is_dir():
        raise FileNotFoundError(f"The folder {path.parent} does not exist. Create it first.")
    if path.is_dir():
        raise IsADirectoryError(f"{path} is a folder. Choose another name.")
    if path.exists() and not overwrite:
        raise FileExistsError(f"{path} exists. Pass overwrite=True (--overwrite) to replace it.")
    return path


def check_writable(path: Path) -> None:
    """Try out what `replacing` will do, as permissions do not show a read-only or a full disk."""
    folder = path.resolve().parent
    try:
        with tempfile.TemporaryDirectory(dir=folder, prefix=".mne-smc-") as scratch:
            (Path(scratch) / path.name).write_bytes(b"\0")
    except OSError as error:
        raise type(error)(
            f"{path.name} cannot be written in {folder} ({error.strerror or error}). Choose "
            "another folder (--out)."
        ) from error


def _keep_access(old: Path, new: Path) -> None:
    """Give a new file the permissions of the one that it replaces, and its owners if allowed."""
    if hasattr(os, "chown"):
        for owners in ((-1, old.stat().st_gid), (old.stat().st_uid, -1)):
            with suppress(OSError):
                os.chown(new, *owners)
    with suppress(OSError):  # Some network and USB drives have no permissions.
        shutil.copymode(old, new)


@contextmanager
def replacing(
    fname: str | os.PathLike[str], suffixes: tuple[str, ...], overwrite: bool
) -> Iterator[Path]:
    """Yield a temporary path, and move it to `fname` in one step if the block succeeds."""
    path = check_target(fname, suffixes, overwrite)
    target = path.resolve()
    with tempfile.TemporaryDirectory(dir=target.parent, prefix=".mne-smc-") as folder:
        temporary = Path(folder) / path.name
        yield temporary
        with temporary.open("rb+") as file:
            os.fsync(file.fileno())
        if target.exists():
            _keep_access(target, temporary)
        temporary.replace(target)
