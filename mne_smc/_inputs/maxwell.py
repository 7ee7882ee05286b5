"""What Maxwell filtering did to the data, so that the gain and the noise can follow.

The filter confines the data to some 80 directions, and amplifies the noise in some of them a
hundredfold. An unfiltered covariance knows none of this, and dipoles would be fitted to that noise.
"""

from contextlib import suppress
from typing import Any, NamedTuple

import mne
import numpy as np
from mne.io.constants import FIFF
from scipy.optimize import least_squares

from .._core.common import Array
from .._utils.logging import log_level
from .channels import index_of, sensor_groups
from .ica import ROUNDING_POWER
from .recording import Recording
from .roughness import is_too_rough

#: MNE's defaults: the origin (m), the two orders, and the weight of magnetometers.
ORIGIN, INNER_ORDER, OUTER_ORDER, MAG_SCALE = (0.0, 0.0, 0.04), 8, 3, 100.0
#: The rank that each usual inner order leaves, with no regularisation.
ORDER_OF_RANK = {(order + 1) ** 2 - 1: order for order in range(6, 10)}


class Expansion(NamedTuple):
    """The settings of a Maxwell filter."""

    origin: Array
    frame: str
    inner_order: int
    outer_order: int
    rank: int
    n_channels: int  # that went into the filter


class Maxwell(NamedTuple):
    """A Maxwell filter, from the channels that went into it to those that are fitted."""

    rank: int
    inputs: list[str]
    input_types: Array
    matrix: Array | None  # (n_fitted, n_inputs); None if it cannot be rebuilt
    exact: bool  # False if the matrix is a stand-in, made from a part of the inputs


def recorded_expansion(info: mne.Info) -> Expansion | None:
    """Return the filter that `info` records, if any."""
    steps = [step.get("max_info", {}).get("sss_info", {}) for step in info["proc_history"]]
    record = next((step for step in steps if "in_order" in step), None)
    if record is None:
        return None
    n_inner = (int(record["in_order"]) + 1) ** 2 - 1
    return Expansion(
        np.array(record.get("origin", ORIGIN), float),
        "meg" if record.get("frame") == FIFF.FIFFV_COORD_DEVICE else "head",
        int(record["in_order"]),
        int(record.get("out_order", OUTER_ORDER)),
        int(np.sum(record["components"][:n_inner])) if "components" in record else n_inner,
        int(record.get("nchan", 0)),
    )


def _sensors(channels: list[dict[str, Any]], info: mne.Info) -> mne.Info:
    """Return a bare info of MEG channels, at the head position of `info`."""
    sensors = mne.create_info([channel["ch_name"] for channel in channels], info["sfreq"], "mag")
    for ours, theirs in zip(sensors["chs"], channels, strict=True):
        ours.update({key: theirs[key] for key in ("loc", "coil_type", "unit")})
    sensors["dev_head_t"] = info["dev_head_t"]
    return sensors


def _inner_basis(sensors: mne.Info, expansion: Expansion) -> tuple[Array, Array] | None:
    """Return the basis of inner fields (columns) and its pseudo-inverse; None if MNE fails."""
    regularised = expansion.rank < (expansion.inner_order + 1) ** 2 - 1
    try:
        with log_level("error"):
            basis, inverse, _, n_inner = mne.preprocessing.compute_maxwell_basis(
                sensors,
                origin=expansion.origin,
                int_order=expansion.inner_order,
                ext_order=expansion.outer_order,
                coord_frame=expansion.frame,
                regularize="in" if regularised else None,
                bad_condition="ignore",
            )
    except (RuntimeError, ValueError):  # Too few channels, say, or no head position.
        return None
    return basis[:, :n_inner], inverse[:n_inner]


def _usual_origins(info: mne.Info) -> list[Array]:
    origins = [np.array(ORIGIN)]
    with suppress(RuntimeError, ValueError), log_level("error"):  # There may be no head shape.
        origins.append(mne.bem.fit_sphere_to_headshape(info, units="m")[1])
    return origins


