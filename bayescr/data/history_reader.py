"""Read capture histories from the files that MARK, RMark, E-SURGE and spreadsheets keep."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any, TypeVar

import numpy as np

from bayescr.data import history_layouts as layouts
from bayescr.data import limits
from bayescr.data.histories import Histories
from bayescr.data.history_assembly import OCCASION_NAMES, Calendar, assemble
from bayescr.data.history_text import history_table, is_history_text
from bayescr.data.source import Contents, Source, open_source
from bayescr.data.table import Aliases, Table, load_table, roles_in, with_overrides
from bayescr.errors import InputError, listing, whole_number

_Data = TypeVar("_Data", bound=Histories)

ID_NAMES = ["id", "animal", "animalid", "individual", "mark", "code", "flag", "band", "ring", "tag", "tagid"]
COLUMNS = {
    "history": ["ch", "history", "capturehistory", "encounterhistory"],
    "frequency": ["freq", "frequency"],
    "id": ID_NAMES,
    "date": ["date"],
    "occasion": [*OCCASION_NAMES, "release"],
    "lost": ["lost", "lostoncapture", "removed"],
    "seen": ["seen", "detected", "captured"],
    "released": ["released", "releases"],
    "never": ["never", "neverseen", "neverrecaptured"],
}


def read_histories(
    source: Source,
    *,
    groups: Sequence[str] | None = None,
    group_name: str = "group",
    covariates: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    occasions: Sequence[float] | None = None,
    first_occasion: float | None = None,
    intervals: Sequence[float] | None = None,
    unsampled: Sequence[float] = (),
    occasion_covariates: Source | Mapping[str, Sequence[Any]] | None = None,
    history_length: int | None = None,
    season_start: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Histories:
    """Read capture histories from a file or a DataFrame.

    Parameters
    ----------
    source
        MARK .inp, RMark or E-SURGE text; or a table of history strings, of 0 and 1 by occasion, of
        encounters (id, and date or year), or an m-array.
    groups
        For an .inp file, the names of its frequency columns. For a table, the columns that define groups.
    group_name
        What formulas call the groups of a file that has no header, such as "sex".
    covariates
        The names of the covariates in a file that has no header.
    columns
        Names of columns that are not recognised, by role: history, frequency, id, date, occasion, lost.
    occasions
        The occasions' labels, such as years. Their differences are the intervals.
    first_occasion
        The label of the first occasion, from which the rest follow.
    intervals
        The time between occasions. Survival is per unit of this time.
    unsampled
        Occasions on which no animal was looked for.
    occasion_covariates
        A table of occasion (or year) and covariates, or a list of values for each name.
    history_length
        The true length of histories that have lost their leading zeros.
    season_start
        For dated encounters, the month and day on which a year's occasion begins. Default "01-01".
    sheet, encoding, decimal, day_first
        As for `read_trap`.
    """
    contents = open_source(source, sheet=sheet, encoding=encoding)
    aliases = with_overrides(COLUMNS, columns)
    calendar = Calendar(occasions, first_occasion, intervals, unsampled, occasion_covariates)
    table, groups = open_histories(contents, aliases, groups, covariates, group_name, decimal)
    layout = layout_of(list(table.frame), aliases)
    found = encounters(table, aliases, layout, occasions, history_length, season_start, day_first)

    doubts = []
    if found.values.max() > 1:
        doubts.append(
            f"The table has values up to {found.values.max()}, which were taken as repeat encounters and count as "
            "seen. If they are states, or mark losses on capture, the estimates will be wrong."
        )
        found.values = found.values.clip(max=1)
    data = Histories(**assemble(table, found, calendar, groups), from_m_array=layout == "m-array")
    if layout == "strings" and _looks_like_live_dead(data):
        doubts.append(
            "The file looks like live/dead (LD) pairs: no animal is first seen in an even position, or ever "
            "again after one. bayescr fits live recaptures only, and its estimates from such a file would be wrong."
        )
    elif layout == "strings" and layouts.look_like_tag_pairs(data.captures):
        doubts.append(
            "The file looks like tag histories with two digits an occasion, but each digit was read as an "
            "occasion. If so, use `read_tag_histories` and JSTL."
        )
    data = merged_unless_named(data, table, aliases)
    return dataclasses.replace(data, warnings=(*data.warnings, *doubts))._announce()


def merged_unless_named(data: _Data, table: Table, aliases: Aliases) -> _Data:
    """Alike animals share a row, unless the table gives them ids."""
    return data if "id" in roles_in(list(table.frame), aliases) else data._merged()


def layout_of(header: Sequence[str], aliases: Aliases) -> str | None:
    """Which layout a header belongs to, if any."""
    roles = roles_in(header, aliases)
    if "history" in roles:
        return "strings"
    if "id" in roles and roles & {"date", "occasion"} and "" not in layouts.numbered_columns(header):
        return "long"
    if layouts.occasion_columns(header):
        return "m-array" if "released" in roles else "wide"
    return None


def open_histories(
    contents: Contents,
    aliases: Aliases,
    groups: Sequence[str] | None,
    covariates: Sequence[str] | None,
    group_name: str,
    decimal: str | None,
) -> tuple[Table, Sequence[str] | None]:
    """Any of the formats as a table, and the columns that define its groups."""
    groups, covariates = ([names] if isinstance(names, str) else names for names in (groups, covariates))
    if contents.text is not None and is_history_text(contents.text):
        table, group_columns = history_table(contents, groups, covariates, group_name)
    else:
        if covariates is not None:
            raise InputError(
                f"{contents.name} has a header, so its covariates need no names. Drop `covariates`."
            )
        table = load_table(contents, lambda row: layout_of(row, aliases) is not None, decimal)
        group_columns = []
    if not groups or set(groups) <= set(table.frame):
        return table, groups if groups is not None else group_columns or None

    # `groups` may also list one column's values, so that a command suits each format of the same data.
    spelling = {name.casefold(): name for name in groups}
    for column in group_columns or table.frame:
        if set(table.frame[column].str.casefold()) <= set(spelling):
            table.frame[column] = table.frame[column].str.casefold().map(spelling)
            return table, [column]
    return table, None if len(groups) == 1 and table.unit == "line" and not group_columns else groups


def encounters(
    table: Table,
    aliases: Aliases,
    layout: str | None,
    occasions: Sequence[float] | None,
    history_length: int | None,
    season_start: str | None,
    day_first: bool | None,
    top: int = 1,
) -> layouts.Encounters:
    """Read a table in the layout that its header shows. `top` is the highest digit in a history."""

    def find(*roles: str) -> dict[str, str]:
        return table.find({role: aliases[role] for role in roles})

    if layout == "strings":
        length = history_length and whole_number("history_length", history_length, 2, 2 * limits.OCCASIONS)
        return layouts.from_strings(table, find("history", "frequency", "id", "lost"), length, top)
    if layout == "long":
        found = find("id", "date", "occasion", "lost", "seen", "frequency")
        if "frequency" in found:
            raise InputError(
                f"{table.name} has a row for each encounter, so {found['frequency']!r} has no meaning. Rename it."
            )
        when = layouts.occasions_of(table, found, season_start, day_first)
        amount = np.ones(len(table))
        if "seen" in found:
            amount = table.counts(found["seen"], blank="Fill it in, or remove the row.")
        return layouts.from_long(table, found, when, occasions, amount)
    numbered = layouts.occasion_columns(list(table.frame))
    if layout == "m-array":
        return layouts.from_m_array(table, find("occasion", "released", "never"), numbered)
    if layout == "wide":
        return layouts.from_wide(table, find("frequency", "id", "lost"), numbered)
    raise InputError(
        f"{table.name} has columns {listing(map(repr, table.frame), 12)}, which show no layout of histories. It needs "
        "a `ch` column, or a column for each year, or `id` with `date` or `year`. Rename them, or set `columns`."
    )


def _looks_like_live_dead(data: Histories) -> bool:
    if (
        len(data.occasions) % 2
        or len(data.occasions) < 4
        or not data._sampled.all()
        or data.frequency.sum() < 10
    ):
        return False
    row, occasion = np.nonzero(data.seen)
    dead = occasion % 2 == 1
    return bool(np.all(data._first % 2 == 0) and np.all(occasion[dead] == data._last[row[dead]]))
