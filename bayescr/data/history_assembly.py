"""The checks and options that apply to encounters in any layout."""

import math
import unicodedata
from collections.abc import Mapping, Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
import pandas as pd

from bayescr.data import limits
from bayescr.data.histories import NOT_SAMPLED
from bayescr.data.history_layouts import Encounters, numbered_columns
from bayescr.data.source import Source, open_source
from bayescr.data.table import Table, header_key, load_table, roles_in
from bayescr.errors import InputError, listing, plural, unknown

OCCASION_NAMES = ["occasion", "year", "season", "session"]


@dataclass(frozen=True)
class Calendar:
    """What a user may say about the occasions."""

    occasions: Sequence[float] | None = None
    first_occasion: float | None = None
    intervals: Sequence[float] | None = None
    unsampled: Sequence[float] = ()
    covariates: Source | Mapping[str, Sequence[Any]] | None = None

    def __post_init__(self) -> None:
        for name in ["occasions", "intervals"]:
            values = getattr(self, name)
            if values is not None and not all(_is_finite(value) for value in values):
                raise InputError(f"`{name}` must be a list of numbers, not {values!r}.")
        if self.occasions is not None and np.any(np.diff(self.occasions) <= 0):
            raise InputError("`occasions` must increase.")
        if self.first_occasion is not None and not _is_finite(self.first_occasion):
            raise InputError(f"`first_occasion` must be a number, not {self.first_occasion!r}.")

    def settle(self, count: int, in_file: list[float] | None) -> tuple[tuple[float, ...], np.ndarray]:
        """Labels and intervals. Whichever is not given follows from the other."""
        for name, size in [("occasions", count), ("intervals", count - 1)]:
            if (given := getattr(self, name)) is not None and len(given) != size:
                raise InputError(
                    f"The data have {count} occasions, so `{name}` needs {size} values, not {len(given)}."
                )
        labels = in_file if self.occasions is None else list(self.occasions)
        intervals = np.ones(count - 1) if labels is None else np.diff(labels).astype(float)
        if self.intervals is not None:
            intervals = np.array(self.intervals, float)
        if np.any(intervals <= 0):
            raise InputError("`intervals` must be positive.")
        if self.occasions is None and (labels is None or self.first_occasion is not None):
            labels = list(
                (1 if self.first_occasion is None else self.first_occasion) + np.cumsum([0, *intervals])
            )
        return tuple(int(x) if float(x).is_integer() else round(float(x), 6) for x in labels or []), intervals


def _is_finite(value: Any) -> bool:
    return isinstance(value, int | float | np.number) and math.isfinite(value)


def assemble(
    table: Table, found: Encounters, calendar: Calendar, groups: Sequence[str] | None
) -> dict[str, Any]:
    """The fields of a `Histories`."""
    values, count = found.values, found.values.shape[1]
    if not 2 <= count <= limits.OCCASIONS:
        raise InputError(
            f"{table.name} has {plural(count, 'occasion')}. It needs from 2 to {limits.OCCASIONS}."
        )
    labels, intervals = calendar.settle(count, found.labels)
    if calendar.intervals is None and np.any(intervals != 1):
        table.notes.append(
            f"Took the intervals from the occasions' labels: {listing(f'{x:g}' for x in intervals)}."
        )
    for label in np.atleast_1d(calendar.unsampled).tolist():
        if label not in labels:
            raise unknown("occasion", label, labels)
        if (seen := values[:, labels.index(label)] > 0).any():
            raise InputError(
                f"{table.name}: occasion {label} cannot be unsampled: {listing(found.names[seen])} was seen then."
            )
        values[:, labels.index(label)] = NOT_SAMPLED

    real = found.frequency > 0
    if (empty := real & ~(values > 0).any(axis=1)).any():
        raise InputError(
            f"{table.name}, {listing(found.names[empty])}: the history is all zeros. An animal that was never "
            "seen cannot be in the data, so remove it."
        )
    if not real.any():
        raise InputError(f"{table.name} has no animals: every frequency is 0.")
    if not real.all():
        table.notes.append(f"Skipped histories with a frequency of 0: {listing(found.names[~real])}.")
    covariates = {name: column[real] for name, column in _join_over_time(found.covariates, labels).items()}
    return {
        "occasions": labels,
        "intervals": intervals,
        "captures": values[real],
        "frequency": found.frequency[real],
        "lost": found.lost[real],
        "names": found.names[real],
        "groups": _groups(table, covariates, groups, found.names[real]),
        "covariates": covariates,
        "occasion_covariates": _occasion_covariates(calendar.covariates, labels, covariates),
        "notes": tuple(table.notes),
        "warnings": _near_twins(covariates),
    }


