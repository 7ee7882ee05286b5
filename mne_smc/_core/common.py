"""Type names and the compiler settings that every kernel shares."""

from collections.abc import Callable
from typing import Any, TypeAlias, TypeVar, cast

import numba
import numpy as np
from numpy.typing import NDArray

Array: TypeAlias = NDArray[Any]
Seed: TypeAlias = int | np.random.Generator | np.random.RandomState | np.random.SeedSequence | None

_Function = TypeVar("_Function", bound=Callable[..., Any])

# Without numba's runtime there are no reference counts, whose atomic updates on shared arrays
# would make the threads wait for each other; nothing can be allocated either. Multiplications and
# additions may be fused, but infinities keep their meaning.
_OPTIONS: dict[str, Any] = {
    "_nrt": False,
    "error_model": "numpy",
    "fastmath": {"contract"},
    "no_cfunc_wrapper": True,
}


def kernel(function: _Function) -> _Function:
    """Compile a hot loop that Python calls. It releases the GIL and is cached on disk."""
    try:
        return cast(_Function, numba.njit(cache=True, nogil=True, **_OPTIONS)(function))
    except RuntimeError:  # No folder is writable, so each process has to compile.
        return cast(_Function, numba.njit(nogil=True, **_OPTIONS)(function))


def helper(function: _Function) -> _Function:
    """Compile a function that only kernels call; it is cached as a part of them."""
    return cast(_Function, numba.njit(no_cpython_wrapper=True, **_OPTIONS)(function))


def inlined(function: _Function) -> _Function:
    """Compile a helper that does too little to pay for passing its arguments."""
    compiler = numba.njit(no_cpython_wrapper=True, forceinline=True, **_OPTIONS)
    return cast(_Function, compiler(function))


def spliced(function: _Function) -> _Function:
    """Paste a helper into its caller before compiling.

    Every compiled function optimises all that it calls once more, so this saves seconds for one
    that mostly calls big ones.
    """
    return cast(_Function, numba.njit(inline="always", **_OPTIONS)(function))


def isolated(shape: tuple[int, ...], dtype: type = np.float64) -> Array:
    """Return zeros on cache lines of their own: aligned, and shared with no other thread's."""
    n_bytes = int(np.prod(shape)) * np.dtype(dtype).itemsize
    block = np.zeros(n_bytes + 256, np.uint8)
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
