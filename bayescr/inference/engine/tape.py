"""Record scalar instructions, whole arrays at a time, and link them for the kernel."""

import hashlib
from collections.abc import Sequence
from typing import Any

import numpy as np

from bayescr.inference.engine import blocks
from bayescr.inference.engine import kernel as k

ZERO, ONE = 0, 1
"""The slots of the constants 0 and 1."""

_RANGES = {k.SIGMOID: (0, 1.0)} | dict.fromkeys([k.EXP, k.SOFTPLUS, k.SQUARE], (0, np.inf))


class Tape:
    """A growing list of instructions. Arrays of slot numbers stand in for arrays of values.

    Work that cannot matter is never recorded: adding 0, multiplying by 0 or 1, repeating an
    instruction within an array, or checking a bound that must hold. So a rate that is equal for
    every animal is computed once, and a cell with a count of zero costs nothing.
    """

    def __init__(self) -> None:
        self._size = 2
        self._known = {0.0: ZERO, 1.0: ONE}
        self._arrays: blocks.Recorded = []
        self._recorded: dict[tuple[int, bytes], np.ndarray] = {}
        self._bounds = np.array([[0.0, 1.0], [0.0, 1.0]])
        """The least and the greatest value that each slot can hold."""
        self._function_values = {op: np.full(2, -1) for op in (k.LOG, k.SIGMOID, k.SUB)}
        """For the log, the sigmoid and 1 - x, the slot that holds the function of each slot, or -1."""

    def allocate(self, count: int, low: Any = -np.inf, high: Any = np.inf) -> np.ndarray:
        """Fresh slots, for values within the given bounds."""
        start, self._size = self._size, self._size + count
        if self._size > self._bounds.shape[1]:
            self._bounds = np.pad(self._bounds, [(0, 0), (0, self._size)])
            for op, slots in self._function_values.items():
                self._function_values[op] = np.pad(slots, (0, self._size), constant_values=-1)
        self._bounds[0, start : self._size], self._bounds[1, start : self._size] = low, high
        return np.arange(start, self._size)

    def constant(self, values: np.ndarray | float) -> np.ndarray:
        """Slots that hold the given values."""
        if np.asarray(values).dtype == bool:
            return np.asarray(values, np.int64)
        distinct, inverse = np.unique(np.asarray(values, float), return_inverse=True)
        numbers = distinct.tolist()
        if new := [number for number in numbers if number not in self._known]:
            self._known.update(zip(new, self.allocate(len(new), new, new).tolist(), strict=True))
        slots = np.array([self._known[number] for number in numbers], dtype=np.int64)
        return np.asarray(slots[inverse.ravel()]).reshape(np.shape(values))

    def emit(self, op: int, left: np.ndarray | int, right: np.ndarray | int = ZERO) -> np.ndarray:
        """Record `op` on each pair of slots, with broadcasting, and return the results' slots."""
        left, right = np.broadcast_arrays(left, right)
        a, b = left.ravel(), right.ravel()
        result = _shortcuts(op, a, b)
        if op == k.LESS:
            result[self._bounds[0, a] >= self._bounds[1, b]] = ZERO
        elif op == k.AT_MOST:
            result[self._bounds[1, a] <= self._bounds[0, b]] = ONE
        elif op == k.SUB:
            result = np.where((a == ONE) & (b != ZERO), self._function_values[op][b], result)
        elif op in self._function_values:
            result = self._function_values[op][a]
        needed = result < 0
        if needed.any():
            pairs, inverse = np.unique(a[needed] << 32 | b[needed], return_inverse=True)
            key = (op, hashlib.blake2b(pairs.tobytes()).digest())
            if key not in self._recorded:
                self._recorded[key] = self._record(op, pairs >> 32, pairs & 0xFFFFFFFF)
            result[needed] = self._recorded[key][inverse]
        return result.reshape(left.shape)

    def _record(self, op: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
        """Add instructions, and note enough about their results to skip some later ones."""
        if op in (k.ADD, k.MUL):
            least = np.minimum(self._bounds[0, a], self._bounds[0, b])
            slots = self.allocate(a.size, np.where(least >= 0, 0, -np.inf))
        else:
            slots = self.allocate(a.size, *_RANGES.get(op, ()))
        if op == k.SUB:
            self._function_values[op][b[a == ONE]] = slots[a == ONE]
        elif op in self._function_values:
            self._function_values[op][a] = slots
        elif op == k.EXP:
            self._function_values[k.LOG][slots] = a
        self._arrays.append((op, slots, a, b))
        return slots

    def reduce(self, op: int, slots: np.ndarray, axes: Sequence[int] | None, empty: float) -> np.ndarray:
        """Combine along axes, pairwise. `empty` is the result over no elements."""
        axes = list(range(slots.ndim) if axes is None else axes)
        slots = np.moveaxis(slots, axes, range(len(axes)))
        shape = slots.shape[len(axes) :]
        if slots.size == 0:
            return self.constant(np.full(shape, empty))
        slots = slots.reshape(-1, *shape)
        while len(slots) > 1:
            half = len(slots) // 2
            slots = np.concatenate([self.emit(op, slots[:half], slots[half : 2 * half]), slots[2 * half :]])
        return slots.reshape(shape)

    def collect_terms(self, total: np.ndarray, inputs: np.ndarray) -> np.ndarray:
        """The same number as `total`, as one weighted sum in which all constant terms are merged.

        A log density ends in sums, signs and constant factors, which are a third of its instructions.
        """
        weight, varies = self._weights(total), self._varying(inputs)
        fixed, terms = (np.flatnonzero((weight != 0) & which) for which in (~varies, varies))
        offset = self.reduce(k.ADD, self.emit(k.MUL, self.constant(weight[fixed]), fixed), None, 0.0)
        if not terms.size:
            return offset
        return self.emit(k.ADD, offset, self._record(k.TERM, self.constant(weight[terms]), terms)[-1])

    def _weights(self, total: np.ndarray) -> np.ndarray:
        """Each slot's weight in `total`, once sums and constant factors are multiplied out."""
        number, weight, needed = np.full(self._size, np.nan), np.zeros(self._size), np.zeros(self._size, bool)
        number[list(self._known.values())], weight[total] = list(self._known), 1
        number[np.isinf(number)] = np.nan
        for op, slots, left, right in reversed(self._arrays):
            free = np.where(needed[slots], 0, weight[slots])  # What is computed anyway stays one term.
            if op in (k.ADD, k.SUB):
                np.add.at(weight, left, free)
                np.add.at(weight, right, free if op == k.ADD else -free)
                weight[slots] -= free
            elif op == k.MUL:
                operand = np.where(np.isnan(number[left]), left, right)
                factor = number[left + right - operand]
                linear = ~np.isnan(factor)
                np.add.at(weight, operand[linear], (free * factor)[linear])
                weight[slots[linear]] -= free[linear]
            kept = needed[slots] | (weight[slots] != 0)
            needed[left[kept]] = needed[right[kept]] = True
        return weight

    def _varying(self, inputs: np.ndarray) -> np.ndarray:
        """Whether each slot depends on the inputs."""
        varies = np.zeros(self._size, bool)
        varies[inputs] = True
        for _, slots, left, right in self._arrays:
            varies[slots] = varies[left] | varies[right]
        return varies

    def link(
        self, inputs: np.ndarray, data: np.ndarray, outputs: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """Pack two tapes: one from the inputs to the outputs, and one from `data` to the first's constants.

        So whatever does not depend on the inputs is computed once, and not at every gradient.
        """
        main, settled = self._pack(
            inputs, outputs, self._varying(inputs), np.zeros(self._size), in_blocks=True
        )

        values, computed = np.zeros(self._size), np.ones(self._size, bool)
        values[list(self._known.values())], computed[list(self._known.values())] = list(self._known), False
        return main, self._pack(data, settled, computed, values)[0]

    def _pack(
        self,
        inputs: np.ndarray,
        outputs: np.ndarray,
        computed: np.ndarray,
        values: np.ndarray,
        *,
        in_blocks: bool = False,
    ) -> tuple[np.ndarray, np.ndarray]:
        """What the outputs need. Slots that are not `computed` become its constants, and are returned too."""
        used = np.zeros(self._size, bool)
        used[outputs] = True
        needed: blocks.Recorded = []
        for op, slots, left, right in reversed(self._arrays):
            if op == k.TERM:
                used[slots] = used[slots[-1]]
            if (keep := used[slots] & computed[slots]).any():
                used[left[keep]] = used[right[keep]] = True
                needed.insert(0, (op, slots[keep], left[keep], right[keep]))
        block = np.full(self._size, blocks.SHARED)
        if in_blocks and outputs.size == 1:
            needed, outputs, block = self._split(needed, outputs, block)
            used[outputs] = True

        rows = [np.stack([slots, np.full_like(slots, op), left, right]) for op, slots, left, right in needed]
        table, constants = (
            np.concatenate([np.zeros((4, 0), np.int64), *rows], axis=1),
            np.flatnonzero(used & ~computed),
        )
        table = table[:, np.argsort(block[table[0]].astype(np.uint16), kind="stable")]
        block, given = block[table[0]], np.concatenate([constants, inputs])
        starts = np.searchsorted(block, np.arange(block.max(initial=1) + 1))
        number = np.full(self._size, -1)
        number[given] = np.arange(given.size)
        number[table[0]] = (
            given.size + np.arange(block.size) - starts[block] + starts[1] * (block != blocks.SHARED)
        )
        table[2:] = number[table[2:]]
        return k.pack(values[constants], inputs.size, table[1:], block, number[outputs]), constants

    def _split(
        self, needed: blocks.Recorded, output: np.ndarray, unsplit: np.ndarray
    ) -> tuple[blocks.Recorded, np.ndarray, np.ndarray]:
        """If a long tape ends in `collect_terms`, blocks add up the terms, and only the offset is left to output."""
        count = min(sum(len(slots) for _, slots, _, _ in needed) // blocks.BLOCK_SIZE, 60_000)
        ending = [op for op, *_ in needed[-2:]]
        if count < blocks.FEWEST or k.TERM not in ending:
            return needed, output, unsplit
        needed, offset = (needed, np.array([ZERO])) if ending[-1] == k.TERM else (needed[:-1], needed[-1][2])
        return needed, offset, blocks.block_of_slots(needed, self._size, count)


def _shortcuts(op: int, a: np.ndarray, b: np.ndarray) -> np.ndarray:
    """The result's slot where it is known without an instruction, and -1 elsewhere."""
    if op == k.ADD:
        return np.where(b == ZERO, a, np.where(a == ZERO, b, -1))
    if op == k.MUL:
        return np.where((b == ONE) | (a == ZERO), a, np.where((a == ONE) | (b == ZERO), b, -1))
    if op == k.SUB:
        return np.where(b == ZERO, a, -1)
    if op == k.DIV:
        return np.where(b == ONE, a, -1)
    if op in (k.KEEP, k.DROP):
        kept, dropped = (ONE, ZERO) if op == k.KEEP else (ZERO, ONE)
        return np.where((b == kept) | (a == ZERO), a, np.where(b == dropped, ZERO, -1))
    return np.full(a.shape, -1)
