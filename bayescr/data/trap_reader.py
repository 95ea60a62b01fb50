"""Read trap counts, by stratum or as a daily log."""

import dataclasses
from collections.abc import Mapping, Sequence
from typing import Literal

import numpy as np
import pandas as pd

from bayescr.data import limits
from bayescr.data.seasons import seasons
from bayescr.data.source import Source, open_source
from bayescr.data.table import Table, load_table, roles_in, with_overrides
from bayescr.data.trap import StratumName, TrapData
from bayescr.errors import InputError, listing, plural, unknown, whole_number

COLUMNS = {
    "marked": ["marked", "released", "n", "n1", "marks", "releases"],
    "recaptured": ["recaptured", "m", "m2", "recaptures", "recaps"],
    "unmarked": ["unmarked", "u", "u2"],
    "stratum": ["stratum", "strata", "week", "jweek"],
    "year": ["year"],
    "date": ["date"],
    "effort": ["effort", "operation", "sampfrac"],
    "days_fished": ["daysfished"],
}
_COUNTS = ["marked", "recaptured", "unmarked"]


def read_trap(
    source: Source,
    *,
    columns: Mapping[str, str] | None = None,
    stratum_days: int | None = None,
    season_start: str | None = None,
    lag: int | None = None,
    first_stratum: int | None = None,
    last_stratum: int | None = None,
    set_aside_marks: Sequence[StratumName] = (),
    set_aside_catch: Sequence[StratumName] = (),
    excess_recaptures: Literal["error", "set_aside"] = "error",
    sheet: str | int | None = None,
    encoding: str | None = None,
    decimal: str | None = None,
    day_first: bool | None = None,
) -> TrapData:
    """Read trap counts from a CSV file, a workbook or a DataFrame.

    Parameters
    ----------
    source
        A table of marked, recaptured and unmarked fish, with a row per stratum or per day.
    columns
        Names of columns that are not recognised, by role: marked, recaptured, unmarked, stratum,
        year, date, effort or days_fished.
    stratum_days
        The length of a stratum in days. Default 7.
    season_start
        For a daily log, the month and day on which stratum 1 begins. Default "01-01".
    lag
        For a daily log, the days from release to recapture. Default 1.
    first_stratum
        Extend the season back to this stratum. Added strata are unfished.
    last_stratum
        Extend the season on to this stratum.
    set_aside_marks
        Strata whose marks and recaptures are not to be used: 38 in every year, or "2014:38".
    set_aside_catch
        Strata to treat as unfished.
    excess_recaptures
        What to do where a stratum has more recaptures than marks: "error" or "set_aside".
    sheet
        The name or number of the sheet to read in a workbook.
    encoding
        The encoding of a text file, if it is not detected.
    decimal
        The decimal mark, "." or ",", if the file does not show it.
    day_first
        Whether 03/04/2015 is 3 April, if the file does not show it.
    """
    if excess_recaptures not in ("error", "set_aside"):
        raise unknown("choice for `excess_recaptures`", excess_recaptures, ["error", "set_aside"])
    aliases = with_overrides(COLUMNS, columns)
    contents = open_source(source, sheet=sheet, encoding=encoding)
    table = load_table(contents, lambda row: len(roles_in(row, aliases) & set(_COUNTS)) >= 2, decimal)
    found = table.find(aliases, required=_COUNTS)
    days = whole_number("stratum_days", 7 if stratum_days is None else stratum_days, 1, 366)

    daily_options = season_start is not None or lag is not None
    if "date" in found and ("stratum" not in found or daily_options):
        lag = whole_number("lag", 1 if lag is None else lag, 0, 60)
        keys, values, row_keys = _from_daily_log(table, found, days, season_start, lag, day_first)
    elif daily_options:
        raise InputError(f"{table.name} has no date column, so `season_start` and `lag` do not apply.")
    else:
        keys, values = _from_strata(table, found, days)
        row_keys = keys
    data = _on_grid(table, keys, values, first_stratum, last_stratum)

    marks, catch = data._mask(set_aside_marks), data._mask(set_aside_catch)
    excess = (data.recaptured > data.marked) & ~marks
    if excess.any() and excess_recaptures == "error":
        at_fault = [(data.years[i] if data.years else 0, data.strata[j]) for i, j in np.argwhere(excess)]
        table.fail(
            row_keys.isin(at_fault),
            f"more recaptures than marks in {plural(excess.sum(), 'stratum', 'strata')} "
            f"({listing(data._labels(excess), 12)}). Correct the counts, use longer strata, or leave those "
            "strata's marks out with excess_recaptures='set_aside' (--excess-recaptures set_aside).",
        )
    for mask, what in [
        (excess, "marks, because recaptures exceed them,"),
        (marks, "marks"),
        (catch, "catch"),
    ]:
        if mask.any():
            table.notes.append(f"Set aside the {what} in strata {listing(data._labels(mask), 40)}.")
    data = data._without(marks=marks | excess, catch=catch)
    if not data.marked.any():
        raise InputError(
            f"{table.name}: no marked fish in any row of column {found['marked']!r}. Abundance needs at "
            "least one efficiency trial: add its releases and recaptures."
        )
    if not data.fished.any():
        raise InputError(f"{table.name}: column {found['unmarked']!r} has no catch in any row. Fill it in.")
    return dataclasses.replace(data, notes=tuple(table.notes))


