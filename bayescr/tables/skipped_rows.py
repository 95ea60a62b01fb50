"""Tell a table's rows of data from its titles, units, comments, totals and footnotes."""

import math
import re
from functools import lru_cache

import numpy as np

from bayescr.errors import listing, plural
from bayescr.tables import cells
from bayescr.tables.grid import Grid
from bayescr.tables.table import Table

_COMPARED_ROWS = 50
_TOTAL = re.compile(r"((grand|sub|season|annual|yearly|\d{4})[ -]?)?(totals?|sum)(:| .*)?", re.IGNORECASE)
_UNIT = re.compile(
    r"[(\[].*[)\]]|[%#]|°.*|mm|cm|km|kg|ft|cfs|cms|rpm|hrs?|min"
    r"|(?i:fish|count|number|no\.|percent|grams|(hour|day|week|year)s?|date|[dmy]+([/.-][dmy]+){2})"
)
_DOUBTS = {
    "unit": "A first row with words where the others have values is taken for units. To keep it, move it lower.",
    "total": (
        "A row labelled 'total' or 'sum' is taken for a total, but here the rows above do not add up to it. "
        "To keep it, change that word."
    ),
    "comment": "A row that starts with '#' or '//' is taken for a comment. To keep it, remove that mark.",
}


def rows_of_data(table: Table, grid: Grid, position: int) -> tuple[list[int], list[list[str]]]:
    """The numbers and the cells of the rows of data below the header at `position`.

    The table notes the other rows, and warns of those that may be data.
    """
    header = grid.rows[position][1]
    skipped = {"title": [number for number, _ in grid.rows[:position]]}
    doubtful: dict[str, list[int]] = {}
    numbers: list[int] = []
    rows: list[list[str]] = []
    totalled = 0  # How many rows lie above the last total.
    last_full = next((number for number, row in reversed(grid.rows) if sum(map(bool, row)) > 1), np.inf)
    for i, (number, row) in enumerate(grid.rows[position + 1 :], position + 1):
        words = None if rows or grid.has_header or row == header else _units_in(grid, i)
        kind = _non_data_kind(row, header, number - last_full) if words is None else "unit"
        if kind is None:
            numbers.append(number)
            rows.append(row)
            continue
        skipped.setdefault(kind, []).append(number)
        if kind == "total":
            is_grand_total = number >= last_full and _adds_up(row, rows)
            may_be_data = not (is_grand_total or _adds_up(row, rows[totalled:]))
            totalled = len(rows)
        elif kind == "comment":
            may_be_data = len(row) == len(header) and any(map(_is_value, row[1:]))
        else:
            may_be_data = bool(words and not _has_unit(words))
        if may_be_data:
            doubtful.setdefault(kind, []).append(number)
    _report(table, skipped, doubtful)
    return numbers, rows


def _report(table: Table, skipped: dict[str, list[int]], doubtful: dict[str, list[int]]) -> None:
    table.notes += [
        f"Skipped {plural(len(numbers), kind + ' row')}: {listing(numbers)}."
        for kind, numbers in skipped.items()
        if numbers
    ]
    table.warnings += [
        f"Skipped {plural(len(numbers), 'row')} of {table.name} that may be data: {listing(numbers)}. "
        f"{_DOUBTS[kind]} Otherwise delete it."
        for kind, numbers in doubtful.items()
    ]


def _adds_up(total: list[str], rows: list[list[str]]) -> bool:
    """Whether a row has the sum of two or more of these rows in some column, or has nothing after its label."""
    label = next(j for j, cell in enumerate(total) if _TOTAL.fullmatch(cell))
    for j, cell in enumerate(total[label:], label):
        if value := _number(cell):
            terms = [term for row in rows if j < len(row) and (term := _number(row[j]))]
            if len(terms) > 1 and math.isclose(sum(terms), value, rel_tol=1e-3):
                return True
    return not any(total[label + 1 :])


def _number(cell: str) -> float | None:
    return cells.parse_number(cell, ".") or cells.parse_number(cell, ",")


def _units_in(grid: Grid, position: int) -> list[str] | None:
    """The words with which a row gives the units of columns of values. None if it is not a row of units.

    Such a row has words and no values. But so has an animal that was seen in some state on every occasion, above
    others with a 0 for each miss.
    """
    row = grid.rows[position][1]
    if len(row) < 2 or row[0].startswith(("#", "//")) or any(re.search(r"\b\d|[A-Z]0", cell) for cell in row):
        return None
    if any(row) and set(row) <= {"", "-", "--"}:
        return []  # Dashes, for columns without a unit.
    below = [other for _, other in grid.rows[position + 1 : position + _COMPARED_ROWS]]
    columns = [
        (cell, [other[j] if j < len(other) else "" for other in below])
        for j, cell in enumerate(row)
        if _is_word(cell)
    ]
    words = [cell for cell, column in columns if sum(map(_is_value, column)) > len(column) / 2]
    codes = {cell for _, column in columns if any(map(_is_value, column)) for cell in column}
    has_states = any(_has_states(column) for _, column in columns)
    if not words or codes.intersection(words) or (has_states and not _has_unit(words)):
        return None
    return words


def _has_unit(words: list[str]) -> bool:
    return any(_UNIT.fullmatch(word) for word in words)


def _is_word(cell: str) -> bool:
    return cells.kind_of(cell) in ("text", "flag") and not cells.is_error(cell)


def _is_value(cell: str) -> bool:
    return cells.kind_of(cell) in ("number", "date")


def _has_states(column: list[str]) -> bool:
    """Whether a column has words, and no value but 0."""
    return any(map(_is_word, column)) and set(filter(_is_value, column)) == {"0"}


@lru_cache(4096)
def _may_be_a_remark(cell: str) -> bool:
    """Whether a cell could start a comment or a total. This quick test spares most rows the full one."""
    if cell.isdecimal():
        return False
    return not cell or cell.startswith(("#", "//")) or bool(_TOTAL.fullmatch(cell))


def _non_data_kind(row: list[str], header: list[str], past_end: float) -> str | None:
    """The kind of a row that is not data, such as "comment" or "total". None for a row of data.

    `past_end` is how far the row lies below the last row that has several filled cells.
    """
    if row == header:
        return "repeated header"
    if past_end <= 0 and len(row) > 1 and not (_may_be_a_remark(row[0]) or _may_be_a_remark(row[1])):
        return None
    filled = [cell for cell in row if cell]
    if re.match(r"#(\s|#|$)|//", row[0]) or (row[0].startswith("#") and len(filled) == 1 < len(header)):
        return "comment"
    label = filled[1] if len(filled) > 1 and filled[0].isdigit() else filled[0]
    if _TOTAL.fullmatch(label) and (label != "SUM" or past_end >= 0):  # Higher up, SUM is a flag's code.
        return "total"
    if past_end > 0 and re.search(r"[^\W\d]{2}.* ", filled[0]) and cells.parse_date(filled[0], True) is None:
        return "footnote"
    return None
