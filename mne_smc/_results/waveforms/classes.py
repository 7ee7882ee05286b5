"""Epochs and a Raw whose channels are dipoles, on which MNE's methods work as on sensors."""

from collections.abc import Callable
from functools import wraps
from inspect import signature
from typing import Any

import mne
from mne.io.constants import FIFF

#: ``mne.Epochs`` corrects the baseline and the trend of sensors only, and says nothing of other
#: channels. So the waveforms of a Raw have the type of depth electrodes, as virtual ones.
RAW_TYPE = "seeg"


def _with_picks(base: type, name: str, choose: Callable[[Any, Any], Any]) -> Any:
    """Wrap a method of MNE's, so that `choose` makes its picks of the instance and the user's."""
    method = getattr(base, name)

    @wraps(method)
    def wrapped(self: Any, *args: Any, **kwargs: Any) -> Any:
        call = signature(method).bind(self, *args, **kwargs)
        call.arguments["picks"] = choose(self, call.arguments.get("picks"))
        return method(*call.args, **call.kwargs)

    return wrapped


def _picking_all(name: str) -> Any:
    """Wrap a method of Epochs that by default picks only sensors, and so would find no channel."""
    return _with_picks(mne.EpochsArray, name, lambda _, picks: "all" if picks is None else picks)


def _picking_misc(name: str) -> Any:
    """Wrap a method of Raw, so that "misc" finds the waveforms as it does in epochs."""

    def choose(raw: mne.io.BaseRaw, picks: Any) -> Any:
        words = [picks] if isinstance(picks, str) else picks
        if not isinstance(words, list | tuple) or "misc" not in words:
            return picks
        kept = [word for word in words if word != "misc" or "misc" in raw]
        return [*kept, RAW_TYPE] if RAW_TYPE in raw else picks

    return _with_picks(mne.io.RawArray, name, choose)


def _as_sensors(name: str) -> Any:
    """Wrap a method of Epochs that has no picks, and passes over all but sensors in silence."""
    method = getattr(mne.EpochsArray, name)

    @wraps(method)
    def wrapped(self: mne.BaseEpochs, *args: Any, **kwargs: Any) -> Any:
        channels = [ch for ch in self.info["chs"] if ch["kind"] == FIFF.FIFFV_MISC_CH]
        for channel in channels:
            channel["kind"] = FIFF.FIFFV_SEEG_CH
        try:
            return method(self, *args, **kwargs)
        finally:
            for channel in channels:
                channel["kind"] = FIFF.FIFFV_MISC_CH

    return wrapped


# MNE's spectra know a class by its direct bases, and an Evoked only by its very class.
class EpochsWaveforms(mne.EpochsArray, mne.BaseEpochs):
    """Epochs whose channels are dipoles."""

    apply_baseline = _as_sensors("apply_baseline")
    subtract_evoked = _as_sensors("subtract_evoked")
    average = _picking_all("average")
    compute_psd = _picking_all("compute_psd")
    compute_tfr = _picking_all("compute_tfr")
    filter = _picking_all("filter")
    plot = _picking_all("plot")
    standard_error = _picking_all("standard_error")


class RawWaveforms(mne.io.RawArray, mne.io.BaseRaw):
    """A Raw whose channels are dipoles."""

    apply_function = _picking_misc("apply_function")
    apply_hilbert = _picking_misc("apply_hilbert")
    compute_psd = _picking_misc("compute_psd")
    compute_tfr = _picking_misc("compute_tfr")
    filter = _picking_misc("filter")
    get_data = _picking_misc("get_data")
    notch_filter = _picking_misc("notch_filter")
    pick = _picking_misc("pick")
    save = _picking_misc("save")
    to_data_frame = _picking_misc("to_data_frame")

    def plot(self, *args: Any, **kwargs: Any) -> Any:
        """Plot as :meth:`mne.io.Raw.plot` does, scaled to the moments in place of volts."""
        call = signature(super().plot).bind(*args, **kwargs)
        call.arguments.setdefault("scalings", "auto")
        return _picking_misc("plot")(self, *call.args, **call.kwargs)
