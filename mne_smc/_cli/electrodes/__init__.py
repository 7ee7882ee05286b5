"""Electrode files, from their bytes to named points."""
