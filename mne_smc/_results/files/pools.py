"""The arrays of any number of fits, in one dataset per field.

A dataset per array would cost a thousand fits half a minute and more bytes than their values.
"""

import hashlib
from collections import Counter, defaultdict
from math import prod
from typing import Any

import h5py
import numpy as np

from ..._core.common import Array

#: Smaller arrays are not worth the mask that leaves out their most common value.
SMALLEST_MASKED = 256


class PoolWriter:
    """Collects arrays, and keeps equal ones once. `entries` say where each is."""

    def __init__(self) -> None:
        self.entries: list[dict[str, Any]] = []
        self._pools: dict[str, list[Array]] = defaultdict(list)
        self._sizes: Counter[str] = Counter()
        self._by_content: dict[tuple, int] = {}
        self._by_identity: dict[int, tuple[int, Array]] = {}  # The array keeps its id taken.

    def add(self, field: str, array: Array) -> int:
        """Return the index of the array's entry."""
        if id(array) not in self._by_identity:
            self._by_identity[id(array)] = self._add_content(field, array), array
        return self._by_identity[id(array)][0]

    def _add_content(self, field: str, array: Array) -> int:
        entry: dict[str, Any] = {"shape": array.shape}
        parts = {"values": array.ravel()}
        if array.size >= SMALLEST_MASKED and array.dtype.kind in "fi":
            # Particles are mostly padding (NaN and -1), and maps are mostly zero.
            for fill in (np.nan, 0.0) if array.dtype.kind == "f" else (-1,):
                kept = ~np.isnan(array.ravel()) if np.isnan(fill) else array.ravel() != fill
                if np.count_nonzero(kept) < array.size / 2:
                    entry["fill"] = fill
                    parts = {"values": array.ravel()[kept], "mask": np.packbits(kept)}
                    break
        digests = [hashlib.sha256(part.tobytes()).digest() for part in parts.values()]
        key = (field, array.dtype.str, repr(entry), *digests)
        if key not in self._by_content:
            for role, part in parts.items():
                name = f"{field}/{role}-{part.dtype.name}"
                entry[role] = name, self._sizes[name], self._sizes[name] + len(part)
                self._pools[name].append(part)
                self._sizes[name] += len(part)
            self._by_content[key] = len(self.entries)
            self.entries.append(entry)
        return self._by_content[key]

    def write(self, group: h5py.Group) -> None:
        """Write every pool."""
        for name, parts in self._pools.items():
            write_dataset(group, name, np.concatenate(parts))


def write_dataset(group: h5py.Group, name: str, values: Array) -> None:
    """Write a flat array, compressed if that can pay for its index of chunks."""
    packing = {"compression": "gzip", "compression_opts": 1, "shuffle": True}
    packing["chunks"] = (min(len(values), 2**16),)
    group.create_dataset(name, data=values, **(packing if values.nbytes > 2048 else {}))


def read_arrays(group: h5py.Group, entries: list[dict[str, Any]]) -> list[Array]:
    """Return the array of each entry."""
    names = {entry[role][0] for entry in entries for role in ("values", "mask") if role in entry}
    pools = {name: group[name][()] for name in names}

    def cut(name: str, start: int, stop: int) -> Array:
        return pools[name][start:stop].copy()

    arrays = []
    for entry in entries:
        array = values = cut(*entry["values"])
        if "mask" in entry:
            array = np.full(prod(entry["shape"]), entry["fill"], values.dtype)
            array[np.unpackbits(cut(*entry["mask"]), count=array.size).view(bool)] = values
        arrays.append(array.reshape(entry["shape"]))
    return arrays
