"""Split a long log density into blocks that fit in a processor's cache.

The density is a sum, and most of its instructions serve the terms of a single animal. So the terms are sorted by
the data that they depend on, and cut into blocks. The kernel runs each block forwards and at once backwards, in
memory that the next one reuses. An instruction that several blocks need is shared. A poor split only costs speed.
"""

import numpy as np

SHARED = 0
BLOCK_SIZE = 2_500
"""Instructions. With their values and derivatives, that is about 100 kB."""
FEWEST = 20
"""A shorter tape fits in the cache as it is."""
_WIDELY_USED = 500

Recorded = list[tuple[int, np.ndarray, np.ndarray, np.ndarray]]
"""Arrays of instructions in order: the opcode, and the slots of the results and of the two operands."""


def block_of_slots(recorded: Recorded, size: int, count: int) -> np.ndarray:
    """Each slot's block, from 1 to at most `count`, or else `SHARED`. The last array recorded is the sum's terms."""
    *before, (_, term_slots, _, terms) = recorded
    owner = _owners(before, size)[terms]
    cuts = np.quantile(owner, np.arange(1, count) / count, method="lower")
    of_term = 1 + np.unique(np.searchsorted(cuts, owner), return_inverse=True)[1]

    first, last = np.full(size, count + 1), np.full(size, SHARED)  # Of the blocks that need each slot.
    first[term_slots] = last[term_slots] = of_term
    for _, slots, left, right in reversed(recorded):
        for operand in (left, right):
            np.minimum.at(first, operand, first[slots])
            np.maximum.at(last, operand, last[slots])
    return np.where(first == last, first, SHARED)


def _owners(recorded: Recorded, size: int) -> np.ndarray:
    """For each slot, the last input or constant that it depends on by a path of little-used slots, or else -1."""
    uses = np.bincount(np.concatenate([x for _, _, *operands in recorded for x in operands]), minlength=size)
    owner = np.where(uses < _WIDELY_USED, np.arange(size), -1)
    for _, slots, left, right in recorded:
        owner[slots] = np.where(uses[slots] < _WIDELY_USED, np.maximum(owner[left], owner[right]), -1)
    return owner
