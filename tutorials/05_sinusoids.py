"""
Beyond MEG: an unknown number of sinusoids
==========================================

The sampler serves any problem :math:`Y = G(R) Q + E` that is linear in :math:`Q` once :math:`R` is
known. Here :math:`R` is a set of frequencies, and :math:`Q` their sine and cosine amplitudes.
"""

# %%
# Three sinusoids in noise; two of them are closer than the periodogram's resolution of 1 Hz.
import matplotlib.pyplot as plt
import numpy as np

import mne_smc

times = np.arange(100) / 100
true_freqs = np.array([7.0, 7.7, 18.0])
clean = np.sin(2 * np.pi * np.outer(times, true_freqs) + [0.0, 1.0, 2.0]) @ [1.0, 0.9, 0.5]
data = clean + np.random.default_rng(0).normal(0, 0.3, len(times))

# %%
# Supply :math:`G(r)`, a prior and a proposal. The frequencies are a Poisson process on a band: a
# set of :math:`n` has the density :math:`\lambda^n`, up to a constant.
LOW, HIGH, MEAN_COUNT = 1.0, 30.0, 1.0


def design(freqs: np.ndarray) -> np.ndarray:
    """Return a sine and a cosine for each frequency."""
    phases = 2 * np.pi * np.outer(times, freqs)
    return np.hstack([np.sin(phases), np.cos(phases)])


def draw_prior(rng: np.random.Generator) -> np.ndarray:
    """Draw a set of frequencies."""
    return rng.uniform(LOW, HIGH, rng.poisson(MEAN_COUNT))


def log_prior(freqs: np.ndarray) -> float:
    """Return the log density of a set."""
    inside = ((freqs > LOW) & (freqs < HIGH)).all()
    return len(freqs) * np.log(MEAN_COUNT / (HIGH - LOW)) if inside else -np.inf


def propose(freqs: np.ndarray, rng: np.random.Generator) -> tuple[np.ndarray, float]:
    """Add, remove or shift a frequency; also return the log of the reverse over the forward."""
    move, count = rng.choice(["birth", "death", "shift", "shift"]), len(freqs)
    if move == "birth":
        return np.append(freqs, rng.uniform(LOW, HIGH)), np.log((HIGH - LOW) / (count + 1))
    if not count:
        return freqs, 0.0
    chosen = np.arange(count) == rng.integers(count)
    if move == "death":
        return freqs[~chosen], np.log(count / (HIGH - LOW))
    return freqs + chosen * rng.normal(0, 10 ** rng.uniform(-1.5, 0)), 0.0


posterior = mne_smc.fit_semilinear(
    data,
    design,
    draw_prior=draw_prior,
    log_prior=log_prior,
    propose=propose,
    linear_cov=1.0,
    noise_cov=0.3**2,
    n_particles=300,
    n_moves=3,
    rng=0,
)
counts = np.array([len(freqs) for freqs in posterior.particles])
print("P(count):", np.bincount(counts, posterior.weights).round(2))

# %%
# The amplitudes were never sampled. Their posterior is exact, given the frequencies.
curves = [design(freqs) @ posterior.get_conditional(freqs)[0] for freqs in posterior.particles]
figure, (left, right) = plt.subplots(1, 2, figsize=(10, 3.2), layout="constrained")
left.plot(times, data, ".", color="0.6", label="data")
left.plot(times, posterior.weights @ curves, label="posterior mean")
left.set(xlabel="Time (s)", ylabel="Signal")
left.legend()
right.hist(
    np.concatenate(posterior.particles),
    np.arange(LOW, HIGH, 0.15),
    weights=np.repeat(posterior.weights, counts),
)
right.plot(true_freqs, [1.05] * 3, "kv", label="truth")
right.set(xlabel="Frequency (Hz)", ylabel="Expected number of sinusoids")
right.legend()
plt.show()
