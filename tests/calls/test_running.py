"""What the calls hand the core, and how they behave among threads and on Ctrl-C."""

import threading

import joblib
import mne
import numpy as np
import pytest
from simulation import PAPER

import mne_smc
from mne_smc._calls import band, steps, workers
from mne_smc._core.fit import fit
from mne_smc._core.threads import Threads, count_threads

QUICK = {"n_particles": 50, "rng": 0, **PAPER, "moment_std": 100e-9}


@pytest.fixture
def segments(monkeypatch):
    """The segments that the core gets."""
    seen = []

    def spy(sources, segment, *rest):
        seen.append(segment)
        return fit(sources, segment, *rest)

    for module in (steps, workers):
        monkeypatch.setattr(module, "fit", spy)
    return seen


@pytest.fixture
def epochs(case):
    return mne.EpochsArray([5 * case.evoked.data] * 6, case.evoked.info, tmin=-0.05)


@pytest.mark.parametrize(
    ("noise_window", "baseline"), [(None, slice(0, 25)), ((0.1, None), slice(75, 101))]
)
def test_the_core_gets_all_samples(case, epochs, segments, noise_window, baseline):
    options = {"noise_window": noise_window, **QUICK}
    case.fit(tmin=0.02, tmax=0.12, **options)
    mne_smc.apply_smc_windows(*case.inputs, windows=[(0.02, 0.12)], **options)
    mne_smc.apply_smc_epochs(epochs[0], *case.inputs[1:], tmin=0.02, tmax=0.12, **options)
    assert len(segments) == 3
    for segment in segments:
        assert (segment.window, segment.baseline) == (slice(35, 86), baseline)
        expected = 5 * case.evoked.get_data(sorted(case.evoked.ch_names))
        np.testing.assert_allclose(segment.data / segment.noise_std, expected)


def test_epochs_on_disk_stay_there(case, epochs, tmp_path):
    epochs.save(tmp_path / "test-epo.fif", fmt="double")
    lazy = mne.read_epochs(tmp_path / "test-epo.fif", preload=False)
    results = [mne_smc.apply_smc_epochs(each, case.forward, **QUICK) for each in (epochs, lazy)]
    np.testing.assert_allclose(results[0][5].moments, results[1][5].moments, atol=1e-13)
    assert not lazy.preload


@pytest.mark.parametrize("n_jobs", [1, 2])
def test_an_interrupted_run_keeps_its_finished_fits(case, epochs, monkeypatch, n_jobs):
    class Interrupting:
        def __init__(self, *args, **kwargs):
            pass

        def update(self, n_finished):
            if n_finished == 2:
                raise KeyboardInterrupt

    expected = mne_smc.apply_smc_epochs(epochs, *case.inputs[1:], **QUICK)
    monkeypatch.setattr("mne_smc._calls.batch.ProgressBar", Interrupting)
    with pytest.raises(KeyboardInterrupt):  # Here a warning is an error, which must not hide it.
        mne_smc.apply_smc_windows(*case.inputs, windows=[(0, 0.05)] * 3, n_jobs=n_jobs, **QUICK)
    with (
        pytest.warns(RuntimeWarning, match="interrupted after 2 of 6 fits"),
        pytest.raises(KeyboardInterrupt) as interrupt,
    ):
        mne_smc.apply_smc_epochs(epochs, *case.inputs[1:], n_jobs=n_jobs, **QUICK)
    results = interrupt.value.results
    assert len(results.errors) == 4
    for index, result in enumerate(results):
        if result is None:
            assert results.errors[index].startswith("interrupted")
        else:
            assert result.log_evidence == expected[index].log_evidence


def test_the_default_number_of_threads():
    assert count_threads(None) == joblib.cpu_count()
    with joblib.parallel_config(n_jobs=3):
        assert (count_threads(None), count_threads(2)) == (3, 2)
    inside = joblib.Parallel(2, prefer="threads")(joblib.delayed(count_threads)(None) for _ in "ab")
    assert inside == [1, 1]


