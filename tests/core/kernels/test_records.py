"""Kernels see packed records as NumPy does, and helpers compile with or without the shortcut."""

from typing import NamedTuple

import numba
import numpy as np
import pytest

from mne_smc._core.kernels import linking
from mne_smc._core.kernels.compiler import helper
from mne_smc._core.kernels.records import pack


class Inner(NamedTuple):
    """A record within a record."""

    values: np.ndarray
    scale: float


class Outer(NamedTuple):
    """A record with each kind of field."""

    shift: int
    inner: Inner
    out: np.ndarray


@numba.njit
def sum_last_axis(record):
    values = record.inner.values
    for i in range(len(values)):
        for j in range(values.shape[1]):
            total = values[i, j, 0] + values[i, j][1] + values[i][j * values.shape[2] + 2]
            record.out[i, j] = record.inner.scale * total + record.shift


@pytest.mark.parametrize("order", ["C", "F"])
def test_a_kernel_reads_and_writes_a_packed_record(order):
    values, out = np.arange(24, dtype=np.float32).reshape(2, 4, 3).copy(order), np.zeros((2, 4))
    values.flags.writeable = False
    sum_last_axis(pack(Outer(-3, Inner(values, 0.5), out)))
    np.testing.assert_array_equal(out, 0.5 * values.sum(axis=2) - 3)
    assert len(sum_last_axis.signatures) == 1


@pytest.mark.parametrize("numba_changed", [False, True])
def test_helpers_need_no_private_part_of_numba(numba_changed, monkeypatch):
    translated, translate = [], linking._translate

    def watched(*arguments):
        if numba_changed:
            raise AttributeError("no such class")
        translated.append(translate(*arguments))
        return translated[-1]

    monkeypatch.setattr(linking, "_translate", watched)

    @helper
    def shifted(x, step):
        return x + step

    assert numba.njit(lambda x: shifted(x, 1) * shifted(x, 2))(3) == 20
    assert len(translated) == (0 if numba_changed else 1)
