"""Measurement info as JSON, with what ``Info.to_json_dict`` loses.

That turns a sparse matrix, such as MaxFilter's cross-talk, into its ``str``, and drops the type and
the shape of arrays.
"""

import json
from typing import Any

import mne
import numpy as np
from scipy import sparse


def _keep_arrays(original: Any, plain: Any) -> Any:
    """Return `plain`, the JSON form of `original`, with arrays and sparse matrices tagged."""
    if sparse.issparse(original):
        matrix = sparse.csc_array(original)
        parts = [matrix.data, matrix.indices, matrix.indptr]
        return {
            "_csc": [_keep_arrays(part, part.tolist()) for part in parts],
            "shape": matrix.shape,
        }
    if isinstance(original, np.ndarray) and original.dtype.kind in "biuf":
        return {"_array": plain, "dtype": original.dtype.name, "shape": original.shape}
    if isinstance(original, dict) and not isinstance(original, mne.Transform):
        return {key: _keep_arrays(original[key], value) for key, value in plain.items()}
    if isinstance(original, list | tuple):
        return [_keep_arrays(*pair) for pair in zip(original, plain, strict=True)]
    return plain


def _restore(item: dict[str, Any]) -> Any:
    if "_array" in item:
        return np.array(item["_array"], item["dtype"]).reshape(item["shape"])
    if "_csc" in item:
        return sparse.csc_array(tuple(item["_csc"]), tuple(item["shape"]))
    # Version 1 kept only the str of the cross-talk, and the fine calibration as ragged lists.
    if isinstance(item.get("decoupler"), str):
        del item["decoupler"]
    if item.get("cross_talk") and "decoupler" not in item["cross_talk"]:
        del item["cross_talk"]
    if isinstance(item.get("imb_cals"), list):
        item["imb_cals"] = [np.array(row) for row in item["imb_cals"]]
    return item


def dump_info(info: mne.Info) -> bytes:
    """Return the info as JSON."""
    return json.dumps(_keep_arrays(info, info.to_json_dict()), default=str).encode()


def load_info(text: bytes) -> mne.Info:
    """Read what `dump_info` or format version 1 wrote."""
    return mne.Info.from_json_dict(json.loads(text, object_hook=_restore))
