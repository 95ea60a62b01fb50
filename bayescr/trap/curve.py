"""The columns of M_SPLINE's run curve, for the strata and jumps of some data."""

from collections.abc import Sequence
from itertools import pairwise

import numpy as np

from bayescr.errors import InputError
from bayescr.trap.setup import TrapSetup
from bayescr.trap.spline_basis import lines_and_bends


class Curve:
    """The curve is ``lines @ a + bends @ b`` in each year, with every b Normal(0, sd_spline).

    Attributes
    ----------
    lines, bends
        With shape (year, stratum, column). Under a flat prior they are orthogonal under `weights`, which
        follow the catch. Under a proper one, a is the value of each piece's straight line at its two ends.
    loose_ends
        The ends of each piece with fewer than two catches, whose flat line could fall without limit.
    """

    def __init__(self, trap: TrapSetup, jumps: Sequence[int], *, is_flat: bool) -> None:
        data = trap.data
        for jump in jumps:
            if jump not in data.strata[:-1]:
                raise InputError(
                    f"Cannot jump after {jump!r}: choose a stratum before the last of {data.cells.extent}."
                )
        edges = [0, *sorted(data.strata.index(jump) + 1 for jump in jumps), len(data.strata)]
        loose = np.zeros(data.marked.shape, bool)
        for start, end in pairwise(edges) if is_flat else []:
            _check_piece(trap, start, end)
            loose[:, start] = loose[:, end - 1] = (data.unmarked[:, start:end] > 0).sum(axis=1) < min(
                2, end - start
            )
        information = (np.nan_to_num(data.unmarked) + 0.5) * data.fished
        weights = information / (1 + information * 0.5) if is_flat else np.ones(data.marked.shape)
        by_year = [lines_and_bends(np.diff(edges).tolist(), row) for row in weights]
        self.lines, self.bends = (
            np.stack(part).reshape(*trap.shape, -1) for part in zip(*by_year, strict=True)
        )
        if not is_flat:
            ends = sorted({*edges[:-1], *(edge - 1 for edge in edges[1:])})
            self.lines = self.lines @ np.linalg.pinv(self.lines[..., ends, :])
        self.weights, self.loose_ends = weights.reshape(trap.shape), loose.reshape(trap.shape)
        self.coords = {"line": range(self.lines.shape[-1]), "bend": range(self.bends.shape[-1])}


def _check_piece(trap: TrapSetup, start: int, end: int) -> None:
    """A piece has a flat prior on its level and slope, so two fished strata must hold it."""
    data = trap.data
    fished = data.fished[:, start:end].sum(axis=1)
    if fished.min() < min(2, end - start):
        where = f" of {data.years[fished.argmin()]}" if data.years else ""
        raise InputError(
            f"Fewer than two of strata {data.strata[start]} to {data.strata[end - 1]}{where} were fished, "
            "so no curve can be drawn through them. Remove a jump, or use M_HW."
        )
