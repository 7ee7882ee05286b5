"""The text formats of digitisers and of other programs.

MNE's readers take one layout of each, and that of Polhemus files drops the electrodes' names.
"""

import re
from collections.abc import Iterator

import numpy as np

from ..._core.common import Array
from .text import Points, as_number, from_angles

_BESA_ELECTRODES = ("eeg", "scp", "ref", "fid")
_BESA_OTHERS = ("pol", "pgr", "icr", "meg", "mag", "gra")
_CARDINALS = {"1": "lpa", "2": "nasion", "3": "rpa"}
#: Neuroscan gives a point's kind as the code of its first letter. C is the head's centre.
_NEUROSCAN_KINDS = {"78": "nasion", "76": "lpa", "82": "rpa", "67": None, "32": None}


def _rows(lines: list[str]) -> Iterator[tuple[int, list[str]]]:
    """Yield the number and the words of each line that has more than a remark."""
    for number, line in enumerate(lines, 1):
        if words := re.sub(r"(^|\s)(#|//|;|%(?![FNS]\b)).*", "", line).split():
            yield number, [word.strip('"') for word in words]


def _all_numbers(words: list[str]) -> bool:
    return all(as_number(word) is not None for word in words)


def _values(number: int, words: list[str], count: int, layout: str) -> Array:
    """Return the first `count` words as numbers, or say what the line should have held."""
    if len(words) < count or not _all_numbers(words[:count]):
        raise ValueError(f"line {number} should hold {layout}, and has {' '.join(words)!r}")
    return np.array([as_number(word) for word in words[:count]])


def _is_title(words: list[str]) -> bool:
    return sum(as_number(word) is not None for word in words) < 2


def read_besa(lines: list[str]) -> Points:
    """Read rows of theta and phi, with or without a type, a name and a radius."""
    rows = []
    for number, words in _rows(lines):
        if words[0].lower() in _BESA_OTHERS or _is_title(words):
            continue
        words = words[1:] if words[0].lower() in _BESA_ELECTRODES else words
        name = words.pop(0) if len(words) > 2 else None
        theta, phi = _values(number, words, 2, "theta and phi after the name")
        radius = as_number(words[2]) if len(words) > 2 else None
        rows.append((name, from_angles(theta, phi), radius))
    # The radius is in mm, in percent or 1, and says nothing of the head's size.
    usual = np.median([radius for *_, radius in rows if radius] or [1.0])
    return [(name, (radius or usual) / usual * direction) for name, direction, radius in rows]


def read_polhemus(lines: list[str]) -> Points:
    """Read three fiducials marked %F, and then points, each named by any %N before it."""
    points: Points = []
    roles, name = ["nasion", "lpa", "rpa"], None
    for number, (mark, *words) in _rows(lines):
        if mark == "%F" and roles:
            points.append((roles.pop(0), _values(number, words, 3, "x, y and z after %F")))
        elif not roles and len(words) >= 2 and _all_numbers([mark, *words]):
            points.append((name, _values(number, [mark, *words], 3, "x, y and z")))
        elif mark == "%N":
            name = " ".join(words) or None
            continue
        name = None
    if roles:
        raise ValueError("it lacks the three fiducials, each on a line that starts with %F")
    return points


def read_asa(lines: list[str]) -> Points:
    """Read the sections Positions and Labels, in which a position may have its name before it."""
    sections: dict[str, list[tuple[int, list[str]]]] = {"positions": [], "labels": []}
    section = None
    heading = re.compile(r"(positions|labels|number|unit|headshape|polygons|type|reference).*")
    for number, words in _rows(lines):
        first = words[0].lower().rstrip(":=")
        if heading.fullmatch(first) and (first != "reference" or len(words) == 2):
            section = sections.get(first)
        elif section is not None:
            section.append((number, words))
    names, positions = [], []
    for number, words in sections["positions"]:
        name, _, rest = " ".join(words).rpartition(":")
        names.append(name.strip() or None)
        positions.append(_values(number, rest.split(), 3, "x, y and z"))
    if all(names) or not sections["labels"]:
        return list(zip(names, positions, strict=True))
    for labels in (
        [" ".join(words) for _, words in sections["labels"]],
        [
            word
            for number, _ in sections["labels"]
            for word in lines[number - 1].strip().split("\t")
        ],
        [word for _, words in sections["labels"] for word in words],
    ):
        if len(labels) == len(positions):
            return list(zip(labels, positions, strict=True))
    raise ValueError(f"it has {len(positions)} positions and {len(labels)} labels")


def read_hpts(lines: list[str]) -> Points:
    """Read rows of a category, an identifier, x, y and z."""
    points: Points = []
    for number, (category, *words) in _rows(lines):
        if category.lower() in ("eeg", "cardinal", "fiducial"):
            position = _values(number, words[-3:], 3, "x, y and z at its end")
            name = " ".join(words[:-3]) or None
            if category.lower() != "eeg" and name:
                name = _CARDINALS.get(name.lstrip("0"), name)
            points.append((name, position))
    return points


def read_neuroscan(lines: list[str]) -> Points:
    """Read rows of a name, a kind, x, y and z."""
    points: Points = []
    for number, words in _rows(lines):
        if not _is_title(words):
            position = _values(number, words[-4:], 4, "a kind, x, y and z after the name")[1:]
            if name := _NEUROSCAN_KINDS.get(words[-4], " ".join(words[:-4])):
                points.append((name, position))
    return points


def read_polar(lines: list[str]) -> Points:
    """Read EEGLAB's rows of a number, an angle from the nose, a radius and a name."""
    points: Points = []
    for number, words in _rows(lines):
        if not _is_title(words):  # A channel with no place has only its number and its name.
            _, angle, radius = _values(number, words, 3, "a number, an angle and a radius")
            name = " ".join(words[3:]).rstrip(".") or None
            points.append((name, from_angles(180 * radius, 90 - angle)))
    return points


def read_csd(lines: list[str]) -> Points:
    """Read the CSD toolbox's rows of a name, two angles, a radius, x, y and z."""
    layout = "theta, phi, a radius, x, y and z after the name"
    rows = ((number, words) for number, words in _rows(lines) if not _is_title(words))
    return [(words[0], _values(number, words[1:], 6, layout)[3:]) for number, words in rows]
