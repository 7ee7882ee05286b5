"""Pieces of the messages about inputs."""

from collections.abc import Iterable


def name_some(names: Iterable[str]) -> str:
    """List the first few names for a message."""
    names = list(names)
    return ", ".join(names[:5]) + (f" and {len(names) - 5} more" if len(names) > 5 else "")
