"""Read a resighting log with its deployments, or a table of read counts."""

import os
import re
from collections.abc import Mapping, Sequence
from typing import Any, Literal

import numpy as np
import pandas as pd

from bayescr.data import history_layouts as layouts
from bayescr.data import limits
from bayescr.data.histories import NOT_SAMPLED
from bayescr.data.history_assembly import OCCASION_NAMES, Calendar, assemble
from bayescr.data.history_reader import ID_NAMES, layout_of
from bayescr.data.history_text import is_history_text
from bayescr.data.sightings import Sightings
from bayescr.data.source import Source, cell_text, open_source
from bayescr.data.table import Aliases, Table, header_key, load_table, roles_in, with_overrides
from bayescr.errors import InputError, listing, plural, unknown

COLUMNS = {
    "id": ID_NAMES,
    "date": ["date", "deployed", "deploymentdate"],
    "occasion": OCCASION_NAMES,
    "observer": ["observer", "observerid", "reader"],
    "death": ["death", "died", "deathdate", "dead"],
}
NEEDS_COUNTS = (
    "Plain 0/1 histories will not do: misreads are told from true reads because they seldom repeat, so the "
    "model needs the number of reads of each mark in each year. Give `read_sightings` a log or a table of counts."
)


def read_sightings(
    source: Source,
    *,
    deployments: Source | None = None,
    withheld: Source | Sequence[str] = (),
    deployed_twice: Literal["error", "set_aside"] = "error",
    groups: Sequence[str] | None = None,
    columns: Mapping[str, str] | None = None,
    occasion_covariates: Source | Mapping[str, Sequence[Any]] | None = None,
    season_start: str | None = None,
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> Sightings:
    """Read resightings from a file or a DataFrame. The other options are those of `read_histories`.

    Parameters
    ----------
    source
        A log with a row for each read (mark, date, observer), or a table with a row for each animal
        and a column of read counts for each year.
    deployments
        For a log: a table of mark, date or year of marking, any date of death, and covariates.
    withheld
        For a log: the codes that were never put on an animal, as a list or a file with one to a line.
    deployed_twice
        What to do with a code that is on two animals: "error", or "set_aside" both and their reads.
    groups
        The columns that define groups.
    columns
        Names of columns that are not recognised, by role: id, date, occasion, observer or death.
    """
    if deployed_twice not in ("error", "set_aside"):
        raise unknown("choice for `deployed_twice`", deployed_twice, ["error", "set_aside"])
    contents, aliases = open_source(source, sheet=sheet, encoding=encoding), with_overrides(COLUMNS, columns)
    wide = {**aliases, "history": ["ch"], "frequency": ["freq", "frequency"]}
    if contents.text is not None and is_history_text(contents.text):
        raise InputError(f"{contents.name} holds capture histories. {NEEDS_COUNTS}")
    table = load_table(contents, lambda row: layout_of(row, wide) is not None, decimal)
    layout, calendar = layout_of(list(table.frame), wide), Calendar(covariates=occasion_covariates)
    if layout == "strings":
        raise InputError(f"{table.name} holds capture histories. {NEEDS_COUNTS}")
    if layout == "wide":
        if deployments is not None or not (isinstance(withheld, Sequence) and not withheld):
            raise InputError(
                f"{table.name} is a table of counts, so `deployments` and `withheld` do not apply."
            )
        found = table.find({role: wide[role] for role in ("id", "frequency")})
        counts = layouts.from_wide(table, found, layouts.occasion_columns(list(table.frame)))
        if counts.lost.any() or np.any(counts.frequency != 1):
            table.fail(
                counts.lost | (counts.frequency != 1), "give each animal a row, with counts of 0 or more."
            )
        return Sightings(**assemble(table, counts, calendar, groups))._announce()

    def events(of: Table, roles: Aliases) -> pd.DataFrame:
        return _events(of, roles, season_start, day_first)

    reads = events(table, _present(table, aliases, "death"))
    if deployments is None:
        raise InputError(
            f"{table.name} is a log of reads, so it needs `deployments`: a table of mark and date of marking."
        )
    either = {role: [*aliases[role], *COLUMNS[role]] for role in COLUMNS}
    marks = load_table(
        open_source(deployments, encoding=encoding), lambda row: layout_of(row, either) == "long", decimal
    )
    marks.name = marks.name if marks.name != table.name else "deployments"
    animals = events(marks, _present(marks, aliases, "observer"))
    twice = animals["mark"].duplicated(keep=False).to_numpy()
    if deployed_twice == "error":
        advice = "That code is deployed twice. Correct it, or set deployed_twice='set_aside' to leave out both animals."
        marks.refuse(twice, animals.attrs["id"], advice)
    elif twice.any():
        table.notes.append(
            f"Set aside {marks.where(twice)} of the deployments, whose codes are deployed twice."
        )
    never_used = _withheld_codes(withheld, encoding)
    marks.refuse(
        animals["mark"].isin(never_used), animals.attrs["id"], "That code is also listed as withheld."
    )

    reads["problem"] = _problems(reads, animals[~twice].set_index("mark"), never_used, animals["mark"][twice])
    table.notes += [f"Deployments: {note}" for note in marks.notes]
    counts = _count(table, reads, animals[~twice])
    counts.covariates = {name: marks.values(name)[~twice] for name in animals.attrs["others"]}
    log = {
        name: reads[name].to_numpy(int if name in ("row", "year") else str)
        for name in ["row", "mark", "year", "observer", "problem"]
    }
    log["date"] = reads["date"].dt.strftime("%Y-%m-%d").fillna("").to_numpy(str)
    fields = assemble(table, counts, calendar, groups)
    fields["warnings"] += _mangled(reads, animals)
    return Sightings(**fields, log=log)._announce()


def _present(table: Table, aliases: Aliases, unused: str) -> Aliases:
    """A name given in `columns` may belong to the log or to the deployments. The other keeps the usual names."""
    there = roles_in(list(table.frame), aliases)
    return {role: aliases[role] if role in there else COLUMNS[role] for role in COLUMNS if role != unused}


def _events(table: Table, aliases: Aliases, season_start: str | None, day_first: bool | None) -> pd.DataFrame:
    """Mark, year and date of each row, with its observer or its time of death."""
    found = table.find(aliases, required=["id"])
    if not {"date", "occasion"} & set(found):
        table.find({"date": aliases["date"]}, required=["date"])
    frame = pd.DataFrame({"row": table.frame.index, "mark": layouts.codes(table, found["id"])})
    frame["year"] = layouts.occasions_of(table, found, season_start, day_first)
    never = pd.Series(pd.NaT, frame.index, "datetime64[s]")
    frame["date"] = table.dates(found["date"], day_first) if "date" in found else never
    frame["observer"] = table.text(found["observer"]) if "observer" in found else ""
    frame["death"], frame["death_year"] = never, np.nan
    if column := found.get("death"):
        if all(re.fullmatch(r"\d{4}", text) for text in table.text(column)[~table.missing(column)]):
            frame["death_year"] = table.counts(column)
        else:
            frame["death"] = table.dates(column, day_first, allow_blank=True)
        early = (frame["death"] < frame["date"]) | (frame["death_year"] < frame["year"])
        table.refuse(early, column, "That is before the animal was marked.")
    frame.attrs = {"id": found["id"], "others": [name for name in table.frame if name not in found.values()]}
    return frame


def _withheld_codes(given: Source | Sequence[str], encoding: str | None) -> list[str]:
    if not isinstance(given, str | os.PathLike | pd.DataFrame):
        return [cell_text(code) for code in given]
    rows = [
        row
        for _, row in next(open_source(given, encoding=encoding).grids()).rows
        if not row[0].startswith("#")
    ]
    keys = [header_key(name) for name in rows[0]] if rows else []
    if named := [i for i, key in enumerate(keys) if key in [*ID_NAMES, "withheld"]]:
        return [row[named[0]] for row in rows[1:] if len(row) > named[0]]
    return [code for row in rows[isinstance(given, pd.DataFrame) :] for code in row if code]


def _problems(
    reads: pd.DataFrame, animals: pd.DataFrame, withheld: list[str], twice: pd.Series
) -> np.ndarray:
    animal = animals.reindex(reads["mark"]).reset_index(drop=True)
    dead = (reads["date"] > animal["death"]) | (
        reads["year"] > animal["death_year"].fillna(animal["death"].dt.year)
    )
    problems = {
        "withheld code": reads["mark"].isin(withheld),
        "duplicated code": reads["mark"].isin(twice),
        "unknown code": animal["year"].isna(),
        "before deployment": (reads["year"] < animal["year"]) | (reads["date"] < animal["date"]),
        "after death": dead,
    }
    return np.select(list(problems.values()), list(problems), "")


def _count(table: Table, reads: pd.DataFrame, animals: pd.DataFrame) -> layouts.Encounters:
    """Reads after a recorded death stay in: they are just the misreads that `MisreadCJS` expects."""
    if animals.empty:
        raise InputError("No animal is left in the deployments.")
    used = reads[reads["problem"].isin(["", "after death"])]
    labels = list(range(animals["year"].min(), max(animals["year"].max(), reads["year"].max()) + 1))
    if len(labels) > limits.OCCASIONS:
        raise InputError(f"The years run from {labels[0]} to {labels[-1]}. Look for a typing error.")
    values = np.zeros((len(animals), len(labels)), int)
    if (idle := ~np.isin(labels, reads["year"]))[1:].any():
        idle[0] = False
        values[:, idle] = NOT_SAMPLED
        table.notes.append(f"No reads in {listing(np.array(labels)[idle])}, taken as unsampled.")
    values[np.arange(len(animals)), animals["year"] - labels[0]] = 1
    np.add.at(values, (pd.Index(animals["mark"]).get_indexer(used["mark"]), used["year"] - labels[0]), 1)
    if left_out := len(reads) - len(used):
        table.notes.append(
            f"{plural(left_out, 'read')} of codes not then on a known animal are in the audit only."
        )
    if reads.attrs["others"]:
        table.notes.append(
            f"Did not use the log's columns {listing(reads.attrs['others'])}: each row is one read."
        )
    if 0 < (unsigned := int((reads["observer"] == "").sum())) < len(reads):
        table.notes.append(
            f"No observer for {plural(unsigned, 'read')}, which no filter treats as inexperienced."
        )
    size = len(animals)
    return layouts.Encounters(
        values, np.ones(size, int), np.zeros(size, bool), animals["mark"].to_numpy(str), list(labels)
    )


def _mangled(reads: pd.DataFrame, animals: pd.DataFrame) -> tuple[str, ...]:
    """A warning for unknown codes that a spreadsheet, or a change of case, could have made from known ones."""

    def as_typed(code: str) -> str:
        return cell_text(float(code)) if re.fullmatch(r"\d{1,9}([eE]\+?\d)?", code) else code.casefold()

    known = {as_typed(code): code for code in animals["mark"]}
    strangers = reads["mark"][reads["problem"] == "unknown code"].unique()
    if pairs := [f"{code} for {known[as_typed(code)]}" for code in strangers if as_typed(code) in known]:
        return (
            f"Some unknown codes look like altered forms of deployed ones: {listing(pairs, 4)}. Import codes as text.",
        )
    return ()
