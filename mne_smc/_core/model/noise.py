"""Measure the noise of the default model, in space and in time.

Data are in the background's modes, where the sensors' own noise is white. The noise of an average
is measured in what the response leaves of the whole epoch, and that of a mean of replicates in how
they differ.
"""

from typing import NamedTuple

import numpy as np
from scipy.fft import dct, idct
from scipy.linalg import eigh

from ..common import Array
from .assumptions import (
    BRAIN_WEIGHT,
    FAINTEST_NOISE,
    RESPONSE_POWER,
    SENSOR_FLOOR,
    SENSOR_MARGIN,
    STOP_BAND,
)
from .baseline import rises_above, without_leading_patterns, without_loud_patterns
from .courses import Search, find_courses, make_atoms
from .covariance import fit_smooth_model, shrink_towards
from .sources import Modes, inverse_root
from .spectrum import (
    Spectrum,
    effective_count,
    measure_spectrum,
    smooth_power,
    temporal_whitener,
    typical_power,
)

#: The modes after the leading ones hold this share of a typical dipole's whitened field. A
#: larger share would make the sampler faster, but would count against shallow dipoles.
TRAILING_SHARE = 2e-4


class Noise(NamedTuple):
    """The noise's covariance in space, and its spectra."""

    whitener: Array  # (n_modes, n_modes), to modes in which it is uncorrelated
    spectrum: Spectrum
    fields: Array  # (n_modes, n_modes), a root of the covariance of a field from anywhere
    reached: Array  # (n_modes,), the diagonal of that covariance
    ongoing: Array  # (n_modes,), the share of each mode's noise that is not the sensors' own
    n_leading: int  # the first modes, which hold nearly all of a dipole's field

    @property
    def brain(self) -> Array:
        """How far each mode is one that dipoles reach, from 0 to 1."""
        return self.reached / (self.reached + self.reached.mean())

    @property
    def shares(self) -> Array:
        """How far each mode follows the spectra of ongoing activity and of the sensors' noise."""
        return np.array([self.ongoing, 1 - self.ongoing])

    def mean_power(self, data: Array, leverage: Array | float = 0.0) -> Array:
        """Return the power (2, n) of ongoing activity and sensor noise in (n_draws, n_modes, n).

        The first is measured along the brain's fields, where it can pass for a dipole. A sample
        that helped to make the whitener is given the power that a new one would have.
        """
        white, shrinkage = self.whitener @ data, np.atleast_1d(1 - leverage)
        fields = (self.fields.T * np.sqrt(self.ongoing))[:, : self.n_leading]
        along, weights = fields @ white[:, : self.n_leading], (1 - self.ongoing) ** 2
        of_activity = (along**2).sum(axis=1) / (fields**2).sum() / shrinkage**2
        of_sensors = weights @ white**2 / weights.sum() / shrinkage
        return np.array([of_activity.mean(axis=0), of_sensors.mean(axis=0)])


class Leftover(NamedTuple):
    """An epoch without its response."""

    cosines: Array  # (n_modes, n_times), the coefficients of its cosines
    present: Array  # (n_times - 1,), the share that is left of each cosine after the constant


def _falling_modes(covariance: Array) -> tuple[Array, Array]:
    """Return falling eigenvalues, and their eigenvectors as rows.

    Any rotation leaves the noise white, so single precision serves to choose one.
    """
    values, vectors = eigh(covariance.astype(np.float32), driver="evd", check_finite=False)
    return values[::-1].clip(0).astype(float), vectors.T[::-1].astype(float)


def _ongoing_part(whitener: Array) -> Array:
    """Return a root of the part of the whitened covariance that exceeds the sensors' own noise.

    Its fainter half is taken to hold that noise alone.
    """
    scaled = (whitener / np.linalg.norm(whitener)).astype(np.float32)
    of_sensors, axes = _falling_modes(scaled @ scaled.T)
    excess = 1 - SENSOR_MARGIN * of_sensors / np.median(of_sensors)
    return axes[excess > 0].T * np.sqrt(excess[excess > 0])


