"""The table layer that every reader shares: find the header, skip what is not data, type the columns."""

import re
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, field
from functools import cached_property
from typing import NoReturn

import numpy as np
import pandas as pd

from bayescr.data import cells, limits
from bayescr.data.source import Contents, Grid
from bayescr.errors import InputError, listing, plural, unknown

Aliases = Mapping[str, Sequence[str]]
"""For each role that a column can have, the header keys that mean it."""

_TOTAL = re.compile(r"((grand|sub|season|annual|yearly|\d{4})[ -]?)?(totals?|sum)(:| .*)?", re.IGNORECASE)


def header_key(name: str) -> str:
    """A header without its case, spacing, punctuation or bracketed unit."""
    return re.sub(r"(?<=\S)\s*(\(.*\)|\[.*\])\s*$|[\W_]+", "", str(name)).casefold()


def with_overrides(aliases: Aliases, columns: Mapping[str, str] | None) -> Aliases:
    """Apply a user's mapping of roles to column names."""
    chosen = {}
    for role, name in (columns or {}).items():
        if role not in aliases:
            raise unknown("role in `columns`", role, aliases)
        chosen[role] = str(name)
    taken = {header_key(name) for name in chosen.values()}
    return {
        role: [_Named(chosen[role])] if role in chosen else [key for key in keys if key not in taken]
        for role, keys in aliases.items()
    }


class _Named(str):
    """A column that the user asked for by name, and that therefore has to exist."""


def roles_in(header: Sequence[str], aliases: Aliases) -> set[str]:
    """The roles that a row could name."""
    keys = {header_key(name) for name in header}
    return {role for role, names in aliases.items() if any(header_key(name) in keys for name in names)}


