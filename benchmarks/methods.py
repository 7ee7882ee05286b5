"""mne-smc and its peers behind one call, and the figures that compare them."""

from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from simulations import Array, Case, conductor

import mne_smc
from mne_smc.metrics import count_error, localization_error


class Estimate(NamedTuple):
    """Positions (m) and, if the method has them, the points of each 95% credible region."""

    positions: Array
    regions: list[Array] | None = None


def _where(dipoles: list[mne.Dipole]) -> Array:
    return np.reshape([dipole.pos[0] for dipole in dipoles], (-1, 3))


def smc(case: Case, **options: Any) -> Estimate:
    """Run mne-smc."""
    window = dict(zip(("tmin", "tmax"), case.window, strict=True))
    result = mne_smc.apply_smc(*case.inputs, **{"rng": 0, **window, **options})
    return Estimate(_where(result.dipoles), result.get_credible_regions())


def rap_music(case: Case) -> Estimate:
    """Run RAP-MUSIC, told the true count."""
    return Estimate(_where(mne.beamformer.rap_music(*case.cropped, n_dipoles=len(case.truth))))


def fit_dipole(case: Case) -> Estimate:
    """Run MNE's single dipole fit at the field's peak, in the true MEG head model."""
    evoked = case.cropped[0]
    peak = evoked.times[evoked.copy().pick("grad").data.var(axis=0).argmax()]
    head = conductor("meg"), case.forward["mri_head_t"]
    return Estimate(mne.fit_dipole(evoked.crop(peak, peak), case.noise_cov, *head)[0].pos)


def mixed_norm(case: Case) -> Estimate:
    """Run the reweighted mixed-norm solver, with the alpha of MNE's example."""
    settings = {"alpha": 40, "n_mxne_iter": 10, "loose": 1.0, "depth": 0.9}
    return Estimate(
        _where(mne.inverse_sparse.mixed_norm(*case.cropped, return_as_dipoles=True, **settings))
    )


def mean_and_error(values: list[float], digits: int = 2) -> str:
    """Write the mean of the finite values with its standard error."""
    finite = np.array(values, float)[np.isfinite(values)]
    if len(finite) < 2:
        return ""
    return f"{finite.mean():.{digits}f} ± {finite.std(ddof=1) / np.sqrt(len(finite)):.{digits}f}"


def assess(method: Callable[[Case], Estimate], cases: Iterable[Case]) -> dict[str, str]:
    """Return a method's accuracy; a true dipole is found within 10 mm."""
    log: dict[str, list[float]] = defaultdict(list)
    for case in cases:
        estimate = method(case)
        log["Δd"].append(count_error(estimate.positions, case.truth))
        log["count right"].append(log["Δd"][-1] == 0)
        distance = cdist(case.truth, estimate.positions)
        pairs = linear_sum_assignment(distance)
        n_found = np.count_nonzero(distance[pairs] <= 0.01)
        log["found"] += [k < n_found for k in range(len(case.truth))]
        log["spurious"].append(len(estimate.positions) - n_found)
        log["Δc"].append(1e3 * localization_error(estimate.positions, case.truth))
        if estimate.regions is not None and not log["Δd"][-1]:
            nearest = cdist(case.truth, case.forward["source_rr"]).argmin(axis=1)
            log["inside"] += [
                nearest[i] in estimate.regions[j] for i, j in zip(*pairs, strict=True)
            ]
    figures = {name: mean_and_error(log[name], 1 if name == "Δc" else 2) for name in log}
    return {"cases": str(len(log["Δd"])), **figures}


def show(label: str, figures: dict[str, Any]) -> None:
    """Print one row."""
    cells = (
        f"{name} {v if isinstance(v, str) else round(float(v), 2)}" for name, v in figures.items()
    )
    print(f"{label:34}", " | ".join(cells), flush=True)
