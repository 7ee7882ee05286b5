"""Type names, aligned memory and seeds."""

import math
from typing import Any, TypeAlias

import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None


def isolated(shape: tuple[int, ...], dtype: type = np.float64, zeros: bool = True) -> Array:
    """Return an array on cache lines of its own: aligned, and shared with no other thread's."""
    n_bytes = math.prod(shape) * np.dtype(dtype).itemsize
    block = (np.zeros if zeros else np.empty)(n_bytes + 256, np.uint8)
    start = 64 + -block.ctypes.data % 64
    return block[start : start + n_bytes].view(dtype).reshape(shape)


def make_rng(rng: Seed) -> np.random.Generator:
    """Turn any kind of seed into a generator."""
    if isinstance(rng, np.random.RandomState):
        return np.random.default_rng(rng.randint(2**32, size=4, dtype=np.uint32))
    try:
        return np.random.default_rng(rng)
    except (TypeError, ValueError) as error:
        message = f"rng must be None, a non-negative integer or a NumPy generator, got {rng!r}."
        raise type(error)(message) from None
