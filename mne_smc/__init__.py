"""Bayesian multi-dipole fitting for MEG and EEG, as an MNE-Python plugin."""

import lazy_loader

__version__ = "0.4.3"

__getattr__, __dir__, __all__ = lazy_loader.attach_stub(__name__, __file__)
