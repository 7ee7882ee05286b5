"""Compare the rank that the user states with those of the covariance and of the channels."""

from numbers import Integral
from typing import TypeAlias

import numpy as np
from mne.utils import logger

from ..._core.common import Array
from ..channels import ELECTRODES, sensor_groups
from .processing import Sensors

Rank: TypeAlias = dict[str, int] | str | None

#: Removing artefacts costs less than this share of the rank. A larger loss points to a PCA.
LARGE_LOSS = 1 / 3


def requested_ranks(rank: Rank, types: Array) -> dict[str, int]:
    """Return the ranks that the user stated, by kind of sensor."""
    if rank is None or (isinstance(rank, str) and rank in ("info", "full")):
        return {}
    if not isinstance(rank, dict):
        error = ValueError if isinstance(rank, str) else TypeError
        raise error(f"rank must be None, 'info', 'full' or like dict(meg=70), got {rank!r}.")
    for key, value in rank.items():
        known = key in ("meg", "mag", "grad", "eeg", "seeg", "ecog", "dbs")
        if not known or not isinstance(value, Integral) or value < 1:
            raise ValueError(f"rank must map sensor types to positive integers, got {rank!r}.")
    ranks = {key: int(value) for key, value in rank.items()}
    present = [kind for kind in ("mag", "grad") if kind in types]
    if "meg" not in ranks and any(kind in ranks for kind in present):
        if not all(kind in ranks for kind in present):
            raise ValueError(
                f"rank={rank!r} covers one type of MEG sensor, but the two are whitened together. "
                "Give both, or their joint rank as 'meg'."
            )
        ranks["meg"] = sum(ranks[kind] for kind in present)
    for group, rows in sensor_groups(types).items():
        if ranks.get(group, 0) > len(rows):
            raise ValueError(
                f"rank[{group!r}]={ranks[group]} exceeds the {len(rows)} good channels. "
                "Lower it, or pass rank=None."
            )
    return ranks


def nominal_rank(sensors: Sensors, available: int) -> int:
    """Return the rank that one kind of sensor should have, if projection leaves `available`."""
    if sensors.maxwell is None:
        return available
    return int(np.clip(sensors.maxwell.rank - sensors.removed.shape[1], 1, available))


def claimed_rank(rank: int | str | None, available: int, nominal: int) -> int:
    """Return the rank that the user's argument stands for, or 0 if it is to be estimated."""
    if isinstance(rank, str):
        return available if rank == "full" else nominal
    return rank or 0


def check_rank(
    group: str, claimed: int, usable: int, nominal: int, sensors: Sensors, doubts: list[str]
) -> None:
    """Add to `doubts` if the covariance's rank, `usable`, is below the claimed or the nominal."""
    # The electrodes' common mode is dropped whether or not the user counted it.
    common_mode = 1 if group in ELECTRODES and usable == nominal else 0
    if sensors.maxwell is not None and min(claimed, usable) > nominal:
        doubts.append(
            f"The rank argument implies {claimed} for meg, but Maxwell filtering left rank "
            f"{nominal}, which is used instead. Pass rank=None to estimate it."
        )
    elif claimed > usable + common_mode:
        doubts.append(
            f"The rank argument implies {claimed} for {group}, but the noise covariance has rank "
            f"{usable}, which is used instead. Pass rank=None to estimate it."
        )
    elif usable < nominal and not claimed and sensors.maxwell is None:
        if nominal - usable > LARGE_LOSS * nominal:
            doubts.append(
                f"The noise covariance has rank {usable} where the {group} channels should have "
                f"{nominal}, and nothing records why. The gain cannot be treated alike, so "
                "amplitudes may be off. Keep all components, or pass the ICA as ica."
            )
        else:
            logger.info(
                "    The covariance has lost %d directions. If to ICA, pass it as ica.",
                nominal - usable,
            )
