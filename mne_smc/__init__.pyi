from . import datasets, metrics, viz
from ._calls.apply import apply_smc
from ._calls.band import apply_smc_band
from ._calls.batch import apply_smc_epochs, apply_smc_windows
from ._calls.components import apply_smc_ica
from ._calls.group import apply_smc_group
from ._core.arrays import fit_arrays, fit_full_smc
from ._core.estimates.locations import Particles
from ._core.estimates.posterior import Configuration, Posterior
from ._core.samplers.semilinear import SemilinearPosterior, fit_semilinear
from ._core.samplers.tempering import History
from ._inputs.operator import SMCOperator, make_smc_operator
from ._results.group import SMCGroup
from ._results.reading import read_smc
from ._results.result import SMCResult
from ._results.results import SMCResults
from ._template.forward import make_standard_forward

__version__: str
__all__ = [
    "Configuration",
    "History",
    "Particles",
    "Posterior",
    "SMCGroup",
    "SMCOperator",
    "SMCResult",
    "SMCResults",
    "SemilinearPosterior",
    "apply_smc",
    "apply_smc_band",
    "apply_smc_epochs",
    "apply_smc_group",
    "apply_smc_ica",
    "apply_smc_windows",
    "datasets",
    "fit_arrays",
    "fit_full_smc",
    "fit_semilinear",
    "make_smc_operator",
    "make_standard_forward",
    "metrics",
    "read_smc",
    "viz",
]
