"""Find a table's header, never among its data, and load the rows below it."""

import re
from collections.abc import Callable, Iterator

import numpy as np
import pandas as pd

from bayescr import limits
from bayescr.errors import InputError, listing
from bayescr.tables import cells
from bayescr.tables.grid import Grid
from bayescr.tables.roles import Aliases, roles_in
from bayescr.tables.skipped_rows import rows_of_data
from bayescr.tables.source import Contents
from bayescr.tables.table import Table

IsHeader = Callable[[list[str]], bool]

_SEARCHED_ROWS = 50


def load_table(
    contents: Contents, aliases: Aliases, is_header: IsHeader, decimal: str | None = None
) -> Table:
    """Load the table whose header `is_header` recognises.

    If no row is recognised, the first full row is taken as the header, so that the reader can list the file's own
    headers. If that row is data, the columns are called V1, V2 and so on, as in R.
    """
    if decimal not in (None, ".", ","):
        raise InputError(f"`decimal` must be '.' or ',', not {decimal!r}.")
    grids, matches = [], []
    for grid in contents.grids():
        grids.append(grid)
        if (position := find_header(grid, aliases, is_header)) is not None:
            matches.append((grid, position))
            if grid.sheet is None:
                break
    if len(matches) > 1:
        raise _ambiguous_sheet_error(contents, [grid for grid, _ in matches])
    grid, position = matches[0] if matches else _first_full_row(contents, grids, aliases)
    table = Table(contents.name, pd.DataFrame(), grid.delimiter, decimal, [*contents.notes, *grid.notes])
    table.warnings += grid.warnings
    table.occasions = grid.occasions
    if len(contents.sheets) > 1:
        table.notes.append(
            f"Read {grid.sheet!r}, one of the {len(contents.sheets)} tables in {contents.name}."
        )
    if not matches and not grid.has_header and _is_like_data(grid, position, aliases):
        width = max(len(row) for _, row in grid.rows[position:])
        default_header = (grid.rows[position][0], [f"V{i + 1}" for i in range(width)])
        grid = Grid([*grid.rows[:position], default_header, *grid.rows[position:]], grid.delimiter)
        table.has_header = False
    _fill(table, grid, position, aliases)
    return table


def _ambiguous_sheet_error(contents: Contents, grids: list[Grid]) -> InputError:
    return InputError(
        f"{contents.name} has data on sheets {listing(repr(grid.sheet) for grid in grids)}. Choose one with "
        f"`sheet`, or name it after the file, as in '{contents.name}#{grids[0].sheet}'."
    )


def _first_full_row(contents: Contents, grids: list[Grid], aliases: Aliases) -> tuple[Grid, int]:
    """Guess the grid and the position of its header: the first row with nearly as many cells as any."""
    filled = [grid for grid in grids if grid.rows]
    if not filled:
        raise InputError(f"{contents.name} is empty. It needs a header and at least one row of data.")
    grid = filled[0]
    if grid.sheet is not None:
        grid = max(filled, key=lambda sheet: len(sheet.rows))
        if any(other is not grid and _is_like_data(other, 0, {}) for other in filled):
            raise _ambiguous_sheet_error(contents, filled)
    sizes = np.array([sum(map(bool, row)) * (row[0][:1] != "#") for _, row in grid.rows[:_SEARCHED_ROWS]])
    is_padded = (
        grid.delimiter == "\t" and sizes[0] == 1 and len(grid.rows[0][1][0].split()) == sizes.max() > 1
    )
    if is_padded and not roles_in(grid.rows[1][1], aliases):
        return filled[-1], 0  # The header is padded with spaces, and the rows with tabs.
    position = 0 if grid.has_header else int(np.argmax(sizes >= np.median(sizes)))
    while position and _is_like_data(grid, position, {}) and sizes[position - 1] > sizes[position] / 2:
        position -= 1
    return grid, position if grid.has_header else _skip_titles(grid, position, aliases)


def _skip_titles(grid: Grid, position: int, aliases: Aliases) -> int:
    """The position of the header, after any titles that start at `position`.

    A title can be as wide as a narrow table. So a row that names a role is the header, if no data come first.
    """
    for i, (_, row) in enumerate(grid.rows[position : position + 5], position):
        if _is_like_data(grid, i, aliases):
            break
        if roles_in(row, aliases) and not any(map(cells.is_number, row)):
            return i
    return position


def find_header(grid: Grid, aliases: Aliases, is_header: IsHeader) -> int | None:
    """The position of the header among a grid's first rows, or None if `is_header` accepts none."""
    if grid.has_header:
        return 0 if grid.rows and is_header(grid.rows[0][1][: limits.COLUMNS]) else None
    matches, data_rows = [], 0
    for i, (_, row) in enumerate(grid.rows[:_SEARCHED_ROWS]):
        if _is_like_data(grid, i, aliases):
            data_rows += 1
        elif (
            data_rows < 2 and is_header(row[: limits.COLUMNS]) and not _is_data_below_header(grid, i, aliases)
        ):
            matches.append(i)
            if not row[0].startswith("# "):
                return i
    return next(iter(matches), None)


def header_candidates(grid: Grid) -> Iterator[list[str]]:
    """The first rows of a grid that could be its header. No row of data is among them, nor any below the data."""
    data_rows = 0
    for i, (_, row) in enumerate(grid.rows[: 1 if grid.has_header else _SEARCHED_ROWS]):
        has_date = any(cells.kind_of(cell) == "date" for cell in row) and len(row) > 2
        if not grid.has_header and (has_date or _is_like_data(grid, i, {})):
            data_rows += 1
        elif data_rows < 2:
            yield row


