"""Lines and numbers, as people, spreadsheets and digitisers write them."""

import codecs
import unicodedata
from pathlib import Path
from typing import TypeAlias

import numpy as np

from ..._core.common import Array

#: A file's points in its order and its unit, each with its name if the file gives one.
Points: TypeAlias = list[tuple[str | None, Array]]


def read_lines(path: Path) -> list[str]:
    """Return a text file's trimmed lines, whatever its encoding and its line ends."""
    raw = path.read_bytes()
    if raw.startswith((codecs.BOM_UTF16_LE, codecs.BOM_UTF16_BE)):
        encoding = "utf-16"
    elif b"\0" in raw[:4]:
        encoding = "utf-16-be" if raw.startswith(b"\0") else "utf-16-le"
    else:
        encoding = "utf-8-sig"
    # Electrodes have ASCII names, so an unknown code page can only spoil a comment.
    text = unicodedata.normalize("NFKC", raw.decode(encoding, errors="replace"))
    text = text.replace("\N{MINUS SIGN}", "-").replace("\x1a", "")
    return [line.strip(" ") for line in text.splitlines()]


def as_number(cell: str) -> float | None:
    """Return a cell's value, with a decimal point or comma, or None if it is no finite number."""
    try:
        value = float(cell.replace(",", "."))
    except ValueError:
        return None
    return value if np.isfinite(value) else None


def from_angles(theta: float, phi: float) -> Array:
    """Return the unit vector of BESA's angles in degrees: from the top, and from the right ear."""
    theta, phi = np.radians([theta, phi])
    return np.array([np.sin(theta) * np.cos(phi), np.sin(theta) * np.sin(phi), np.cos(theta)])
