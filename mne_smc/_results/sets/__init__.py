"""What many fits show together: their dipoles in one frame, clusters and a density."""
