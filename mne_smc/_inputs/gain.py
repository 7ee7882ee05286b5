"""A forward solution's gain on the fitted channels, filtered as the data were."""

from typing import NamedTuple

import mne
import numpy as np

from .._core.common import Array
from .._core.model.sources import spread_points
from .._core.threads import Threads
from .channels import index_of, name_some
from .maxwell import Maxwell


class Gain(NamedTuple):
    """The gain of all channels, which is too large to copy, and the names of the fitted ones."""

    values: Array  # (n_sources, n_orient, n_all_channels), head frame
    all_names: list[str]  # of its last axis
    names: list[str]  # of the fitted channels

    @property
    def picks(self) -> Array:
        """The place of each fitted channel on the last axis."""
        return index_of(self.names, self.all_names)


def read_gain(forward: mne.Forward, names: list[str]) -> Gain:
    """Return the gain in the head frame; a view unless it has to be turned."""
    matrix = forward["sol"]["data"]
    values = matrix.T.reshape(forward["nsource"], -1, len(matrix))
    if forward["surf_ori"] and values.shape[1] == 3:
        frames = forward["source_nn"].reshape(-1, 3, 3).astype(values.dtype.newbyteorder("="))
        with np.errstate(invalid="ignore"):  # Bad channels may hold anything.
            values = frames.transpose(0, 2, 1) @ values
    return Gain(values, forward["sol"]["row_names"], names)


def check_gain(gain: Gain) -> None:
    """Name the channels that are not finite, unless a source point spoils all of them."""
    broken = ~np.isfinite(gain.values[..., gain.picks]).all(axis=(0, 1))
    if broken.any() and not broken.all():
        raise ValueError(
            "The forward solution holds NaN or infinity for "
            f"{name_some(np.array(gain.names)[broken])}. Mark those channels bad."
        )


def filter_gain(gain: Gain, maxwell: Maxwell, threads: Threads) -> Gain:
    """Return the gain of the fitted channels alone, with its MEG part Maxwell filtered."""
    assert maxwell.matrix is not None
    names, inputs = gain.names, set(maxwell.inputs)
    is_meg = np.array([name in inputs for name in names])
    others = [name for name in names if name not in inputs]
    # The filter's inputs go through it, and the other channels pass as they are.
    matrix = np.zeros((len(inputs) + len(others), len(names)))
    matrix[: len(inputs), is_meg] = maxwell.matrix.T
    matrix[len(inputs) :, ~is_meg] = np.eye(len(others))
    picks = index_of(maxwell.inputs + others, gain.all_names)
    filtered = threads.transform(gain.values, matrix, np.float32, len(names), picks)
    return Gain(filtered, names, names)


def sample_fields(gain: Gain) -> Array:
    """Return fields from all over the source space, shape (n_fields, n_channels)."""
    some_points = spread_points(len(gain.values))[::5]
    fields = np.nan_to_num(gain.values[some_points][..., gain.picks], posinf=0, neginf=0)
    return fields.astype(float).reshape(-1, len(gain.names))


def typical_gain(fields: Array, types: Array, removed: Array) -> dict[str, float]:
    """Return, by sensor type, the median size of some fields without the removed patterns."""
    fields = fields - (fields @ removed) @ removed.T
    sizes = {}
    for kind in np.unique(types):
        root_mean_square = np.sqrt((fields[:, types == kind] ** 2).mean(axis=1))
        sizes[str(kind)] = float(np.median(root_mean_square))
    return {kind: size for kind, size in sizes.items() if size > 0}
