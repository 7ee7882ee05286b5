"""Results in HDF5."""

from dataclasses import asdict
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from simulation import simulate

from mne_smc import read_smc
from mne_smc._results import io


def contents(result):
    record = result._fit.record._asdict()
    return (
        asdict(result._fit.posterior),
        result._fit.layout,
        result._fit.data,
        result._fit.fields,
        record,
    )


@pytest.mark.parametrize("kind", ["volume", "fixed", "empty", "other count"])
def test_round_trip(volume, cortex, kind, tmp_path):
    case = simulate(*cortex, normal=True) if kind == "fixed" else simulate(*volume)
    if kind == "other count":
        case = simulate(*volume, targets=())
    if kind == "fixed":
        case.forward = mne.convert_forward_solution(case.forward, force_fixed=True)
    case.evoked.comment, case.evoked.nave = "Süß <b>", np.int64(25)
    prior = np.arange(case.forward["nsource"]) + 1
    options = {"location_prior": prior, "rank": {"meg": 300}, "poisson_mean": np.float32(4)}
    options["max_dipoles"] = np.int64(9)
    result = case.fit(n_dipoles=0 if kind == "empty" else None, **options)
    result = result.with_n_dipoles(1) if kind == "other count" else result
    result.save(tmp_path / "a-smc.h5")
    again = read_smc(tmp_path / "a-smc.h5")
    np.testing.assert_equal(contents(again), contents(result))
    assert mne.utils.object_diff(again.residual.info, result.residual.info) == ""
    assert repr(again) == repr(result)
    assert again.versions["mne"] == mne.__version__
    assert again.to_data_frame().equals(result.to_data_frame())


def test_format_version_1_still_opens():
    result = read_smc(Path(__file__).parents[1] / "data/version1-smc.h5")
    assert (result.n_dipoles, result.seed, result.comment) == (2, 0, "Test")
    assert result.options["n_particles"] == 50
    np.testing.assert_allclose(result.to_data_frame()["peak_time_s"], [0.06, 0.09], atol=0.011)
    assert result.residual.data.shape == (len(result.fitted.ch_names), len(result.times))
    assert result.stc.data.sum() == pytest.approx(2)


def test_nothing_is_lost_by_a_write(fitted, tmp_path, monkeypatch):
    path = tmp_path / "a-smc.h5"
    path.write_bytes(b"precious")
    with pytest.raises(FileExistsError, match="overwrite=True"):
        fitted[1].save(path)

    def fail(*_):
        raise OSError("disk full")

    with monkeypatch.context() as patch:
        patch.setattr(io, "_write", fail)
        with pytest.raises(OSError, match="disk full"):
            fitted[1].save(path, overwrite=True)
    assert [file.read_bytes() for file in tmp_path.iterdir()] == [b"precious"]
    fitted[1].save(path, overwrite=True)
    assert read_smc(path).n_dipoles == 2


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("truncated", "truncated or damaged"),
        ("incomplete", "truncated or damaged"),
        ("text", "not an mne-smc result"),
        ("foreign", "not an mne-smc result"),
        ("newer", "Upgrade mne-smc"),
    ],
)
def test_unreadable_files(fitted, tmp_path, damage, message):
    path = tmp_path / "a-smc.h5"
    fitted[1].save(path)
    with h5py.File(path, "w" if damage == "foreign" else "r+") as file:
        if damage == "newer":
            file.attrs["format_version"] = 2
        elif damage == "incomplete":
            del file["result/layout"]
    if damage in ("truncated", "text"):
        path.write_bytes(path.read_bytes()[:5000] if damage == "truncated" else b"hello")
    with pytest.raises(ValueError, match=message):
        read_smc(path)
