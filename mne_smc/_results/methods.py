"""A paragraph for a paper's methods, from the options that a fit used."""

from collections import Counter

from .._core.model.assumptions import DIPOLE_RADIUS, ONE_MORE_SOURCE
from .._inputs.layout import TEMPLATES
from .record import Fit
from .summary import describe_span, is_component

REFERENCES = (
    "Sommariva S, Sorrentino A (2014). Sequential Monte Carlo samplers for semi-linear inverse "
    "problems and application to magnetoencephalography. Inverse Problems 30(11), 114020. "
    "doi:10.1088/0266-5611/30/11/114020",
    "Gramfort A, et al. (2013). MEG and EEG data analysis with MNE-Python. Frontiers in "
    "Neuroscience 7, 267. doi:10.3389/fnins.2013.00267",
)
_SENSORS = {"eeg": "EEG electrodes", "mag": "MEG sensors", "grad": "MEG sensors"}


def _data(fit: Fit, n_fits: int) -> str:
    counts = Counter(_SENSORS.get(x, f"{x} channels") for x in fit.info.get_channel_types())
    sensors = " and ".join(f"{count} {kind}" for kind, count in counts.items())
    if is_component(fit):
        return f"The maps of {n_fits} independent components were fitted on {sensors}."
    if n_fits > 1:
        return (
            f"There were {n_fits} separate fits, the first from {describe_span(fit)} on {sensors}."
        )
    span = describe_span(fit)
    return f"The data {'from' if ' to ' in span else 'at'} {span} were fitted on {sensors}."


def _head(fit: Fit) -> str:
    layout = fit.layout
    where = {"surface": "on the cortex", "mixed": "on the cortex and in volumes"}
    text = f"The source space had {len(layout.positions)} points "
    text += where.get(layout.kind, "in a volume")
    text += " of the fsaverage template" * (layout.subject in TEMPLATES)
    if layout.normals is not None:
        return f"{text}, with fixed orientations."
    loose = fit.record.options.get("loose", 1)
    return f"{text}, with {'free' if loose in (1, None) else f'loose ({loose})'} orientations."


def _has_long_tail(fit: Fit) -> bool:
    """Tell whether the count's prior had a geometric tail, as the default one has since 0.4."""
    options, version = fit.record.options, fit.record.versions.get("mne-smc", "0.1.")
    is_default = options["noise_model"] == "auto" and options["poisson_mean"] >= ONE_MORE_SOURCE
    return is_default and not version.startswith(("0.1.", "0.2.", "0.3."))


def _priors(fit: Fit) -> str:
    options = fit.record.options
    if is_component(fit):
        return (
            "Each map was given one dipole, unless it favoured a mirror pair whose positions could "
            "be told apart and such pairs were allowed."
        )
    text = (
        f"The number of dipoles had a Poisson prior with mean {options['poisson_mean']:g}, up to "
        f"{options['max_dipoles']}"
    )
    if _has_long_tail(fit):
        text += f", whose odds for one dipole more did not fall below {ONE_MORE_SOURCE:g}"
    if options.get("n_dipoles") is not None:
        text = f"The number of dipoles was fixed at {options['n_dipoles']}"
    text += ", and pairs mirrored in the midline were allowed" * bool(options.get("symmetric"))
    strength = options["moment_std"]
    if strength == "auto":
        text += ". The dipoles' strength was inferred."
    else:
        text += f". The moments had a prior standard deviation of {1e9 * strength:g} nAm."
    if options["noise_model"] == "fixed":
        return f"{text} The noise covariance was taken as known."
    return f"{text} The noise level and the forward model's error were inferred with the dipoles."


def describe_methods(fit: Fit, n_fits: int = 1) -> str:
    """Say how a fit was made, or a set of `n_fits` that it is the first of."""
    versions, error = fit.record.versions, fit.posterior.position_error
    seed = f" and the seed {fit.record.seed}" * (n_fits == 1 and not is_component(fit))
    sentences = [
        "Equivalent current dipoles were estimated by sequential Monte Carlo sampling of their "
        f"posterior (Sommariva and Sorrentino, 2014), with mne-smc {versions.get('mne-smc', '')} "
        f"and MNE-Python {versions.get('mne', '')} (Gramfort et al., 2013).",
        _data(fit, n_fits),
        _head(fit),
        _priors(fit),
        f"The sampler was run with {fit.record.options['n_particles']} particles{seed}.",
        f"Credible regions include a head model error of {1e3 * error:g} mm along each axis."
        * bool(error),
        "A dipole's probability is the posterior probability of a source within "
        f"{1e3 * DIPOLE_RADIUS:g} mm of it, and its region is the finest anatomical name that "
        "holds half of its probability map.",
    ]
    if n_fits == 1 and fit.n_dipoles != fit.posterior.n_dipoles:
        sentences.append(f"Results are given for {fit.n_dipoles}, not the likeliest number.")
    return " ".join(filter(None, sentences))
