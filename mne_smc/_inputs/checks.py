"""Signs that the data are not what a fit takes them for. Each check returns its warnings."""

import numpy as np

from .._core.common import Array
from .._core.estimates.posterior import Posterior
from .channels import check_compensation, name_some, projector_patterns, span_patterns
from .maxwell import find_expansion
from .noise.whitening import Whitening
from .preparation import Operator
from .recording import Recording

#: The moments (A·m) that a brain's field can stand for. The largest spikes reach a few 1e-6.
SMALLEST_MOMENT, LARGEST_MOMENT = 2e-10, 1e-5
#: Shorter data (s) are not checked for offsets, as one response can fill them.
SHORTEST_OFFSET_CHECK = 0.1
#: A baseline needs this many samples to tell an offset from its fluctuations.
FEWEST_OFFSET_SAMPLES = 10
#: Offsets are independent between channels, so half of their power lies in the spatially rougher
#: half of the field patterns. A brain's field is smooth, and has less than this share there.
OFFSET_ROUGH_SHARE = 0.15


def check_operator(operator: Operator, recording: Recording) -> list[str]:
    """Refuse data that an operator made earlier does not suit, or return warnings."""
    info, names, types = recording.info, operator.names, operator.types
    if lost := set(names) - (set(info.ch_names) - set(info["bads"])):
        raise ValueError(
            f"The operator uses channels that the data lack or mark bad "
            f"({name_some(sorted(lost))}). Make it again from the data's info."
        )
    check_compensation(info, names, operator.grades)
    patterns = span_patterns(projector_patterns(info["projs"], names, types), types)
    not_ignored = operator.project(patterns)
    if np.abs(not_ignored).sum() > 0.01:
        raise ValueError(
            "The data have projectors that the operator lacks. Make it again from their info."
        )
    if operator.maxwell_filtered:
        return []
    expansion = find_expansion(info, names, types, recording)
    if expansion is None:
        return []
    return [
        f"The data were Maxwell filtered to rank {expansion.rank}, which the operator does not "
        "know, so noise can pass for dipoles. Pass the forward solution and the covariance instead."
    ]


def _check_power(whitening: Whitening, types: Array, data: Array, nave: float) -> list[str]:
    """Warn if some sensors' power, relative to their noise, is implausible or unlike the rest."""
    projected = whitening.colorer @ (whitening.whitener @ data[:, :: 1 + data.shape[1] // 500])
    variance = (whitening.colorer**2).sum(axis=1)
    usual, mean = {}, {}
    for kind in np.unique(types[variance > 0]):
        rows = (types == kind) & (variance > 0)
        power = nave * projected[rows] ** 2 / variance[rows, None]
        usual[kind], mean[kind] = np.quantile(np.median(power, axis=0), 0.25), power.mean()
    weakest, strongest = min(mean.values()), max(mean.values())
    if max(usual.values()) > 1e5 or weakest < 1e-4 or strongest > 2e3 * weakest:
        powers = ", ".join(f"{kind} {value:.1e}" for kind, value in mean.items())
        return [
            f"The whitened data have an implausible power ({powers}; noise has 1). Check that the "
            "data and the noise covariance are in SI units (T, T/m, V), and check evoked.nave."
        ]
    return []


def check_units(operator: Operator, data: Array, nave: float) -> list[str]:
    """Warn if the data's size does not suit the noise covariance, or the field of a brain."""
    if doubts := _check_power(operator.whitening, operator.types, data, nave):
        return doubts
    projected = operator.project(data[:, :: 1 + data.shape[1] // 2000])
    varying = projected - projected.mean(axis=1, keepdims=True)
    for kind, gain in operator.typical_gain.items():
        rows = operator.types == kind
        usual = np.median(np.sqrt((varying[rows] ** 2).mean(axis=0))) / gain
        peak = np.sqrt((projected[rows] ** 2).mean(axis=0)).max() / gain
        if usual > LARGEST_MOMENT or 0 < peak < SMALLEST_MOMENT:
            slip = "in mV or µV" if usual > LARGEST_MOMENT else "scaled twice"
            return [
                f"With {kind} data of this size a fitted moment reaches some {peak:.0e} A·m, where "
                "the brain's are near 1e-8. Check that the data are in SI units (T, T/m, V), and "
                f"not {slip}."
            ]
    return []


def check_moments(posterior: Posterior) -> list[str]:
    """Look for moments that no brain has. This shows wrong units that the covariance shares."""
    peak = np.abs(posterior.get_configuration().moments).max(initial=0)
    if peak <= LARGEST_MOMENT:
        return []
    return [
        f"A fitted moment reaches {peak:.1e} A·m, where the brain's are near 1e-8. Check that "
        "the data are in SI units (T, T/m, V)."
    ]


def _has_offset(white: Array, baseline: slice, modes: Array) -> bool:
    """Tell whether whitened data hold a constant field that exceeds their fluctuations.

    `modes` rotates them to field patterns that run from the smoothest to the roughest.
    """
    quiet = white[:, baseline]
    if quiet.shape[1] < FEWEST_OFFSET_SAMPLES:
        # With no baseline, a constant field could be a sustained response. It counts as an offset
        # only if it is rougher than a brain's field.
        white = modes @ white
        rough = white[len(white) // 2 :]
        if (rough**2).sum(axis=0).min() < OFFSET_ROUGH_SHARE * (white**2).sum(axis=0).min():
            return False
        white = quiet = rough
    offset = quiet.mean(axis=1)
    if offset @ offset <= 2 * quiet.var(axis=1).sum():
        return False
    # A response comes and goes, and data corrected on any interval pass through zero there.
    return bool((offset @ white).min() >= 0.25 * offset @ offset)


def check_offsets(operator: Operator, recording: Recording, excerpt: Array) -> list[str]:
    """Warn if most trials of an excerpt have constant offsets."""
    times = recording.times
    if times[-1] - times[0] < SHORTEST_OFFSET_CHECK or len(times) < FEWEST_OFFSET_SAMPLES:
        return []
    first, last = recording.corrected or (None, None)
    if (first is not None and first < times[0]) or (last is not None and last > times[-1]):
        return []  # They were corrected, and then cropped.
    trials = np.hsplit(operator.whitening.whitener @ excerpt, excerpt.shape[1] // len(times))
    found = [
        _has_offset(trial, recording.baseline, operator.sources.modes.rotation) for trial in trials
    ]
    if np.mean(found) <= 0.5:
        return []
    return [
        "The channels have constant offsets, which distort the dipoles and their amplitudes. "
        "Remove the baseline, as with apply_baseline((None, 0)), or high-pass the data."
    ]
