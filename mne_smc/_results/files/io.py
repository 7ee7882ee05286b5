"""Write and read one fit, a set of them, or a group."""

import json
from collections.abc import Mapping
from dataclasses import fields, is_dataclass
from os import PathLike
from pathlib import Path
from typing import Any, TypeAlias

import h5py
import mne
import numpy as np

from ..._core.estimates.locations import Particles
from ..._core.estimates.posterior import Assessment, Configuration, Posterior
from ..._core.samplers.tempering import History
from ..._inputs.layout import Layout
from ..._utils.files import replacing
from ..record import Fit, FitSet, Record
from ..study import Study
from . import version1
from .info import dump_info, load_info
from .labels import dump_label, load_label
from .migration import recover_position_error
from .pools import PoolWriter, read_arrays, write_dataset
from .seal import USER_BLOCK_SIZE, check_seal, write_seal

FORMAT, FORMAT_VERSION = "mne-smc", 3
HDF5_SUFFIXES = (".h5", ".hdf5")

Storable: TypeAlias = Fit | FitSet | Study


class _Encoder:
    """Turns records into JSON values that refer to pooled arrays."""

    def __init__(self) -> None:
        self.pools = PoolWriter()
        self._infos: dict[int, Any] = {}

    def encode(self, value: Any, field: str) -> Any:
        if isinstance(value, mne.Info):
            if id(value) not in self._infos:
                text = np.frombuffer(dump_info(value), np.uint8)
                self._infos[id(value)] = {"_info": self.pools.add(field, text)}
            return self._infos[id(value)]
        if isinstance(value, np.ndarray):
            return {"_array": self.pools.add(field, value)}
        if is_dataclass(value):
            value = {item.name: getattr(value, item.name) for item in fields(value)}
        elif hasattr(value, "_asdict"):
            value = value._asdict()
        if isinstance(value, Mapping):  # All counts share one pool, as all fits do.
            return {
                key: self.encode(item, field if isinstance(key, int) else f"{field}/{key}")
                for key, item in value.items()
            }
        if isinstance(value, list | tuple):
            return [self.encode(item, field) for item in value]
        return value.item() if isinstance(value, np.generic) else value


def _write(file: h5py.File, content: Storable) -> None:
    encoder = _Encoder()
    fits: FitSet | Study | dict[str, Fit]
    if isinstance(content, FitSet):
        fits = content._replace(labels=dump_label(content.labels))
    elif isinstance(content, Study):
        fits = content
    else:
        fits = {"fit": content}
    index = encoder.encode(fits, "/arrays")
    file.attrs.update(format=FORMAT, format_version=FORMAT_VERSION)
    for name, tree in (("index", index), ("entries", encoder.pools.entries)):
        write_dataset(file, name, np.frombuffer(json.dumps(tree).encode(), np.uint8))
    encoder.pools.write(file)


def write_fits(content: Storable, fname: str | PathLike[str], overwrite: bool) -> None:
    """Write a result, a set of results or a group in one atomic step."""
    with replacing(fname, HDF5_SUFFIXES, overwrite) as temporary:
        with h5py.File(temporary, "w", userblock_size=USER_BLOCK_SIZE) as file:
            _write(file, content)
        write_seal(temporary, FORMAT_VERSION)


def _by_count(tree: dict[str, Any], kind: type) -> dict[int, Any]:
    return {int(count): kind(**parts) for count, parts in tree.items()}


def _build(tree: dict[str, Any]) -> Fit:
    posterior = tree["posterior"]
    if "position_error" not in posterior:
        posterior["position_error"] = recover_position_error(tree)
    posterior.update(
        particles=Particles(**posterior["particles"]),
        history=History(**posterior["history"]),
        configurations=_by_count(posterior["configurations"], Configuration),
        assessments=_by_count(posterior.get("assessments", {}), Assessment),
        warnings=tuple(posterior["warnings"]),
    )
    tree.update(
        posterior=Posterior(**posterior),
        layout=Layout(**tree["layout"]),
        fields={int(count): field for count, field in tree["fields"].items()},
        record=Record(**tree["record"]),
    )
    return Fit(**tree)


def _read_sealed(path: Path) -> Storable:
    with h5py.File(path, "r") as file:
        arrays = read_arrays(file, json.loads(file["entries"][()].tobytes()))
        text = file["index"][()].tobytes()
    infos: dict[int, mne.Info] = {}

    def resolve(item: dict[str, Any]) -> Any:
        if "_array" in item:
            return arrays[item["_array"]]
        if "_info" not in item:
            return load_label(item)
        if item["_info"] not in infos:
            infos[item["_info"]] = load_info(arrays[item["_info"]].tobytes())
        return infos[item["_info"]]

    index = json.loads(text, object_hook=resolve)
    if "waveforms" in index:
        return Study(**index | {"fit": _build(index["fit"])})
    if "fit" in index:
        return _build(index["fit"])
    errors = {int(number): reason for number, reason in index["errors"].items()}
    fits = [None if tree is None else _build(tree) for tree in index["fits"]]
    return FitSet(fits, errors, index["labels"])


def _read_unsealed(path: Path) -> Fit | int | None:
    """Return a version 1 result, the version of a newer one, or None for another program's file."""
    version1.check_heaps(path)
    with h5py.File(path, "r") as file:
        if str(file.attrs.get("format")) != FORMAT:
            return None
        version = int(file.attrs["format_version"])
        if version > FORMAT_VERSION:
            return version
        if version != 1:
            raise ValueError("its checksum is lost")
        tree = version1.read_tree(file["result"])
    fit = _build(tree | {"info": load_info(tree["info"].tobytes())})
    with np.errstate(all="ignore"):  # Damaged values may overflow.
        version1.check_consistent(fit)
    return fit


def _read_any(path: Path) -> Storable | int | None:
    """Return a file's content, its version if that is too new, or None if it is not a result."""
    version = check_seal(path)
    if version == 1:
        return _read_unsealed(path)
    if version in range(2, FORMAT_VERSION + 1):
        return _read_sealed(path)
    return version


def read_fits(fname: str | PathLike[str]) -> Storable:
    """Read what `write_fits` wrote, in any format version."""
    path = Path(fname).expanduser()
    if not path.is_file():
        raise FileNotFoundError(f"There is no file {path}.")
    try:
        content = _read_any(path)
    except (PermissionError, BlockingIOError):
        raise
    except (OSError, LookupError, TypeError, ValueError, RuntimeError, AttributeError) as error:
        raise ValueError(
            f"{path} is truncated or damaged ({error}). Copy it again, or repeat the fit."
        ) from error
    if content is None:
        raise ValueError(
            f"{path} is not an mne-smc result, or its start is damaged. Pass a file that "
            "result.save wrote."
        )
    if isinstance(content, int):
        raise ValueError(
            f"{path} has format version {content}, newer than the version {FORMAT_VERSION} that "
            "this mne-smc reads. Upgrade mne-smc."
        )
    return content
