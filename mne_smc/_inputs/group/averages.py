"""Put every subject's data on the group's channels, and average them over the conditions.

Subjects have their own bad channels, projectors and references. Leaving out what any one of them
lacks would leave little of a large study, so what each lacks is interpolated instead.
"""

import mne
import numpy as np
from mne.utils import logger
from scipy.linalg import orth

from ..._core.common import Array
from ..channels import (
    channel_types,
    check_values,
    index_of,
    projector_patterns,
    sensor_groups,
    type_scales,
)
from ..gain import read_gain, sample_fields
from ..messages import name_some
from ..references import ELECTRODES
from .cap import Cap
from .design import Design, find_samples

#: The interpolation allows for sensor noise with this share of the power of the brain's field.
SENSOR_NOISE = 1e-3


class _Interpolator:
    """Interpolates what a subject's data lack, by a minimum-norm estimate from the rest."""

    def __init__(self, forward: mne.Forward, info: mne.Info) -> None:
        self._names, self._types = info.ch_names, channel_types(info, info.ch_names)
        fields = sample_fields(read_gain(forward, self._names))
        for kind in set(ELECTRODES).intersection(self._types):
            fields[:, self._types == kind] -= fields[:, self._types == kind].mean(1, keepdims=True)
        self._scales = type_scales((fields**2).mean(axis=0), self._types)
        fields /= self._scales
        covariance = fields.T @ fields / len(fields) + SENSOR_NOISE * np.eye(len(self._names))
        self._groups = [
            (rows, np.linalg.inv(covariance[np.ix_(rows, rows)]))
            for rows in sensor_groups(self._types).values()
        ]

    def fill(self, data: Array, good: Array, projs: list[mne.Projection]) -> None:
        """Replace, in place, all that the bad channels, the projectors and the reference hide."""
        patterns = projector_patterns(projs, self._names, self._types)
        unknown = np.vstack([np.eye(len(good))[~good], patterns]) / self._scales
        for rows, precision in self._groups:
            own = unknown[:, rows][unknown[:, rows].any(axis=1)]
            if len(own):
                basis = orth(own.T / np.linalg.norm(own, axis=1), rcond=1e-5)
                weights = np.linalg.solve(basis.T @ precision @ basis, basis.T @ precision)
                scales = self._scales[rows, None]
                data[:, rows] -= (scales * basis) @ ((weights / scales.T) @ data[:, rows])


def gather_data(design: Design, cap: Cap, times: Array, forward: mne.Forward) -> Array:
    """Return all averages, shape (n_subjects, n_conditions, n_channels, n_times)."""
    names, interpolator = np.array(cap.info.ch_names), _Interpolator(forward, cap.info)
    data = np.zeros((len(design.subjects), len(design.conditions), len(names), len(times)))
    places = np.ndindex(data.shape[:2])
    for (subject, condition), (name, evoked) in zip(places, design.named(), strict=True):
        good = names[cap.good[subject]].tolist()
        values = evoked.data[index_of(good, evoked.ch_names), find_samples(evoked, times)]
        try:
            check_values(values, good)
        except (TypeError, ValueError) as error:
            raise type(error)(f"{name}: {error}") from None
        data[subject, condition, cap.good[subject]] = values
    for subject, own, good, projs in zip(design.subjects, data, cap.good, cap.projs, strict=True):
        if not good.all():
            logger.info(
                "Interpolating %s of subject %s for the fit", name_some(names[~good]), subject
            )
        interpolator.fill(own, good, projs)
    return data


def average_conditions(design: Design, cap: Cap, times: Array, data: Array) -> list[mne.Evoked]:
    """Return each subject's mean over the conditions, which does not depend on their labels.

    The terms are sorted, so that not even the rounding does.
    """
    means = []
    for averages, own in zip(design.averages, data, strict=True):
        nave = len(own) ** 2 / sum(sorted(1 / evoked.nave for evoked in averages))
        mean = mne.EvokedArray(
            np.sort(own, axis=0).mean(axis=0),
            cap.info,
            comment=f"Mean of {len(design.subjects)} subjects",
            nave=max(round(nave), 1),
            verbose="error",
        )
        mean.shift_time(times[0], relative=False)
        corrected = {evoked.baseline and tuple(evoked.baseline) for evoked in averages}
        mean.baseline = corrected.pop() if len(corrected) == 1 else None
        means.append(mean)
    return means
