"""The compiler settings that every kernel shares, and the kernels' cache on disk."""

import hashlib
import inspect
import pickle
import re
from collections.abc import Callable
from contextlib import suppress
from functools import cache
from pathlib import Path
from typing import Any, TypeVar, cast

import llvmlite
import numba

from .linking import register_helper

try:
    from numba.core.caching import FunctionCache, IndexDataCacheFile
    from numba.core.serialize import dumps
except ImportError:  # They are private to numba. Without them, making a cache fails, and no more.
    FunctionCache = IndexDataCacheFile = object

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


_RELATIVE_IMPORT = re.compile(r"^ *from (\.+)([\w.]*) import (\([^)]*|.*)", re.MULTILINE)


def _imported_files(path: Path, source: str) -> list[Path]:
    """Return the package's own files that a module imports."""
    candidates = []
    for dots, module, names in _RELATIVE_IMPORT.findall(source):
        target = path.parents[len(dots) - 1].joinpath(*module.split("."))
        candidates += [target.with_suffix(".py"), target / "__init__.py"]
        candidates += [target / f"{name}.py" for name in re.findall(r"\w+", names)]
    return [candidate for candidate in candidates if candidate.is_file()]


@cache
def _fingerprint(folder: Path) -> bytes:
    """Return a digest of a folder's modules and all that they import, wherever it is installed."""
    sources: dict[Path, bytes] = {}
    pending = list(folder.glob("*.py"))
    while pending:
        path = pending.pop()
        if path not in sources:
            sources[path] = path.read_bytes()
            pending += _imported_files(path, sources[path].decode())
    content = b"".join(sources[path] for path in sorted(sources))
    return hashlib.sha256(llvmlite.__version__.encode() + content).digest()


class _CheckedFiles(IndexDataCacheFile):
    """Cache files that count as absent if they are damaged, so that they are written anew."""

    def _load_index(self) -> dict[Any, str]:
        try:
            return dict(super()._load_index())
        except Exception:  # Unpickling damaged bytes can raise anything.
            return {}

    def save(self, key: Any, data: Any) -> None:
        payload = dumps((key, data))
        super().save(key, (self._digest(payload), payload))

    def load(self, key: Any) -> Any:
        # Machine code with a flipped bit would load, and then crash or compute nonsense.
        with suppress(Exception):
            digest, payload = super().load(key)
            if digest == self._digest(payload):
                saved_key, data = pickle.loads(payload)
                return data if saved_key == key else None
        return None

    def _digest(self, payload: bytes) -> bytes:
        return hashlib.sha256(repr(self._source_stamp).encode() + payload).digest()


class _Cache(FunctionCache):
    """A cache that watches all that a kernel uses. Numba's own watches only the kernel's file."""

    def __init__(self, function: Callable[..., Any]) -> None:
        super().__init__(function)
        if not isinstance(getattr(self, "_cache_file", None), IndexDataCacheFile):
            raise TypeError("Numba keeps its files otherwise, and would miss a changed import.")
        folder = Path(inspect.getfile(function)).parent
        # Numba's own stamp still serves where there are no files to read, as in a zip archive.
        stamp = _fingerprint(folder) if folder.is_dir() else self._impl.locator.get_source_stamp()
        self._cache_file = _CheckedFiles(self.cache_path, self._impl.filename_base, stamp)

    def is_empty(self) -> bool:
        return not self._cache_file._load_index()

    def load_overload(self, *args: Any, **kwargs: Any) -> Any:
        with suppress(Exception):  # Whatever numba has changed, the kernel can still be compiled.
            return super().load_overload(*args, **kwargs)
        return None

    def save_overload(self, *args: Any, **kwargs: Any) -> None:
        with suppress(Exception):  # That, or a full disk, costs only the next process's time.
            super().save_overload(*args, **kwargs)


def kernel(function: _Function) -> _Function:
    """Compile a hot loop that Python calls. It releases the GIL and is cached on disk."""
    compiled = numba.njit(nogil=True, **_OPTIONS)(function)
    # If no folder is writable, or numba's private classes have changed, each process compiles.
    with suppress(Exception):
        compiled._cache = _Cache(function)  # As cache=True does; numba has no hook for the key.
    return cast(_Function, compiled)


def would_fill_cache(function: Any) -> bool:
    """Tell whether a kernel has yet to be compiled, and has a cache for that."""
    stored = getattr(function, "_cache", None)
    is_due = getattr(function, "signatures", None) == []  # It has none if the JIT is off.
    return is_due and isinstance(stored, _Cache) and stored.is_empty()


def helper(function: _Function) -> _Function:
    """Let kernels call a function, which is compiled and cached as a part of them."""
    register_helper(function, _OPTIONS | {"no_cpython_wrapper": True, "forceinline": False})
    return function


def inlined(function: _Function) -> _Function:
    """Do as `helper` for a function that does too little to pay for a call."""
    register_helper(function, _OPTIONS | {"no_cpython_wrapper": True, "forceinline": True})
    return function
