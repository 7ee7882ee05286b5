"""Kernels for the marginal likelihood of one particle.

The data are independent *episodes*, each with its own noise level and its own subset of the
dipoles. With G the gain of those, P the prior precision of their moments, W the noise's precision
and Y the episode's data, the determinant lemma and Woodbury's identity leave only

    L Lᵀ = P + GᵀWG    and    Z = L⁻¹ GᵀWY.

They add ``-n_samples / 2 * log(|L|² / |P|) + ‖Z‖² / 2`` to the log likelihood. The paper's model is
a single episode with known noise and a column per sample.

A particle is held as a stack. Its dipoles live in slots that keep their gain and Gram blocks, and
L and Z are built a dipole at a time, so changing the top dipole recomputes only its own rows.
A fixed-orientation dipole is a free one with no gain along two axes.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array, isolated
from .blocks import (
    ZERO,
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
COUNT = 0
#: The entries of `Likelihood.terms`.
CONSTANT, TOLL, SNR, LOG_VARIANCE = range(4)
N_ENTRIES = LOG_VARIANCE + 2
#: The entries of `Stack.sums`.
EXPLAINED, OCCAM, TOTAL = range(3)
#: With known noise, each thread keeps this many Gram blocks; a power of two.
N_REMEMBERED = 2**16


class Likelihood(NamedTuple):
    """The gain and the data, in modes where the noise is diagonal. Padding is zero.

    For each episode and noise level, `terms` holds the log likelihood of no dipole; what the log
    likelihood loses with any dipole at all; a typical dipole's squared signal-to-noise ratio, which
    only scales the proposals; and for each role the log of the factor on the moments' variance.
    """

    gain: Array  # (n_sources, n_orient, n_modes), float32, with n_modes padded
    precision: Array  # (n_sources, 3, 3), P at a log strength of 0
    log_det: Array  # (n_sources,), log|P|
    weights: Array  # (n_episodes, n_levels, n_modes), W
    data: Array  # (n_episodes, n_columns, n_modes), with n_columns padded to a multiple of 3
    table: Array  # (n_sources, n_orient, pad(n_columns, LANES)), GᵀWY if that is fixed; or empty
    terms: Array  # (n_episodes, n_levels, N_ENTRIES)
    n_samples: float  # in each episode


class Stack(NamedTuple):
    """One thread's working copy of a particle, with two spare slots for proposals."""

    state: Array  # the count
    order: Array  # (n_slots,), the slot at each position
    points: Array  # (n_slots,)
    marks: Array  # (n_slots, 4)
    active: Array  # (n_slots,), a bit for each episode
    roles: Array  # (n_slots,)
    level: Array  # (n_episodes,)
    gain: Array  # (3 * (n_slots + 1), n_modes), by slot; then one slot's gain times W
    fetched: Array  # (n_slots,), whether `gain` is filled in
    cross: Array  # (3 * n_episodes * n_slots, n_columns), GᵀWY by slot
    gram: Array  # n_episodes * n_slots² blocks of GᵀWG, by slot
    known: Array  # (n_slots, n_slots), a bit for each episode whose Gram block is filled in
    factored: Array  # (n_episodes,), how many positions have valid factors
    rank: Array  # (n_episodes, n_slots + 1), how many dipoles below each position are active
    members: Array  # (n_episodes, n_slots), the slots of the active dipoles
    factor: Array  # n_episodes * n_slots² blocks of L, by rank
    solved: Array  # (3 * n_episodes * n_slots, n_columns), Z by rank
    sums: Array  # (n_episodes, n_slots + 1, 3), what the first active dipoles add
    blend: Array  # (3 * n_modes + N_NEIGHBORS,), float32: an interpolated gain and its weights
    search: Array  # (n_slots + 1, 3), for the search over mirror pairs
    keys: Array  # (n_remembered,), the pair of grid points behind each block of `memory`, or 0
    memory: Array  # n_remembered blocks of GᵀWG, which outlast the particle


