"""A group's waveforms, their measures, and the tests between conditions."""
