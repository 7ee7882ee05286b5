"""The compiler settings that every kernel shares."""

from collections.abc import Callable
from typing import Any, TypeVar, cast

import numba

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
