"""Keep the good dipoles of many fits, and describe their clusters."""

from dataclasses import dataclass, replace
from numbers import Real
from typing import Any, NamedTuple

import numpy as np
import pandas as pd
from mne.transforms import apply_trans
from scipy.special import chdtri

from ..._core.common import Array
from ..anatomy import Anatomy, SubjectsDir, find_anatomy
from ..record import Fit, FitSet
from ..regions import name_region, share_out
from ..table import ORIENTATION, POSITIONS, describe_position, label_columns, make_set_table
from .frame import finished, mri_positions
from .mixture import SPREADS, find_foci

CLUSTER_COLUMNS = {
    "cluster": int,
    "n_spikes": int,
    **dict.fromkeys(POSITIONS, float),
    "label": object,
    "spread_mm": float,
    **dict.fromkeys(ORIENTATION, float),
    "peak_time_s": float,
    "peak_amplitude_nAm": float,
    "region": object,
    "region_radius_mm": float,
}


@dataclass(frozen=True)
class Limits:
    """What a dipole has to meet; see `SMCResults.get_clusters`."""

    min_explained_variance: float
    max_region_radius: float
    min_moment: float
    max_moment: float
    min_share: float
    min_spikes: int

    def __post_init__(self) -> None:
        # The upper ends catch percent, mm and nAm.
        for name, most, expected in (
            ("min_explained_variance", 1, "between 0 and 1"),
            ("max_region_radius", 1, "in m (0.03 for 30 mm)"),
            ("min_moment", 1e-3, "in A·m (50e-9 for 50 nAm)"),
            ("max_moment", 1e-3, "in A·m (500e-9 for 500 nAm)"),
            ("min_share", 1, "between 0 and 1"),
            ("min_spikes", np.inf, "a number of spikes"),
        ):
            value = getattr(self, name)
            unlimited = name.startswith("max") and value == np.inf
            if not isinstance(value, Real) or not (0 <= float(value) <= most or unlimited):
                raise ValueError(f"{name} must be {expected}, got {value!r}.")

    def find_fault(self, row: Any, share: float) -> str:
        """Say why a row of the table of dipoles is left out; nothing if it is kept."""
        moment, radius = abs(row.peak_amplitude_nAm), row.region_radius_mm
        if row.explained_variance < self.min_explained_variance:
            least = self.min_explained_variance
            return f"explained variance: {row.explained_variance:.0%}, below {least:.0%}"
        if share < self.min_share:
            return f"weak: {share:.0%} of the strongest dipole's power, below {self.min_share:.0%}"
        if radius > 1e3 * self.max_region_radius:
            return f"region radius: {radius:.0f} mm, above {1e3 * self.max_region_radius:g}"
        if moment < 1e9 * self.min_moment:
            return f"moment: {moment:.0f} nAm, below {1e9 * self.min_moment:g}"
        if moment > 1e9 * self.max_moment:
            return f"moment: {moment:.0f} nAm, above {1e9 * self.max_moment:g}"
        return ""


class Clusters(NamedTuple):
    """The tables of `SMCResults.get_clusters`."""

    clusters: pd.DataFrame
    members: pd.DataFrame


def _shares(fit: Fit) -> Array:
    """Return the power of each dipole's whitened field, over that of the strongest."""
    if fit.n_dipoles < 2:
        return np.ones(fit.n_dipoles)
    gains = fit.fields[fit.n_dipoles] @ fit.get_whitener().T
    power = (np.einsum("kor,kot->krt", gains, fit.found.moments) ** 2).sum(axis=(1, 2))
    return power / power.max()


def _mean_direction(directions: Array) -> Array:
    """Average axes, so that a spike whose other phase is the larger does not cancel the rest."""
    axis = np.linalg.svd(directions, full_matrices=False)[2][0]
    return axis if (directions @ axis).sum() >= 0 else -axis


def _centre_radius(positions: Array, covariances: Array, errors: Array) -> float:
    """Return the radius (m) that holds a cluster's centre with a probability of 95%.

    The head model's `errors` move all dipoles alike, so only the rest averages out.
    """
    own = covariances - errors[:, None, None] ** 2 * np.eye(3)
    spread = positions.var(axis=0).mean() - np.median(np.trace(own, axis1=1, axis2=2)) / 3
    precision = np.linalg.inv(own + max(spread, SPREADS[0] ** 2) * np.eye(3)).sum(axis=0)
    variance = 1 / np.linalg.eigvalsh(precision)[0] + np.mean(errors**2)
    return float(np.sqrt(chdtri(3, 0.05) * variance))


