"""Read Epochs for the fits that take them."""

import mne
import numpy as np

from .._core.common import Array
from .channels import check_type

#: So many samples are enough to tell the data's rank and units.
RANK_SAMPLES = 10_000


def epochs_data(name: str, epochs: mne.BaseEpochs) -> tuple[mne.BaseEpochs, Array]:
    """Return loaded epochs and their data. Loading can drop epochs, so it is done on a copy."""
    check_type(name, epochs, mne.BaseEpochs, "an mne.Epochs")
    loaded = epochs if epochs.preload else epochs.copy().load_data()
    if not len(loaded):
        raise ValueError(f"{name} is empty. Check the events and the rejection limits.")
    return loaded, loaded.get_data(copy=False)


def join_epochs(data: Array, rows: Array | slice, n_samples: int | None = None) -> Array:
    """Join some channels of the epochs in which they are finite, up to about `n_samples`."""
    kept: list[Array] = []
    for epoch in data:
        if np.isfinite(epoch[rows]).all():
            kept.append(epoch)
            if n_samples and len(kept) * epoch.shape[1] >= n_samples:
                break
    return np.hstack(kept or [data[0]])
