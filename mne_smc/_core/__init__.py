"""Samplers and estimates. Everything here sees arrays only and never imports MNE."""
