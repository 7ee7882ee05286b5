"""Get the public recordings from pinned commits of MNE's repositories."""

import os
from pathlib import Path

import pooch

_HOST = "https://raw.githubusercontent.com/mne-tools"
_CODE = "mne-python/8aa8dec45a522363be02cba78d0856442b208067"
_TESTING = "mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad"
_CTF = "somMDYO-18av.ds"

#: For each recording and each of its files: the upstream folder and the SHA-256.
_FILES = {
    "audiovisual": {
        "sample/test-ave.fif.gz": (
            f"{_CODE}/mne/io/tests/data",
            "b2401bd644324f887f718ef1a4feb08367b3211a43c347651b9d2d6fd91e7701",
        ),
        "sample/sample_audvis-cov.fif": (
            f"{_TESTING}/MEG/sample",
            "1fecef8c0b981b3946133301b3320132b8adbb3084706a1edfa22132ac0fdd14",
        ),
        "sample/sample_audvis_trunc-trans.fif": (
            f"{_TESTING}/MEG/sample",
            "cc3cace84721aaa30b4d277a387b00a19e84890fa897bd548a153bc588e9ad47",
        ),
        "sample/sample-1280-bem.fif": (
            f"{_TESTING}/subjects/sample/bem",
            "646706532168a527bc929891a3217fdc2118ca9205c82dd414a9abab2ece0243",
        ),
        "sample/sample-320-320-320-bem.fif": (
            f"{_TESTING}/subjects/sample/bem",
            "21a2c152ae1e3531df0d256d367a5c3c101fb27a13b60183a1e178611be14e2e",
        ),
    },
    "somatosensory": {
        f"{_CTF}/{name}": (f"{_TESTING}/CTF/{_CTF}", digest)
        for name, digest in {
            "BadChannels": "fd8ff3c1a15c35d8b81d71e840b4340886a6a5bbb0089ecfb0c96e04826f4122",
            "somMDYO-18av.hc": "4ffbc183afa92c7b457e0fd8cd469efd88d179e661d01fb2e03a6a1c640420bc",
            "somMDYO-18av.meg4": "e0ff49b86de1d42cea319c01ac2cc5e65a7e9f5167fc6cf6c107467fe0f4115c",
            "somMDYO-18av.res4": "a123846e2ac5dd3ba5ca801128d29e629f8767d56e756b1713c327e28c3f45d5",
        }.items()
    },
}


def fetch(name: str, path: str | os.PathLike[str] | None = None) -> Path:
    """Return the folder that holds a recording, after downloading it (3 MB) if need be.

    If the environment variable ``MNE_SMC_DATA`` names a folder, that is used as it is: nothing
    is downloaded and no hash is checked. Downloads are checked against their SHA-256.

    Parameters
    ----------
    name : "audiovisual" | "somatosensory"
        The recording, which goes to ``sample/`` or to ``somMDYO-18av.ds/`` in the folder.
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
        for file in _FILES[name]:
            if not (folder / file).is_file():
                raise FileNotFoundError(
                    f"MNE_SMC_DATA is {folder}, which has no {file}. Put the file there, or unset "
                    "MNE_SMC_DATA to download it."
                )
        return folder
    folder = Path(pooch.os_cache("mne-smc") if path is None else path).expanduser()
    for file, (upstream, digest) in _FILES[name].items():
        target = folder / file
        url = f"{_HOST}/{upstream}/{target.name}"
        try:
            pooch.retrieve(url, f"sha256:{digest}", target.name, target.parent)
        except OSError as error:
            raise OSError(
                f"{url} could not be downloaded ({error}). Check the connection, or set "
                "MNE_SMC_DATA to a folder that has the recordings."
            ) from error
    return folder