def _near_twins(covariates: dict[str, np.ndarray]) -> tuple[str, ...]:
    """Warnings for levels such as 'female' and 'Female.', which would be fitted as different groups."""
    found = []
    for name, values in covariates.items():
        levels = pd.Series(np.unique(values) if values.dtype.kind == "U" else [], dtype=object)
        keys = levels.map(lambda level: unicodedata.normalize("NFKC", level).casefold().strip(" ."))
        if len(levels) <= 30 and len(twins := levels[keys.duplicated(keep=False)]):
            found.append(
                f"{name!r} has {listing(map(repr, twins))}, which count as different levels. Spell them alike."
            )
    return tuple(found)


def _join_over_time(covariates: dict[str, np.ndarray], labels: tuple[float, ...]) -> dict[str, np.ndarray]:
    """Columns such as mass1981, mass1982, ... become one covariate, as in RMark."""
    joined = dict(covariates)
    for prefix, columns in numbered_columns([name for name, x in covariates.items() if x.ndim == 1]).items():
        numbering = labels if set(columns) <= set(labels) else range(1, len(labels) + 1)
        if (
            not prefix
            or prefix in joined
            or len(columns) < len(labels) - 1
            or not set(columns) <= set(numbering)
        ):
            continue
        parts = {number: covariates[name] for number, name in columns.items()}
        numeric = all(part.dtype.kind == "f" for part in parts.values())
        if not numeric:
            parts = {number: pd.Series(part).fillna("").to_numpy(str) for number, part in parts.items()}
        blank = np.full(len(next(iter(parts.values()))), np.nan if numeric else "")
        joined[prefix] = np.column_stack([parts.get(int(number), blank) for number in numbering])
        for name in columns.values() if prefix != "x" else [prefix]:  # x1, x2, ... are unnamed covariates.
            del joined[name]
    return joined


def _groups(
    table: Table, covariates: dict[str, np.ndarray], chosen: Sequence[str] | None, names: np.ndarray
) -> tuple[str, ...]:
    """The columns that were named, or else complete ones called group or sex."""

    def blanks(name: str) -> np.ndarray:
        return pd.Series(covariates[name]).replace("", None).isna().to_numpy()

    single = [name for name, values in covariates.items() if values.ndim == 1]
    if chosen is None:
        return tuple(
            name for name in single if header_key(name) in ("group", "sex") and not blanks(name).any()
        )
    for name in chosen:
        if name not in single:
            raise unknown(f"column of {table.name} for `groups`:", name, single)
        if blanks(name).any():
            raise InputError(
                f"{table.name}: {name!r} is blank for {listing(names[blanks(name)])}. Give each a group."
            )
    return tuple(chosen)


def _occasion_covariates(
    given: Any, labels: tuple[float, ...], taken: Mapping[str, Any]
) -> dict[str, np.ndarray]:
    if given is None:
        return {}
    if isinstance(given, Mapping):
        if wrong := [name for name, values in given.items() if np.shape(values) != (len(labels),)]:
            raise InputError(
                f"{listing(wrong)} needs one value for each of the {len(labels)} occasions. For survival, give an "
                "interval's value at its start, and None at the last occasion."
            )
        given = pd.DataFrame({"occasion": labels, **{name: list(values) for name, values in given.items()}})
    aliases = {"occasion": [*OCCASION_NAMES, "time"]}
    table = load_table(open_source(given), lambda row: bool(roles_in(row, aliases)))
    key = table.find(aliases, required=["occasion"])["occasion"]
    when = pd.Index(table.numbers(key))
    table.refuse(when.duplicated(keep=False), key, "That occasion is repeated.")
    rows = when.get_indexer(labels)
    if clash := set(table.frame) & set(taken):
        raise InputError(f"{listing(clash)} is both an animal's covariate and an occasion's. Rename one.")
    columns = {name: table.values(name) for name in table.frame if name != key}
    return {name: np.append(x, np.nan if x.dtype.kind == "f" else "")[rows] for name, x in columns.items()}
