"""The options of a fit, checked once."""

from dataclasses import dataclass, fields
from numbers import Integral, Real
from typing import Any, Literal

import numpy as np

#: A fit that would need more working memory than this (bytes) is refused.
MEMORY_LIMIT = 16 * 2**30
#: A position error beyond this (m) is a slip of the unit.
LARGEST_POSITION_ERROR = 0.1
#: The search over mirror pairs has a bit for each dipole.
MOST_MIRRORED = 40


def check_integer(name: str, value: Any, least: int) -> int:
    """Return `value` as an int, if it is an integer of at least `least`."""
    if isinstance(value, bool) or not isinstance(value, Integral):
        raise TypeError(f"{name} must be an integer of at least {least}, got {value!r}.")
    if value < least:
        raise ValueError(f"{name} must be at least {least}, got {value}.")
    return int(value)


def check_positive(name: str, value: Any, expected: str = "a positive number") -> float:
    """Return `value` as a float, if it is positive and finite."""
    if isinstance(value, bool) or not isinstance(value, Real | str):
        raise TypeError(f"{name} must be {expected}, got {value!r}.")
    if isinstance(value, str) or not 0 < float(value) < np.inf:
        raise ValueError(f"{name} must be {expected}, got {value!r}.")
    return float(value)


def check_finite(name: str, values: Any) -> Any:
    """Return `values` as a float array, if they are real and finite."""
    if np.iscomplexobj(values):
        raise TypeError(f"{name} must be real. Put real and imaginary parts side by side.")
    array = np.asarray(values, float)
    if not np.isfinite(array).all():
        raise ValueError(f"{name} holds NaN or infinity. Remove or replace those values.")
    return array


def _check_position_error(value: Any) -> float:
    if not isinstance(value, bool) and isinstance(value, Real) and value == 0:
        return 0.0
    error = check_positive("coreg_std", value, "'auto', 0 or a positive length in m")
    if error > LARGEST_POSITION_ERROR:
        raise ValueError(f"coreg_std is in m, got {error:g}. For 3 mm, pass 0.003.")
    return error


@dataclass(frozen=True)
class Options:
    """The model and the sampler's size; see `mne_smc.apply_smc` for each meaning."""

    moment_std: float | Literal["auto"] = "auto"
    noise_model: Literal["auto", "fixed"] = "auto"
    poisson_mean: float = 0.25
    max_dipoles: int = 10
    n_dipoles: int | None = None
    n_particles: int = 1000
    subgrid: bool | Literal["auto"] = "auto"
    coreg_std: float | Literal["auto"] = "auto"
    symmetric: bool = False

    def __post_init__(self) -> None:
        checked: dict[str, Any] = {
            "poisson_mean": check_positive("poisson_mean", self.poisson_mean),
            "max_dipoles": check_integer("max_dipoles", self.max_dipoles, 1),
            "n_particles": check_integer("n_particles", self.n_particles, 2),
        }
        if not (isinstance(self.moment_std, str) and self.moment_std == "auto"):
            expected = "'auto' or a positive number in A·m (20e-9, say)"
            checked["moment_std"] = check_positive("moment_std", self.moment_std, expected)
        if not isinstance(self.noise_model, str) or self.noise_model not in ("auto", "fixed"):
            raise ValueError(f"noise_model must be 'auto' or 'fixed', got {self.noise_model!r}.")
        if not (isinstance(self.subgrid, bool) or self.subgrid == "auto"):
            raise ValueError(f"subgrid must be 'auto', True or False, got {self.subgrid!r}.")
        if not (isinstance(self.coreg_std, str) and self.coreg_std == "auto"):
            checked["coreg_std"] = _check_position_error(self.coreg_std)
        if not isinstance(self.symmetric, bool | np.bool_):
            raise TypeError(f"symmetric must be True or False, got {self.symmetric!r}.")
        checked["symmetric"] = bool(self.symmetric)
        if self.symmetric and self.max_dipoles > MOST_MIRRORED:
            raise ValueError(
                f"symmetric=True allows max_dipoles={MOST_MIRRORED} at most. Lower it."
            )
        if self.n_dipoles is not None:
            checked["n_dipoles"] = check_integer("n_dipoles", self.n_dipoles, 0)
            if self.n_dipoles > self.max_dipoles:
                raise ValueError(
                    f"n_dipoles={self.n_dipoles} is above max_dipoles={self.max_dipoles}. "
                    "Raise max_dipoles."
                )
        for name, value in checked.items():  # Plain Python numbers can be saved as JSON.
            object.__setattr__(self, name, value)

    @classmethod
    def from_keywords(cls, keywords: dict[str, Any], others: tuple[str, ...] = ()) -> "Options":
        """Make options from a function's ``**options``, of which it handles `others` itself."""
        known = [field.name for field in fields(cls)]
        if unknown := [key for key in keywords if key not in known]:
            raise TypeError(
                f"{unknown[0]!r} is not an option here. Choose from {', '.join([*known, *others])}."
            )
        return cls(**keywords)

    @property
    def wants_subgrid(self) -> bool:
        """Whether dipoles should leave the grid where the source space allows it."""
        return self.noise_model == "auto" if self.subgrid == "auto" else bool(self.subgrid)

    def check_memory(self, n_gain: int, n_sources: int, n_times: int) -> None:
        """Refuse a fit beyond the memory limit; `n_gain` is the number of entries in the gain."""
        width = self.max_dipoles + 10  # with the room for satellites and proposals
        needs = {
            "Lower n_particles or max_dipoles": 200 * self.n_particles * width,
            "Lower max_dipoles": 4000 * width**2 + 32 * width * n_sources,
            "Use a coarser source space": 16 * n_gain,
            "Shorten the window or decimate the data": 48 * n_times * n_gain // (3 * n_sources),
        }
        if sum(needs.values()) > MEMORY_LIMIT:
            raise ValueError(
                f"This fit would need about {sum(needs.values()) / 2**30:.0f} GiB of memory, above "
                f"the limit of {MEMORY_LIMIT // 2**30} GiB. {max(needs, key=needs.__getitem__)}."
            )
