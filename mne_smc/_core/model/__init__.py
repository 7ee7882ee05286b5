"""The statistical model: sources, grid, noise and prior."""
