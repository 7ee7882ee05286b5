"""On a new installation, another process compiles the sampler while a head model is computed."""

import os
import subprocess
import sys

import pytest

from mne_smc._utils import compilation

FIRST_FIT = """
import mne, numpy as np
from mne_smc import apply_smc
from mne_smc._core.kernels import interpolation, sweeps
from mne_smc._utils import compilation

compilation.count_threads = lambda _: 2
compilation.start_compiling()
assert compilation.is_compiling()
forward = mne.read_forward_solution("test-fwd.fif")
evoked = mne.read_evokeds("test-ave.fif")[0]
print(apply_smc(evoked, forward, n_particles=50, rng=0))
for kernel in (sweeps.work, interpolation.fit_stencils):
    assert kernel.stats.cache_hits and not kernel.stats.cache_misses
"""


@pytest.fixture
def new_installation(monkeypatch):
    monkeypatch.setattr(compilation, "_started", [])
    monkeypatch.setattr(compilation, "would_fill_cache", lambda _: True)
    monkeypatch.setattr(compilation, "count_threads", lambda _: 2)
    monkeypatch.setattr(compilation, "_PROGRAM", "import time; time.sleep(600)")
    yield
    compilation.end_compiling()


def test_the_first_fit_waits_and_compiles_nothing(case, tmp_path):
    case.forward.save(tmp_path / "test-fwd.fif")
    case.evoked.save(tmp_path / "test-ave.fif")
    env = os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")}
    command = [sys.executable, "-c", FIRST_FIT]
    output = subprocess.check_output(command, cwd=tmp_path, env=env, text=True)
    assert output.count("Compiling the sampler") == 1
    assert "2 dipoles" in output


@pytest.mark.usefixtures("new_installation")
def test_a_process_that_hangs_is_stopped(case, monkeypatch):
    monkeypatch.setattr(compilation, "LONGEST_WAIT", 0.1)
    compilation.start_compiling()
    compilation.start_compiling()
    assert len(compilation._started) == 1
    assert compilation.is_compiling()
    case.check()
    assert not compilation.is_compiling()


@pytest.mark.usefixtures("new_installation")
@pytest.mark.parametrize(
    ("name", "value"),
    [
        ("would_fill_cache", lambda _: False),
        ("count_threads", lambda _: 1),
        ("sys.executable", "/opt/a-frozen-program"),
        ("sys.executable", "/nowhere/python"),
    ],
)
def test_no_process_is_started_in_vain(monkeypatch, name, value):
    monkeypatch.setattr(f"mne_smc._utils.compilation.{name}", value)
    compilation.start_compiling()
    assert not compilation._started
