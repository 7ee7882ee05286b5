"""What Maxwell filtering did to the noise, according to the record in ``info``."""

import mne
import numpy as np
from mne.io.constants import FIFF

from .._core.common import Array
from .channels import index_of


def recorded_rank(info: mne.Info, cov: mne.Covariance, names: list[str]) -> int | None:
    """Return the rank that the filter and the projectors leave MEG channels; None if unfiltered."""
    if _record(info) is None:
        return None
    blank = mne.Covariance(np.ones(len(names)), names, [], cov["projs"], 1)
    return int(sum(mne.compute_rank(blank, rank="info", info=info, verbose="error").values()))


def _record(info: mne.Info) -> dict | None:
    steps = [step.get("max_info", {}).get("sss_info", {}) for step in info["proc_history"]]
    return next((step for step in steps if "in_order" in step), None)


def filter_covariance(matrix: Array, info: mne.Info, names: list[str]) -> Array:
    """Pass a covariance through the filter; it is unchanged if the filter cannot be rebuilt.

    The filter confines the noise to few directions and amplifies some of them a hundredfold. A
    diagonal or ad hoc covariance knows none of this, and dipoles would be fitted to that noise.
    """
    record = _record(info)
    assert record is not None
    try:
        with mne.use_log_level("error"):
            sensors = mne.pick_info(info, index_of(names, info.ch_names))
            sensors["proc_history"].clear()
            sensors["projs"].clear()
            basis, inverse, _, n_inside = mne.preprocessing.compute_maxwell_basis(
                sensors,
                origin=record["origin"],
                int_order=record["in_order"],
                ext_order=record["out_order"],
                coord_frame="head" if record["frame"] == FIFF.FIFFV_COORD_HEAD else "meg",
                bad_condition="ignore",
            )
    except (KeyError, RuntimeError, ValueError):  # Too few channels are left, say.
        return matrix
    operator = basis[:, :n_inside] @ inverse[:n_inside]
    return operator @ matrix @ operator.T
