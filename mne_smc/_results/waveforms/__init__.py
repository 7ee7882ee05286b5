"""The dipoles' waveforms in other data: a linear filter, applied to any MNE recording."""
