"""Results in HDF5."""

import json
import shutil
import stat
from dataclasses import asdict, fields
from pathlib import Path

import h5py
import mne
import numpy as np
import pytest
from scipy import sparse
from simulation import simulate

from mne_smc import Posterior, SMCResult, SMCResults, apply_smc_windows, read_smc
from mne_smc._results.files import io, migration, seal
from mne_smc._results.result import fit_of

DATA = Path(__file__).parents[1] / "data"


def contents(result):
    fit = fit_of(result)
    return asdict(fit.posterior), fit.layout, fit.data, dict(fit.fields), fit.record, fit.whitener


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
    if kind == "other count":  # Such faint dipoles leave the count at its broad Poisson prior.
        options |= {"noise_model": "fixed", "moment_std": 1e-13}
    result = case.fit(n_dipoles=0 if kind == "empty" else None, **options)
    if kind == "other count":
        result = result.with_n_dipoles(int(np.argsort(result.n_dipoles_probability)[-2]))
        assert result.n_dipoles != result.n_dipoles_probability.argmax()
    result.save(tmp_path / "a-smc.h5")
    again = read_smc(tmp_path / "a-smc.h5")
    np.testing.assert_equal(contents(again), contents(result))
    assert mne.utils.object_diff(again.residual.info, result.residual.info) == ""
    assert repr(again) == repr(result)
    assert again.versions["mne"] == mne.__version__
    assert again.to_data_frame().equals(result.to_data_frame())


@pytest.mark.parametrize("version", [1, 2, 3])
def test_released_formats_still_open(version, tmp_path):
    read_smc(DATA / f"version{version}-smc.h5").save(tmp_path / "again-smc.h5")
    result = read_smc(tmp_path / "again-smc.h5")
    assert (fit_of(result).whitener is None) == (version == 1)
    assert (result.n_dipoles, result.seed, result.comment) == (2, 0, "Test")
    assert result.options["n_particles"] == 50
    np.testing.assert_allclose(result.to_data_frame()["peak_time_s"], [0.06, 0.09], atol=0.011)
    assert result.residual.data.shape == (len(result.fitted.ch_names), len(result.times))
    assert result.stc.data.sum() == pytest.approx(2)


@pytest.mark.parametrize("version", [1, 2])
def test_older_files_have_no_monte_carlo_error(version):
    result = read_smc(DATA / f"version{version}-smc.h5")
    assert np.isnan(result.monte_carlo_error)
    assert "Monte Carlo" not in repr(result) + result._repr_html_()


@pytest.mark.parametrize("name", ["version3-smc.h5", "version3-group-smc.h5"])
def test_the_files_of_this_version_hold_every_field(name):
    with h5py.File(DATA / name) as file:
        saved = json.loads(file["index"][:].tobytes())["fit"]["posterior"]
    assert set(saved) == {field.name for field in fields(Posterior)}


@pytest.mark.parametrize("version", [1, 2])
def test_older_files_get_their_position_error(version):
    fit = fit_of(read_smc(DATA / f"version{version}-smc.h5"))
    assert fit.record.options["noise_model"] == "auto"
    assert fit.posterior.position_error == (0.0045 if fit.layout.subject else 0.0025)


@pytest.mark.parametrize("options", [{}, {"coreg_std": 0.002}, {"noise_model": "fixed"}])
def test_the_recovered_position_error_is_that_of_the_fit(case, options):
    fit = fit_of(case.fit(n_particles=20, n_dipoles=1, verbose="error", **options))
    tree = {"record": fit.record._asdict(), "layout": fit.layout._asdict(), "info": fit.info}
    assert migration.recover_position_error(tree) == fit.posterior.position_error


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


def test_overwriting_keeps_the_permissions(fitted, tmp_path):
    path = tmp_path / "a-smc.h5"
    path.touch()
    path.chmod(0o640)
    before = stat.S_IMODE(path.stat().st_mode)
    fitted[1].save(path, overwrite=True)
    assert stat.S_IMODE(path.stat().st_mode) == before


def test_a_set_stores_what_is_shared_once(case, tmp_path):
    windows = [(0.002 * k, 0.06 + 0.002 * k) for k in range(4)]
    fits = apply_smc_windows(*case.inputs, windows=windows, rng=0, n_particles=50, n_jobs=1)
    labels = [{"subject": f"sub-{k}", "age": np.int64(k)} for k in range(5)]
    results = SMCResults([*fits, None], {4: "It broke"}, labels)
    results.save(tmp_path / "all-smc.h5")
    results[0].save(tmp_path / "one-smc.h5")
    again = read_smc(tmp_path / "all-smc.h5")
    assert (again[4], again.errors) == (None, {4: "It broke"})
    np.testing.assert_equal([*map(contents, again[:4])], [*map(contents, fits)])
    assert again.to_data_frame().equals(results.to_data_frame())
    assert fit_of(again[0]).whitener is fit_of(again[3]).whitener
    sizes = [(tmp_path / f"{name}-smc.h5").stat().st_size for name in ("one", "all")]
    assert sizes[1] - sizes[0] < 3 * 1.5 * fit_of(fits[0]).data.nbytes + 100_000
    SMCResults([]).save(tmp_path / "none-smc.h5")
    assert len(read_smc(tmp_path / "none-smc.h5")) == 0


