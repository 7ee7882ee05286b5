"""Operators, windows, epochs, clusters and frequency bands."""

import joblib
import mne
import numpy as np
import pytest
from simulation import TARGETS, simulate

import mne_smc
from mne_smc import apply_smc, apply_smc_band, apply_smc_epochs, apply_smc_windows
from mne_smc.metrics import localization_error

QUICK = {"n_particles": 100, "rng": 0}


@pytest.fixture
def spikes(volume):
    """Epochs with a dipole on the left and the right in turn, and their true positions."""
    cases = [simulate(*volume, [TARGETS[k % 2]], seed=k) for k in range(6)]
    events = np.c_[200 * np.arange(6), np.zeros(6, int), np.arange(6) % 2 + 1]
    data = 5 * np.array([case.evoked.data for case in cases])
    epochs = mne.EpochsArray(data, volume[0], events, -0.05, {"left": 1, "right": 2})
    return (epochs, volume[1], cases[0].cov), np.vstack([case.truth for case in cases])


def evidence(results):
    return [result.log_evidence for result in results]


def test_an_operator_gives_the_same_fit(case):
    operator = mne_smc.make_smc_operator(case.evoked.info, case.forward, case.cov)
    assert "306 channels" in repr(operator)
    np.testing.assert_array_equal(
        apply_smc(case.evoked, operator, **QUICK).moments, case.fit(**QUICK).moments
    )


def test_windows(case):
    windows = [(-0.05, 0), (0.02, 0.04), (0.02, 0.13)]
    results = apply_smc_windows(*case.inputs, windows=windows, **QUICK)
    assert [result.n_dipoles for result in results] == [0, 1, 2]
    table = results.to_data_frame()
    assert list(table["fit"]) == [1, 2, 2]
    np.testing.assert_allclose(table["tmax_s"], [0.04, 0.13, 0.13])
    alone = case.fit(tmin=0.02, tmax=0.13, n_particles=100, rng=results[2].seed)
    assert alone.log_evidence == results[2].log_evidence
    with pytest.raises(ValueError, match="list of .* pairs"):
        apply_smc_windows(*case.inputs, windows=(0, 0.1))


@pytest.mark.parametrize("with_cov", [True, False])
def test_one_failed_epoch_spares_the_others(spikes, with_cov):
    (epochs, forward, cov), truth = spikes
    epochs.get_data(copy=False)[2, 5, 10:40] = np.nan
    with pytest.warns(RuntimeWarning, match=f"1 of 6 fits failed.*{epochs.ch_names[5]}"):
        results = apply_smc_epochs(epochs, forward, cov if with_cov else None, **QUICK)
    assert results[2] is None
    assert list(results.errors) == [2]
    assert list(results[2:].errors) == [0]
    table = results.to_data_frame()
    assert list(table["epoch"]) == [0, 1, 3, 4, 5]
    assert list(table["condition"][:2]) == ["left", "right"]
    found = table[["head_x_mm", "head_y_mm", "head_z_mm"]]
    np.testing.assert_allclose(found, 1e3 * truth[table["epoch"]], atol=2)


def test_results_do_not_depend_on_the_workers(spikes):
    expected = apply_smc_epochs(*spikes[0], n_jobs=1, **QUICK)
    assert len({result.seed for result in expected}) == 6
    for backend in ("threading", "loky", "multiprocessing"):
        with joblib.parallel_config(backend=backend):
            assert evidence(apply_smc_epochs(*spikes[0], n_jobs=2, **QUICK)) == evidence(expected)


@pytest.mark.filterwarnings("ignore::ResourceWarning", "ignore::DeprecationWarning:distributed")
def test_a_dask_cluster_gets_the_gain_once_per_worker(spikes):
    distributed = pytest.importorskip("distributed")

    def count_arrivals():
        from mne_smc._calls.workers import Shared

        restore, Shared.arrivals = Shared.__setstate__, []
        Shared.__setstate__ = lambda self, state: Shared.arrivals.append(restore(self, state))

    def n_arrivals():
        from mne_smc._calls.workers import Shared

        return len(Shared.arrivals)

    local = {
        "n_workers": 2,
        "threads_per_worker": 1,
        "host": "127.0.0.1",
        "dashboard_address": None,
    }
    with distributed.LocalCluster(**local) as cluster, distributed.Client(cluster) as client:
        client.run(count_arrivals)
        with joblib.parallel_config(backend="dask"):
            results = apply_smc_epochs(*spikes[0], **QUICK)
        assert max(client.run(n_arrivals).values()) == 1
    assert evidence(results) == evidence(apply_smc_epochs(*spikes[0], **QUICK))


def oscillations(info, forward, rhythms, n_times, seed):
    """Return noisy epochs with sources (point, Hz) of 30 nAm and random phase."""
    rng, times = np.random.default_rng(seed), np.arange(n_times) / info["sfreq"]
    scale = np.sqrt(np.diag(simulate(info, forward).cov.data))[:, None]
    data = scale * rng.normal(size=(40, 306, n_times))
    for point, freq in rhythms:
        ori = np.cross(forward["source_rr"][point] - (0, 0.01, 0.045), (0, 1, 0))
        field = forward["sol"]["data"][:, 3 * point : 3 * point + 3] @ ori / np.linalg.norm(ori)
        waves = np.sin(2 * np.pi * (freq * times + rng.random((40, 1, 1))))
        data += 30e-9 * field[:, None] * waves
    return mne.EpochsArray(data, info)


@pytest.mark.parametrize("active", [True, False])
def test_band_finds_only_what_is_new_in_the_band(volume, case, active, tmp_path):
    steady, outside = (100, 10), (case.points[1], 40)
    baseline = oscillations(*volume, [steady], 400, 1)
    epochs = oscillations(*volume, [steady, outside] + [(case.points[0], 10)] * active, 250, 2)
    result = apply_smc_band(epochs, volume[1], baseline, fmin=8, fmax=12, **QUICK)
    assert result.n_dipoles == active
    np.testing.assert_allclose(result.freqs, [8, 10, 12])
    if active:
        assert result.noise_scale == pytest.approx(1, abs=0.25)
        assert localization_error(result.dipoles, case.truth[:1]) < 2e-3
        result.save(tmp_path / "band-smc.h5")
        moments = mne_smc.read_smc(tmp_path / "band-smc.h5").get_fourier_moments()
        assert np.linalg.norm(moments[0, :, :, 1], axis=0).mean() == pytest.approx(30e-9, rel=0.1)
        assert mne_smc.viz.plot_time_courses(result).axes[0].get_xlabel() == "Frequency (Hz)"
    with pytest.raises(ValueError, match="Widen the band"):
        apply_smc_band(epochs, volume[1], baseline, fmin=8.5, fmax=9)
