"""Kernels for the marginal likelihood of one particle.

The data are independent *components*, each with its own noise level and its own subset of the
dipoles. With G the gain of those, P the prior precision of their moments, W the noise's precision
and Y the component's data, the determinant lemma and Woodbury's identity leave only

    L Lᵀ = P + GᵀWG    and    Z = L⁻¹ GᵀWY.

They add ``-n_samples / 2 * log(|L|² / |P|) + ‖Z‖² / 2`` to the log likelihood. The paper's model is
a single component with known noise and a column per sample.

L and Z are built a dipole at a time. Each component keeps its dipoles in the order in which they
were added, so changing the latest recomputes only its own rows. A fixed-orientation dipole is a
free one with no gain along two axes.
"""

import math

from ..common import Array
from .compiler import helper, inlined
from .products import DIAGONAL, OFF_DIAGONAL, fill_products
from .simd import (
    BLOCK_SIZE,
    LANES,
    add_product,
    block_sum,
    read_block,
    subtract_matmul,
    write_block,
    zero_block,
)
from .stack import Stack, tick
from .state import ACTIVATION_COST, CONSTANT, LOG_VARIANCE, Grid, Likelihood


@inlined
def _factor_diagonal(block: Array, own: Array, prior: Array, scale: float) -> float:
    """Overwrite `block` by -L⁻ᵀ, where L Lᵀ is its sum with `own` and `scale` times `prior`.

    Return that sum's determinant, or NaN if it is not positive definite.
    """
    first = block[0] + own[DIAGONAL] + scale * prior[0]
    yy = block[5] + own[DIAGONAL + 1] + scale * prior[4]
    zz = block[10] + own[DIAGONAL + 2] + scale * prior[8]
    xy = block[4] + own[OFF_DIAGONAL] + scale * prior[3]
    yz = block[9] + own[OFF_DIAGONAL + 1] + scale * prior[7]
    zx = block[8] + own[OFF_DIAGONAL + 2] + scale * prior[6]
    over_first = 1.0 / first
    u, v = xy * over_first, zx * over_first
    second, rest = yy - u * xy, yz - v * xy
    over_second = 1.0 / second
    w = rest * over_second
    third = zz - v * zx - w * rest
    x, y, z = math.sqrt(over_first), math.sqrt(over_second), math.sqrt(1.0 / third)
    block[0], block[1], block[2] = -x, u * y, (v - u * w) * z
    block[5], block[6], block[10] = -y, w * z, -z
    block[4] = block[8] = block[9] = 0.0
    return first * second * third if x + y + z < math.inf else math.nan


@inlined
def _extend_factor(likelihood: Likelihood, stack: Stack, component: int, rank: int) -> float:
    """Add an active dipole's rows to L and Z, and return what it adds to the log likelihood."""
    bank, zero = stack.bank[component], zero_block()
    slot, row = stack.members[bank, rank], stack.factor[bank, rank]
    point, terms = stack.points[slot], likelihood.terms[component, stack.level[component]]
    strength = stack.marks[slot, 3] + terms[LOG_VARIANCE + stack.roles[slot]]
    scale = math.exp(-strength) if strength else 1.0

    remainder = zero
    for j in range(rank):
        above = stack.factor[bank, j]
        block = read_block(stack.gram[bank, slot, stack.members[bank, j]], 0, LANES)
        for k in range(0, j * BLOCK_SIZE, BLOCK_SIZE):
            block = subtract_matmul(block, above, k, read_block(row, k, LANES))
        block = subtract_matmul(zero, above, j * BLOCK_SIZE, block)
        write_block(row, j * BLOCK_SIZE, LANES, block)
        remainder = subtract_matmul(remainder, row, j * BLOCK_SIZE, block)
    diagonal, own = stack.factor[bank, rank, rank], stack.gram[bank, slot, slot]
    write_block(diagonal, 0, LANES, remainder)
    determinant = _factor_diagonal(diagonal, own, likelihood.precision[point], scale)

    cross, solved, width = stack.cross[bank, slot], stack.solved[bank], stack.solved.shape[3]
    squares = zero
    for i in range(0, width, LANES):
        block = read_block(cross, i, width + LANES)
        for j in range(rank):
            below = read_block(solved, 3 * j * width + i, width)
            block = subtract_matmul(block, row, j * BLOCK_SIZE, below)
        block = subtract_matmul(zero, diagonal, 0, block)
        write_block(solved, 3 * rank * width + i, width, block)
        squares = add_product(squares, block, block)
    occam = math.log(determinant) + 3.0 * strength - likelihood.log_det[point]
    return 0.5 * (block_sum(squares) - likelihood.n_samples * occam)


@helper
def evaluate(likelihood: Likelihood, grid: Grid, stack: Stack, component: int, count: int) -> float:
    """Return a component's log likelihood with the first `count` dipoles of the stack."""
    bank, wanted, bit = stack.bank[component], tick(stack), 1 << component
    for position in range(count):
        slot = stack.order[position]
        stack.listed_at[slot] = wanted if stack.active[slot] & bit else 0

    rank = 0  # The factors are kept up to the first dipole that has left or changed.
    while rank < stack.n_factored[bank]:
        slot = stack.members[bank, rank]
        if (
            stack.listed_at[slot] != wanted
            or stack.factored_at[bank, rank] < stack.changed_at[slot]
        ):
            break
        stack.listed_at[slot] = 0
        rank += 1

    for position in range(count):
        slot = stack.order[position]
        if stack.listed_at[slot] == wanted:
            stack.members[bank, rank], stack.factored_at[bank, rank] = slot, wanted
            fill_products(likelihood, grid, stack, component, rank)
            added = _extend_factor(likelihood, stack, component, rank)
            stack.sums[bank, rank + 1] = stack.sums[bank, rank] + added
            rank += 1
            stack.n_factored[bank] = rank

    terms = likelihood.terms[component, stack.level[component]]
    total = terms[CONSTANT] + (stack.sums[bank, rank] - terms[ACTIVATION_COST] if rank else 0.0)
    # Rounding can break a system that is all but singular; such a particle is refused.
    return total if total < math.inf else -math.inf
