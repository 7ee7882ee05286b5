"""Time two calls against each other."""

import time
from collections.abc import Callable

import numpy as np
from methods import show


def seconds(call: Callable[[], object]) -> float:
    """Time one call."""
    start = time.perf_counter()
    call()
    return time.perf_counter() - start


def compare(
    label: str, first: Callable[[], object], second: Callable[[], object], n_rounds: int = 7
) -> None:
    """Print the medians of alternating calls, after a round of warming up, and their ratio."""
    rounds = [(seconds(first), seconds(second)) for _ in range(n_rounds + 1)]
    one, other = np.median(rounds[1:], axis=0)
    show(label, {"ratio": one / other, "first s": one, "second s": other})
