"""The sampler alone, through the package's internals: its threads and its likelihood."""

from functools import partial

import mne
import numpy as np
import simulations
from methods import show
from timing import compare, seconds

import mne_smc
from mne_smc._core.fit import ESS_RATIO
from mne_smc._core.kernels.likelihood import make_stack
from mne_smc._core.kernels.moves import scan
from mne_smc._core.kernels.state import Population
from mne_smc._core.model.noise import infer_noise
from mne_smc._core.model.problem import Problem, make_problem
from mne_smc._core.options import Options
from mne_smc._core.samplers.dipoles import DipoleModel
from mne_smc._core.samplers.tempering import temper
from mne_smc._core.threads import Threads


def _pose(operator: mne_smc.SMCOperator, evoked: mne.Evoked, options: Options) -> Problem:
    data, sources = np.sqrt(evoked.nave) * evoked.get_data(operator.ch_names), operator._sources
    noise = None
    if options.noise_model == "auto":
        noise = infer_noise(sources, data, lambda _: np.empty((0, operator.rank)))
    with Threads() as threads:
        return make_problem(sources, data, noise, evoked.nave**-0.5, options, threads)


def thread_scaling(operator: mne_smc.SMCOperator, evoked: mne.Evoked) -> None:
    """Time the whole tempering loop on one thread and on two."""
    problem, grid = _pose(operator, evoked, Options()), operator._sources.space.grid

    def sample(n_threads: int) -> None:
        with Threads(n_threads) as threads:
            model = DipoleModel(problem.likelihood, grid, problem.prior, threads)
            temper(model, 1000, np.random.default_rng(0), ESS_RATIO)

    compare("The sampler, 1 / 2 threads", partial(sample, 1), partial(sample, 2), 15)


def evaluation_cost() -> None:
    """Time the likelihood of a new third dipole, beside its arithmetic at BLAS's speed."""
    matrix = np.ones((600, 600))
    with Threads():
        peak = 2 * 600**3 / min(seconds(lambda: matrix @ matrix) for _ in range(20))
    case = simulations.on_grid([1, 1], True, np.random.default_rng(0))
    operator = mne_smc.make_smc_operator(case.evoked.info, case.forward, case.noise_cov)
    base = Population(np.array([2]), np.arange(10)[None], np.zeros((1, 10, 4)), np.zeros(1, int))
    for name, options in (("defaults", Options()), ("paper's", Options(**simulations.PAPER))):
        likelihood = _pose(operator, case.evoked, options).likelihood
        n_sources, _, n_modes = likelihood.gain.shape
        arguments = likelihood, operator._sources.space.grid, base, 0.0, np.empty(n_sources)
        stacks = [make_stack(likelihood, 10) for _ in range(20)]  # None remembers a block.
        best = min(
            seconds(partial(scan, *arguments, stack, np.array([0, n_sources]))) for stack in stacks
        )
        n_columns = likelihood.data.shape[1]
        # Three Gram blocks, the products with the data unless they are tabled, and the rows of Z.
        products = 27 * n_modes + 3 * n_modes * n_columns * (not len(likelihood.table))
        flops = 2 * (products + 9 * n_columns * (6 if likelihood.dof else 4))
        figures = {"µs": 1e6 * best / n_sources, "arithmetic µs": 1e6 * flops / peak}
        show(f"One evaluation, {name}", {**figures, "flops": flops, "BLAS GFLOP/s": peak / 1e9})