def _row_values(table: Table, found: dict[str, str], days: int | None) -> pd.DataFrame:
    """Counts, effort and covariates, row by row. `days` is a stratum's length, or None in a daily log."""
    n, m, u = (table.counts(found[role]) for role in _COUNTS)
    if (lacking := np.isnan(m) & (n > 0) & ~np.isnan(u)).any():
        table.fail(lacking, "fish were marked but recaptures are blank. Enter 0 if none came back.")
    if (unwatched := np.isnan(m) & (n > 0)).any() and days:
        table.notes.append(
            f"Left out the marks of {table.where(unwatched)}, with blank recaptures and catch."
        )
        n = np.where(unwatched, 0, n)
    if (blank := np.isnan(n) & ~np.isnan(u)).any():
        table.notes.append(f"Took blank marks in {table.where(blank)} to mean that none were released.")
    values = pd.DataFrame({"marked": np.nan_to_num(n), "recaptured": np.nan_to_num(m), "unmarked": u})

    if column := found.get("effort", found.get("days_fished")):
        effort = table.values(column)
        if effort.dtype.kind == "f":
            effort = effort / (1 if "effort" in found else days or 1)
        if effort.dtype.kind == "f" and not np.any((effort < 0) | (effort > 1)):
            values["effort"] = effort
        else:
            values["effort"] = np.nan
            table.notes.append(
                f"Effort is unknown: column {column!r} is not all shares of the time, from 0 to 1."
            )
    for column in table.frame:
        if column not in found.values() and column not in values:
            values[column] = table.values(column)
    return values


def _from_strata(table: Table, found: dict[str, str], days: int) -> tuple[pd.MultiIndex, pd.DataFrame]:
    if "stratum" not in found:
        table.find({"stratum": COLUMNS["stratum"] + COLUMNS["date"]}, required=["stratum"])
    strata = table.counts(found["stratum"], blank="Every row needs its stratum.").astype(int)
    years = table.years(found["year"]) if "year" in found else np.zeros_like(strata)
    far = abs(strata - np.median(strata)) > limits.STRATA
    table.refuse(
        far, found["stratum"], f"A season has at most {limits.STRATA} strata. Look for a typing error."
    )
    keys = pd.MultiIndex.from_arrays([years, strata])
    advice = "Merge the rows" + ("" if "year" in found else ", or add a year column")
    advice += "; for a daily log, set `lag`." if "date" in found else "."
    table.refuse(keys.duplicated(keep=False), found["stratum"], f"That stratum is repeated. {advice}")
    values = _row_values(table, found, days)
    if "effort" in values and (idle := (values["effort"] == 0) & (values["unmarked"] == 0)).any():
        table.notes.append(f"Treated {table.where(idle)} as unfished: no effort and no catch.")
        values.loc[idle, "unmarked"] = np.nan
    return keys, values


