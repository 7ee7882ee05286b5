"""Which channels a fit uses, and which of their combinations carry no information."""

from collections.abc import Iterable
from typing import Any

import mne
import numpy as np
from mne.utils import logger
from scipy.linalg import orth

from .._core.common import Array

_MEG = ("mag", "grad")


def check_type(name: str, value: object, kinds: type | tuple[type, ...], expected: str) -> None:
    """Refuse an argument of the wrong class, with a hint for the usual slips."""
    if isinstance(value, kinds):
        return
    hint = ""
    if isinstance(value, mne.Evoked) and name == "epochs":
        hint = " Use apply_smc for an average."
    elif isinstance(value, mne.Evoked | mne.Forward | mne.Covariance):
        hint = " The order of the arguments is the data, the forward solution, the covariance."
    elif isinstance(value, mne.BaseEpochs):
        hint = " Pass epochs.average(), or use apply_smc_epochs for one fit per epoch."
    elif isinstance(value, list) and name == "evoked":
        hint = " Pick one condition from the list."
    elif isinstance(value, str) or hasattr(value, "__fspath__"):
        hint = " Read the file with MNE first."
    raise TypeError(f"{name} must be {expected}, got {type(value).__name__}.{hint}")


def name_some(names: Iterable[str]) -> str:
    """List the first few names for a message."""
    names = list(names)
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")


def index_of(names: list[str], within: list[str]) -> Array:
    """Return where each name stands in another list."""
    lookup = {name: index for index, name in enumerate(within)}
    return np.array([lookup[name] for name in names], int)


def pick_channels(info: mne.Info, forward: mne.Forward, cov: mne.Covariance | None) -> list[str]:
    """Return the good channels that all inputs share, sorted so that no input's order matters."""
    picks = mne.pick_types(
        info, meg=True, eeg=True, seeg=True, ecog=True, dbs=True, ref_meg=False, exclude=()
    )
    shared = {info.ch_names[pick] for pick in picks}
    if not shared:
        kinds = ", ".join(sorted(set(info.get_channel_types())))
        raise ValueError(f"The data have no MEG or EEG channel, only {kinds}. Pass sensor data.")
    bads = {*info["bads"], *forward["info"]["bads"]}
    others = {"forward solution": forward["sol"]["row_names"]}
    if cov is not None:
        others["noise covariance"] = cov.ch_names
        bads |= set(cov["bads"])
    for label, names in others.items():
        if shared.isdisjoint(names):
            raise ValueError(
                f"The data and the {label} have no MEG or EEG channel in common. The data have "
                f"{name_some(sorted(shared))}; the {label} has {name_some(names)}. "
                "Compute it for this recording, or rename the channels."
            )
        if missing := sorted(shared - set(names) - bads):
            logger.info("    Leaving out channels that the %s lacks: %s", label, name_some(missing))
        shared &= set(names)
    if not shared - bads:
        raise ValueError(
            "Every channel in common is marked bad in the data, the forward solution or the noise "
            "covariance. Check their lists of bad channels."
        )
    return sorted(shared - bads)


def channel_types(info: mne.Info, names: list[str]) -> Array:
    """Return the type of each named channel."""
    return np.array(info.get_channel_types())[index_of(names, info.ch_names)]


def type_scales(variances: Array, types: Array) -> Array:
    """Return, for each channel, the root mean variance of its type."""
    _, index = np.unique(types, return_inverse=True)
    return np.sqrt(np.bincount(index, variances) / np.bincount(index))[index]


def sensor_groups(types: Array) -> dict[str, Array]:
    """Return the rows of each kind of sensor that is whitened apart, as in MNE."""
    groups = np.where(np.isin(types, _MEG), "meg", types)
    return {str(group): np.flatnonzero(groups == group) for group in np.unique(groups)}


def compensation_grades(info: mne.Info, names: list[str]) -> list[int]:
    """Return the CTF compensation grades in use, which FIF keeps in a coil type's upper half."""
    wanted = set(names)
    return sorted({int(ch["coil_type"]) >> 16 for ch in info["chs"] if ch["ch_name"] in wanted})


def check_compensation(info: mne.Info, names: list[str], grades: list[int]) -> None:
    """Refuse data whose compensation differs from the forward solution's `grades`."""
    own = compensation_grades(info, names)
    if own != grades:
        raise ValueError(
            f"The data have CTF compensation grade {max(own)} and the forward solution grade "
            f"{max(grades)}. Compute the forward solution again from the data's info, or call "
            f"raw.apply_gradient_compensation({max(grades)}) before averaging."
        )


def ica_patterns(ica: Any, names: list[str]) -> list[dict[str, Any]]:
    """Return the field patterns of an ICA's excluded components, in the form of projectors."""
    if ica is None:
        return []
    check_type("ica", ica, mne.preprocessing.ICA, "an mne.preprocessing.ICA")
    if ica.current_fit == "unfitted" or set(names).isdisjoint(ica.ch_names):
        raise ValueError(
            "ica was not fitted to these channels. Pass the one that cleaned the data."
        )
    patterns = ica.get_components()[:, ica.exclude]
    if ica.noise_cov is None:
        patterns = patterns * ica.pre_whitener_
    else:
        patterns = np.linalg.pinv(ica.pre_whitener_, rcond=1e-14) @ patterns
    return [{"data": {"col_names": ica.ch_names, "data": patterns.T}}]


def removed_patterns(projs: list[mne.Projection], names: list[str], types: Array) -> Array:
    """Return an orthonormal basis (columns) of the field patterns that a fit has to ignore.

    These are the projectors' vectors, applied or not, and the EEG's common mode. Ignoring that
    makes the fit the same for any reference of the data, the covariance and the gain.
    """
    rows = {name: row for row, name in enumerate(names)}
    vectors = [(types == "eeg").astype(float)]
    for proj in projs:
        columns = proj["data"]["col_names"]
        used = [column for column, name in enumerate(columns) if name in rows]
        block = np.zeros((len(proj["data"]["data"]), len(names)))
        block[:, [rows[columns[column]] for column in used]] = proj["data"]["data"][:, used]
        vectors.extend(block)
    patterns = np.array([vector / np.linalg.norm(vector) for vector in vectors if vector.any()])
    # The tolerance merges copies of a vector that were rounded to single precision.
    return orth(patterns.T, rcond=1e-5) if len(patterns) else np.empty((len(names), 0))


def check_values(data: Array, names: list[str]) -> None:
    """Refuse data, of shape (n_channels, n_times), that no fit can use."""
    if np.iscomplexobj(data):
        raise TypeError("The data are complex. Use apply_smc_band for oscillatory sources.")
    broken = np.flatnonzero(~np.isfinite(data).all(axis=1))
    if len(broken):
        raise ValueError(
            f"The data hold NaN or infinity in {name_some(names[row] for row in broken)}. "
            "Repair those channels, or add them to info['bads']."
        )
    if not data.any():
        raise ValueError("The data are all zero. Check that the right recording was passed.")