def _is_data_below_header(grid: Grid, position: int, aliases: Aliases) -> bool:
    """Whether a row that could pass for a header is data, because the row above is the header.

    Numbers alone could head the occasions of a wide table, but not below a row of as many words.
    """
    row = grid.rows[position][1]
    if not position or roles_in(row, aliases) or not any(map(cells.is_number, row)):
        return False
    above = grid.rows[position - 1][1]
    return sum(map(bool, above)) >= sum(map(bool, row)) and not above[0].startswith("#")


def _is_like_data(grid: Grid, position: int, aliases: Aliases) -> bool:
    """Whether a row has values, and each of its cells is like those below it."""
    row = grid.rows[position][1][: limits.COLUMNS]
    below = [
        other for _, other in grid.rows[position + 1 : position + _SEARCHED_ROWS] if len(other) >= len(row)
    ]
    kinds = [cells.kind_of(cell) for cell in row]
    words = [cell for cell, kind in zip(row, kinds, strict=True) if kind == "text"]
    # In a long row that repeats words, a word may match a role's name by chance.
    is_long = len(words) > 5 and len(set(words)) < len(words)
    if not below or not {"number", "date", "flag"} & set(kinds) or (roles_in(words, aliases) and not is_long):
        return False
    if sum(map(bool, row)) < np.median([sum(map(bool, other)) for other in below]) / 2:
        return False
    if len(row) > 4 and np.mean([bool(a) and a == b for a, b in zip(row, below[0], strict=False)]) > 0.5:
        return True  # A header does not repeat itself in the row below.
    numbers = [cell for cell, kind in zip(row, kinds, strict=True) if kind == "number"]
    if (
        len(set(numbers)) < len(numbers)
        and len(numbers) > 2
        and not any(len(number) > 3 for number in numbers)
    ):
        return True  # A header would not repeat a number.
    return all(
        _is_like_column(cell, kind, [other[j] for other in below])
        for j, (cell, kind) in enumerate(zip(row, kinds, strict=True))
    )


def _is_like_column(cell: str, kind: str, column: list[str]) -> bool:
    if kind == "missing" or all(map(cells.is_missing, column)):
        return True
    alike = [other for other in column if cells.kind_of(other) == kind]
    if kind != "number" or not alike:
        return len(alike) > 0.1 * sum(not cells.is_missing(other) for other in column)
    value, *others = (cells.parse_number(x, ".") or cells.parse_number(x, ",") or 0 for x in [cell, *alike])
    low, high = min(others), max(others)
    margin = max(high - low, 0.1 * abs(high)) if high > 9 else 0
    return value in (0, 1) or low - margin <= value <= high + margin


def _fill(table: Table, grid: Grid, position: int, aliases: Aliases) -> None:
    """Give the table the rows of data below the header."""
    name, header = table.name, grid.rows[position][1]
    if len(header) > limits.COLUMNS:
        raise InputError(f"{name} has {len(header):,} columns; the limit is {limits.COLUMNS:,}.")
    if data_above := [grid.rows[i][0] for i in range(position) if _is_like_data(grid, i, aliases)]:
        table.warnings.append(
            f"Row {listing(data_above)} of {name} looks like data, but lies above the header and was skipped."
        )
    numbers, rows = rows_of_data(table, grid, position)
    if not rows:
        raise InputError(f"{name} has no rows of data below its header ({listing(map(repr, header))}).")

    if (
        grid.delimiter == " "
        and len(header) == 1
        and all(cells.is_written_date(" ".join(row)) for row in rows)
    ):
        rows = [[" ".join(row)] for row in rows]  # A lone column of dates, with times.
    if all(len(row) == len(header) + 1 for row in rows) and any(row[-1] for row in rows):
        header = ["", *header]  # R's write.table gives its row names no header.
    width = max(i for i, title in enumerate(header) if title) + 1
    ragged = [
        number
        for number, row in zip(numbers, rows, strict=True)
        if len(row) < width or any(row[len(header) :])
    ]
    if ragged:
        raise InputError(
            f"{name}, {'row' if len(ragged) == 1 else 'rows'} {listing(ragged)}: the header has {width} cells "
            f"but row {ragged[0]} has {len(rows[numbers.index(ragged[0])])}. "
            f"Look for a lost or stray {grid.delimiter!r}."
        )
    named = _named_columns(table, header, rows)
    is_whole = len(named) == len(header) and all(len(row) == len(header) for row in rows)
    body = rows if is_whole else [[row[i] for i in named] for row in rows]
    table.frame = pd.DataFrame(body, index=numbers, columns=[header[i] for i in named], dtype=object)


def _named_columns(table: Table, header: list[str], rows: list[list[str]]) -> list[int]:
    named = [i for i, title in enumerate(header) if title and not re.fullmatch(r"Unnamed: \d+", title)]
    for i in sorted(set(range(len(header))) - set(named)):
        filled = [row[i] for row in rows if i < len(row) and row[i]]
        if i and filled and all(map(cells.is_number, filled)):
            table.warnings.append(f"Skipped column {i + 1} of {table.name}, which has numbers but no header.")
        elif filled:
            table.notes.append(f"Skipped column {i + 1}, which has no header.")
    titles = [header[i] for i in named]
    if repeated := sorted({title for title in titles if titles.count(title) > 1}):
        raise InputError(
            f"{table.name} has more than one column headed {listing(map(repr, repeated))}. Rename one."
        )
    return named