def _from_daily_log(
    table: Table, found: dict[str, str], days: int, season_start: str | None, lag: int, day_first: bool | None
) -> tuple[pd.MultiIndex, pd.DataFrame, pd.MultiIndex]:
    """Sum days into strata. Marks count on the day they are due back, and only if the trap ran then."""
    dates = table.dates(found["date"], day_first)
    table.refuse(dates.duplicated(keep=False), found["date"], "That day is repeated. Merge the rows.")
    if len(dates) > 2 and np.diff(dates.sort_values()).min() >= np.timedelta64(2, "D"):
        raise InputError(
            f"{table.name} has no two days in a row, so it is not a daily log. Add a stratum column."
        )
    values = _row_values(table, found, None).set_index(dates)
    effort = values.get("effort", pd.Series(1.0, dates))
    idle = (effort == 0) & (values["unmarked"].fillna(0) == 0) & (values["recaptured"] == 0)
    ran = values["unmarked"].notna() & ~idle
    if (odd := (values["recaptured"] > 0) & ~ran).any():
        table.fail(
            odd, "there are recaptures but the catch is blank. Enter 0 if no unmarked fish were caught."
        )

    due = values["marked"].shift(lag, freq="D").reindex(dates, fill_value=0).where(ran, 0)
    if lost := values["marked"].sum() - due.sum():
        table.notes.append(f"Left out {plural(lost, 'mark')} due back on days when the trap did not run.")
    values = values.assign(marked=due, unmarked=values["unmarked"].where(ran), effort=effort.where(ran, 0))
    years, day = seasons(dates, season_start)
    keys = pd.MultiIndex.from_arrays([years, day // days + 1])
    groups = values.set_index(keys).groupby(level=[0, 1])
    strata = groups[_COUNTS].sum(min_count=1)
    strata["effort"] = groups["effort"].agg(lambda share: share.sum(skipna=False)) / days
    for name in values.columns.difference(strata.columns, sort=False):
        if values[name].dtype.kind == "f":
            strata[name] = groups[name].mean()
            if blank := int(values[name].isna().sum()):
                table.notes.append(f"Averaged column {name!r} without {plural(blank, 'blank day')}.")
        else:
            table.notes.append(f"Skipped column {name!r}: text cannot be averaged over a stratum.")
    table.notes.append(
        f"Summed {plural(len(dates), 'day')} into strata of {plural(days, 'day')} from "
        f"{season_start or '01-01'}, with recaptures {plural(lag, 'day')} after release."
    )
    return strata.index, strata, keys


def _on_grid(
    table: Table, keys: pd.MultiIndex, values: pd.DataFrame, first: int | None, last: int | None
) -> TrapData:
    """Give every year the same run of strata."""
    years, present = (keys.get_level_values(level) for level in (0, 1))
    low, high = int(present.min()), int(present.max())
    low = low if first is None else whole_number("first_stratum", first, 0, low)
    high = high if last is None else whole_number("last_stratum", last, high, low + limits.STRATA)
    year_list = sorted(set(years.tolist()))
    shape = (len(year_list), high - low + 1)
    if shape[1] > limits.STRATA or shape[0] * shape[1] > limits.TRAP_CELLS:
        raise InputError(
            f"{table.name} spans strata {low} to {high} in {plural(shape[0], 'year')}. The limits are "
            f"{limits.STRATA} strata a year and {limits.TRAP_CELLS:,} in all."
        )
    grid = pd.MultiIndex.from_product([year_list, range(low, high + 1)])
    full = values.set_index(keys).reindex(grid)
    arrays = {
        name: (column.to_numpy(float) if column.dtype.kind == "f" else column.fillna("").to_numpy(str))
        for name, column in full.items()
    }
    arrays = {name: array.reshape(shape) for name, array in arrays.items()}
    data = TrapData(
        years=tuple(year for year in year_list if year),
        strata=tuple(range(low, high + 1)),
        marked=np.nan_to_num(arrays.pop("marked")).astype(int),
        recaptured=np.nan_to_num(arrays.pop("recaptured")).astype(int),
        unmarked=arrays.pop("unmarked"),
        effort=arrays.pop("effort", None),
        covariates=arrays,
    )
    if (absent := ~grid.isin(keys).reshape(shape)).any():
        table.notes.append(f"Strata absent from the file are unfished: {listing(data._labels(absent))}.")
    return data