@pytest.mark.parametrize("version", [1, 2])
def test_maxfilter_info_survives(fitted, version, tmp_path, monkeypatch):
    fit = fit_of(fitted[1])
    info, matrix = fit.info.copy(), sparse.csc_array(np.eye(306, dtype="f4") + np.eye(306, k=2))
    cross_talk = {"decoupler": matrix, "creator": "site", "date": np.array([1, 2])}
    records = {"sss_info": {}, "sss_ctc": cross_talk, "sss_cal": {}, "max_st": {}}
    info["proc_history"].append({"creator": "maxfilter", "date": (1, 2), "max_info": records})
    if version == 1:  # That is how it wrote the info.
        monkeypatch.setattr(io, "dump_info", lambda x: io.json.dumps(x.to_json_dict()).encode())
    SMCResult(fit._replace(info=info)).save(tmp_path / "a-smc.h5")
    read_smc(tmp_path / "a-smc.h5").residual.save(tmp_path / "a-ave.fif")
    (step,) = mne.io.read_info(tmp_path / "a-ave.fif")["proc_history"]
    assert step["max_info"]["sss_ctc"]["creator"] == "site"
    if version == 2:
        assert (step["max_info"]["sss_ctc"]["decoupler"] != matrix).nnz == 0


def damaged_copies(content, bits):
    for start in range(0, len(content), 512):
        yield content[:start] + bytes(len(content[start : start + 512])) + content[start + 512 :]
    for bit in bits:
        flipped = bytearray(content)
        flipped[bit // 8] ^= 1 << bit % 8
        yield bytes(flipped)


def test_any_damage_is_refused_before_parsing(tmp_path, monkeypatch):
    content, path = (DATA / "version2-smc.h5").read_bytes(), tmp_path / "a-smc.h5"
    monkeypatch.delattr(h5py, "File")
    bits = [*range(0, 8 * 520, 7), *range(0, 8 * len(content), 2003), 8 * len(content) - 1]
    cut = [content[:-1], content[:600], content + b"\0", bytes(4096) + content[4096:]]
    for copy in {*damaged_copies(content, bits), *cut} - {content}:
        path.write_bytes(copy)
        with pytest.raises(ValueError, match="checksum|start is damaged"):
            read_smc(path)


@pytest.mark.parametrize("name", ["positions", "sources", "location_probability"])
def test_version_1_is_held_against_itself(name, tmp_path):
    path = shutil.copy(DATA / "version1-smc.h5", tmp_path)
    with h5py.File(path, "r+") as file:
        values = file[f"result/posterior/configurations/2/{name}"]
        values[0] = values[0] + (1 if name == "sources" else 0.003)
    with pytest.raises(ValueError, match="damaged.*do not agree"):
        read_smc(path)


def test_a_zeroed_heap_of_version_1_does_not_hang(tmp_path):
    content = bytearray((DATA / "version1-smc.h5").read_bytes())
    start = content.index(b"GCOL") + 512
    content[start : start + 512] = bytes(512)
    (tmp_path / "a-smc.h5").write_bytes(content)
    with pytest.raises(ValueError, match="heap is broken"):
        read_smc(tmp_path / "a-smc.h5")


@pytest.mark.parametrize(
    ("damage", "message"),
    [
        ("unsealed", "checksum is lost"),
        ("edited", "does not match its checksum"),
        ("text", "not an mne-smc result"),
        ("foreign", "not an mne-smc result"),
        ("newer", "Upgrade mne-smc"),
    ],
)
def test_unreadable_files(tmp_path, damage, message):
    path = Path(shutil.copy(DATA / "version2-smc.h5", tmp_path))
    if damage == "newer":
        seal.write_seal(path, io.FORMAT_VERSION + 1)
    elif damage == "text":
        path.write_bytes(b"hello")
    else:
        with h5py.File(path, "r+" if damage == "edited" else "w") as file:
            file.attrs.update(format="mne-smc" * (damage != "foreign"), format_version=2, note=1)
    with pytest.raises(ValueError, match=message):
        read_smc(path)
