"""The products of the dipoles' gains with each other and with the data, GᵀWG and GᵀWY."""

from typing import Any

from ..common import Array
from .compiler import helper, inlined
from .interpolation import FLOATS, interpolate
from .simd import (
    BLOCK_SIZE,
    LANES,
    add_product,
    prefetch,
    read,
    read_block,
    read_doubles,
    row_sums,
    times,
    transpose,
    write,
    write_block,
    zero_block,
)
from .stack import CLOCK, REMEMBERS, Stack, is_off_grid
from .state import N_NEIGHBORS, N_TERMS, Grid, Likelihood

#: A dipole's block with itself is symmetric. So its rows hold the diagonal, the entries xy, yz and
#: zx, and the products with the data's first column; these are where they begin.
DIAGONAL, OFF_DIAGONAL, FIRST_COLUMN = range(0, 3 * LANES, LANES)


@helper
def prefetch_point(likelihood: Likelihood, point: int, with_gain: bool) -> None:
    """Start to load what the likelihood will need of a point."""
    gain, table = likelihood.gain, likelihood.table
    prefetch(likelihood.precision[point], 0)
    for i in range(0, gain.shape[1] * gain.shape[2] * with_gain, 2 * FLOATS):
        prefetch(gain[point], i)
    for i in range(0, table.shape[1] * table.shape[2], 2 * LANES):
        prefetch(table[point], i)


@helper
def prefetch_dipole(likelihood: Likelihood, grid: Grid, stack: Stack, slot: int, far: bool) -> None:
    """Do as `prefetch_point` for a proposal. One that is not `far` may well be remembered."""
    point = stack.points[slot]
    prefetch_point(likelihood, point, far or not len(likelihood.table))
    if is_off_grid(stack, slot):
        prefetch(grid.neighbors[point], 0)
        for i in range(0, N_TERMS * N_NEIGHBORS, 2 * FLOATS):
            prefetch(grid.stencil[point], i)


@helper
def _fetch_gain(likelihood: Likelihood, grid: Grid, stack: Stack, slot: int) -> Array:
    """Return a slot's gain, which is copied or interpolated when it is first needed."""
    gain, point, out = likelihood.gain, stack.points[slot], stack.gain[slot]
    if stack.gain_at[slot] < stack.placed_at[slot]:
        stack.gain_at[slot] = stack.placed_at[slot]
        if is_off_grid(stack, slot):
            interpolate(gain, grid, point, stack.marks[slot], stack.blend[0], out)
        else:
            source = gain[point]
            for i in range(0, gain.shape[1] * gain.shape[2], FLOATS):
                write(out, i, read(source, i))
    return out


@inlined
def _weigh(gain: Array, weights: Array, data: Array, weighted: Array, n_modes: int) -> Any:
    """Write a gain times W to `weighted`, and return the dipole's block with itself."""
    diagonal = off_diagonal = with_data = zero_block()
    for i in range(0, n_modes, LANES):
        raw = read_doubles(gain, i, n_modes)
        scaled = times(read(weights, i), raw)
        write_block(weighted, i, n_modes, scaled)
        diagonal = add_product(diagonal, raw, scaled)
        off_diagonal = add_product(off_diagonal, (raw[1], raw[2], raw[0]), scaled)
        with_data = add_product(with_data, read(data, i), scaled)
    return row_sums(diagonal), row_sums(off_diagonal), row_sums(with_data)


@inlined
def _multiply(a: Array, b: Array, n_modes: int) -> Any:
    """Return the block a bᵀ, for three rows of each."""
    x = y = z = zero_block()
    for i in range(0, n_modes, LANES):  # Nine sums for six loads keep the multipliers busy.
        left, right = read_doubles(a, i, n_modes), read_block(b, i, n_modes)
        x = add_product(x, left[0], right)
        y = add_product(y, left[1], right)
        z = add_product(z, left[2], right)
    return row_sums(x), row_sums(y), row_sums(z)


@inlined
def _fill_cross(
    likelihood: Likelihood, stack: Stack, component: int, slot: int, tabled: bool
) -> None:
    """Fill in a dipole's products with the data, once its block with itself is there."""
    bank, table = stack.bank[component], likelihood.table
    cross, stride = stack.cross[bank, slot], stack.cross.shape[3]
    if tabled:
        for axis in range(table.shape[1]):
            row = table[stack.points[slot], axis]
            for i in range(0, table.shape[2], LANES):
                write(cross, axis * stride + i, read(row, i))
    elif stack.n_columns == 1:
        own = stack.gram[bank, slot, slot]
        cross[0], cross[stride] = own[FIRST_COLUMN], own[FIRST_COLUMN + 1]
        cross[2 * stride] = own[FIRST_COLUMN + 2]
    else:
        n_modes = likelihood.data.shape[2]
        for column in range(0, stack.n_columns, 3):
            block = _multiply(stack.weighted[0], likelihood.data[component, column], n_modes)
            write_block(cross, column, stride, block)


@inlined
def fill_products(
    likelihood: Likelihood, grid: Grid, stack: Stack, component: int, rank: int
) -> None:
    """Compute what is missing of a dipole's products with the data and the dipoles below it."""
    bank, n_modes, weighted = stack.bank[component], likelihood.gain.shape[2], stack.weighted[0]
    slot, is_weighted = stack.members[bank, rank], False
    point, own = stack.points[slot], zero_block()
    tabled = len(likelihood.table) > 0 and not is_off_grid(stack, slot)
    for below in range(rank + 1):
        other = stack.members[bank, below]
        made = stack.gram_at[bank, slot, other]
        is_current = (made >= stack.placed_at[slot]) & (made >= stack.placed_at[other])
        if is_current & (made >= stack.cleared_at[bank]):
            continue
        # A remembered block has the very bits of a new one, so the threads' memories may differ.
        key = entry = 0
        if tabled and stack.state[REMEMBERS] and not is_off_grid(stack, other):
            key = 1 + point * len(likelihood.gain) + stack.points[other]
            key = -key if other == slot else key
            entry = (point + 7919 * stack.points[other]) & (len(stack.keys) - 1)
            prefetch(stack.memory[entry], 0)
            prefetch(stack.memory[entry], BLOCK_SIZE - 1)
        if key and stack.keys[entry] == key:
            block = read_block(stack.memory[entry], 0, LANES)
        else:
            if not is_weighted:
                gain = _fetch_gain(likelihood, grid, stack, slot)
                weights = likelihood.weights[component, stack.level[component]]
                own = _weigh(gain, weights, likelihood.data[component], weighted, n_modes)
                is_weighted = True
            block = own
            if other != slot:
                block = _multiply(_fetch_gain(likelihood, grid, stack, other), weighted, n_modes)
            if key:
                stack.keys[entry] = key
                write_block(stack.memory[entry], 0, LANES, block)
        write_block(stack.gram[bank, other, slot], 0, LANES, transpose(block))
        write_block(stack.gram[bank, slot, other], 0, LANES, block)
        stack.gram_at[bank, slot, other] = stack.gram_at[bank, other, slot] = stack.state[CLOCK]
        if other == slot:
            _fill_cross(likelihood, stack, component, slot, tabled)
