"""Keep files that take seconds to make in the user's cache, which may be damaged or read-only."""

import atexit
import hashlib
import shutil
import tempfile
from collections.abc import Callable
from pathlib import Path

from mne.utils import logger

_CHECKSUM = "checksum"
#: Where this process keeps each folder that the cache could not take.
_stand_ins: dict[Path, Path] = {}


def _digest(folder: Path) -> bytes:
    digest = hashlib.sha256()
    for path in sorted(folder.rglob("*")):
        if path.is_file() and path.name != _CHECKSUM:
            digest.update(path.relative_to(folder).as_posix().encode() + path.read_bytes())
    return digest.hexdigest().encode()


def _is_whole(folder: Path) -> bool:
    try:
        return (folder / _CHECKSUM).read_bytes() == _digest(folder)
    except OSError:
        return False


def _fill(folder: Path, write: Callable[[Path], None]) -> None:
    write(folder)
    (folder / _CHECKSUM).write_bytes(_digest(folder))


def _store(folder: Path, write: Callable[[Path], None]) -> None:
    """Fill a folder beside the target and rename it, so that nobody sees half of it."""
    folder.parent.mkdir(parents=True, exist_ok=True)
    with tempfile.TemporaryDirectory(dir=folder.parent, prefix=".") as scratch:
        new = Path(scratch) / "new"
        new.mkdir()
        _fill(new, write)
        if _is_whole(folder):  # Another process was faster, and may be reading it.
            return
        if folder.exists():
            folder.rename(Path(scratch) / "damaged")
        new.rename(folder)


def cached_folder(name: str, write: Callable[[Path], None]) -> Path:
    """Return a folder that `write` has filled. Change `name` whenever its content changes.

    The user may delete it at any time, so ask again in place of keeping the path.
    """
    import pooch

    folder = Path(pooch.os_cache("mne-smc")) / "template" / name
    for candidate in (folder, _stand_ins.get(folder)):
        if candidate and _is_whole(candidate):
            return candidate
    try:
        _store(folder, write)
    except OSError as error:
        logger.info("The template cannot be kept in %s (%s).", folder.parent, error)
        _stand_ins[folder] = stand_in = Path(tempfile.mkdtemp(prefix="mne-smc-"))
        atexit.register(shutil.rmtree, stand_in, ignore_errors=True)
        _fill(stand_in, write)
        return stand_in
    return folder