def _describe(
    centre: Array, positions: Array, directions: Array, rows: pd.DataFrame, anatomy: Anatomy
) -> dict[str, Any]:
    """Describe a cluster from its dipoles, which are in the MRI frame."""
    to_head = np.linalg.inv(anatomy.layout.head_to_mri)
    head, direction = apply_trans(to_head, centre), to_head[:3, :3] @ _mean_direction(directions)
    point = int(np.linalg.norm(anatomy.layout.positions - head, axis=1).argmin())
    return {
        "n_spikes": rows["fit"].nunique(),
        **describe_position(head, anatomy),
        "label": anatomy.label(point, head),
        "spread_mm": 1e3 * np.sqrt(((positions - centre) ** 2).sum(axis=1).mean()),
        **dict(zip(ORIENTATION, direction / np.linalg.norm(direction), strict=True)),
        "peak_time_s": np.median(rows["peak_time_s"]),
        "peak_amplitude_nAm": np.median(rows["peak_amplitude_nAm"].abs()),
    }


def _with_empty_fits(table: pd.DataFrame, fits: FitSet) -> pd.DataFrame:
    """Add a row for each fit that failed or has no dipole."""
    rows = table.to_dict("records")
    for index, (fit, label) in enumerate(zip(fits.fits, label_columns(fits), strict=True)):
        if fit is None or not fit.n_dipoles:
            why = f"failed: {fits.errors.get(index, 'no result')}" if fit is None else "no dipole"
            rows.append(label | {"fit": index, "n_dipoles": 0, "cluster": 0, "left_out": why})
    rows.sort(key=lambda row: row["fit"])
    return pd.DataFrame(rows, columns=table.columns)


def find_clusters(
    fits: FitSet, limits: Limits, subject: str | None, subjects_dir: SubjectsDir, parc: str | None
) -> Clusters:
    """Cluster the dipoles that meet the limits."""
    done = finished(fits)
    anatomy = find_anatomy(done[0].layout, subject, subjects_dir, parc)
    table = make_set_table(fits, subject=subject, subjects_dir=subjects_dir, parc=parc)
    shares = np.concatenate([_shares(fit) for fit in done])
    pairs = zip(table.itertuples(), shares, strict=True)
    faults = np.array([limits.find_fault(row, share) for row, share in pairs], object)

    turns = [(fit, fit.layout.head_to_mri[:3, :3]) for fit in done]
    covariances = np.concatenate([turn @ fit.found.position_cov @ turn.T for fit, turn in turns])
    directions = np.vstack([fit.orientations @ turn.T for fit, turn in turns])
    positions, kept = mri_positions(done), np.flatnonzero(faults == "")
    errors = np.array([fit.posterior.position_error for fit in done for _ in range(fit.n_dipoles)])
    maps = [x for fit in done for x in share_out(fit, replace(anatomy, layout=fit.layout))]
    described = []
    for centre, own in find_foci(positions[kept], covariances[kept]):
        own = kept[own]
        row = _describe(centre, positions[own], directions[own], table.iloc[own], anatomy)
        row["region"] = name_region([maps[k] for k in own])
        radius = _centre_radius(positions[own], covariances[own], errors[own])
        row["region_radius_mm"] = 1e3 * radius
        if row["n_spikes"] >= limits.min_spikes:
            described.append((row, own))
    described.sort(key=lambda item: -item[0]["n_spikes"])

    numbers = np.zeros(len(table), int)
    for number, (row, own) in enumerate(described, 1):
        row["cluster"] = numbers[own] = number
    faults[(faults == "") & (numbers == 0)] = "scattered"
    clusters = pd.DataFrame([row for row, _ in described], columns=list(CLUSTER_COLUMNS)).astype(
        CLUSTER_COLUMNS
    )
    return Clusters(
        clusters, _with_empty_fits(table.assign(cluster=numbers, left_out=faults), fits)
    )
