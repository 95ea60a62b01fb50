"""Histories of animals that carry one or two tags, and may lose them."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from bayescr.data import history_reader
from bayescr.data.histories import Histories
from bayescr.data.history_assembly import Calendar, assemble
from bayescr.data.history_layouts import Encounters, regained_tags
from bayescr.data.source import Source, open_source
from bayescr.data.table import Table, with_overrides
from bayescr.errors import InputError, listing, unknown

COLUMNS = history_reader.COLUMNS | {"seen": ["tags", "tagsseen", "ntags", "tagcount"]}


@dataclasses.dataclass(frozen=True, kw_only=True, repr=False, eq=False)
class TagHistories(Histories):
    """Histories, as made by `read_tag_histories`, in which `captures` holds the number of tags seen."""

    _kind = "tag histories"
    _heading = "Tag histories"

    @property
    def _double_tagged(self) -> np.ndarray:
        return self.captures[np.arange(len(self.captures)), self._first] == 2

    def _strings(self) -> list[str]:
        return ["".join(row) for row in np.array(["..", "00", "10", "11"])[self.captures + 1]]

    def _facts(self) -> dict[str, Any]:
        return super()._facts() | {"double_tagged": int(self.frequency @ self._double_tagged)}

    def _sentence(self) -> str:
        return f"{super()._sentence()} {self._facts()['double_tagged']:,} were double-tagged."


def read_tag_histories(
    source: Source,
    *,
    digits: int | None = None,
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
) -> TagHistories:
    """Read tag histories from a file or a DataFrame. The other options are those of `read_histories`.

    Parameters
    ----------
    source
        Histories with two digits an occasion (110010) or a count of tags (201); a table of counts by
        occasion; or a table of encounters with id, date or occasion, and tags.
    digits
        Characters per occasion in a history. By default 1 if any history holds a 2, and otherwise 2.
    """
    if digits not in (None, 1, 2):
        raise unknown("number of `digits`", digits, [1, 2])
    contents = open_source(source, sheet=sheet, encoding=encoding)
    aliases = with_overrides(COLUMNS, columns)
    calendar = Calendar(occasions, first_occasion, intervals, unsampled, occasion_covariates)
    table, groups = history_reader.open_histories(contents, aliases, groups, covariates, group_name, decimal)
    layout = history_reader.layout_of(list(table.frame), aliases)
    if layout == "m-array":
        raise InputError(
            f"{table.name} is an m-array, which does not show the tags that each animal carried."
        )
    if layout == "long":
        column = table.find({"seen": aliases["seen"]}, required=["seen"])["seen"]
        table.refuse(
            table.counts(column) == 0, column, "An animal with no tag cannot be known. Remove the row."
        )
    found = history_reader.encounters(
        table, aliases, layout, occasions, history_length, season_start, day_first, top=2
    )

    if (over := (found.values > 2).any(axis=1)).any():
        raise InputError(
            f"{table.name}, {listing(found.names[over])}: more than two tags. JSTL takes one or two."
        )
    if layout == "strings" and (digits or (1 if found.values.max() == 2 else 2)) == 2:
        regained = _count_pairs(table, found)
    else:
        regained = regained_tags(found.values[..., None])
    if regained.any():
        raise InputError(
            f"{table.name}, {listing(found.names[regained])}: a lost tag reappears. If it was only overlooked, add "
            "it to the earlier sightings. If the animal was tagged again, record only its original tags."
        )
    data = TagHistories(**assemble(table, found, calendar, groups))
    return history_reader.merged_unless_named(data, table, aliases)._announce()


def _count_pairs(table: Table, found: Encounters) -> np.ndarray:
    """Turn two digits an occasion into counts. Returns the rows in which a lost tag reappears."""
    rows, width = found.values.shape
    if width % 2 or found.values.max() > 1:
        problem = f"an odd number of digits ({width})" if width % 2 else "a digit above 1"
        raise InputError(
            f"{table.name}, {listing(found.names)}: {problem}, but each occasion needs two, one for each tag. "
            "If each digit is a count of tags, set digits=1."
        )
    pairs = found.values.reshape(rows, -1, 2)
    if (half := (pairs.min(axis=2) < 0) & (pairs.max(axis=2) >= 0)).any():
        raise InputError(
            f"{table.name}, {listing(found.names[half.any(axis=1)])}: an unsampled occasion needs two dots."
        )
    found.values = pairs.sum(axis=2).clip(-1)
    return regained_tags(pairs)
