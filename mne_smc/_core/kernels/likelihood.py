"""Kernels for the marginal likelihood of one particle.

With G the gain of the particle's dipoles, P the prior precision of their moments and Y the data,
the determinant lemma and Woodbury's identity leave only

    L Lᵀ = P + GᵀG    and    Z = L⁻¹ GᵀY.

Known noise gives ``-n_samples / 2 * log(|L|² / |P|) + ‖Z‖² / 2``. With the noise's temporal
covariance integrated out, ``-dof / 2 * log|I - Z Zᵀ|`` replaces the last term.

A particle is held as a stack. Its dipoles live in slots that keep their gain and Gram blocks, and
L and Z are built a dipole at a time, so changing the top dipole recomputes only its own rows.
A fixed-orientation dipole is a free one with no gain along two axes.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array, isolated
from .blocks import (
    IDENTITY,
    ZERO,
    Block,
    add_band,
    add_scaled,
    band_product,
    inverse_factor,
    product,
    transpose,
)
from .compiler import helper, inlined, spliced
from .interpolation import interpolate
from .simd import LANES, pad, read, read_block, times, widen, write, write_block
from .state import N_NEIGHBORS, Grid

#: The entries of `Stack.state`.
COUNT, LEVEL, FACTORED = range(3)
#: With known noise, each thread keeps this many Gram blocks; a power of two.
N_REMEMBERED = 2**16


class Likelihood(NamedTuple):
    """Whitened gain and data, at each level of background activity. Padding is zero."""

    gain: Array  # (n_sources, n_orient, n_modes), float32, with n_modes padded
    precision: Array  # (n_sources, 3, 3), P at a log strength of 0
    log_det: Array  # (n_sources,), log|P|
    scale: Array  # (n_levels, n_modes), whitens the gain at each level
    data: Array  # (n_levels, n_columns, n_modes), with n_columns padded to a multiple of 3
    table: Array  # (n_sources, n_orient, pad(n_columns, LANES)), GᵀY for one level; or empty
    constant: Array  # (n_levels,), the log likelihood of no dipole
    boost: Array  # (n_levels,), is added to every log strength
    n_samples: float
    dof: float  # 0 for known noise


class Stack(NamedTuple):
    """One thread's working copy of a particle, with two spare slots for proposals."""

    state: Array  # the count, the level, and how many positions have valid factors
    order: Array  # (n_slots,), the slot at each position
    points: Array  # (n_slots,)
    marks: Array  # (n_slots, 4)
    gain: Array  # (3 * n_slots, n_modes), by slot
    cross: Array  # (3 * n_slots, n_columns), GᵀY by slot
    gram: Array  # n_slots² blocks of GᵀG, by slot
    factor: Array  # 2 n_slots² blocks by position: the factors of P + GᵀG, then of I - Z Zᵀ
    solved: Array  # (3 * n_slots, n_columns), Z by position
    total: Array  # (n_slots + 1,), the log likelihood that the first dipoles add
    blend: Array  # (3 * n_modes + N_NEIGHBORS,), float32: an interpolated gain and its weights
    fetched: Array  # (n_slots,), whether `gain` is filled in
    keys: Array  # (n_remembered,), the pair of grid points behind each block of `memory`, or 0
    memory: Array  # n_remembered blocks of GᵀG, which outlast the particle


def make_stack(likelihood: Likelihood, max_dipoles: int) -> Stack:
    """Allocate all the memory that one thread needs."""
    n_slots, n_modes = max_dipoles + 2, likelihood.gain.shape[2]
    n_columns = pad(likelihood.data.shape[1], LANES)
    n_remembered = N_REMEMBERED if len(likelihood.table) else 1
    order = isolated((n_slots,), np.int64)
    order[:] = np.arange(n_slots)
    return Stack(
        state=isolated((3,), np.int64),
        order=order,
        points=isolated((n_slots,), np.int64),
        marks=isolated((n_slots, 4)),
        gain=isolated((3 * n_slots, n_modes)),
        cross=isolated((3 * n_slots, n_columns)),
        gram=isolated((9 * n_slots**2,)),
        factor=isolated((18 * n_slots**2,)),
        solved=isolated((3 * n_slots, n_columns)),
        total=isolated((n_slots + 1,)),
        blend=isolated((3 * n_modes + N_NEIGHBORS,), np.float32),
        fetched=isolated((n_slots,), np.bool_),
        keys=isolated((n_remembered,), np.int64),
        memory=isolated((9 * n_remembered,)),
    )


@inlined
def is_off_grid(marks: Array) -> bool:
    """Tell whether a dipole has an offset from its point."""
    return marks[0] != 0.0 or marks[1] != 0.0 or marks[2] != 0.0


@helper
def _fetch_gain(likelihood: Likelihood, grid: Grid, stack: Stack, slot: int) -> None:
    """Copy or interpolate a slot's gain, and whiten it at the stack's level."""
    _, n_orient, n_modes = likelihood.gain.shape
    point, level, off_grid = stack.points[slot], stack.state[LEVEL], is_off_grid(stack.marks[slot])
    if off_grid:
        interpolate(likelihood.gain, grid, point, stack.marks[slot], stack.blend)
    for axis in range(n_orient):
        row, source = axis * n_modes, (point * n_orient + axis) * n_modes
        for i in range(0, n_modes, LANES):
            raw = widen(stack.blend, row + i) if off_grid else widen(likelihood.gain, source + i)
            scale = read(likelihood.scale, level * n_modes + i)
            write(stack.gain, 3 * slot * n_modes + row + i, times(raw, scale))
    stack.fetched[slot] = True


