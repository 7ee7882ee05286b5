"""Which samples a fit uses."""

from numbers import Real

import numpy as np

from .._core.common import Array


def find_window(times: Array, sfreq: float, tmin: float | None, tmax: float | None) -> slice:
    """Return the samples from the one nearest `tmin` to the one nearest `tmax`, as MNE crops."""
    step = 1 / sfreq
    for name, value in (("tmin", tmin), ("tmax", tmax)):
        if value is None:
            continue
        if isinstance(value, bool) or not isinstance(value, Real):
            raise TypeError(f"{name} must be a time in seconds or None, got {value!r}.")
        if not times[0] - step <= value <= times[-1] + step:
            in_range = times[0] - step <= value / 1e3 <= times[-1] + step
            hint = f" If that is in milliseconds, pass {name}={value / 1e3:g}." if in_range else ""
            raise ValueError(
                f"{name}={value} is outside the data, which span {times[0]:.4g} to "
                f"{times[-1]:.4g} s. Times are in seconds, not milliseconds.{hint}"
            )
    last = times[-1] if tmax is None else tmax
    first = tmin if tmin is not None else 0.0 if times[0] <= 0 < last else times[0]
    if tmin is not None and tmax is not None and tmin > tmax:
        raise ValueError(f"tmin={tmin} is after tmax={tmax}. Swap them.")
    start, stop = (int(np.abs(times - time).argmin()) for time in (first, last))
    return slice(start, stop + 1)
