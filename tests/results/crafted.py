"""Results with chosen estimates, so that what is made of them can be tested exactly."""

from dataclasses import replace

from mne_smc import SMCResult
from mne_smc._results.result import fit_of


def crafted(result, layout=None, assessment=None, **estimates):
    """Return a result with some fields of its layout, assessment and configuration replaced."""
    fit = fit_of(result)
    posterior = replace(
        fit.posterior,
        configurations={fit.n_dipoles: fit.found._replace(**estimates)},
        assessments={fit.n_dipoles: fit.assessment._replace(**assessment or {})},
    )
    return SMCResult(fit._replace(posterior=posterior, layout=fit.layout._replace(**layout or {})))
