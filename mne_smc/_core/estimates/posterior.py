"""What a fit returns, in arrays."""

from collections.abc import Mapping
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from ..common import Array
from ..options import check_integer
from ..samplers.tempering import History
from .locations import Particles


class Configuration(NamedTuple):
    """The estimates for one number of dipoles, the largest peak amplitude first.

    Attributes
    ----------
    sources : ndarray of int, shape (n_dipoles,)
        The index of each dipole's source point.
    positions : ndarray, shape (n_dipoles, 3)
        The positions in m, which may lie between the source points.
    position_cov : ndarray, shape (n_dipoles, 3, 3)
        Their posterior covariance in m², with the grid's rounding error and ``coreg_std``.
    location_probability : ndarray, shape (n_dipoles, n_sources)
        Each dipole's probability map.
    moments : ndarray, shape (n_dipoles, n_orient, n_times)
        The posterior mean of the moments in A·m, given the positions.
    moment_cov : ndarray, shape (n_dipoles * n_orient, n_dipoles * n_orient)
        Their posterior covariance, the same for every sample.
    moment_std : ndarray, shape (n_dipoles,)
        Each dipole's σ_q in A·m, as given or inferred.
    noise_scale : float
        The noise's standard deviation over the one that was given.
    gof : ndarray, shape (n_dipoles, n_times)
        The percentage of the whitened power that each dipole explains.
    """

    sources: Array
    positions: Array
    position_cov: Array
    location_probability: Array
    moments: Array
    moment_cov: Array
    moment_std: Array
    noise_scale: float
    gof: Array


class Assessment(NamedTuple):
    """How well one number of dipoles accounts for the data, and when each dipole is active."""

    explained_variance: float  # 0 to 1, with each sensor type scaled by its noise
    khi2: Array  # (n_times,), the residual's squared norm in units of the noise
    n_free: int  # what `khi2` is expected to be
    spans: Array  # (n_dipoles, 2), the first and the last sample at which each is active
    partners: Array  # (n_dipoles,), the index of each dipole's mirror image, or -1


@dataclass(frozen=True, repr=False, eq=False)
class Posterior:
    """The posterior over dipoles, as :func:`mne_smc.fit_arrays` returns it.

    Attributes
    ----------
    particles : Particles
        The weighted samples.
    history : History
        The course of the tempering.
    configurations : dict of int to Configuration
        The estimates for each count that some particle has.
    n_effective_samples : float
        The number of independent samples in the window.
    n_components : int
        The number of temporal components, or of samples with ``noise_model="fixed"``.
    background : float
        The power of brain-like noise that the covariance misses, over that of the rest.
    gain_error : float
        The relative error of the sensors' gains; 0 if the data show none.
    warnings : tuple of str
        Reasons to distrust the fit, each with its cure.
    assessments : dict of int to tuple
        For each count, the goodness of fit and when each dipole is active.
    position_error : float
        The head model's error of position in m, along each axis: the value of ``coreg_std``.
    monte_carlo_error : float
        The standard error of the probabilities of the count and of the dipoles, from independent
        runs of the sampler; NaN if it was not measured.
    """

    particles: Particles
    history: History
    configurations: Mapping[int, Configuration]
    n_effective_samples: float
    n_components: int
    background: float
    gain_error: float
    warnings: tuple[str, ...]
    assessments: Mapping[int, Assessment] = field(default_factory=dict)
    position_error: float = 0.0
    monte_carlo_error: float = np.nan

    @property
    def n_dipoles_probability(self) -> Array:
        """The posterior of the count, shape (max_dipoles + 1,)."""
        particles = self.particles
        mass = np.bincount(particles.n_dipoles, particles.weights, particles.sources.shape[1] + 1)
        return mass / mass.sum()

    @property
    def n_dipoles(self) -> int:
        """The most probable number of dipoles."""
        return int(self.n_dipoles_probability.argmax())

    @property
    def log_evidence(self) -> float:
        """The log density of the whitened data under the model."""
        return float(self.history.log_evidence[-1])

    def get_configuration(self, n_dipoles: int | None = None) -> Configuration:
        """Return the estimates for a number of dipoles.

        Parameters
        ----------
        n_dipoles : int | None
            The number; by default the most probable one.

        Returns
        -------
        configuration : Configuration
            Their positions, probability maps and moments.
        """
        count = self.n_dipoles if n_dipoles is None else check_integer("n_dipoles", n_dipoles, 0)
        if count not in self.configurations:
            raise ValueError(
                f"No particle has {count} dipoles; the counts present are "
                f"{sorted(self.configurations)}. Fit again with n_dipoles={count} to impose it."
            )
        return self.configurations[count]

    def get_intensity(self) -> Array:
        """Return the expected number of dipoles at each source point, over all counts.

        Returns
        -------
        intensity : ndarray, shape (n_sources,)
            The intensity measure.
        """
        chances = self.n_dipoles_probability
        return np.sum(
            [
                chances[count] * found.location_probability.sum(axis=0)
                for count, found in self.configurations.items()
            ],
            axis=0,
        )

    def __repr__(self) -> str:
        chance = self.n_dipoles_probability.max()
        return f"<{type(self).__name__} | n_dipoles={self.n_dipoles} (probability {chance:.2f})>"
