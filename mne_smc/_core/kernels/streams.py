"""Random numbers for the kernels.

Each particle is moved with a SplitMix64 stream of its own, seeded from the caller's generator, so
the result does not depend on which thread moves it. A stream is an array that holds one uint64.
"""

import numpy as np

from ..common import Array
from .compiler import inlined

_STEP = 2.0**-52


@inlined
def uniform(stream: Array) -> float:
    """Draw from the open interval (0, 1)."""
    stream[0] += np.uint64(0x9E3779B97F4A7C15)
    bits = stream[0]
    bits = (bits ^ (bits >> np.uint64(30))) * np.uint64(0xBF58476D1CE4E5B9)
    bits = (bits ^ (bits >> np.uint64(27))) * np.uint64(0x94D049BB133111EB)
    bits ^= bits >> np.uint64(31)
    return (np.int64(bits >> np.uint64(12)) + 0.5) * _STEP


@inlined
def centered(stream: Array) -> float:
    """Draw from (-1, 1)."""
    return 2.0 * uniform(stream) - 1.0


@inlined
def integer(stream: Array, stop: int) -> int:
    """Draw from ``range(stop)``."""
    return int(uniform(stream) * stop)


@inlined
def categorical(stream: Array, cumulative: Array, size: int) -> int:
    """Draw an index, given the running sum of `size` weights."""
    target = uniform(stream) * cumulative[size - 1]
    low, high = 0, size - 1
    while low < high:
        middle = (low + high) >> 1
        if cumulative[middle] > target:
            high = middle
        else:
            low = middle + 1
    return low
