"""The only compiled code: run a tape forwards for values and backwards for the gradient.

A tape travels as one uint32 array, so that a C pointer can carry it:

    header (6) | constants (float64) | opcodes | left operands | right operands | outputs

Values live in slots: first the constants, then the inputs, then one slot per instruction.
"""

import math
from collections.abc import Callable
from functools import cache
from typing import Any

import numba
import numpy as np
from numba import types

ADD, MUL, SUB, DIV, SQUARE, KEEP, DROP, LESS, EQUAL, MAX, POW = range(11)
EXP, LOG, SIGMOID, SOFTPLUS, SQRT, LOG1P, EXPM1, LOG1MEXP, LOGADDEXP, GAMMALN, ERFC = range(11, 22)
HEADER = 6

_inner = numba.njit(error_model="numpy", no_cpython_wrapper=True, no_cfunc_wrapper=True)


def pack(constants: np.ndarray, n_inputs: int, instructions: np.ndarray, outputs: np.ndarray) -> np.ndarray:
    """Lay a tape out for the kernel. `instructions` has the rows opcode, left and right."""
    size = HEADER + 2 * constants.size + instructions.size + outputs.size
    header = [size, constants.size, n_inputs, instructions.shape[1], outputs.size, 0]
    parts = [header, constants.view(np.uint32), instructions.ravel(), outputs]
    return np.concatenate([np.asarray(part, np.uint32) for part in parts])


def constants_of(tape: np.ndarray) -> np.ndarray:
    """A writable view of a packed tape's constants."""
    return tape[HEADER : HEADER + 2 * int(tape[1])].view(np.float64)


@_inner
def _digamma(x: float) -> float:
    if not x > 0.0:
        return math.nan
    shift = 0.0
    while x < 10.0:
        shift -= 1.0 / x
        x += 1.0
    s = 1.0 / (x * x)
    series = s * (1 / 12 - s * (1 / 120 - s * (1 / 252 - s * (1 / 240 - s / 132))))
    return shift + math.log(x) - 0.5 / x - series


@_inner
def _special(op: int, x: float, y: float) -> tuple[float, float, float]:
    """The value of a costly instruction, and its derivatives in x and y."""
    if op == EXP:
        z = math.exp(x)
        return z, z, 0.0
    if op == LOG:
        return math.log(x), 1.0 / x, 0.0
    if op == SIGMOID:
        e = math.exp(-abs(x))
        z = 1.0 / (1.0 + e)
        return (z if x > 0.0 else e * z), e * z * z, 0.0
    if op in (SOFTPLUS, LOGADDEXP):
        y = y if op == LOGADDEXP else 0.0
        e = 1.0 if x == y else math.exp(-abs(x - y))
        z, w = math.log1p(e), 1.0 / (1.0 + e)
        return (x + z, w, e * w) if x > y else (y + z, e * w, w)
    if op == SQRT:
        z = math.sqrt(x)
        return z, 0.5 / z, 0.0
    if op == LOG1P:
        return math.log1p(x), 1.0 / (1.0 + x), 0.0
    if op == EXPM1:
        return math.expm1(x), math.exp(x), 0.0
    if op == LOG1MEXP:
        z = math.log(-math.expm1(x)) if x > -0.693 else math.log1p(-math.exp(x))
        return z, -1.0 / math.expm1(-x), 0.0
    if op == POW:
        z = x**y
        return z, y * x ** (y - 1.0), (z * math.log(x) if x > 0.0 else 0.0)
    if op == GAMMALN:
        return math.lgamma(x), _digamma(x), 0.0
    return math.erfc(x), -2.0 / math.sqrt(math.pi) * math.exp(-x * x), 0.0


