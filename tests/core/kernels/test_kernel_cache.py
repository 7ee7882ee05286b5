"""Compiled kernels are reused only while their sources and their files are intact."""

import importlib
import shutil
import subprocess
import sys
from pathlib import Path

import numba
import pytest
from numba.core import caching

from mne_smc._core.kernels import compiler

KERNEL = """
from mne_smc._core.kernels.compiler import kernel
from ..constants import STEP

@kernel
def advance(x):
    return x + STEP
"""


@pytest.fixture
def run(tmp_path, monkeypatch):
    """A function that imports a kernel afresh, and gives its value and whether it was cached."""
    (tmp_path / "toy/kernels").mkdir(parents=True)
    (tmp_path / "toy/kernels/step.py").write_text(KERNEL)
    (tmp_path / "toy/constants.py").write_text("STEP = 1")
    monkeypatch.syspath_prepend(tmp_path)
    monkeypatch.setattr(sys, "dont_write_bytecode", True)

    def run():
        compiler._fingerprint.cache_clear()
        advance = importlib.import_module("toy.kernels.step").advance
        outcome = advance(1), bool(advance.stats.cache_hits)
        for name in [name for name in sys.modules if name.split(".")[0] == "toy"]:
            del sys.modules[name]
        run.folder = Path(advance.stats.cache_path or tmp_path)
        return outcome

    return run


def test_a_change_in_an_imported_file_recompiles(run, tmp_path):
    assert [run(), run()] == [(2, False), (2, True)]
    (tmp_path / "toy/constants.py").write_text("STEP = 5")
    assert [run(), run()] == [(6, False), (6, True)]


@pytest.mark.parametrize(("suffix", "cut"), [("nbi", True), ("nbc", True), ("nbc", False)])
def test_a_damaged_cache_recompiles(run, suffix, cut):
    run()
    (path,) = run.folder.glob(f"*.{suffix}")
    content = bytearray(path.read_bytes())
    content[len(content) // 2] ^= 1
    path.write_bytes(content[:20] if cut else content)
    assert [run(), run()] == [(2, False), (2, True)]


def test_a_deleted_cache_recompiles(run):
    run()
    shutil.rmtree(run.folder)
    assert [run(), run()] == [(2, False), (2, True)]


@pytest.mark.parametrize(
    ("owner", "method"),
    [
        ("Cache", "__init__"),
        ("Cache", "_index_key"),
        ("IndexDataCacheFile", "__init__"),
        ("IndexDataCacheFile", "save"),
    ],
)
def test_other_signatures_in_numba_cost_only_the_cache(run, monkeypatch, owner, method):
    monkeypatch.setattr(getattr(caching, owner), method, lambda self, *, new_argument: None)
    assert [run(), run()] == [(2, False), (2, False)]


def test_classes_that_numba_has_dropped_cost_only_the_cache(run, tmp_path):
    script = (
        f"import sys, numba.core.caching; sys.path.append({str(tmp_path)!r});"
        "del numba.core.caching.IndexDataCacheFile;"
        "from toy.kernels.step import advance; print(advance(1), advance.stats.cache_path)"
    )
    done = subprocess.run([sys.executable, "-c", script], capture_output=True, text=True)
    assert done.stdout.split() == ["2", "None"], done.stderr


def test_only_a_kernel_that_was_never_compiled_would_fill_the_cache(run):
    def would_fill():
        answer = compiler.would_fill_cache(importlib.import_module("toy.kernels.step").advance)
        del sys.modules["toy.kernels.step"]
        return answer

    assert would_fill()
    run()
    assert not would_fill()
    run()


def test_nothing_would_fill_the_cache_with_the_jit_off(monkeypatch):
    monkeypatch.setattr(numba.config, "DISABLE_JIT", True)
    assert not compiler.would_fill_cache(compiler.kernel(lambda x: x))