def make_noise(whitener: Array, modes: Modes, split: bool = True) -> Noise:
    """Return noise with flat spectra, in modes that run from the brain's to the sensors' own.

    The modes follow the brain's fields, as the forward errors do. But ongoing activity and sensor
    noise have different spectra, so if `split`, each leading mode holds mostly one of them.
    """
    fields = whitener * np.sqrt(modes.loudness)
    fields = (fields / np.abs(fields).max()).astype(np.float32)
    sizes, axes = _falling_modes(fields @ fields.T)
    whitener, shares = axes @ whitener, sizes / (sizes + sizes.mean())
    n_leading = int((np.cumsum(sizes[::-1]) > TRAILING_SHARE * sizes.sum()).sum())
    if split:
        ongoing, leading = _ongoing_part(whitener), slice(n_leading)
        of_brain = np.diag(sizes[leading] * sizes.sum() / (sizes @ sizes))
        axes = _falling_modes(ongoing[leading] @ ongoing[leading].T + BRAIN_WEIGHT * of_brain)[1]
        whitener[leading], ongoing[leading] = axes @ whitener[leading], axes @ ongoing[leading]
        shares = (ongoing**2).sum(axis=1, dtype=float)
    fields, flat = whitener * np.sqrt(modes.loudness), Spectrum(np.zeros(1), np.ones((2, 1)))
    return Noise(whitener, flat, fields, (fields**2).sum(axis=1), shares.clip(1e-6), n_leading)


def _orthonormal(fields: Array) -> Array:
    """Whiten each point's fields (n_points, n_orient, n_modes), but leave a silent axis silent.

    This is Gram-Schmidt with a ridge. The axes come first in what is returned.
    """
    fields = fields.transpose(1, 0, 2).copy()
    squares = np.einsum("apm,apm->ap", fields, fields)
    squares += 0.007 * squares.sum(axis=0) + 1e-30
    for axis, field in enumerate(fields):
        overlaps = np.einsum("apm,pm->ap", fields[:axis], field)
        field -= np.einsum("ap,apm->pm", overlaps, fields[:axis])
        field /= np.sqrt(squares[axis] - (overlaps**2).sum(axis=0))[:, None]
    return fields


def prepare_search(
    noise: Noise, modes: Modes, cosines: Array, variances: Array, allowed: Array
) -> tuple[Search, Array]:
    """Whiten cosine coefficients that have these `variances` (2, n), for atoms on some samples.

    The weight of each cosine is returned too. Those above the band of both the noise and the data
    are dropped.
    """
    seen = (noise.shares @ noise.reached / noise.reached.sum()) @ variances  # by dipoles
    weights = temporal_whitener(seen)
    passed = seen * weights**2
    levels = (variances * weights**2 @ passed / passed.sum()) @ noise.shares
    whitener = noise.whitener / np.sqrt(levels)[:, None]
    white = whitener @ cosines * weights
    power = np.maximum(passed, noise.brain @ white**2 / noise.brain.sum())
    n_band = np.flatnonzero(power > STOP_BAND * passed.max())[-1] + 1

    leading = whitener[: noise.n_leading].T.astype(np.float32)
    fields = modes.probes.reshape(-1, len(whitener)) @ leading
    probes = fields.reshape(*modes.probes.shape[:2], -1) / np.abs(fields).max()
    search = Search(
        white[:, :n_band],
        make_atoms(allowed, weights[:n_band]),
        float(np.log1p(2 * allowed.mean() * effective_count(passed))),
        _orthonormal(probes),
        noise.brain,
        levels,
    )
    return search, weights[:n_band]


def _fit_noise(
    modes: Modes, draws: Array, present: Array, earlier: Noise | None, blend: bool, rough: bool
) -> Noise:
    """Fit the noise to the cosines (n_draws, n_modes, n_times) of draws whose mean is unknown.

    `present` is the share that they have kept of each cosine after the constant. With `blend`, the
    samples' own covariance takes part. A `rough` fit is a quick one, to start from.
    """
    cosines = draws[..., 1:]
    if earlier is None:  # The median over the modes is hardly moved by a response.
        power = (cosines**2).mean(axis=0)
        power = np.median(power / power.mean(axis=1, keepdims=True), axis=0)
    else:
        power = ((earlier.whitener @ cosines) ** 2).mean(axis=(0, 1))
    spectrum = smooth_power(power, present)
    used = (spectrum * present > STOP_BAND * typical_power(spectrum)) & (present > 0.1)
    used[(spectrum * present).argmax()] = True
    samples = np.hstack(cosines[..., used] / np.sqrt((spectrum * present)[used]))
    # Every octave has the same say, since responses are slow and most cosines are fast.
    weights = np.tile(1 / (3 + used.nonzero()[0]), len(draws))
    whitener = fit_smooth_model(modes, samples, weights, rough)
    leverage = np.zeros((len(draws), len(present)))
    if blend:
        whitener, own = shrink_towards(whitener, samples, len(draws) * present[used].sum())
        leverage[:, used] = own.reshape(len(draws), -1)
    noise = make_noise(whitener, modes, split=blend)
    return noise._replace(spectrum=measure_spectrum(noise.mean_power(cosines, leverage), present))