def make_stack(likelihood: Likelihood, n_places: int) -> Stack:
    """Allocate all the memory that one thread needs."""
    n_slots, n_modes = n_places + 2, likelihood.gain.shape[2]
    n_episodes, n_columns = len(likelihood.data), pad(likelihood.data.shape[1], LANES)
    n_remembered = N_REMEMBERED if len(likelihood.table) else 1
    order = isolated((n_slots,), np.int64)
    order[:] = np.arange(n_slots)
    return Stack(
        state=isolated((1,), np.int64),
        order=order,
        points=isolated((n_slots,), np.int64),
        marks=isolated((n_slots, 4)),
        active=isolated((n_slots,), np.int64),
        roles=isolated((n_slots,), np.int64),
        level=isolated((n_episodes,), np.int64),
        gain=isolated((3 * (n_slots + 1), n_modes)),
        fetched=isolated((n_slots,), np.bool_),
        cross=isolated((3 * n_episodes * n_slots, n_columns)),
        gram=isolated((9 * n_episodes * n_slots**2,)),
        known=isolated((n_slots, n_slots), np.int64),
        factored=isolated((n_episodes,), np.int64),
        rank=isolated((n_episodes, n_slots + 1), np.int64),
        members=isolated((n_episodes, n_slots), np.int64),
        factor=isolated((9 * n_episodes * n_slots**2,)),
        solved=isolated((3 * n_episodes * n_slots, n_columns)),
        sums=isolated((n_episodes, n_slots + 1, 3)),
        blend=isolated((3 * n_modes + N_NEIGHBORS,), np.float32),
        search=isolated((n_slots + 1, 3)),
        keys=isolated((n_remembered,), np.int64),
        memory=isolated((9 * n_remembered,)),
    )


@inlined
def is_off_grid(marks: Array, slot: int) -> bool:
    """Tell whether a dipole has an offset from its point."""
    return marks[slot, 0] != 0.0 or marks[slot, 1] != 0.0 or marks[slot, 2] != 0.0


@inlined
def forget_factors(factored: Array, position: int) -> None:
    """Mark the factors as stale from a position upwards."""
    for episode in range(len(factored)):
        factored[episode] = min(factored[episode], position)


@inlined
def forget_slot(known: Array, fetched: Array, slot: int) -> None:
    """Mark a slot as holding a new dipole."""
    fetched[slot] = False
    for other in range(len(known)):
        known[slot, other] = known[other, slot] = 0


@inlined
def forget_episode(known: Array, factored: Array, episode: int) -> None:
    """Mark an episode as having a new noise level."""
    factored[episode] = 0
    for slot in range(len(known)):
        for other in range(len(known)):
            known[slot, other] &= ~(1 << episode)


@spliced
def _fetch_gain(likelihood: Likelihood, grid: Grid, stack: Stack, slot: int) -> None:
    """Copy or interpolate a slot's gain."""
    _, n_orient, n_modes = likelihood.gain.shape
    point, off_grid = stack.points[slot], is_off_grid(stack.marks, slot)
    if off_grid:
        interpolate(likelihood.gain, grid, point, stack.marks[slot], stack.blend)
    source, start = point * n_orient * n_modes, 3 * slot * n_modes
    for i in range(0, n_orient * n_modes, LANES):
        raw = widen(stack.blend, i) if off_grid else widen(likelihood.gain, source + i)
        write(stack.gain, start + i, raw)
    stack.fetched[slot] = True


