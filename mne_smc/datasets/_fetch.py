"""Get the public recordings from pinned commits of their repositories."""

import os
from pathlib import Path

import pooch

_HOST = "https://raw.githubusercontent.com"
_CODE = "mne-tools/mne-python/8aa8dec45a522363be02cba78d0856442b208067"
_TESTING = "mne-tools/mne-testing-data/e31ecb0ab137b3d89c938d0985d42f1d2ffb2bad"
_MISC = "mne-tools/mne-misc-data/d8ceb830cf0b05191dbde118e05f39a410567a8b"
_SPHARAPY = "ElsevierSoftwareX/SOFTX_2019_164/0c483813465348969bc4cd8944fce81dbedad869"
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
    "median_nerve": {
        f"eeg/eeg_256_channels_{name}.csv": (f"{_SPHARAPY}/spharapy/datasets/data", digest)
        for name, digest in {
            "sep_data": "e5e135318b859d0ea93a88b7acbc5d87c2b59519f37e7b049ed76784d2aadea1",
            "vert": "73dc70d7552095070d39b7b81cc074e9f59dbf550ef9c41697c0db52e24329de",
        }.items()
    },
    "erp_core": {
        f"eeg/sub-0{subject}_ses-P3_task-P3_ave.fif": (f"{_MISC}/ERP_CORE/P3", digest)
        for subject, digest in {
            15: "636832f1c1de3ecc3f5cd1793804ff321a81be66537e0ed41da2502898157625",
            16: "f89db0b2e3ac9d4ee5d073dbfcd859c2c2e72ef3688a37041974fcbb43ebdcc9",
            17: "1adaf2afecff4b6fb7eb8f81608f60578501645ec1a69eff418b4021778527ba",
        }.items()
    },
}


def fetch(name: str, path: str | os.PathLike[str] | None = None) -> Path:
    """Return the folder that holds a recording, after downloading it (3 MB at most) if need be.

    If the environment variable ``MNE_SMC_DATA`` names a folder, that is used as it is: nothing
    is downloaded and no hash is checked. Downloads are checked against their SHA-256.

    Parameters
    ----------
    name : "audiovisual" | "somatosensory" | "median_nerve" | "erp_core"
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