@dataclass
class Table:
    """Cells as text, indexed by their row in the file, with what was skipped on the way."""

    name: str
    frame: pd.DataFrame
    delimiter: str | None = None
    decimal: str | None = None
    notes: list[str] = field(default_factory=list)
    unit: str = "row"

    def __len__(self) -> int:
        return len(self.frame)

    def where(self, mask: np.ndarray) -> str:
        """``"row 4"`` or ``"rows 4 and 9"``."""
        rows = self.frame.index[np.asarray(mask)].unique()
        return f"{self.unit}{'s' * (len(rows) > 1)} {listing(rows)}"

    def fail(self, mask: np.ndarray, message: str) -> NoReturn:
        """Refuse the table, naming the rows at fault."""
        raise InputError(f"{self.name}, {self.where(mask)}: {message}")

    def refuse(self, mask: np.ndarray, column: str, problem: str) -> None:
        """Refuse the table if any row is marked, quoting the cells at fault."""
        if np.any(mask):
            values = listing(map(repr, pd.unique(self.frame[column][np.asarray(mask)])), 4)
            self.fail(mask, f"column {column!r} has {values}. {problem}")

    def find(self, aliases: Aliases, required: Sequence[str] = ()) -> dict[str, str]:
        """The column that has each role."""
        found = {}
        for role, names in aliases.items():
            keys = {header_key(name) for name in names}
            matches = [column for column in self.frame if header_key(column) in keys]
            named = bool(names) and isinstance(names[0], _Named)
            if named and names[0] in matches:
                matches = [str(names[0])]
            if len(matches) > 1:
                raise InputError(
                    f"{self.name}: columns {listing(map(repr, matches))} could each be {role!r}. "
                    f"Choose one with `columns`, as in {role}={matches[0]}."
                )
            if matches:
                found[role] = matches[0]
            elif named or role in required:
                raise InputError(
                    f"{self.name} has no column for {role!r} (looked for {listing(names)}). It has "
                    f"{listing(map(repr, self.frame), 20)}. Rename one, or say which with `columns`."
                )
        return found

    def text(self, column: str) -> np.ndarray:
        """A column as it was written."""
        return self.frame[column].to_numpy(dtype=str)

    def missing(self, column: str) -> np.ndarray:
        """Which cells are blank, NA or the like."""
        return self._map(column, cells.is_missing, bool)

    def matches(self, column: str, pattern: str) -> np.ndarray:
        """Which cells match a regular expression in full."""
        return self._map(column, re.compile(pattern).fullmatch, bool)

    def numbers(self, column: str, *, counts: bool = False) -> np.ndarray:
        """A column as floats, with NaN for missing cells."""
        mark = self._decimal_mark
        if mark is None:
            doubtful = self._map(column, cells.is_ambiguous, bool)
            if counts:  # As a count, 1,234 can only be in thousands. 12,000 could still be 12.
                sure = r"[^,]*,(?!000$).*" if self.delimiter == ";" else r"[^,]*,.*"
                doubtful &= ~self.matches(column, sure)
            self.refuse(
                doubtful, column, "The mark could be for decimals or thousands. Set `decimal` to '.' or ','."
            )
        values = self._map(column, lambda text: cells.parse_number(text, mark or "."), float)
        self.refuse(
            np.isnan(values) & ~self.missing(column),
            column,
            "That is not a number. Correct it, and move any remark to a column of its own.",
        )
        return values

    def counts(self, column: str, *, blank: str | None = None, signed: bool = False) -> np.ndarray:
        """A column of whole numbers. Blanks are refused with the advice in `blank`, or else become NaN."""
        values = self.numbers(column, counts=True)
        if blank is not None and np.isnan(values).any():
            self.fail(np.isnan(values), f"column {column!r} is blank. {blank}")
        if not signed:
            self.refuse(values < 0, column, "It cannot be negative. Leave a missing value blank.")
        self.refuse(values % 1 > 0, column, "Give whole numbers as counted, not expanded or averaged.")
        self.refuse(abs(values) > limits.COUNT, column, "That is too large. Look for a typing error.")
        return values

    def years(self, column: str) -> np.ndarray:
        """A column of calendar years."""
        values = self.counts(column, blank="Every row needs its year.")
        outside = (values < limits.FIRST_YEAR) | (values > limits.LAST_YEAR)
        self.refuse(outside, column, f"A year lies between {limits.FIRST_YEAR} and {limits.LAST_YEAR}.")
        return values.astype(int)

    def dates(self, column: str, day_first: bool | None, *, allow_blank: bool = False) -> pd.DatetimeIndex:
        """A column of dates. The whole column settles the order of day and month, or `day_first` must."""
        wanted = ~self.missing(column) if allow_blank else np.ones(len(self), bool)

        def read(order: bool) -> np.ndarray:
            return self._map(column, lambda text: cells.parse_date(text, order), "datetime64[D]")

        readings = [read(order) for order in ([True, False] if day_first is None else [day_first])]
        readings.sort(key=lambda dates: np.isnat(dates).sum())
        best, other = readings[0], readings[-1]
        self.refuse(np.isnat(best) & wanted, column, "That cannot be read as a date. Write it as 2015-04-03.")
        if not np.isnat(other[wanted]).any():
            self.refuse(
                (best != other) & wanted,
                column,
                "Either the day or the month could come first. Set `day_first` to true or false.",
            )
        return pd.DatetimeIndex(best)

    def values(self, column: str) -> np.ndarray:
        """A covariate: numbers if it holds only numbers, otherwise text with '' for missing cells."""
        missing = self.missing(column)
        if np.all(self._map(column, cells.is_number, bool) | missing):
            try:
                return self.numbers(column)
            except InputError as error:  # Only a formula that uses the column has to stop.
                self.notes.append(f"Kept as text: {str(error).removeprefix(self.name + ', ')}")
        return np.where(missing, "", self.text(column))

    @cached_property
    def _decimal_mark(self) -> str | None:
        if self.decimal:
            return self.decimal
        marks = cells.decimal_marks(pd.unique(self.frame.to_numpy().ravel()))
        if len(marks) == 1:
            return marks.pop()
        return "." if self.delimiter in (",", " ", None) else None

    def _map(self, column: str, function: Callable[[str], object], dtype: type | str) -> np.ndarray:
        codes, distinct = pd.factorize(self.frame[column])
        return np.array([function(text) for text in distinct], dtype=dtype)[codes]