def with_least_noise(values: Array, data: Array) -> Array:
    """Add a fixed, faint noise to `values`, as a simulation may have none to measure."""
    size = FAINTEST_NOISE * np.sqrt(np.mean(data**2))
    return values + size * np.random.default_rng(0).standard_normal(values.shape)


def measure_in_faint_modes(modes: Modes, data: Array) -> Noise:
    """Scale the given covariance to the half of the modes that dipoles hardly reach.

    This serves where the samples are too few, or in no order.
    """
    floor = SENSOR_FLOOR**2 * np.eye(len(data))
    noise = make_noise(inverse_root(modes.given + floor), modes, split=False)
    white = noise.whitener @ data
    power = (white[len(white) // 2 :] ** 2).mean() + FAINTEST_NOISE**2 * (white**2).mean()
    return noise._replace(spectrum=Spectrum(np.zeros(1), np.full((2, 1), power)))


def measure_in_average(modes: Modes, data: Array, quiet: Array) -> tuple[Noise, Leftover]:
    """Measure the noise in a whole epoch (n_modes, n_times), less its baseline's mean.

    A first estimate shows the response's time courses, and the second is made without them.
    """
    recorded = data.any(axis=0).mean()  # The rest were set to zero, and hold no noise.
    data, n_times, has_baseline = with_least_noise(data, data), data.shape[1], bool(quiet.any())
    has_response = (
        has_baseline and not quiet.all() and rises_above(data, data[:, quiet], RESPONSE_POWER)
    )
    if has_baseline and 0 < modes.nfree < n_times:
        # So short a covariance is likely that of this very baseline, which it would fit too well.
        modes = modes._replace(given=np.eye(len(data)), rotation=np.eye(len(data)))

    def without_patterns(cosines: Array) -> Array:
        if has_response:
            samples = without_loud_patterns(idct(cosines, norm="ortho"), quiet)
            return dct(samples, norm="ortho")
        return cosines if has_baseline else without_leading_patterns(cosines, modes.rotation)

    cosines = dct(data, norm="ortho")
    first = without_patterns(cosines)[None]
    noise = _fit_noise(modes, first, np.ones(n_times - 1), None, blend=False, rough=True)
    variances = noise.spectrum.of_cosines(n_times)
    search, weights = prepare_search(noise, modes, cosines, variances, ~quiet)
    # The channels' offsets are unknown, so the constant is no evidence.
    atoms = search.atoms[:, 1:] / np.linalg.norm(search.atoms[:, 1:], axis=1)[:, None].clip(1e-9)
    courses = find_courses(search._replace(white=search.white[:, 1:], atoms=atoms)).cosines
    courses, band = courses[: len(weights) // 2], slice(1, len(weights))
    cosines[:, band] -= (cosines[:, band] * weights[1:]) @ courses.T @ courses / weights[1:]
    present = np.ones(n_times)
    present[band] -= (courses**2).sum(axis=0)
    left = Leftover(without_patterns(cosines), (recorded * present[1:]).clip(1e-6))
    noise = _fit_noise(modes, left.cosines[None], left.present, noise, has_baseline, rough=False)
    return noise, left


def measure_in_replicates(modes: Modes, deviations: Array) -> Noise:
    """Measure the noise of a mean in independent draws of it, (n_draws, n_modes, n_times)."""
    n_times = deviations.shape[2]
    if n_times > 1:
        cosines = dct(deviations, norm="ortho")
        return _fit_noise(modes, cosines, np.ones(n_times - 1), None, blend=True, rough=False)
    samples = deviations[..., 0].T
    whitener = fit_smooth_model(modes, samples, np.ones(len(deviations)))
    return make_noise(whitener, modes, split=False)
