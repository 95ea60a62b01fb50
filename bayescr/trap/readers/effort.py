"""Effort in any unit, as a share of a fully fished day or stratum."""

from dataclasses import dataclass

import numpy as np
import pandas as pd

from bayescr.errors import InputError, listing
from bayescr.tables import cells
from bayescr.trap.readers.columns import EFFORTS, Part


@dataclass(frozen=True)
class Effort:
    """A column of effort, summed for each day or stratum. NaN is unknown."""

    part: Part
    role: str
    amounts: pd.Series
    unreadable: pd.Index
    """The days or strata whose effort is in words that we do not know."""

    def shares(self, seasons: pd.Series, days: int, full: float | None) -> pd.Series:
        """Effort over that of a full `days`. Two traps double the hours, so `full` can be a multiple of them."""
        amounts = self.amounts.reindex(seasons.index)
        if full is not None:
            if isinstance(full, bool) or not isinstance(full, int | float) or not 0 < full < np.inf:
                raise InputError(f"`full_effort` must be a positive number, not {full!r}.")
            return amounts / full
        one_trap = {"effort": 1, "days_fished": days, "hours_fished": 24 * days}[self.role]
        usual = amounts.where(amounts > 0).groupby(seasons.to_numpy()).transform("quantile", 0.75, "lower")
        multiple = np.ceil(usual / one_trap - 0.25).clip(lower=1).fillna(1)
        if (multiple > 1).any():
            table = self.part.table
            table.warnings.append(
                f"Column {self.part.found[self.role]!r} of {table.name} is often above {one_trap}, as with several "
                f"traps or another unit. Full effort was taken to be "
                f"{listing(f'{x:g}' for x in sorted(set(multiple * one_trap), reverse=True))}, the usual value of "
                "each season. If it is not, set `full_effort`."
            )
        return amounts / (multiple * one_trap)


def recorded_effort(part: Part, keys: pd.Index) -> Effort | None:
    """The effort in a table, if it has any. `keys` has each row's day or stratum."""
    roles = [role for role in EFFORTS if role in part.found]
    if not roles:
        return None
    for unused in roles[1:]:
        part.give_up(unused)
    numbers, unreadable = _amounts(part, part.found[roles[0]])
    amounts = pd.Series(numbers, keys)
    if "unmarked" in part.found or "marked" in part.found:
        amounts = _once_for_each_visit(part, amounts)
    summed = amounts.groupby(level=list(range(keys.nlevels))).agg(lambda x: x.sum(skipna=False))
    return Effort(part, roles[0], summed.astype(float), keys[unreadable])


def _once_for_each_visit(part: Part, amounts: pd.Series) -> pd.Series:
    """A catch table repeats a visit's effort on the row of each fish, so equal values count once."""
    repeats = amounts.reset_index().duplicated().to_numpy()
    if repeats.any():
        part.table.warnings.append(
            f"Rows of {part.table.name} with the same effort on the same day or stratum were taken as one visit, "
            "and their effort counted once. If they are separate visits or traps, give the effort as `operations`."
        )
    return amounts[~repeats]


def _amounts(part: Part, column: str) -> tuple[np.ndarray, np.ndarray]:
    """Numbers, or yes and no. Other words leave that row's effort unknown."""
    table = part.table
    words = np.char.lower(table.text(column))
    yes, no = np.isin(words, [*cells.YES, "on", "running"]), np.isin(words, [*cells.NO, "off"])
    unreadable = ~(yes | no | table.missing(column) | np.array([cells.is_number(word) for word in words]))
    if unreadable.any():
        table.warnings.append(
            f"Effort is unknown in {table.where(unreadable)} of {table.name}: column {column!r} has "
            f"{listing(map(repr, pd.unique(table.frame[column][unreadable])), 4)}. Write it as a number, so that "
            "the time when the trap was out can be counted."
        )
    written = table.frame[column].mask(unreadable, "").mask(yes, "1").mask(no, "0")
    table.frame = table.frame.assign(**{column: written})
    amounts = table.numbers(column)
    table.refuse(amounts < 0, column, "Effort cannot be negative. Leave it blank if it is unknown.")
    return amounts, unreadable
