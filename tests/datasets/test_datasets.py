"""Downloads, against a server on loopback, and the loaders."""

import hashlib
import threading
from functools import partial
from http.server import HTTPServer, SimpleHTTPRequestHandler

import numpy as np
import pytest

from mne_smc.datasets import _fetch, fetch, load_erp_core, load_median_nerve


@pytest.fixture
def upstream(tmp_path, monkeypatch):
    """Serve one file in place of the audiovisual recording, and yield its path."""
    file = tmp_path / "server/commit/folder/a.fif"
    file.parent.mkdir(parents=True)
    file.write_bytes(b"recording")
    entry = {"upstream": "commit/folder", "sha256": hashlib.sha256(b"recording").hexdigest()}
    handler = partial(SimpleHTTPRequestHandler, directory=tmp_path / "server")
    with HTTPServer(("127.0.0.1", 0), handler) as server:
        monkeypatch.setattr(_fetch, "_HOST", f"http://127.0.0.1:{server.server_port}")
        monkeypatch.setitem(_fetch._FILES, "audiovisual", {"sample/a.fif": entry})
        monkeypatch.setenv("no_proxy", "127.0.0.1")
        threading.Thread(target=server.serve_forever, args=(0.01,), daemon=True).start()
        yield file
        server.shutdown()


def test_a_download_is_kept(upstream, tmp_path):
    assert (fetch("audiovisual", tmp_path) / "sample/a.fif").read_bytes() == b"recording"
    upstream.unlink()
    assert (fetch("audiovisual", tmp_path) / "sample/a.fif").read_bytes() == b"recording"
    with pytest.raises(OSError, match="could not be downloaded.*MNE_SMC_DATA"):
        fetch("audiovisual", tmp_path / "elsewhere")


def test_a_wrong_hash_is_refused(upstream, tmp_path):
    upstream.write_bytes(b"tampered")
    with pytest.raises(ValueError, match="SHA256 hash"):
        fetch("audiovisual", tmp_path)
    assert not (tmp_path / "sample/a.fif").exists()


def test_a_local_folder_is_used_as_it_is(upstream, tmp_path, monkeypatch):
    monkeypatch.setenv("MNE_SMC_DATA", str(tmp_path))
    with pytest.raises(FileNotFoundError, match="has no sample/a.fif"):
        fetch("audiovisual")
    (tmp_path / "sample").mkdir()
    (tmp_path / "sample/a.fif").write_bytes(b"another copy")
    assert (fetch("audiovisual") / "sample/a.fif").read_bytes() == b"another copy"


@pytest.mark.parametrize("name", ["median_nerve", "erp_core", "oddball"])
def test_the_pinned_hashes_are_those_of_the_eeg_files(recordings, name):
    for file, source in _fetch._FILES[name].items():
        assert hashlib.sha256((fetch(name) / file).read_bytes()).hexdigest() == source["sha256"]


def test_the_n20_is_negative_behind_the_left_hand_area(recordings):
    evoked = load_median_nerve()
    name, _, volts = evoked.get_peak(tmin=0.018, tmax=0.022, mode="neg", return_amplitude=True)
    x, y, z = evoked.info["chs"][evoked.ch_names.index(name)]["loc"][:3]
    assert x < -0.02 < 0 > y
    assert z > 0.05
    assert -5e-6 < volts < -0.5e-6


def test_erp_core_conditions(recordings):
    target, other, difference = map(load_erp_core, ("target", "non-target", "difference"))
    assert (target.nave, other.nave) == (40, 160)
    np.testing.assert_allclose(target.data - other.data, difference.data, atol=1e-11)
