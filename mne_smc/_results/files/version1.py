"""Format version 1, which had no checksum over the whole file: read it, and check what can be."""

import json
import re
import struct
from pathlib import Path
from typing import Any

import h5py
import numpy as np

from ..record import Fit

#: No data take less than their size over this when gzip compresses them.
BEST_COMPRESSION = 1100


def check_heaps(path: Path) -> None:
    """Walk the heaps that hold the attributes' text, as HDF5 loops for ever in a damaged one."""
    content = path.read_bytes()
    for heap in re.finditer(rb"GCOL\x01(?s:...(.{8}))", content):
        at, end = heap.end(), heap.start() + int.from_bytes(heap[1], "little")
        while at + 16 <= end <= len(content):
            index, size = struct.unpack_from("<H6xQ", content, at)
            # Object 0 is the free space, which runs to the end. Others are padded to 8 bytes.
            if index == 0 and at + size != end:
                raise ValueError("a heap is broken")
            at += size if index == 0 else 16 + size + -size % 8
        if not at <= end <= len(content):
            raise ValueError("a heap is broken")


def read_tree(group: h5py.Group) -> dict[str, Any]:
    """Return groups as dicts, datasets as arrays, and attributes from their JSON."""
    tree = {key: json.loads(value) for key, value in group.attrs.items()}
    for key in group:
        item = group[key]
        if isinstance(item, h5py.Group):
            tree[key] = read_tree(item)
        elif item.nbytes > BEST_COMPRESSION * item.id.get_storage_size():
            raise ValueError(f"the values of {item.name} are lost")
        else:
            tree[key] = item[()]
    return tree


def _require(condition: Any, what: str) -> None:
    if not condition:
        raise ValueError(f"its {what} do not agree with the rest")


def check_consistent(fit: Fit) -> None:
    """Hold the parts of a result against each other, as small arrays had no checksum."""
    layout, times, particles = fit.layout, fit.record.times, fit.posterior.particles
    _require(fit.data.shape == (len(fit.info.ch_names), len(times)), "data")
    _require(np.allclose(np.diff(times) * fit.info["sfreq"], 1, atol=0.01), "times")
    _require(abs(particles.weights.sum() - 1) < 1e-9, "weights")
    _require(np.array_equal((particles.sources >= 0).sum(axis=1), particles.n_dipoles), "particles")
    for transform in (layout.head_to_mri, layout.mri_to_scanner):
        stretch = np.linalg.svd(transform, compute_uv=False)  # A scaled head is allowed for.
        plausible = (np.abs(np.log2(stretch)) < 1).all()
        _require(plausible and np.allclose(transform[3], [0, 0, 0, 1]), "transforms")
    used = particles.sources >= 0
    on_grid = np.array_equal(particles.positions[used], layout.positions[particles.sources[used]])
    counts = set(particles.n_dipoles[particles.weights > 0].tolist())
    _require(fit.n_dipoles in counts == set(fit.posterior.configurations), "counts")

    for count in counts - {0}:
        found = fit.posterior.configurations[count]
        _require(all(np.isfinite(values).all() for values in found), "estimates")
        _require(found.moments.shape == (*fit.fields[count].shape[:2], len(times)), "moments")
        # Moments are linear in the data, so they are zero throughout or where the data are.
        zero = found.moments[..., fit.data.any(axis=0)] == 0
        _require(np.array_equal(zero.any(axis=2), zero.all(axis=2)) and not zero.all(), "moments")
        field = fit._replace(n_dipoles=count).fitted
        _require(np.linalg.norm(field) < 10 * np.linalg.norm(fit.data), "moments")
        rows = particles.n_dipoles == count
        weights = particles.weights[rows] / particles.weights[rows].sum()
        visits = np.zeros(len(layout.vertices))
        np.add.at(visits, particles.sources[rows, :count], weights[:, None])
        _require(np.allclose(found.location_probability.sum(axis=0), visits), "maps")

        if on_grid:
            _require(np.allclose(found.positions, layout.positions[found.sources]), "positions")
        # The covariance is that of the particles about the position, or more.
        gaps = particles.positions[rows, :count, None] - found.positions
        scatter = weights @ (gaps**2).sum(axis=3).min(axis=1)
        variance = np.trace(found.position_cov, axis1=1, axis2=2)
        _require((scatter <= variance + 1e-12).all(), "positions")
        # A dipole's source point is the visited one that is nearest, or its very position.
        distance = np.linalg.norm(found.positions[:, None] - layout.positions, axis=2)
        rank = (distance[:, visits > 0] < distance[range(count), found.sources, None]).sum(axis=1)
        _require((rank < count).all() and visits[found.sources].all(), "source points")
