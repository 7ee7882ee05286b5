"""What cleaning by ICA took from the data, as field patterns that a fit has to ignore."""

from typing import Any, TypeAlias

import mne
import numpy as np

from .._core.common import Array
from .channels import check_type, spread_rows
from .recording import Recording

ICAs: TypeAlias = "mne.preprocessing.ICA | list[mne.preprocessing.ICA] | None"

#: A share of the data's power below this is rounding error, also in single precision.
ROUNDING_POWER = 1e-12


def list_icas(ica: Any, names: list[str]) -> list["mne.preprocessing.ICA"]:
    """Return the `ica` argument as a list, each fitted to some of the named channels."""
    icas = [] if ica is None else list(ica) if isinstance(ica, list | tuple) else [ica]
    for each in icas:
        check_type("ica", each, mne.preprocessing.ICA, "an mne.preprocessing.ICA or a list of them")
    fitted = all(each.current_fit != "unfitted" for each in icas)
    relevant = [each for each in icas if fitted and not set(names).isdisjoint(each.ch_names)]
    if icas and not relevant:
        raise ValueError(
            "ica was not fitted to these channels. Pass the one that cleaned the data."
        )
    return relevant


def describe_icas(ica: Any) -> list[Any] | None:
    """Return the excluded components for a result's options; a list of lists for several ICAs."""
    if isinstance(ica, list | tuple):
        return [describe_icas(each) for each in ica]
    return None if ica is None else [int(index) for index in ica.exclude]


def _discarded_components(ica: "mne.preprocessing.ICA", recording: Recording | None) -> Array:
    """Return the last principal components (rows) if the data lack them.

    ``ica.apply(n_pca_components=...)`` discards them, and leaves no record of that.
    """
    nothing = ica.pca_components_[:0]
    if recording is None:
        return nothing
    if not set(ica.ch_names) <= set(recording.info.ch_names) - set(recording.info["bads"]):
        return nothing
    data = recording.excerpt(ica.ch_names)
    data = data - data.mean(axis=1, keepdims=True)
    scaled = data / ica.pre_whitener_ if ica.noise_cov is None else ica.pre_whitener_ @ data
    power = ((ica.pca_components_ @ scaled) ** 2).sum(axis=1)
    present = np.flatnonzero(power > ROUNDING_POWER * power.sum())
    if not len(present):
        return nothing
    # Components that were empty from the start stand for a projector, a reference or a filter.
    variance = ica.pca_explained_variance_
    n_filled = np.count_nonzero(variance > 100 * ROUNDING_POWER * variance.sum())
    return ica.pca_components_[present[-1] + 1 :] if present[-1] + 1 < n_filled else nothing


def component_fields(ica: "mne.preprocessing.ICA", scaled: Array) -> Array:
    """Take patterns (columns) from an ICA's pre-whitened units to those of the sensors."""
    if ica.noise_cov is None:
        return scaled * ica.pre_whitener_
    return np.linalg.pinv(ica.pre_whitener_, rcond=1e-14) @ scaled


def ica_patterns(
    ica: Any, names: list[str], recording: Recording | None, doubts: list[str]
) -> Array:
    """Return the patterns (rows) of all that the ICAs removed, and add to `doubts`."""
    patterns = [np.empty((0, len(names)))]
    for each in list_icas(ica, names):
        discarded = _discarded_components(each, recording)
        if len(discarded):
            doubts.append(
                f"The ICA kept {len(each.pca_components_) - len(discarded)} of "
                f"{len(each.pca_components_)} principal components, so the data have lost rank "
                "and the fit precision. Apply it without n_pca_components."
            )
        if not len(each.exclude):
            doubts.append(
                "ica.exclude is empty, so the fit does not know which components were removed, "
                "and a false dipole can appear at the artefact. Set ica.exclude to them: "
                "ica.apply(exclude=...) does not record them."
            )
        scaled = np.hstack([each.get_components()[:, each.exclude], discarded.T])
        fields = component_fields(each, scaled)
        patterns.append(spread_rows(fields.T, each.ch_names, names))
    return np.vstack(patterns)