@_inner
def _forward(pointer: Any, value: np.ndarray, slopes: np.ndarray) -> None:
    """Fill every slot but the inputs, and note each instruction's two derivatives."""
    tape = numba.carray(pointer, (HEADER,), np.uint32)
    n_constants, n_inputs, n = tape[1], tape[2], np.uint64(tape[3])
    tape = numba.carray(pointer, (tape[0],), np.uint32)
    constants = numba.carray(pointer, (HEADER // 2 + n_constants,), np.float64)
    for i in range(n_constants):
        value[i] = constants[HEADER // 2 + i]
    start, first = np.uint64(HEADER + 2 * n_constants), np.uint64(n_constants + n_inputs)
    for j in range(n):  # Unsigned indices spare Numba its check for negative ones.
        op, x, y = tape[start + j], value[tape[start + n + j]], value[tape[start + n + n + j]]
        if op == ADD:
            z, dx, dy = x + y, 1.0, 1.0
        elif op == MUL:
            z, dx, dy = x * y, y, x
        elif op == SUB:
            z, dx, dy = x - y, 1.0, -1.0
        elif op == DIV:
            z, dx, dy = x / y, 1.0 / y, -x / y / y
        elif op == SQUARE:
            z, dx, dy = x * x, 2.0 * x, 0.0
        elif op == KEEP:
            z, dx, dy = (x, 1.0, 0.0) if y != 0.0 else (0.0, 0.0, 0.0)
        elif op == DROP:
            z, dx, dy = (x, 1.0, 0.0) if y == 0.0 else (0.0, 0.0, 0.0)
        elif op == LESS:
            z, dx, dy = 1.0 if x < y else 0.0, 0.0, 0.0
        elif op == EQUAL:
            z, dx, dy = 1.0 if x == y else 0.0, 0.0, 0.0
        elif op == MAX:
            z, dx, dy = (x, 1.0, 0.0) if x >= y or x != x else (y, 0.0, 1.0)
        else:
            z, dx, dy = _special(op, x, y)
        value[first + j], slopes[j], slopes[n + j] = z, dx, dy


def _log_density(dim: int, point: Any, gradient: Any, result: Any, pointer: Any) -> int:
    """The first output and its gradient, with the signature and return codes that nutpie expects."""
    tape = numba.carray(pointer, (HEADER,), np.uint32)
    tape = numba.carray(pointer, (tape[0],), np.uint32)
    n_constants, n = tape[1], np.uint64(tape[3])
    if dim != tape[2]:
        return -1
    start, first = np.uint64(HEADER + 2 * n_constants), np.uint64(n_constants + dim)
    value, slopes = np.empty(np.int64(first + n)), np.empty(np.int64(n + n))
    for k in range(dim):
        value[n_constants + k] = point[k]
    _forward(pointer, value, slopes)
    output = tape[start + n + n + n]
    result[0] = value[output]

    adjoint = value
    for i in range(adjoint.size):
        adjoint[i] = 0.0
    adjoint[output] = 1.0
    for step in range(n):
        j = n - step - np.uint64(1)
        weight = adjoint[first + j]
        if weight != 0.0:  # A branch that was not taken may hold NaN, which must not spread.
            left, right = tape[start + n + j], tape[start + n + n + j]
            if left >= n_constants:
                adjoint[left] += weight * slopes[j]
            if right >= n_constants:
                adjoint[right] += weight * slopes[n + j]
    finite = math.isfinite(result[0])
    for k in range(dim):
        gradient[k] = adjoint[n_constants + k]
        finite &= math.isfinite(gradient[k])
    return 0 if finite else 3


def _outputs(n_points: int, points: Any, results: Any, pointer: Any) -> int:
    """Every output at each of several points."""
    tape = numba.carray(pointer, (HEADER,), np.uint32)
    tape = numba.carray(pointer, (tape[0],), np.uint32)
    n_inputs, n, n_outputs = np.int64(tape[2]), np.int64(tape[3]), np.int64(tape[4])
    value, slopes = np.empty(tape[1] + n_inputs + n), np.empty(2 * n)
    for row in range(n_points):
        for i in range(n_inputs):
            value[tape[1] + i] = points[row * n_inputs + i]
        _forward(pointer, value, slopes)
        for i in range(n_outputs):
            results[row * n_outputs + i] = value[tape[tape.size - n_outputs + i]]
    return 0


def _copy_point(dim: int, size: int, point: Any, result: Any, pointer: Any) -> int:
    """What nutpie stores for a draw: the point itself. Everything else is derived afterwards."""
    for i in range(dim):
        result[i] = point[i]
    return 0


_DOUBLES = types.CPointer(types.double)
_ENTRY_POINTS: dict[str, tuple[Callable[..., int], Any]] = {
    "log_density": (_log_density, types.int64(types.uint64, _DOUBLES, _DOUBLES, _DOUBLES, types.voidptr)),
    "outputs": (_outputs, types.int64(types.int64, _DOUBLES, _DOUBLES, types.voidptr)),
    "copy_point": (_copy_point, types.int64(types.uint64, types.uint64, _DOUBLES, _DOUBLES, types.voidptr)),
}


@cache
def compiled(name: str) -> Any:
    """A C entry point, from Numba's disk cache when that is usable.

    Numba keys the cache on this file, its own version, Python's and the processor, and writes it
    atomically. Nothing of any model is in it.
    """
    function, signature = _ENTRY_POINTS[name]
    try:
        return numba.cfunc(signature, cache=True, error_model="numpy")(function)
    except Exception:  # A damaged entry can fail in any way, and so can a read-only or full disk.
        return numba.cfunc(signature, error_model="numpy")(function)
