"""The calls that users make. Each checks, prepares, fits and wraps."""
