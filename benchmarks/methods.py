"""mne-smc and its peers behind one call, and the figures that compare them."""

import contextlib
import io
import time
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple

import mne
import numpy as np
from scipy.optimize import linear_sum_assignment
from scipy.spatial.distance import cdist
from simulations import Array, Case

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
    result = mne_smc.apply_smc(*case.inputs, **{"rng": 0, **options})
    return Estimate(_where(result.dipoles), result.get_credible_regions())


def rap_music(case: Case) -> Estimate:
    """Run RAP-MUSIC, told the true count."""
    return Estimate(_where(mne.beamformer.rap_music(*case.inputs, n_dipoles=len(case.truth))))


def trap_music(case: Case) -> Estimate:
    """Run TRAP-MUSIC, told the true count."""
    return Estimate(_where(mne.beamformer.trap_music(*case.inputs, n_dipoles=len(case.truth))))


def mixed_norm(case: Case) -> Estimate:
    """Run the reweighted mixed-norm solver."""
    settings = {"alpha": 40, "n_mxne_iter": 10, "loose": 1.0, "depth": 0.9}
    return Estimate(
        _where(mne.inverse_sparse.mixed_norm(*case.inputs, return_as_dipoles=True, **settings))
    )


def gamma_map(case: Case) -> Estimate:
    """Run gamma-MAP, whose alpha is a noise variance that it does not divide by nave."""
    settings = {
        "alpha": 6 / case.evoked.nave,
        "loose": 1.0,
        "depth": 0.8,
        "maxit": 300,
        "tol": 1e-4,
    }
    try:
        dipoles = mne.inverse_sparse.gamma_map(*case.inputs, return_as_dipoles=True, **settings)
    except Exception as error:  # MNE reports an empty answer with a bare Exception.
        if "No active dipoles" not in str(error):
            raise
        dipoles = []
    return Estimate(_where(dipoles))


def sesame(case: Case, n_particles: int = 100) -> Estimate:
    """Run sesameeg 0.0.3, with its defaults."""
    if not hasattr(np, "in1d"):  # It calls a function that NumPy has dropped.
        np.in1d = lambda values, among, **options: np.isin(values, among, **options).ravel()  # noqa: NPY201
    from sesameeg.mne import prepare_sesame

    with contextlib.redirect_stdout(io.StringIO()):
        solver = prepare_sesame(
            case.forward, case.evoked, n_parts=n_particles, noise_cov=case.noise_cov
        )
        solver.apply_sesame(estimate_dip_mom=False)
    return Estimate(case.forward["source_rr"][np.array(solver.est_locs[-1], int)])


def assess(method: Callable[[Case], Estimate], cases: Iterable[Case]) -> dict[str, float]:
    """Return a method's accuracy and median time; a true dipole is found within 10 mm."""
    log: dict[str, list[float]] = {
        name: [] for name in ("Δd", "Δc", "found", "extra", "covered", "s")
    }
    for case in cases:
        start = time.perf_counter()
        estimate = method(case)
        log["s"].append(time.perf_counter() - start)
        log["Δd"].append(count_error(estimate.positions, case.truth))
        log["Δc"].append(1e3 * localization_error(estimate.positions, case.truth))
        distance = cdist(case.truth, estimate.positions)
        pairs = linear_sum_assignment(distance)
        n_found = np.count_nonzero(distance[pairs] <= 0.01)
        log["found"] += [k < n_found for k in range(len(case.truth))]
        log["extra"].append(len(estimate.positions) - n_found)
        if estimate.regions is not None and not log["Δd"][-1]:
            for true, found in zip(*pairs, strict=True):
                region = case.forward["source_rr"][estimate.regions[found]]
                log["covered"].append(cdist(case.truth[[true]], region).min() <= 0.006)
    return {
        "count right": np.mean(np.equal(log["Δd"], 0)),
        "Δd": np.mean(log["Δd"]),
        "Δd sd": np.std(log["Δd"]),
        "Δc (mm)": np.nanmean(log["Δc"]),
        "Δc sd": np.nanstd(log["Δc"]),
        "found": np.mean(log["found"]),
        "spurious": np.mean(log["extra"]),
        "covered": np.mean(log["covered"]) if log["covered"] else np.nan,
        "median s": np.median(log["s"]),
    }


def show(label: str, figures: dict[str, float]) -> None:
    """Print one row."""
    cells = (f"{name} {value:.2f}" for name, value in figures.items() if np.isfinite(value))
    print(f"{label:34}", "  ".join(cells), flush=True)
