"""Rewrite a log density as one weighted sum, in which all constant terms are merged.

It ends in sums, signs and constant factors, which would otherwise be a third of its instructions.
"""

import numpy as np

from bayescr.inference.engine import kernel as k
from bayescr.inference.engine.tape import ZERO, Instructions, Tape


def collect_terms(tape: Tape, total: np.ndarray, inputs: np.ndarray) -> tuple[np.ndarray, list[Instructions]]:
    """The slot of the part of `total` that the inputs do not change, and the instructions that add the rest."""
    weight, varies = _weights(tape, total), tape.depends_on(inputs)
    fixed, terms = (np.flatnonzero((weight != 0) & which) for which in (~varies, varies))
    offset = tape.reduce(k.ADD, tape.emit(k.MUL, tape.constant(weight[fixed]), fixed), None, 0.0)

    log_of = np.full(tape.size, -1)
    for op, slots, left, _ in tape.steps:
        if op == k.LOG:
            log_of[slots] = left
    is_log = (log_of[terms] >= 0) & (weight[terms] == 1)
    logs, others = log_of[terms[is_log]], terms[~is_log]
    arrays = [
        Instructions(k.LOG_TERM, tape.allocate(len(logs)), logs, np.full_like(logs, ZERO)),
        Instructions(k.TERM, tape.allocate(len(others)), others, tape.constant(weight[others])),
    ]
    return offset, [array for array in arrays if len(array.slots)]


def _weights(tape: Tape, total: np.ndarray) -> np.ndarray:
    """Each slot's weight in `total`, once sums and constant factors are multiplied out."""
    number, weight, needed = tape.numbers(), np.zeros(tape.size), np.zeros(tape.size, bool)
    weight[total] = 1
    for op, slots, left, right in reversed(tape.steps):
        if op in (k.ADD, k.SUB, k.MUL):
            free = (weight[slots] != 0) & ~needed[slots]  # What is computed anyway stays one term.
            _multiply_out(Instructions(op, slots[free], left[free], right[free]), weight, number)
        kept = needed[slots] | (weight[slots] != 0)
        needed[left[kept]] = needed[right[kept]] = True
    return weight


def _multiply_out(step: Instructions, weight: np.ndarray, number: np.ndarray) -> None:
    """Pass the weights of sums, and of products with a known number, on to their operands."""
    op, slots, left, right = step
    if op == k.MUL:
        operand = np.where(np.isfinite(number[left]), right, left)
        factor = number[left + right - operand]
        linear = np.isfinite(factor)
        np.add.at(weight, operand[linear], weight[slots[linear]] * factor[linear])
        weight[slots[linear]] = 0
    else:
        np.add.at(weight, left, weight[slots])
        np.add.at(weight, right, weight[slots] if op == k.ADD else -weight[slots])
        weight[slots] = 0