def load_table(
    contents: Contents, is_header: Callable[[list[str]], bool], decimal: str | None = None
) -> Table:
    """The table whose header `is_header` recognises.

    If it recognises none, the first full row is taken, so that the reader can say what is lacking.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    seen, found = [], []
    for grid in contents.grids():
        seen.append(grid)
        if (position := find_header(grid, is_header)) is not None:
            found.append((grid, position))
            if grid.sheet is None:
                break
    if len(found) > 1:
        sheets = listing(repr(grid.sheet) for grid, _ in found)
        raise InputError(f"{contents.name} has data on sheets {sheets}. Choose one with `sheet`.")
    if not found:
        filled = [grid for grid in seen if grid.rows]
        if not filled:
            raise InputError(f"{contents.name} is empty. It needs a header and at least one row of data.")
        found = [(filled[0], int(np.argmax([sum(map(bool, row)) for _, row in filled[0].rows[:50]])))]
    grid, position = found[0]
    notes = list(dict.fromkeys(contents.notes))
    if len(contents.sheets) > 1:
        notes.append(f"Read sheet {grid.sheet!r}; the workbook has {len(contents.sheets)} sheets.")
    return Table(contents.name, _body(contents.name, grid, position, notes), grid.delimiter, decimal, notes)


def find_header(grid: Grid, is_header: Callable[[list[str]], bool]) -> int | None:
    """The position of the header among a grid's first rows."""
    matches = [i for i, (_, row) in enumerate(grid.rows[:50]) if is_header(row[: limits.COLUMNS])]
    matches = [i for i in matches if not (i and _is_data_under(grid.rows[i][1], grid.rows[i - 1][1]))]
    plain = [i for i in matches if not grid.rows[i][1][0].startswith("# ")]
    return next(iter(plain or matches), None)


def _is_data_under(row: list[str], above: list[str]) -> bool:
    """Small numbers could head the occasions of a wide table, but not below a row that is as full."""
    small = sum(bool(re.fullmatch(r"\d{1,3}", cell)) for cell in row)
    return small >= 2 and sum(map(bool, above)) >= sum(map(bool, row))


def _body(name: str, grid: Grid, position: int, notes: list[str]) -> pd.DataFrame:
    header = grid.rows[position][1]
    if len(header) > limits.COLUMNS:
        raise InputError(f"{name} has {len(header):,} columns; the limit is {limits.COLUMNS:,}.")
    skipped = {"title": [number for number, _ in grid.rows[:position]]}
    rows: dict[int, list[str]] = {}
    last_full = max((number for number, row in grid.rows if sum(map(bool, row)) > 1), default=np.inf)
    for number, row in grid.rows[position + 1 :]:
        if kind := _not_data(row, header, first=not rows, past_end=number - last_full):
            skipped.setdefault(kind, []).append(number)
        else:
            rows[number] = row
    notes += [
        f"Skipped {plural(len(at), kind + ' row')}: {listing(at)}." for kind, at in skipped.items() if at
    ]
    if not rows:
        raise InputError(f"{name} has no rows of data below its header ({listing(map(repr, header))}).")

    if all(len(row) == len(header) + 1 for row in rows.values()) and any(row[-1] for row in rows.values()):
        header = ["", *header]  # R's write.table gives its row names no header.
    width = max(i for i, title in enumerate(header) if title) + 1
    ragged = [number for number, row in rows.items() if len(row) < width or any(row[len(header) :])]
    if ragged:
        raise InputError(
            f"{name}, {'row' if len(ragged) == 1 else 'rows'} {listing(ragged)}: the header has {width} cells "
            f"but row {ragged[0]} has {len(rows[ragged[0]])}. Look for a lost or stray {grid.delimiter!r}."
        )
    named = [i for i, title in enumerate(header) if title and not re.fullmatch(r"Unnamed: \d+", title)]
    for i in sorted(set(range(len(header))) - set(named)):
        if any(i < len(row) and row[i] for row in rows.values()):
            notes.append(f"Skipped column {i + 1}, which has no header.")
    titles = [header[i] for i in named]
    if repeated := sorted({title for title in titles if titles.count(title) > 1}):
        raise InputError(
            f"{name} has more than one column headed {listing(map(repr, repeated))}. Rename one, or add a header."
        )
    body = [[row[i] for i in named] for row in rows.values()]
    return pd.DataFrame(body, index=list(rows), columns=titles, dtype=object)


def _not_data(row: list[str], header: list[str], *, first: bool, past_end: float) -> str | None:
    """The kind of row that this is, if it is not data. `past_end` counts from the last row of several cells."""
    filled = [cell for cell in row if cell]
    if row == header:
        return "repeated header"
    if re.match(r"#(\s|#|$)|//", row[0]) or (row[0].startswith("#") and len(filled) == 1 < len(header)):
        return "comment"
    label = filled[1] if len(filled) > 1 and filled[0].isdigit() else filled[0]
    if _TOTAL.fullmatch(label) and (label != "SUM" or past_end >= 0):  # Higher up, SUM is a flag's code.
        return "total"
    if first and len(header) > 1 and not any(re.search(r"\b\d", cell) for cell in filled):
        return "unit"
    if past_end > 0 and re.search(r"[^\W\d]{2}.* ", filled[0]) and cells.parse_date(filled[0], True) is None:
        return "footnote"
    return None