@helper
def load(likelihood: Likelihood, grid: Grid, stack: Stack, position: int) -> None:
    """Compute a dipole's products with the data, with itself and with the dipoles below it."""
    n_sources, n_orient, n_modes = likelihood.gain.shape
    slot, level, n_slots = stack.order[position], stack.state[LEVEL], len(stack.order)
    point, band = stack.points[slot], 3 * slot * n_modes
    n_columns, width = likelihood.data.shape[1], stack.cross.shape[1]
    tabled = len(likelihood.table) > 0 and not is_off_grid(stack.marks[slot])
    stack.fetched[slot] = False
    if tabled:
        size = n_orient * width
        for i in range(0, size, LANES):
            write(stack.cross, 3 * slot * width + i, read(likelihood.table, point * size + i))
    else:
        _fetch_gain(likelihood, grid, stack, slot)
        for column in range(0, n_columns, 3):
            start = (level * n_columns + column) * n_modes
            block = band_product(stack.gain, band, likelihood.data, start, n_modes)
            for i in range(9):
                stack.cross[3 * slot + i // 3, column + i % 3] = block[i]

    for below in range(position + 1):
        other = stack.order[below]
        # A remembered block has the very bits of a new one, so the threads' memories may differ.
        key = entry = 0
        if tabled and not is_off_grid(stack.marks[other]):
            key = 1 + point * n_sources + stack.points[other]
            entry = (point + 7919 * stack.points[other]) & (len(stack.keys) - 1)
        if key and stack.keys[entry] == key:
            block = read_block(stack.memory, entry)
        else:
            for needed in (slot, other):
                if not stack.fetched[needed]:
                    _fetch_gain(likelihood, grid, stack, needed)
            block = band_product(stack.gain, band, stack.gain, 3 * other * n_modes, n_modes)
            if key:
                stack.keys[entry] = key
                write_block(stack.memory, entry, block)
        write_block(stack.gram, slot * n_slots + other, block)
        write_block(stack.gram, other * n_slots + slot, transpose(block))
    stack.state[FACTORED] = min(stack.state[FACTORED], position)


@inlined
def _eliminate(factor: Array, row: int, above: int, column: int, block: Block) -> float:
    """Store one block of a Cholesky factor, given the matrix's block in its place.

    `row` and `above` number the first blocks of its row and of the row that has `column` on the
    diagonal. Diagonal blocks are stored inverted, and return their share of the determinant.
    """
    for k in range(column):
        overlap = product(read_block(factor, row + k), read_block(factor, above + k))
        block = add_scaled(block, -1.0, overlap)
    determinant = 1.0
    if row == above:
        block, determinant = inverse_factor(block)
    else:
        block = product(block, read_block(factor, above + column))
    write_block(factor, row + column, block)
    return determinant


@helper
def evaluate(likelihood: Likelihood, stack: Stack, count: int) -> float:
    """Return the log likelihood of the first `count` dipoles, which have to be loaded."""
    factor, solved, level = stack.factor, stack.solved, stack.state[LEVEL]
    n_slots, width = len(stack.order), solved.shape[1]
    for position in range(stack.state[FACTORED], count):
        slot, row, band = stack.order[position], position * n_slots, 3 * position * width
        point, strength = stack.points[slot], stack.marks[slot, 3] + likelihood.boost[level]
        determinant = unexplained = 1.0
        for j in range(position + 1):
            block = read_block(stack.gram, slot * n_slots + stack.order[j])
            if j == position:
                prior = read_block(likelihood.precision, point)
                block = add_scaled(block, np.exp(-strength) if strength else 1.0, prior)
            determinant = _eliminate(factor, row, j * n_slots, j, block)

        inverse = read_block(factor, row + position)
        add_band(solved, band, False, inverse, stack.cross, 3 * slot * width)
        for j in range(position):
            block = product(inverse, transpose(read_block(factor, row + j)))
            add_band(solved, band, True, add_scaled(ZERO, -1.0, block), solved, 3 * j * width)

        if likelihood.dof:
            second = n_slots * n_slots
            for j in range(position + 1):
                block = band_product(solved, band, solved, 3 * j * width, width)
                block = add_scaled(IDENTITY if j == position else ZERO, -1.0, block)
                unexplained = _eliminate(factor, second + row, second + j * n_slots, j, block)
            explained = -likelihood.dof * np.log(unexplained)
        else:
            block = band_product(solved, band, solved, band, width)
            explained = block[0] + block[4] + block[8]
        occam = np.log(determinant) + 3 * strength - likelihood.log_det[point]
        added = 0.5 * (explained - likelihood.n_samples * occam)
        # Rounding can break a system that is all but singular; such a particle is refused.
        stack.total[position + 1] = stack.total[position] + added if added < np.inf else -np.inf
        stack.state[FACTORED] = position + 1
    return likelihood.constant[level] + stack.total[count]


@spliced
def reload(likelihood: Likelihood, grid: Grid, stack: Stack) -> float:
    """Load every dipole, and return the log likelihood."""
    stack.state[FACTORED] = 0
    for position in range(stack.state[COUNT]):
        load(likelihood, grid, stack, position)
    return evaluate(likelihood, stack, stack.state[COUNT])


@inlined
def swap(stack: Stack, first: int, second: int) -> None:
    """Exchange the slots at two positions."""
    if first != second:
        stack.order[first], stack.order[second] = stack.order[second], stack.order[first]
        stack.state[FACTORED] = min(stack.state[FACTORED], first, second)
