"""The user's labels of a set of fits, with the values that JSON has no type for."""

import datetime
from collections.abc import Callable, Mapping
from dataclasses import asdict, is_dataclass
from decimal import Decimal
from pathlib import Path, PurePath
from typing import Any

import numpy as np
import pandas as pd

from ..._utils.logging import warn

_TAG = "_label"
#: By tag: the class, and the ways to its text and back. A subclass stands before its base.
_KINDS: dict[str, tuple[type, Callable[[Any], str], Callable[[str], Any]]] = {
    "NA": (type(pd.NA), str, lambda _: pd.NA),
    "NaT": (type(pd.NaT), str, lambda _: pd.NaT),
    "Timestamp": (pd.Timestamp, pd.Timestamp.isoformat, pd.Timestamp),
    "Timedelta": (pd.Timedelta, str, pd.Timedelta),
    "datetime64": (np.datetime64, str, np.datetime64),
    "timedelta64": (
        np.timedelta64,
        lambda value: str(pd.Timedelta(value)),
        lambda text: pd.Timedelta(text).to_numpy(),
    ),
    "datetime": (datetime.datetime, datetime.datetime.isoformat, datetime.datetime.fromisoformat),
    "date": (datetime.date, datetime.date.isoformat, datetime.date.fromisoformat),
    "time": (datetime.time, datetime.time.isoformat, datetime.time.fromisoformat),
    "timedelta": (
        datetime.timedelta,
        lambda value: str(pd.Timedelta(value)),
        lambda text: pd.Timedelta(text).to_pytimedelta(),
    ),
    "Decimal": (Decimal, str, Decimal),
    "Path": (PurePath, str, Path),
}


def dump_label(value: Any) -> Any:
    """Return a value, or any that it holds, in a form that can be saved."""
    for tag, (kind, write, _) in _KINDS.items():
        if isinstance(value, kind):
            return {_TAG: tag, "text": write(value)}
    if isinstance(value, np.ndarray) and value.dtype.kind in "biufc":
        return value
    if isinstance(value, np.ndarray | np.generic):
        return dump_label(value.tolist())
    if isinstance(value, Mapping):
        return {str(key): dump_label(item) for key, item in value.items()}
    if hasattr(value, "_asdict"):
        return dump_label(value._asdict())
    if is_dataclass(value) and not isinstance(value, type):
        return dump_label(asdict(value))
    if isinstance(value, list | tuple | set | frozenset):
        return [dump_label(item) for item in value]
    if value is None or isinstance(value, str | int | float):
        return value
    warn(f"A label of the type {type(value).__name__} is saved as its text, {str(value)!r}.")
    return str(value)


def load_label(item: dict[str, Any]) -> Any:
    """Return the value that `dump_label` wrote as this JSON object, or else the object."""
    if item.keys() == {_TAG, "text"} and item[_TAG] in _KINDS:
        return _KINDS[item[_TAG]][2](item["text"])
    return item