def detect_expansion(
    info: mne.Info, names: list[str], types: Array, data: Array
) -> Expansion | None:
    """Recognise a Maxwell filter that left no record, such as that of ``average_movements``.

    Filtered data have a low rank, and lie in the span of the inner fields to within rounding error.
    That span is tried for the usual origins, and for others if the rank shows the filter's order.
    """
    most = max(ORDER_OF_RANK)
    if len(names) <= most:
        return None
    weights = np.where(types == "mag", MAG_SCALE, 1.0)[:, None]
    scaled = weights * data[:, :: 1 + data.shape[1] // (4 * most)]
    gram = scaled.T @ scaled if scaled.shape[1] < len(scaled) else scaled @ scaled.T
    power = np.linalg.eigvalsh(gram)[::-1]
    if not power[0] or power[most:].sum() > ROUNDING_POWER * power.sum():
        return None
    # With enough samples the rank shows the order, and the origin can then be searched for.
    ranks = [
        rank
        for rank in ORDER_OF_RANK
        if rank + 2 < len(power) and power[rank - 1] > 100 * np.abs(power[rank:]).max()
    ]
    channels = [info["chs"][row] for row in index_of(names, info.ch_names)]
    origins = _usual_origins(info)
    if not ranks and all(is_too_rough(scaled, weights, channels, info, at) for at in origins):
        return None
    rank = ranks[-1] if ranks else (INNER_ORDER + 1) ** 2 - 1
    guess = Expansion(np.array(ORIGIN), "head", ORDER_OF_RANK[rank], OUTER_ORDER, rank, len(names))
    sensors = _sensors(channels, info)
    scaled /= np.linalg.norm(scaled)

    def outside(origin: Array) -> Array:
        basis = _inner_basis(sensors, guess._replace(origin=origin))
        if basis is None:
            return scaled.ravel()
        span = np.linalg.qr(weights * basis[0])[0]
        return (scaled - span @ (span.T @ scaled)).ravel()

    misfit, origin = min(
        ((np.sum(outside(origin) ** 2), origin) for origin in origins),
        key=lambda pair: pair[0],
    )
    if misfit > ROUNDING_POWER and ranks:
        search = least_squares(outside, origin, x_scale=0.01, gtol=None, xtol=1e-7, max_nfev=15)
        misfit, origin = 2 * search.cost, search.x
    return guess._replace(origin=origin) if misfit <= ROUNDING_POWER else None


def find_expansion(
    info: mne.Info, names: list[str], types: Array, recording: Recording | None
) -> Expansion | None:
    """Return the Maxwell filter that the MEG channels went through, on record or not."""
    rows = sensor_groups(types).get("meg")
    if rows is None:
        return None
    expansion = recorded_expansion(info)
    if expansion is None and recording is not None:
        meg = [names[row] for row in rows]
        return detect_expansion(info, meg, types[rows], next(recording.finite_trials(meg)))
    return expansion


def rebuild_filter(
    expansion: Expansion, info: mne.Info, forward: mne.Forward, names: list[str]
) -> Maxwell:
    """Rebuild a filter over all MEG channels of the forward solution; `names` are fitted."""
    gain, fitted = forward["sol"]["data"], set(names)
    rows = dict(zip(forward["sol"]["row_names"], gain, strict=True))
    channels = [
        channel
        for channel in sorted(forward["info"]["chs"], key=lambda channel: channel["ch_name"])
        if channel["kind"] == FIFF.FIFFV_MEG_CH
        and channel["ch_name"] in rows
        and (channel["ch_name"] in fitted or np.isfinite(rows[channel["ch_name"]]).all())
    ]
    sensors = _sensors(channels, info)
    basis = _inner_basis(sensors, expansion)
    matrix = None if basis is None else basis[0][index_of(names, sensors.ch_names)] @ basis[1]
    # A few channels more or less hardly change the filter.
    exact = basis is not None and len(channels) >= 0.95 * expansion.n_channels
    return Maxwell(
        expansion.rank, sensors.ch_names, np.array(sensors.get_channel_types()), matrix, exact
    )


def check_filter(maxwell: Maxwell, expansion: Expansion, types: Array, doubts: list[str]) -> None:
    """Add to `doubts` if the gain cannot follow the filter, and that matters."""
    # All magnetometers, or all gradiometers, are enough to resolve the inner fields, so the
    # unfiltered gain suits them. It does not suit a part of the helmet.
    share = sum({"mag": 1 / 3, "grad": 2 / 3}[kind] for kind in set(types))
    if not maxwell.exact and len(types) < 0.9 * share * expansion.n_channels:
        doubts.append(
            f"The data were Maxwell filtered to rank {expansion.rank} over {expansion.n_channels} "
            f"channels, but the forward solution has only {len(maxwell.inputs)}, so it cannot be "
            "filtered alike and amplitudes may be off. Compute it for all MEG channels."
        )
