"""From the sensors to each subject's waveforms."""

import mne
import numpy as np

from ..._core.common import Array
from ..._inputs.channels import index_of
from ..._inputs.group.cap import Cap
from ..._inputs.group.design import Design
from ..record import Fit
from ..study import Study
from ..waveforms.recordings import make_info
from ..waveforms.weights import make_filter

#: So many samples of the window are enough to tell how much of an effect the dipoles explain.
ENOUGH_TIMES = 100


def _subject_weights(fit: Fit, design: Design, cap: Cap) -> Array:
    """Return the filters, (n_subjects, n_dipoles, n_channels), blind to what was interpolated."""
    names, info = np.array(cap.info.ch_names), fit.info.copy()
    weights = np.zeros((len(design.subjects), fit.n_dipoles, len(names)))
    for k, subject in enumerate(design.subjects if fit.n_dipoles else ()):
        if k and np.array_equal(cap.good[k], cap.good[k - 1]) and not any(cap.projs[k - 1 : k + 1]):
            weights[k] = weights[k - 1]
            continue
        info["bads"] = [name for name in names[~cap.good[k]].tolist() if name in info.ch_names]
        info["projs"][:] = cap.projs[k]
        try:
            own = make_filter(fit, info)
        except ValueError as error:
            raise ValueError(f"Subject {subject}: {error}") from None
        weights[k][:, index_of(own.names, cap.info.ch_names)] = own.weights
    return weights


def _products(averages: Array) -> Array:
    flat = averages.reshape(averages.shape[0] * averages.shape[1], -1)
    return (flat @ flat.T).reshape(2 * averages.shape[:2])


def make_study(fit: Fit, design: Design, cap: Cap, times: Array, data: Array) -> Study:
    """Pass `data`, of shape (n_subjects, n_conditions, n_channels, n_times), through a fit."""
    waveforms = _subject_weights(fit, design, cap)[:, None] @ data

    start, n_times = np.abs(times - fit.record.times[0]).argmin(), len(fit.record.times)
    window = slice(start, start + n_times, -(-n_times // ENOUGH_TIMES))
    whitener, patterns = fit.get_whitener(), fit.fields[fit.n_dipoles]
    white = whitener @ data[..., window][:, :, index_of(fit.info.ch_names, cap.info.ch_names)]
    # A waveform shows a dipole's moment along its orientation, and nothing else.
    if fit.layout.normals is None:
        patterns = fit.orientations[:, None] @ patterns
    left = white - whitener @ patterns[:, 0].T @ waveforms[..., window]
    nave = np.array([[evoked.nave for evoked in own] for own in design.averages])
    names = design.subjects, design.conditions
    return Study(fit, *names, times, waveforms, nave, _products(white), _products(left))


def make_evokeds(study: Study) -> dict[str, list[mne.Evoked]]:
    """Return the waveforms of `SMCGroup.waveforms`."""
    if not study.fit.n_dipoles:
        raise ValueError("This group has no dipole, so there are no waveforms.")
    info = make_info(study.fit.info, study.fit.n_dipoles, "misc")

    def wrap(values: Array, name: str, nave: float) -> mne.Evoked:
        evoked = mne.EvokedArray(values.copy(), info, comment=name, nave=nave, verbose="error")
        return evoked.shift_time(study.times[0], relative=False)

    return {
        name: [
            wrap(own[k], name, nave[k].item())
            for own, nave in zip(study.waveforms, study.nave, strict=True)
        ]
        for k, name in enumerate(study.conditions)
    }
