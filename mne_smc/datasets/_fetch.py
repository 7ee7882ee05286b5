"""Get the public recordings from pinned commits of their repositories."""

import os
import tomllib
from pathlib import Path

import pooch

_HOST = "https://raw.githubusercontent.com"
#: For each recording and each of its files: the ``upstream`` folder and the ``sha256``.
_FILES = tomllib.loads(Path(__file__).with_name("recordings.toml").read_text(encoding="utf-8"))


def _check_folder(name: str, folder: Path) -> None:
    for file in _FILES[name]:
        if not (folder / file).is_file():
            raise FileNotFoundError(
                f"MNE_SMC_DATA is {folder}, which has no {file}. Put the file there, or unset "
                "MNE_SMC_DATA to download it."
            )


def _download(target: Path, upstream: str, sha256: str) -> None:
    """Download a file, unless it is there with the right hash."""
    url = f"{_HOST}/{upstream}/{target.name}"
    try:
        pooch.retrieve(url, f"sha256:{sha256}", target.name, target.parent)
    except OSError as error:
        raise OSError(
            f"{url} could not be downloaded ({error}). Check the connection, or set "
            "MNE_SMC_DATA to a folder that has the recordings."
        ) from error


def fetch(name: str, path: str | os.PathLike[str] | None = None) -> Path:
    """Return the folder that holds a recording, after downloading it (3 MB at most) if need be.

    If the environment variable ``MNE_SMC_DATA`` names a folder, that is used as it is: nothing
    is downloaded and no hash is checked. Downloads are checked against their SHA-256.

    Parameters
    ----------
    name : "audiovisual" | "somatosensory" | "median_nerve" | "erp_core" | "oddball"
        The recording. The first two go to ``sample/`` and ``somMDYO-18av.ds/`` in the folder, and
        the others to ``eeg/``. Their loaders say whom to credit.
    path : path-like | None
        The folder to download to, whatever ``MNE_SMC_DATA`` says; by default the user's cache.

    Returns
    -------
    folder : pathlib.Path
        The folder.
    """
    if name not in _FILES:
        raise ValueError(f"name must be {' or '.join(map(repr, _FILES))}, got {name!r}.")
    if path is None and (local := os.environ.get("MNE_SMC_DATA")):
        folder = Path(local).expanduser()
        _check_folder(name, folder)
        return folder
    folder = Path(pooch.os_cache("mne-smc") if path is None else path).expanduser()
    for file, source in _FILES[name].items():
        _download(folder / file, source["upstream"], source["sha256"])
    return folder
