"""One thread's working copy of a particle, with all that was computed for it so far.

The dipoles live in slots, and `order` stacks those up; moves act on the top of the stack. What is
computed is stamped with the time on the stack's clock, and stays valid until something that it
depends on gets a later stamp. So nothing has to be cleared, and a rejected move loses little.
"""

from typing import NamedTuple

import numpy as np

from ..common import Array, isolated
from .compiler import inlined
from .interpolation import BLEND_SIZE
from .simd import BLOCK_SIZE, LANES, pad
from .state import Likelihood

#: The entries of `Stack.state`.
COUNT, CLOCK, REMEMBERS = range(3)
#: With known noise, each thread keeps this many Gram blocks; a power of two.
N_REMEMBERED = 2**15


class Stack(NamedTuple):
    """A particle with two spare slots for proposals.

    Each component keeps its products and factors in a bank. One more bank is spare, to try another
    noise level in.
    """

    state: Array  # the count, the clock, and whether `memory` is in use
    stream: Array  # the state of the particle's random numbers
    order: Array  # (n_slots,), the slot at each position
    points: Array  # (n_slots,)
    marks: Array  # (n_slots, 4)
    active: Array  # (n_slots,), a bit for each component
    roles: Array  # (n_slots,)
    level: Array  # (n_components,)
    scores: Array  # (n_components + 1,), each one's log likelihood, then the ties between dipoles
    trial: Array  # the same for the latest proposal
    total: Array  # (1,), the sum of the scores

    placed_at: Array  # (n_slots,), when a dipole was put in the slot
    changed_at: Array  # (n_slots,), when that, or its prior variance, last changed
    gain: Array  # (n_slots, 3, n_modes), float32
    gain_at: Array  # (n_slots,), when it was filled in
    weighted: Array  # (1, 3, n_modes), one slot's gain times W
    blend: Array  # (1, BLEND_SIZE), float32, for the interpolation

    bank: Array  # (n_components + 1,), the bank of each component, then the spare one
    cleared_at: Array  # (n_banks,), when it got its noise level
    n_columns: int  # of the data; 1 if all the others are padding
    cross: Array  # (n_banks, n_slots, 3, width + LANES), GᵀWY
    gram: Array  # (n_banks, n_slots, n_slots, BLOCK_SIZE), GᵀWG; the first slot's axes are lanes
    gram_at: Array  # (n_banks, n_slots, n_slots)
    n_factored: Array  # (n_banks,), how many dipoles the factors hold
    members: Array  # (n_banks, n_slots), their slots, by rank
    factored_at: Array  # (n_banks, n_slots), by rank
    factor: Array  # (n_banks, n_slots, n_slots, BLOCK_SIZE), the blocks of L, transposed, by rank
    solved: Array  # (n_banks, n_slots, 3, width), Z by rank
    sums: Array  # (n_banks, n_slots + 1), what the first dipoles add to the log likelihood
    listed_at: Array  # (n_slots,), when a slot was last found in the stack, or in the factors

    keys: Array  # (n_remembered,), the pair of grid points behind each block of `memory`, or 0
    memory: Array  # (n_remembered, BLOCK_SIZE), Gram blocks that outlast the particle
    closeness: Array  # (n_slots, n_slots), a satellite's density around a source, at most 1
    closeness_at: Array  # (n_slots, n_slots)
    pairs: Array  # (n_slots², 2), the positions of the dipoles that can be mirror pairs
    pair_odds: Array  # (n_slots²,)
    chosen: Array  # (n_slots,), the pairs of a matching
    chosen_odds: Array  # (n_slots,), the product of the odds of its first pairs
    is_matched: Array  # (n_slots,), by position


def make_stack(likelihood: Likelihood, n_places: int) -> Stack:
    """Allocate all the memory that one thread needs."""
    n_slots, n_modes = n_places + 2, likelihood.gain.shape[2]
    n_components, n_columns = likelihood.data.shape[:2]
    n_banks, width = n_components + 1, pad(n_columns, LANES)
    n_remembered = N_REMEMBERED if len(likelihood.table) else 1

    def integers(*shape: int) -> Array:
        return isolated(shape, np.int64)

    stack = Stack(
        state=integers(3),
        stream=isolated((1,), np.uint64),
        order=integers(n_slots),
        points=integers(n_slots),
        marks=isolated((n_slots, 4)),
        active=integers(n_slots),
        roles=integers(n_slots),
        level=integers(n_components),
        scores=isolated((n_components + 1,)),
        trial=isolated((n_components + 1,)),
        total=isolated((1,)),
        placed_at=integers(n_slots),
        changed_at=integers(n_slots),
        gain=isolated((n_slots, 3, n_modes), np.float32),
        gain_at=integers(n_slots),
        weighted=isolated((1, 3, n_modes)),
        blend=isolated((1, BLEND_SIZE), np.float32),
        bank=integers(n_banks),
        cleared_at=integers(n_banks),
        n_columns=n_columns if likelihood.data[:, 1:].any() else 1,
        cross=isolated((n_banks, n_slots, 3, width + LANES)),
        gram=isolated((n_banks, n_slots, n_slots, BLOCK_SIZE)),
        gram_at=integers(n_banks, n_slots, n_slots),
        n_factored=integers(n_banks),
        members=integers(n_banks, n_slots),
        factored_at=integers(n_banks, n_slots),
        factor=isolated((n_banks, n_slots, n_slots, BLOCK_SIZE)),
        solved=isolated((n_banks, n_slots, 3, width)),
        sums=isolated((n_banks, n_slots + 1)),
        listed_at=integers(n_slots),
        keys=integers(n_remembered),
        memory=isolated((n_remembered, BLOCK_SIZE)),
        closeness=isolated((n_slots, n_slots)),
        closeness_at=integers(n_slots, n_slots),
        pairs=integers(n_slots**2, 2),
        pair_odds=isolated((n_slots**2,)),
        chosen=integers(n_slots),
        chosen_odds=isolated((n_slots,)),
        is_matched=integers(n_slots),
    )
    stack.order[:], stack.bank[:] = np.arange(n_slots), np.arange(n_banks)
    return stack


@inlined
def tick(stack: Stack) -> int:
    """Advance the clock, and return the time."""
    stack.state[CLOCK] += 1
    return stack.state[CLOCK]


@inlined
def mark_placed(stack: Stack, slot: int) -> None:
    """Note that a slot holds a new dipole."""
    stack.placed_at[slot] = stack.changed_at[slot] = tick(stack)


@inlined
def is_off_grid(stack: Stack, slot: int) -> bool:
    """Tell whether a dipole has an offset from its point."""
    offset = stack.marks[slot]
    return (offset[0] != 0.0) | (offset[1] != 0.0) | (offset[2] != 0.0)
