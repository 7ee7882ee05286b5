"""The semi-analytic sampler for any problem ``Y = G(R) Q + E`` (the paper's Section 3)."""

import sys
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np
from numpy.typing import ArrayLike
from scipy.linalg import solve_triangular

from ..common import Array, Seed, make_rng
from ..options import MEMORY_LIMIT, check_finite, check_integer
from ..threads import Threads
from .tempering import History, temper

Parameter = ArrayLike | Callable[[Any], ArrayLike]


#: The bytes that the sampler needs for a particle, beside its value.
PARTICLE_BYTES = 400


def _check_memory(n_bytes: float, cure: str) -> None:
    if n_bytes > MEMORY_LIMIT:
        raise ValueError(
            f"This fit would need about {n_bytes / 2**30:.0f} GiB of memory, above the limit of "
            f"{MEMORY_LIMIT // 2**30} GiB. {cure}."
        )


def _mean(name: str, value: ArrayLike, size: int) -> Array:
    mean = check_finite(name, value)
    if mean.shape not in ((), (size,)):
        raise ValueError(f"{name} must be a number or have shape ({size},), got {mean.shape}.")
    return np.broadcast_to(mean, size)[:, None]


def _root(name: str, value: ArrayLike, size: int) -> Array:
    """Return the Cholesky factor of a matrix, or the diagonal of that of a number or a diagonal."""
    _check_memory(32 * np.size(value), f"Give {name} as a number or a diagonal")
    cov = check_finite(name, value)
    if cov.shape not in ((), (size,), (size, size)):
        raise ValueError(
            f"{name} must be a number or have shape ({size},) or ({size}, {size}), got {cov.shape}."
        )
    try:
        if cov.ndim < 2 and (cov > 0).all():
            return np.broadcast_to(np.sqrt(cov), size)
        if cov.ndim == 2 and np.abs(cov - cov.T).sum() <= 1e-8 * np.abs(cov).sum():
            return np.linalg.cholesky(cov)
    except np.linalg.LinAlgError:
        pass
    raise ValueError(f"{name} must be symmetric and positive definite.")


class _Gaussian:
    """The linear part, integrated out."""

    def __init__(
        self,
        data: ArrayLike,
        design: Callable[[Any], ArrayLike],
        linear: tuple[Parameter, Parameter],
        noise: tuple[ArrayLike, ArrayLike],
    ) -> None:
        _check_memory(40 * np.size(data), "Use fewer data")
        values = check_finite("data", data)
        if values.ndim not in (1, 2) or not values.size:
            raise ValueError(f"data must have shape (n,) or (n, n_columns), got {values.shape}.")
        size = len(values)
        self.design, self.linear, self.columns = design, linear, values.shape[1:]
        self.noise_root = root = _root("noise_cov", noise[1], size)
        self.white = self._whiten(values.reshape(size, -1) - _mean("noise_mean", noise[0], size))
        diagonal = root if root.ndim == 1 else np.diag(root)
        self.log_det = np.log(diagonal).sum() + 0.5 * size * np.log(2 * np.pi)

    def _whiten(self, columns: Array) -> Array:
        if self.noise_root.ndim == 1:
            return columns / self.noise_root[:, None]
        return solve_triangular(self.noise_root, columns, lower=True, check_finite=False)

    def _solve(self, r: Any) -> tuple[Array, Array, Array, Array, Array]:
        """Return Q's prior mean and root, the precision's factor, the misfit and its solve."""
        gain = np.asarray(self.design(r))
        if gain.ndim != 2 or len(gain) != len(self.white):
            raise ValueError(
                f"design(r) must have shape ({len(self.white)}, n_linear), got {gain.shape}."
            )
        _check_memory(32 * gain.size + 48 * gain.shape[1] ** 2, "Give design(r) fewer columns")
        mean, cov = (value(r) if callable(value) else value for value in self.linear)
        size, gain = gain.shape[1], self._whiten(check_finite("design(r)", gain))
        centre, root = _mean("linear_mean", mean, size), _root("linear_cov", cov, size)
        root = np.diag(root) if root.ndim == 1 else root
        misfit, scaled = self.white - gain @ centre, gain @ root
        factor = np.linalg.cholesky(np.eye(size) + scaled.T @ scaled)
        return centre, root, factor, misfit, np.linalg.solve(factor, scaled.T @ misfit)

    def log_likelihood(self, r: Any) -> float:
        _, _, factor, misfit, solved = self._solve(r)
        log_det = self.log_det + np.log(np.diag(factor)).sum()
        return float(0.5 * ((solved**2).sum() - (misfit**2).sum()) - misfit.shape[1] * log_det)

    def conditional(self, r: Any) -> tuple[Array, Array]:
        centre, root, factor, _, solved = self._solve(r)
        half = np.linalg.solve(factor, root.T)
        return (centre + half.T @ solved).reshape(len(centre), *self.columns), half.T @ half


class _Particle(NamedTuple):
    r: Any
    log_prior: float
    log_likelihood: float


