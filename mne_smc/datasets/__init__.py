"""Example data: a simulation that needs no download, and five public recordings."""

from ._fetch import fetch
from ._recordings import (
    load_audiovisual,
    load_erp_core,
    load_median_nerve,
    load_oddball,
    load_somatosensory,
)
from ._template import make_template_forward, make_template_subject, simulate_evoked

__all__ = [
    "fetch",
    "load_audiovisual",
    "load_erp_core",
    "load_median_nerve",
    "load_oddball",
    "load_somatosensory",
    "make_template_forward",
    "make_template_subject",
    "simulate_evoked",
]
