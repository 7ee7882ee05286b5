"""A queue of items that threads share inside a kernel: the next item's number, then the end."""

from typing import Any

from numba import types
from numba.extending import intrinsic

from ..common import Array
from .compiler import inlined


@intrinsic
def _fetch_and_add(_: Any, array: Any, amount: Any) -> Any:
    def build(context: Any, builder: Any, signature: Any, args: Any) -> Any:
        first = context.make_array(signature.args[0])(context, builder, args[0]).data
        return builder.atomic_rmw("add", first, args[1], "monotonic")

    return types.int64(array, types.int64), build


@inlined
def claim(queue: Array, size: int) -> tuple[int, int]:
    """Take the start and stop of the next items from a shared queue; empty if none are left."""
    start = _fetch_and_add(queue, size)
    return start, start + size if start + size < queue[1] else queue[1]