@dataclass(frozen=True)
class _Model:
    """The user's prior and proposal, as the tempering loop sees them."""

    gaussian: _Gaussian
    draw_prior: Callable[[np.random.Generator], Any]
    log_prior: Callable[[Any], float]
    propose: Callable[[Any, np.random.Generator], tuple[Any, float]]
    n_moves: int

    def draw(self, n_particles: int, rng: np.random.Generator) -> tuple[list[_Particle], Array]:
        draws = [self.draw_prior(rng)]
        size = max(sys.getsizeof(draws[0]), getattr(draws[0], "nbytes", 0))
        _check_memory(n_particles * (PARTICLE_BYTES + 2 * size), "Lower n_particles")
        draws += [self.draw_prior(rng) for _ in range(n_particles - 1)]
        state = [_Particle(r, self.log_prior(r), self.gaussian.log_likelihood(r)) for r in draws]
        if not all(np.isfinite(particle.log_prior) for particle in state):
            raise ValueError("log_prior is not finite at a value from draw_prior. Make them agree.")
        return state, np.array([particle.log_likelihood for particle in state])

    def select(self, state: list[_Particle], indices: Array) -> list[_Particle]:
        return [state[index] for index in indices]

    def move(
        self, state: list[_Particle], weights: Array, exponent: float, rng: np.random.Generator
    ) -> tuple[list[_Particle], Array]:
        for _ in range(self.n_moves):
            state = [self._step(particle, exponent, rng) for particle in state]
        return state, np.array([particle.log_likelihood for particle in state])

    def _step(self, old: _Particle, exponent: float, rng: np.random.Generator) -> _Particle:
        r, log_ratio = self.propose(old.r, rng)
        log_prior = self.log_prior(r)
        if not log_prior + log_ratio > -np.inf:
            return old
        new = _Particle(r, log_prior, self.gaussian.log_likelihood(r))
        log_ratio += (
            log_prior - old.log_prior + exponent * (new.log_likelihood - old.log_likelihood)
        )
        return new if -rng.exponential() < log_ratio else old


@dataclass(frozen=True, repr=False, eq=False)
class SemilinearPosterior:
    """The posterior of a semi-linear problem, from :func:`fit_semilinear`.

    Attributes
    ----------
    particles : list
        Samples of the non-linear unknown r.
    weights : ndarray, shape (n_particles,)
        Their weights, which sum to 1.
    log_likelihood : ndarray, shape (n_particles,)
        Their marginal log likelihoods.
    history : History
        The course of the tempering.
    """

    particles: list[Any]
    weights: Array
    log_likelihood: Array
    history: History
    _gaussian: _Gaussian

    @property
    def log_evidence(self) -> float:
        """The log density of the data under the model."""
        return float(self.history.log_evidence[-1])

    def get_conditional(self, r: Any) -> tuple[Array, Array]:
        """Return the Gaussian posterior of the linear unknown Q.

        Parameters
        ----------
        r : object
            The value of the non-linear unknown to condition on.

        Returns
        -------
        mean : ndarray, shape (n_linear,) or (n_linear, n_columns)
            The mean.
        cov : ndarray, shape (n_linear, n_linear)
            The covariance, the same for every column.
        """
        return self._gaussian.conditional(r)

    def __repr__(self) -> str:
        size = len(self.particles)
        return f"<SemilinearPosterior | {size} particles, log evidence {self.log_evidence:.1f}>"


def fit_semilinear(
    data: ArrayLike,
    design: Callable[[Any], ArrayLike],
    *,
    draw_prior: Callable[[np.random.Generator], Any],
    log_prior: Callable[[Any], float],
    propose: Callable[[Any, np.random.Generator], tuple[Any, float]],
    linear_mean: Parameter = 0.0,
    linear_cov: Parameter = 1.0,
    noise_mean: ArrayLike = 0.0,
    noise_cov: ArrayLike = 1.0,
    n_particles: int = 500,
    n_moves: int = 2,
    rng: Seed = None,
) -> SemilinearPosterior:
    """Sample R in ``Y = G(R) Q + E``, with the Gaussian Q and E integrated out.

    R can be any Python object, and the length of Q may depend on it.

    Parameters
    ----------
    data : array-like, shape (n,) or (n, n_columns)
        Y. Columns share R, and each has its own Q and E.
    design : callable
        ``design(r)`` returns G(r), of shape (n, n_linear); ``n_linear`` can be 0.
    draw_prior : callable
        ``draw_prior(rng)`` returns a draw of r from its prior.
    log_prior : callable
        ``log_prior(r)`` returns the log prior density up to a constant, or ``-np.inf``.
    propose : callable
        ``propose(r, rng)`` returns a new r, leaving the old one as it is, and the log of the
        reverse over the forward proposal density (0 if they are equal), with any Jacobian.
    linear_mean, linear_cov : array-like | callable
        The prior mean and covariance of Q, or functions of r that return them. A covariance can
        be a number, a diagonal or a matrix.
    noise_mean, noise_cov : array-like
        The mean and covariance of E.
    n_particles : int
        The number of particles. A fit that would need more than 16 GiB of memory is refused.
    n_moves : int
        The number of proposals per particle and iteration.
    rng : int | numpy.random.Generator | None
        The seed.

    Returns
    -------
    posterior : SemilinearPosterior
        Weighted samples of r, and Q's posterior given any r.
    """
    n_particles, n_moves = (
        check_integer("n_particles", n_particles, 2),
        check_integer("n_moves", n_moves, 1),
    )
    gaussian = _Gaussian(data, design, (linear_mean, linear_cov), (noise_mean, noise_cov))
    with Threads():  # BLAS threads only slow matrices this small.
        run = temper(
            _Model(gaussian, draw_prior, log_prior, propose, n_moves), n_particles, make_rng(rng)
        )
    particles = [particle.r for particle in run.state]
    return SemilinearPosterior(particles, run.weights, run.log_likelihood, run.history, gaussian)