@pytest.mark.parametrize(("sfreq", "n_times"), [(250.0, 175), (500.0, 350), (1000.0, 700)])
def test_a_band_keeps_its_edges(sfreq, n_times):
    freqs = band._coefficients([np.zeros((1, n_times))], n_times, sfreq, 10, 20)[1]
    np.testing.assert_allclose(freqs, np.arange(7, 15) / 0.7)


def rhythm(case, phases, size, seed):
    """Return epochs of 0.5 s in which the first dipole oscillates at 10 Hz, and its field."""
    rng, point = np.random.default_rng(seed), case.points[0]
    ori = case.moments[0, :, 30] / np.linalg.norm(case.moments[0, :, 30])
    field = case.forward["sol"]["data"][:, 3 * point : 3 * point + 3] @ ori
    waves = size * np.cos(2 * np.pi * 10 * np.arange(250) / 500 + phases[:, None, None])
    noise = np.sqrt(np.diag(case.cov.data))[:, None] * rng.normal(size=(len(phases), 306, 250))
    return mne.EpochsArray(noise + field[:, None] * waves, case.evoked.info), ori, field


def test_fourier_moments_have_the_sources_phase(case, segments):
    phases = np.linspace(0, 5, 20)
    epochs, ori, _ = rhythm(case, phases, 50e-9, 0)
    baseline = rhythm(case, phases, 0, 1)[0]
    result = mne_smc.apply_smc_band(
        epochs, case.forward, baseline, fmin=8, fmax=12, n_dipoles=1, **QUICK
    )
    moments = ori @ result.get_fourier_moments()[0, :, :, 1]
    np.testing.assert_allclose(moments, 50e-9 * np.exp(1j * phases), atol=5e-9)
    assert (segments[0].in_time, segments[0].baseline) == (False, slice(0))


def test_a_steady_rhythms_field_joins_the_covariance(case):
    baseline, _, field = rhythm(case, np.linspace(0, 5, 20), 50e-9, 0)
    names = sorted(baseline.ch_names)
    field = field[[baseline.ch_names.index(name) for name in names]]
    noise = band._coefficients(baseline.get_data(names), 250, 500.0, 8, 12)[0]
    cov = band._shrunk_covariance(noise, names, baseline.info)
    before = cov.data.copy()
    with Threads() as threads:
        band._add_steady_dipoles(cov, noise, baseline.info, case.forward, threads)
    # A Hann taper leaves half the amplitude in each neighbouring bin: 1.5 in six coefficients.
    expected = 1.5 / 6 * 50e-9**2 * np.outer(field, field)
    assert np.linalg.norm(cov.data - before - expected) < 0.3 * np.linalg.norm(expected)


def test_a_task_that_waits_for_a_busy_thread_is_taken_over():
    release, squares = threading.Event(), np.zeros(6)

    def square(_, start, stop):
        squares[start:stop] = np.arange(start, stop) ** 2

    with Threads(2) as threads:
        get_blocker = threads.start(lambda: release.wait(60))
        assert threads.start(threading.get_ident)() == threading.get_ident()
        threads.defer(threads.begin(square, [0, 2, 4, 6]))
        threads.finish()
        release.set()
        assert get_blocker()
    np.testing.assert_array_equal(squares, [0, 1, 4, 9, 16, 25])


@pytest.mark.parametrize("n_jobs", [1, 2])
@pytest.mark.parametrize(
    ("place", "value", "message"),
    [
        (np.s_[7], np.nan, "holds NaN or infinity for MEG"),
        (np.s_[:, 3 * 11], np.inf, "source point 11 is not finite"),
        (np.s_[:], 0, "zero at every source point"),
    ],
)
def test_every_call_refuses_a_broken_gain(case, epochs, n_jobs, place, value, message):
    case.forward["sol"]["data"][place] = value
    calls = mne_smc.apply_smc, mne_smc.apply_smc_epochs, mne_smc.make_smc_operator
    for call, data in zip(calls, (case.evoked, epochs, case.evoked.info), strict=True):
        with pytest.raises(ValueError, match=message):
            call(data, *case.inputs[1:], n_jobs=n_jobs)
