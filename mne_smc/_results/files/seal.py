"""A checksum over a whole file, in the block that HDF5 leaves to its user.

HDF5 trusts its own structures, and damage to them can change a value or hang the library. So the
seal is plain text, and is checked before the library sees the file.
"""

import hashlib
import re
from pathlib import Path

USER_BLOCK_SIZE = 512
_TITLE = b"mne-smc format "
_HDF5_SIGNATURE = b"\x89HDF\r\n\x1a\n"


def _make_block(path: Path, version: int) -> bytes:
    title = _TITLE + b"%d\n" % version
    with path.open("rb") as file:
        file.seek(USER_BLOCK_SIZE)
        digest = hashlib.file_digest(file, lambda: hashlib.sha256(title))
    return (title + b"sha256 " + digest.hexdigest().encode() + b"\n").ljust(USER_BLOCK_SIZE, b"\0")


def write_seal(path: Path, version: int) -> None:
    """Seal a closed HDF5 file that has a user block of `USER_BLOCK_SIZE` bytes."""
    block = _make_block(path, version)
    with path.open("rb+") as file:
        file.write(block)


def check_seal(path: Path) -> int | None:
    """Return an intact file's format version, 1 for HDF5 with no seal, and None if not HDF5."""
    with path.open("rb") as file:
        block, signature = file.read(USER_BLOCK_SIZE), file.read(len(_HDF5_SIGNATURE))
    if block.startswith(_HDF5_SIGNATURE):
        return 1
    title = re.match(_TITLE + rb"(\d+)\n", block)
    if title and block == _make_block(path, int(title[1])):
        return int(title[1])
    if title:
        raise ValueError("its content does not match its checksum")
    if signature == _HDF5_SIGNATURE and not block.startswith(b"MATLAB"):
        raise ValueError("its checksum is lost")
    return None
