from . import datasets, metrics, viz
from ._apply import apply_smc
from ._band import apply_smc_band
from ._batch import SMCResults, apply_smc_epochs, apply_smc_windows
from ._core.arrays import fit_arrays
from ._core.full import fit_full_smc
from ._core.locations import Particles
from ._core.posterior import Configuration, Posterior
from ._core.semilinear import SemilinearPosterior, fit_semilinear
from ._core.tempering import History
from ._io import read_smc
from ._operator import SMCOperator, make_smc_operator
from ._result import SMCResult

__version__: str
__all__ = [
    "Configuration",
    "History",
    "Particles",
    "Posterior",
    "SMCOperator",
    "SMCResult",
    "SMCResults",
    "SemilinearPosterior",
    "apply_smc",
    "apply_smc_band",
    "apply_smc_epochs",
    "apply_smc_windows",
    "datasets",
    "fit_arrays",
    "fit_full_smc",
    "fit_semilinear",
    "make_smc_operator",
    "metrics",
    "read_smc",
    "viz",
]
