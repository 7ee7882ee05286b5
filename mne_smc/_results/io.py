"""Results in HDF5. The manual's page on files describes the format."""

import json
from dataclasses import fields
from os import PathLike
from pathlib import Path
from typing import Any

import h5py
import mne
import numpy as np

from .._core.estimates.locations import Particles
from .._core.estimates.posterior import Configuration, Posterior
from .._core.samplers.tempering import History
from .._inputs.layout import Layout
from .._utils.files import replacing
from .record import Fit, Record

FORMAT, FORMAT_VERSION = "mne-smc", 1
SUFFIXES = (".h5", ".hdf5")


def _plain(value: Any) -> Any:
    if isinstance(value, np.generic):
        return value.item()
    raise TypeError(f"A {type(value).__name__} cannot be saved.")


def _write(group: h5py.Group, tree: Any) -> None:
    """Store mappings as groups, arrays as datasets, and all else as JSON attributes."""
    for key, value in (tree._asdict() if hasattr(tree, "_asdict") else tree).items():
        if isinstance(value, np.ndarray):
            checked = {"compression": "gzip", "fletcher32": True} if value.size > 256 else {}
            group.create_dataset(str(key), data=value, **checked)
        elif isinstance(value, dict) or hasattr(value, "_asdict"):
            _write(group.create_group(str(key), track_order=True), value)
        else:
            group.attrs[key] = json.dumps(value, default=_plain)


def _read(group: h5py.Group) -> dict[str, Any]:
    tree = {key: json.loads(value) for key, value in group.attrs.items()}
    for key, item in group.items():
        tree[key] = _read(item) if isinstance(item, h5py.Group) else item[()]
    return tree


def write_fit(fit: Fit, fname: str | PathLike[str], overwrite: bool) -> None:
    """Write a result in one atomic step."""
    with replacing(fname, SUFFIXES, overwrite) as temporary, h5py.File(temporary, "w") as file:
        file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
        info = json.dumps(fit.info.to_json_dict(), default=_plain).encode()
        posterior = fit.posterior
        tree = {
            "posterior": {
                field.name: getattr(posterior, field.name) for field in fields(posterior)[:8]
            },
            "layout": fit.layout,
            "info": np.frombuffer(info, np.uint8),
            "data": fit.data,
            "fields": fit.fields,
            "record": fit.record,
            "n_dipoles": fit.n_dipoles,
        }
        _write(file.create_group("result"), tree)


def _build(tree: dict[str, Any]) -> Fit:
    posterior = tree["posterior"]
    posterior.update(
        particles=Particles(**posterior["particles"]),
        history=History(**posterior["history"]),
        configurations={
            int(count): Configuration(**found)
            for count, found in posterior["configurations"].items()
        },
        warnings=tuple(posterior["warnings"]),
    )
    return Fit(
        Posterior(**posterior),
        Layout(**tree["layout"]),
        mne.Info.from_json_dict(json.loads(tree["info"].tobytes())),
        tree["data"],
        {int(count): field for count, field in tree["fields"].items()},
        Record(**tree["record"]),
        tree["n_dipoles"],
    )


def read_fit(fname: str | PathLike[str]) -> Fit:
    """Read what `write_fit` wrote, in any format version."""
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    foreign = f"{path} is not an mne-smc result. Pass a file that result.save wrote."
    if not h5py.is_hdf5(path):
        raise ValueError(foreign)
    try:
        with h5py.File(path, "r") as file:
            ours = str(file.attrs.get("format")) == FORMAT
            version = int(file.attrs["format_version"]) if ours else None
            if version is not None and version <= FORMAT_VERSION:
                return _build(_read(file["result"]))
    except (PermissionError, BlockingIOError):
        raise
    except (OSError, KeyError, TypeError, ValueError, RuntimeError) as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}). Copy it again, or repeat the fit."
        ) from error
    if version is None:
        raise ValueError(foreign)
    raise ValueError(
        f"{path} has format version {version}, newer than the version {FORMAT_VERSION} that this "
        "mne-smc reads. Upgrade mne-smc."
    )
