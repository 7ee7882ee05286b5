"""An Evoked or Epochs as trials that are read one at a time, and the samples that a fit uses."""

from collections.abc import Callable, Iterator
from numbers import Real
from typing import NamedTuple, TypeAlias

import mne
import numpy as np

from .._core.common import Array
from .._core.options import check_positive
from .._utils.logging import log_level
from .channels import check_type, check_values, index_of

Interval: TypeAlias = tuple[float | None, float | None]

#: The checks of the data's rank and units read about this many samples.
EXCERPT_SAMPLES = 10_000


class Recording(NamedTuple):
    """The user's Evoked or Epochs, behind one interface. An Evoked counts as a single trial."""

    info: mne.Info
    times: Array
    nave: float
    n_trials: int
    read: Callable[[int], Array]  # gives a trial, (n_channels, n_times), which may be a view
    baseline: slice  # the samples that may show the noise
    corrected: Interval | None  # the interval whose mean MNE subtracted

    def finite_trials(self, names: list[str]) -> Iterator[Array]:
        """Yield some channels of the trials in which they are finite; having none is an error."""
        rows, found = index_of(names, self.info.ch_names), False
        for index in range(self.n_trials):
            trial = self.read(index)[rows]
            if np.isfinite(trial).all() and not np.iscomplexobj(trial):
                found = True
                yield trial
        if not found:
            check_values(self.read(0)[rows], names)

    def excerpt(self, names: list[str]) -> Array:
        """Return enough of some channels to check them, with whole trials side by side."""
        kept: list[Array] = []
        for trial in self.finite_trials(names):
            kept.append(trial)
            if len(kept) * len(self.times) >= EXCERPT_SAMPLES:
                break
        joined = np.hstack(kept)
        check_values(joined, names)
        return joined


def _nearest_sample(name: str, time: float, times: Array, sfreq: float) -> int:
    if isinstance(time, bool) or not isinstance(time, Real):
        raise TypeError(f"{name} must be a time in seconds or None, got {time!r}.")
    first, last = times[0] - 1 / sfreq, times[-1] + 1 / sfreq
    if not first <= time <= last:
        in_range = first <= time / 1e3 <= last
        hint = f" If that is in milliseconds, pass {name}={time / 1e3:g}." if in_range else ""
        raise ValueError(
            f"{name}={time} is outside the data, which span {times[0]:.4g} to "
            f"{times[-1]:.4g} s. Times are in seconds, not milliseconds.{hint}"
        )
    return int(np.abs(times - time).argmin())


def find_window(times: Array, sfreq: float, tmin: float | None, tmax: float | None) -> slice:
    """Return the samples from the one nearest `tmin` to the one nearest `tmax`, as MNE crops."""
    last = times[-1] if tmax is None else tmax
    stop = _nearest_sample("tmax", last, times, sfreq)
    default_start = 0.0 if times[0] <= 0 < last else times[0]
    first = default_start if tmin is None else tmin
    start = _nearest_sample("tmin", first, times, sfreq)
    if tmin is not None and tmax is not None and tmin > tmax:
        raise ValueError(f"tmin={tmin} is after tmax={tmax}. Swap them.")
    return slice(start, stop + 1)


def find_baseline(times: Array, sfreq: float, noise_window: Interval | None) -> slice:
    """Return the samples of a noise window; by default those before 0 s, which may be none."""
    if noise_window is None:
        return slice(0, int(np.count_nonzero(times < 0)))
    if np.shape(np.array(noise_window, object)) != (2,):
        raise ValueError(
            f"noise_window must be None or (tmin, tmax) in seconds, got {noise_window!r}."
        )
    first, last = noise_window
    start = 0 if first is None else _nearest_sample("noise_window[0]", first, times, sfreq)
    stop = _nearest_sample("noise_window[1]", times[-1] if last is None else last, times, sfreq)
    if start > stop:
        raise ValueError(f"noise_window={noise_window!r} ends before it starts. Swap the times.")
    return slice(start, stop + 1)


def read_evoked(evoked: mne.Evoked, noise_window: Interval | None = None) -> Recording:
    """Check an Evoked, and present it as one trial."""
    check_type("evoked", evoked, mne.Evoked, "an mne.Evoked")
    check_positive("evoked.nave", evoked.nave)
    if evoked.kind != "average":
        raise ValueError(f"evoked is a {evoked.kind!r}. Read it with kind='average'.")
    baseline = find_baseline(evoked.times, evoked.info["sfreq"], noise_window)
    return Recording(
        evoked.info, evoked.times, evoked.nave, 1, lambda _: evoked.data, baseline, evoked.baseline
    )


def good_epochs(name: str, epochs: mne.BaseEpochs) -> mne.BaseEpochs:
    """Return the epochs that pass their rejection limits, without loading or changing any."""
    check_type(name, epochs, mne.BaseEpochs, "an mne.Epochs")
    good = epochs
    if not epochs.preload:
        good = epochs.copy()
        good.drop_bad()  # In MNE 1.11 it does not always return the epochs.
    if not len(good):
        raise ValueError(f"{name} is empty. Check the events and the rejection limits.")
    return good


def read_epochs(epochs: mne.BaseEpochs, noise_window: Interval | None = None) -> Recording:
    """Present the outcome of `good_epochs` as trials."""

    def read_from_disk(index: int) -> Array:
        with log_level("warning"):
            return epochs.get_data(item=[index])[0]

    read = epochs.get_data(copy=False).__getitem__ if epochs.preload else read_from_disk
    baseline = find_baseline(epochs.times, epochs.info["sfreq"], noise_window)
    return Recording(epochs.info, epochs.times, 1, len(epochs), read, baseline, epochs.baseline)
