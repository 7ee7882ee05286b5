"""Results in HDF5. The manual's page on files describes the format."""
