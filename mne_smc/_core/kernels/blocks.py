"""Linear algebra on 3 x 3 blocks, held row by row as tuples of nine so that they stay in registers.

A *band* is three consecutive rows of a padded array: one dipole's worth.
"""

import numpy as np

from ..common import Array
from .compiler import inlined
from .simd import LANES, add_lanes, add_product, read, splat, write

Block = tuple[float, ...]

ZERO = (0.0,) * 9

# fmt: off


@inlined
def transpose(a: Block) -> Block:
    """Return aᵀ."""
    a0, a1, a2, a3, a4, a5, a6, a7, a8 = a
    return a0, a3, a6, a1, a4, a7, a2, a5, a8


@inlined
def add_scaled(a: Block, weight: float, b: Block) -> Block:
    """Return a + weight b."""
    a0, a1, a2, a3, a4, a5, a6, a7, a8 = a
    b0, b1, b2, b3, b4, b5, b6, b7, b8 = b
    return (a0 + weight * b0, a1 + weight * b1, a2 + weight * b2,
            a3 + weight * b3, a4 + weight * b4, a5 + weight * b5,
            a6 + weight * b6, a7 + weight * b7, a8 + weight * b8)


@inlined
def product(a: Block, b: Block) -> Block:
    """Return a bᵀ."""
    a0, a1, a2, a3, a4, a5, a6, a7, a8 = a
    b0, b1, b2, b3, b4, b5, b6, b7, b8 = b
    return (a0 * b0 + a1 * b1 + a2 * b2, a0 * b3 + a1 * b4 + a2 * b5, a0 * b6 + a1 * b7 + a2 * b8,
            a3 * b0 + a4 * b1 + a5 * b2, a3 * b3 + a4 * b4 + a5 * b5, a3 * b6 + a4 * b7 + a5 * b8,
            a6 * b0 + a7 * b1 + a8 * b2, a6 * b3 + a7 * b4 + a8 * b5, a6 * b6 + a7 * b7 + a8 * b8)


@inlined
def inverse_factor(a: Block) -> tuple[Block, float]:
    """Return the inverse of a's Cholesky factor, and a's determinant (NaN if not positive)."""
    first, _, _, a3, a4, _, a6, a7, a8 = a
    u, v = a3 / first, a6 / first
    second, rest = a4 - u * a3, a7 - v * a3
    w = rest / second
    third = a8 - v * a6 - w * rest
    x, y, z = 1.0 / np.sqrt(first), 1.0 / np.sqrt(second), 1.0 / np.sqrt(third)
    inverse = (x, 0.0, 0.0, -u * y, y, 0.0, (u * w - v) * z, -w * z, z)
    return inverse, first * second * third if min(first, second, third) > 0.0 else np.nan


@inlined
def band_product(a: Array, start_a: int, b: Array, start_b: int, width: int) -> Block:
    """Return A Bᵀ for the bands that start at two flat indices."""
    xu = xv = xw = yu = yv = yw = zu = zv = zw = splat(0.0)
    i, j = start_a, start_b
    while i < start_a + width:  # Nine sums for six loads keep the multipliers busy.
        x, y, z = read(a, i), read(a, i + width), read(a, i + 2 * width)
        u, v, w = read(b, j), read(b, j + width), read(b, j + 2 * width)
        xu, xv, xw = add_product(xu, x, u), add_product(xv, x, v), add_product(xw, x, w)
        yu, yv, yw = add_product(yu, y, u), add_product(yv, y, v), add_product(yw, y, w)
        zu, zv, zw = add_product(zu, z, u), add_product(zv, z, v), add_product(zw, z, w)
        i, j = i + LANES, j + LANES
    return (add_lanes(xu), add_lanes(xv), add_lanes(xw),
            add_lanes(yu), add_lanes(yv), add_lanes(yw),
            add_lanes(zu), add_lanes(zv), add_lanes(zw))


@inlined
def add_band(out: Array, start: int, keep: bool, a: Block, b: Array, start_b: int) -> None:
    """Write a B to the band of `out` at a flat index, or add it to what is there if `keep`."""
    a0, a1, a2, a3, a4, a5, a6, a7, a8 = a
    width, zero = out.shape[-1], splat(0.0)
    i, j = start, start_b
    while i < start + width:
        u, v, w = read(b, j), read(b, j + width), read(b, j + 2 * width)
        x = y = z = zero
        if keep:
            x, y, z = read(out, i), read(out, i + width), read(out, i + 2 * width)
        x = add_product(add_product(add_product(x, splat(a0), u), splat(a1), v), splat(a2), w)
        y = add_product(add_product(add_product(y, splat(a3), u), splat(a4), v), splat(a5), w)
        z = add_product(add_product(add_product(z, splat(a6), u), splat(a7), v), splat(a8), w)
        write(out, i, x)
        write(out, i + width, y)
        write(out, i + 2 * width, z)
        i, j = i + LANES, j + LANES
