"""Which channels a fit uses, and which of their combinations carry no information."""

import mne
import numpy as np
from mne.utils import logger
from scipy.linalg import orth

from .._core.common import Array
from .._utils.logging import warn
from .messages import name_some
from .references import ELECTRODES, describe_left_out, find_non_electrodes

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


def index_of(names: list[str], within: list[str]) -> Array:
    """Return where each name stands in another list."""
    lookup = {name: index for index, name in enumerate(within)}
    return np.array([lookup[name] for name in names], int)


def pick_channels(
    info: mne.Info,
    forward: mne.Forward,
    cov: mne.Covariance | None,
    doubts: list[str] | None = None,
) -> list[str]:
    """Return the good channels that all inputs share, sorted so that no input's order matters.

    The warning about channels that are no electrodes goes to `doubts`, or else is issued.
    """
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
            find_non_electrodes(info, shared - bads)  # A bipolar montage is the likelier cause.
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
    left_out = find_non_electrodes(info, shared - bads)
    names = sorted(shared - bads - set(left_out))
    if not names:
        raise ValueError(f"No channel can be fitted. {describe_left_out(left_out)}")
    if left_out:
        report = warn if doubts is None else doubts.append
        report(describe_left_out(left_out))
    return names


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


def spread_rows(vectors: Array, columns: list[str], names: list[str]) -> Array:
    """Return vectors (rows) over the channels `names`, with zeros where `columns` lack them."""
    wanted = set(names)
    shared = [name for name in columns if name in wanted]
    spread = np.zeros((len(vectors), len(names)))
    spread[:, index_of(shared, names)] = vectors[:, index_of(shared, columns)]
    return spread


def projector_vectors(projs: list[mne.Projection], names: list[str]) -> Array:
    """Return the vectors (rows) of projectors, applied or not, on the named channels."""
    blocks = [spread_rows(proj["data"]["data"], proj["data"]["col_names"], names) for proj in projs]
    return np.vstack([np.empty((0, len(names))), *blocks])


def projector_patterns(projs: list[mne.Projection], names: list[str], types: Array) -> Array:
    """Return the projectors' vectors (rows) and the electrodes' common modes.

    Ignoring those makes the fit the same for any reference of data, covariance and gain.
    """
    common_modes = np.array([types == kind for kind in ELECTRODES], float)
    return np.vstack([common_modes, projector_vectors(projs, names)])


def span_patterns(patterns: Array, types: Array) -> Array:
    """Return an orthonormal basis (columns) of patterns (rows), in each kind of sensor apart.

    In SI units, the MEG part of a pattern over MEG and EEG would pass for rounding error.
    """
    blocks = []
    for rows in sensor_groups(types).values():
        own = patterns[:, rows][patterns[:, rows].any(axis=1)]
        own = own / np.linalg.norm(own, axis=1, keepdims=True)
        # The tolerance merges copies of a vector that were rounded to single precision.
        basis = orth(own.T, rcond=1e-5) if len(own) else own.T
        blocks.append(np.zeros((len(types), basis.shape[1])))
        blocks[-1][rows] = basis
    return np.hstack(blocks)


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
