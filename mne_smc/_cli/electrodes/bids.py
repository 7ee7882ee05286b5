"""What BIDS says of an ``_electrodes.tsv`` in the ``_coordsystem.json`` beside it."""

import json
import re
from pathlib import Path
from typing import Any

import numpy as np

from .text import Points, read_lines

#: The coordinate systems whose x points to the front, and y to the left.
_FRONT_FIRST = re.compile(r"(?i)\b(ctf|eeglab|4dbti|kityokogawa|als)\b")  # codespell:ignore
_METRES = {"m": 1.0, "cm": 1e-2, "mm": 1e-3}


def _entities(path: Path) -> set[str]:
    return set(path.name.lower().split("_")[:-1])


def _find_sidecar(table: Path) -> Path | None:
    """Return the most specific file that applies: one with no entity that the table lacks."""
    if not table.name.lower().endswith("electrodes.tsv"):
        return None
    beside = sorted(table.parent.glob("*coordsystem.json"))
    applicable = [path for path in beside if _entities(path) <= _entities(table)]
    return max(applicable, key=lambda path: len(_entities(path)), default=None)


def _landmarks(sidecar: dict[str, Any]) -> Points:
    """Return the fiducials in the electrodes' unit, if they are in the electrodes' system."""
    system, unit = sidecar.get("EEGCoordinateSystem"), sidecar.get("EEGCoordinateUnits")
    for kind in ("AnatomicalLandmark", "Fiducials"):
        points = sidecar.get(f"{kind}Coordinates")
        if isinstance(points, dict) and sidecar.get(f"{kind}CoordinateSystem", system) == system:
            own = sidecar.get(f"{kind}CoordinateUnits")
            scale = _METRES[own] / _METRES[unit] if own in _METRES and unit in _METRES else 1.0
            places = {name: np.array(at, float) for name, at in points.items() if np.ndim(at)}
            for name, at in places.items():
                if at.shape != (3,) or not np.isfinite(at).all():
                    raise ValueError(f"the position of {name} is not three numbers")
            return [(name, scale * at) for name, at in places.items()]
    return []


def follow_coordsystem(table: Path, points: Points) -> Points:
    """Return a table's points on MNE's axes, with any fiducials that its sidecar has."""
    path = _find_sidecar(table)
    if path is None:
        return points
    try:
        sidecar = json.loads("\n".join(read_lines(path)))
        system, named = str(sidecar.get("EEGCoordinateSystem", "Other")), dict(points)
        points = points + [(name, at) for name, at in _landmarks(sidecar) if name not in named]
    except (ValueError, TypeError, AttributeError) as error:
        raise ValueError(
            f"{path.name} beside it is no valid coordinate system ({error})"
        ) from error
    print(f"By {path.name}, the electrodes' coordinate system is {system}.")
    if system.lower() == "other":
        system = str(sidecar.get("EEGCoordinateSystemDescription", ""))
        if re.search(r"\bRAS\b", system):
            return points
    if not _FRONT_FIRST.search(system):
        return points
    return [(name, np.array([-y, x, z])) for name, (x, y, z) in points]