@spliced
def _fill_products(
    likelihood: Likelihood, grid: Grid, stack: Stack, episode: int, rank: int
) -> None:
    """Compute what is missing of a dipole's products with the data and the dipoles below it."""
    n_sources, n_orient, n_modes = likelihood.gain.shape
    n_slots, n_columns, width = len(stack.order), likelihood.data.shape[1], stack.cross.shape[1]
    slot, bit = stack.members[episode, rank], 1 << episode
    point, row = stack.points[slot], episode * n_slots + slot
    tabled = len(likelihood.table) > 0 and not is_off_grid(stack.marks, slot)
    weighted, is_weighted = 3 * n_slots * n_modes, False
    for below in range(rank + 1):
        other = stack.members[episode, below]
        if stack.known[slot, other] & bit:
            continue
        # A remembered block has the very bits of a new one, so the threads' memories may differ.
        key = entry = 0
        if tabled and not is_off_grid(stack.marks, other):
            key = 1 + point * n_sources + stack.points[other]
            entry = (point + 7919 * stack.points[other]) & (len(stack.keys) - 1)
        if key and stack.keys[entry] == key:
            block = read_block(stack.memory, entry)
        else:
            for which in range(2):
                needed = other if which else slot
                if not stack.fetched[needed]:
                    _fetch_gain(likelihood, grid, stack, needed)
            if not is_weighted:
                start = (episode * likelihood.weights.shape[1] + stack.level[episode]) * n_modes
                for axis in range(3):
                    for i in range(0, n_modes, LANES):
                        raw = read(stack.gain, (3 * slot + axis) * n_modes + i)
                        scaled = times(raw, read(likelihood.weights, start + i))
                        write(stack.gain, weighted + axis * n_modes + i, scaled)
                is_weighted = True
            block = band_product(stack.gain, weighted, stack.gain, 3 * other * n_modes, n_modes)
            if key:
                stack.keys[entry] = key
                write_block(stack.memory, entry, block)
        write_block(stack.gram, (episode * n_slots + other) * n_slots + slot, transpose(block))
        write_block(stack.gram, row * n_slots + other, block)
        stack.known[slot, other] |= bit
        stack.known[other, slot] |= bit

        if other == slot and tabled:
            size = n_orient * width
            for i in range(0, size, LANES):
                write(stack.cross, 3 * row * width + i, read(likelihood.table, point * size + i))
        elif other == slot:
            for column in range(0, n_columns, 3):
                start = (episode * n_columns + column) * n_modes
                block = band_product(stack.gain, weighted, likelihood.data, start, n_modes)
                for i in range(9):
                    stack.cross[3 * row + i // 3, column + i % 3] = block[i]


@spliced
def _extend_factor(likelihood: Likelihood, stack: Stack, episode: int, rank: int) -> None:
    """Add an active dipole's rows to L and Z, and its share to the sums."""
    factor, solved, terms = stack.factor, stack.solved, likelihood.terms
    n_slots, width, level = len(stack.order), solved.shape[1], stack.level[episode]
    first, slot = episode * n_slots, stack.members[episode, rank]
    point, row, band = stack.points[slot], (first + rank) * n_slots, 3 * (first + rank) * width
    strength = stack.marks[slot, 3] + terms[episode, level, LOG_VARIANCE + stack.roles[slot]]
    determinant = 1.0
    for j in range(rank + 1):
        above = (first + j) * n_slots
        block = read_block(stack.gram, (first + slot) * n_slots + stack.members[episode, j])
        for k in range(j):
            overlap = product(read_block(factor, row + k), read_block(factor, above + k))
            block = add_scaled(block, -1.0, overlap)
        if j < rank:
            block = product(block, read_block(factor, above + j))
        else:  # Diagonal blocks are stored inverted.
            prior = read_block(likelihood.precision, point)
            block = add_scaled(block, np.exp(-strength) if strength else 1.0, prior)
            block, determinant = inverse_factor(block)
        write_block(factor, row + j, block)

    inverse = read_block(factor, row + rank)
    add_band(solved, band, False, inverse, stack.cross, 3 * (first + slot) * width)
    for j in range(rank):
        block = add_scaled(ZERO, -1.0, product(inverse, transpose(read_block(factor, row + j))))
        add_band(solved, band, True, block, solved, 3 * (first + j) * width)

    block = band_product(solved, band, solved, band, width)
    explained = stack.sums[episode, rank, EXPLAINED] + block[0] + block[4] + block[8]
    occam = stack.sums[episode, rank, OCCAM] + np.log(determinant)
    occam += 3 * strength - likelihood.log_det[point]
    total = 0.5 * (explained - likelihood.n_samples * occam) - terms[episode, level, TOLL]
    stack.sums[episode, rank + 1, EXPLAINED] = explained
    stack.sums[episode, rank + 1, OCCAM] = occam
    # Rounding can break a system that is all but singular; such a particle is refused.
    stack.sums[episode, rank + 1, TOTAL] = total if total < np.inf else -np.inf


@helper
def evaluate(likelihood: Likelihood, grid: Grid, stack: Stack, count: int) -> float:
    """Return the log likelihood of the first `count` dipoles, computing only what is stale."""
    total = 0.0
    for episode in range(len(stack.level)):
        for position in range(stack.factored[episode], count):
            slot, rank = stack.order[position], stack.rank[episode, position]
            if stack.active[slot] >> episode & 1:
                stack.members[episode, rank] = slot
                _fill_products(likelihood, grid, stack, episode, rank)
                _extend_factor(likelihood, stack, episode, rank)
                rank += 1
            stack.rank[episode, position + 1] = rank
            stack.factored[episode] = position + 1
        total += likelihood.terms[episode, stack.level[episode], CONSTANT]
        total += stack.sums[episode, stack.rank[episode, count], TOTAL]
    return total
