"""The layouts that a table of encounters can have: history strings, wide, long, and m-array."""

import re
from collections.abc import Sequence
from dataclasses import dataclass, field

import numpy as np
import pandas as pd

from bayescr.data import cells, limits
from bayescr.data.histories import NOT_SAMPLED
from bayescr.data.seasons import seasons
from bayescr.data.table import Table
from bayescr.errors import InputError, listing, plural

_OCCASION_PREFIXES = re.compile(r"[xytvosc]?|year|yr|occ|occasion|visit|session", re.IGNORECASE)
_YES = {"1", "true", "t", "yes", "y", "lost", "dead", "removed"}
_NO = {"0", "false", "f", "no", "n", "released", "alive"}


@dataclass
class Encounters:
    """What a layout yields, before the checks that all layouts share."""

    values: np.ndarray
    """(row, occasion): what was recorded, 0 if nothing, -1 if not looked for."""
    frequency: np.ndarray
    lost: np.ndarray
    names: np.ndarray
    labels: list[float] | None = None
    covariates: dict[str, np.ndarray] = field(default_factory=dict)


def numbered_columns(header: Sequence[str]) -> dict[str, dict[int, str]]:
    """Columns such as 2004 or mass_2004, by their prefix and then their number."""
    families: dict[str, dict[int, str]] = {}
    for name in header:
        if match := re.fullmatch(r"(.*?)[ _.]*(\d{1,6})(\.0)?", name):
            families.setdefault(match[1], {})[int(match[2])] = name
    return {prefix: dict(sorted(columns.items())) for prefix, columns in families.items() if len(columns) > 1}


def occasion_columns(header: Sequence[str]) -> dict[int, str]:
    """The columns of a wide table that are occasions. Empty if that is not clear."""
    families = numbered_columns(header)
    likely = [prefix for prefix in families if _OCCASION_PREFIXES.fullmatch(prefix)] or list(families)
    return families.get("") or (families[likely[0]] if len(likely) == 1 else {})


def flags(table: Table, column: str) -> np.ndarray:
    """A yes-or-no column. Blank means no."""
    words = np.char.lower(table.text(column))
    table.refuse(
        ~np.isin(words, [*_YES, *_NO]) & ~table.missing(column), column, "Write 1 or 0, or yes or no."
    )
    return np.isin(words, list(_YES))


def _refuse_rounded(table: Table, column: str) -> None:
    """Long tag numbers saved as 9.85121E+14 would merge different animals."""
    table.refuse(
        table.matches(column, r"\d[.,]?\d*[eE]\+\d\d+"),
        column,
        "A spreadsheet has turned it into a number and lost digits. Import the column as text.",
    )


def _by_row(table: Table, found: dict[str, str], values: np.ndarray, used: Sequence[str]) -> Encounters:
    """The rest of a table that has one history in each row."""
    signed = np.ones(len(table))
    if "frequency" in found:
        signed = table.counts(found["frequency"], blank="Give the number of animals.", signed=True)
    lost = (signed < 0) | (flags(table, found["lost"]) if "lost" in found else False)
    names = np.array([f"{table.unit} {number}" for number in table.frame.index])
    if "id" in found:
        _refuse_rounded(table, found["id"])
        names = np.where(table.text(found["id"]) == "", names, table.text(found["id"]))
        table.refuse(
            pd.Series(names).duplicated(keep=False), found["id"], "That animal has two rows. Merge them."
        )
    taken = {*used, *(found[role] for role in ("id", "frequency", "lost") if role in found)}
    covariates = {column: table.values(column) for column in table.frame if column not in taken}
    return Encounters(values, abs(signed).astype(int), lost, names, covariates=covariates)


def from_strings(table: Table, found: dict[str, str], length: int | None, top: int) -> Encounters:
    """A column of histories such as 0110.1, one character to a cell."""
    column = found["history"]
    _refuse_rounded(table, column)
    strings = pd.Series([re.sub(r"^['=]|[\s\"]", "", text) for text in table.text(column)])
    table.refuse(strings == "", column, "The history is blank.")
    if (odd := ~strings.str.fullmatch(rf"[0-{top}.]+")).any():
        table.refuse(
            odd,
            column,
            f"A history holds only 0 to {top} and '.'. Letters or other digits mean multistate data, which bayescr "
            "does not fit. To ignore the states, replace each by 1. Mark a loss on capture by a negative frequency.",
        )
    sizes = strings.str.len()
    if sizes.max() > 2 * limits.OCCASIONS:
        table.fail(
            sizes == sizes.max(), f"the history is too long. The limit is {limits.OCCASIONS} occasions."
        )
    stripped = strings.str.fullmatch(r"[12]\d*|0").all()
    if length is not None and stripped:
        strings = strings.str.zfill(length)
        table.notes.append(
            f"Restored leading zeros in {plural((sizes < length).sum(), 'history', 'histories')}."
        )
    elif length is None and stripped and sizes.nunique() > 1:
        table.fail(
            sizes < sizes.max(),
            "histories have unequal lengths and none begins with 0, so a spreadsheet has probably eaten their "
            f"leading zeros. Import the column as text, or restore them with history_length={sizes.max()}.",
        )
    usual = length or int(sizes.mode().iloc[-1])
    table.refuse(
        strings.str.len() != usual,
        column,
        f"Histories have unequal lengths: the others have {usual} characters.",
    )
    codes = np.frombuffer("".join(strings).encode(), np.uint8).reshape(len(table), usual)
    return _by_row(
        table, found, np.where(codes == ord("."), NOT_SAMPLED, codes.astype(int) - ord("0")), [column]
    )


def _checked_labels(table: Table, columns: dict[int, str]) -> list[float]:
    labels = list(columns)
    if labels[-1] - labels[0] > 10 * limits.OCCASIONS:
        raise InputError(
            f"{table.name}: occasions run from {labels[0]} to {labels[-1]}. Look for a mistyped heading."
        )
    return list(labels)


def from_wide(table: Table, found: dict[str, str], columns: dict[int, str]) -> Encounters:
    """A column for each occasion. A dot or NA means not looked for, and -1 caught and not released."""
    values = np.column_stack([table.counts(column, signed=True) for column in columns.values()])
    blank = np.column_stack([table.text(column) == "" for column in columns.values()])
    after_first = np.cumsum(np.nan_to_num(values) != 0, axis=1) > 0
    if blank.any() and not (values == 0).any():
        values[blank] = 0
        table.notes.append("The table has no zeros, so blank cells were read as not seen.")
    elif (doubtful := blank & after_first & ~blank.all(axis=0)).any():
        table.fail(
            doubtful.any(axis=1), "an occasion is blank. Write 0 for not seen, or '.' for not looked for."
        )
    if (unknown := np.isnan(values) & after_first).any():
        table.notes.append(
            f"Took {plural(unknown.sum(), 'missing cell')} to mean that the animal was not looked for."
        )
    if (early := np.isnan(values) & ~after_first & ~np.isnan(values).all(axis=0)).any():
        table.notes.append(
            f"Took missing cells before first capture as not seen, in {table.where(early.any(axis=1))}."
        )
    if (values < -1).any():
        table.fail(
            (values < -1).any(axis=1), "a count is negative. Only -1 is allowed, for a loss on capture."
        )
    removed = np.cumsum(values == -1, axis=1)
    if (after := (removed - (values == -1) > 0) & (abs(values) > 0)).any():
        table.fail(
            after.any(axis=1), "the animal is seen after its loss on capture (-1). Correct one or the other."
        )
    missing = np.isnan(values) & (after_first | np.isnan(values).all(axis=0))
    result = _by_row(
        table,
        found,
        np.where(missing, NOT_SAMPLED, np.nan_to_num(abs(values))).astype(int),
        [*columns.values()],
    )
    result.lost |= removed[:, -1] > 0
    result.labels = _checked_labels(table, columns)
    return result


def codes(table: Table, column: str) -> np.ndarray:
    """A column of ids or mark codes, which stay text."""
    if (blank := table.text(column) == "").any():
        table.fail(blank, f"column {column!r} is blank. Fill in the code, or remove the row.")
    _refuse_rounded(table, column)
    return table.text(column)


def occasions_of(
    table: Table, found: dict[str, str], season_start: str | None, day_first: bool | None
) -> np.ndarray:
    """Each row's occasion: its own column if there is one, or else the season of its date."""
    if "occasion" not in found or (season_start and "date" in found):
        return seasons(table.dates(found["date"], day_first), season_start)[0]
    column = found["occasion"]
    values = table.counts(column, blank="Every row needs its occasion.")
    if np.median(values) >= limits.FIRST_YEAR:
        return table.years(column)
    table.refuse(abs(values - np.median(values)) > limits.OCCASIONS, column, "Look for a typing error.")
    return values.astype(int)


def from_long(
    table: Table, found: dict[str, str], when: np.ndarray, labels: Sequence[float] | None, amount: np.ndarray
) -> Encounters:
    """A row for each encounter. Within an occasion, the largest `amount` stands."""
    animal, names = pd.factorize(codes(table, found["id"]), sort=True)
    listed = labels is not None
    labels = list(range(when.min(), when.max() + 1)) if labels is None else list(labels)
    if (outside := ~np.isin(when, labels)).any():
        table.fail(outside, f"{listing(np.unique(when[outside]))} is not among the `occasions`.")
    if len(names) * len(labels) > 5 * limits.LIKELIHOOD_CELLS:
        raise InputError(
            f"{table.name} has {len(names):,} animals over {len(labels)} occasions, which is too many."
        )
    cell = (animal, np.searchsorted(labels, when))
    values = np.zeros((len(names), len(labels)), int)
    np.maximum.at(values, cell, amount.astype(int))
    if repeats := int(np.count_nonzero(amount) - np.count_nonzero(values)):
        table.notes.append(f"Collapsed {plural(repeats, 'repeat encounter')} within occasions.")
    if not listed and (empty := ~np.isin(labels, when)).any():
        values[:, empty] = NOT_SAMPLED
        table.notes.append(
            f"No encounters on {listing(np.array(labels)[empty])}, taken as unsampled. "
            "List the `occasions` if they were sampled."
        )

    lost = np.zeros(len(names), bool)
    if "lost" in found:
        removal = (
            pd.Series(np.where(flags(table, found["lost"]), when, np.inf)).groupby(animal).min().to_numpy()
        )
        table.refuse(
            (when > removal[animal]) & (amount > 0), found["id"], "It is seen after its loss on capture."
        )
        lost = np.isfinite(removal)
    result = Encounters(values, np.ones(len(names), int), lost, np.asarray(names, str), labels)
    for column in table.frame.columns.difference(list(found.values()), sort=False):
        result.covariates[column] = _gather(table, column, cell, values.shape)
    return result


def _gather(
    table: Table, column: str, cell: tuple[np.ndarray, np.ndarray], shape: tuple[int, ...]
) -> np.ndarray:
    """An individual covariate if no animal has two values. Otherwise each occasion's first value."""
    values = table.values(column)
    numeric = values.dtype.kind == "f"
    known = ~np.isnan(values) if numeric else values != ""
    varies = pd.Series(values[known]).groupby(cell[0][known]).nunique().gt(1).any()
    result = np.full(shape if varies else shape[0], np.nan if numeric else "", values.dtype)
    backwards = np.flatnonzero(known)[::-1]
    result[tuple(index[backwards] for index in cell[: 1 + varies])] = values[backwards]
    if varies:
        table.notes.append(f"{column!r} differs between an animal's rows, so it varies over time.")
    return result


def from_m_array(table: Table, found: dict[str, str], columns: dict[int, str]) -> Encounters:
    """Releases by occasion, and when they were next seen. Each cell becomes a history of its own."""
    released = table.counts(found["released"], blank="Give the number released.")
    counts = np.nan_to_num(np.column_stack([table.counts(column) for column in columns.values()]))
    recaptures = _checked_labels(table, columns)
    if "occasion" not in found and len(table) != len(columns):
        raise InputError(f"{table.name}: an m-array needs a `release` column that gives each row's occasion.")
    when = (
        occasions_of(table, found, None, None)
        if "occasion" in found
        else np.array([recaptures[0] - 1, *recaptures[:-1]])
    )
    labels = sorted({*when.tolist(), *recaptures})
    if lacking := sorted(set(labels[1:]) - set(recaptures)):
        raise InputError(f"{table.name}: the m-array has no column of recaptures for {listing(lacking)}.")
    if (early := (counts > 0) & (np.array(recaptures) <= when[:, None])).any():
        table.fail(
            early.any(axis=1), "there are recaptures on or before the release. Check the columns' alignment."
        )
    never = released - counts.sum(axis=1)
    table.refuse(never < 0, found["released"], "That is fewer than the recaptures in its row.")
    if "never" in found:
        table.refuse(
            table.counts(found["never"]) != never, found["never"], "That is not released less recaptured."
        )

    counts = np.column_stack([counts, never])
    row, column = np.nonzero(counts)
    seen_again = column < len(columns)
    values = (np.array(labels) == when[row, None]) | (
        np.array(labels) == np.array([*recaptures, np.nan])[column, None]
    )
    others = table.frame.columns.difference([*found.values(), *columns.values()], sort=False)
    covariates = {name: table.values(name)[row] for name in others if not cells.is_missing(name)}
    names = np.array([f"row {number}" for number in table.frame.index[row]])
    return Encounters(
        values.astype(int), counts[row, column].astype(int), seen_again, names, list(labels), covariates
    )


def regained_tags(tags: np.ndarray) -> np.ndarray:
    """The rows of (row, occasion, tag) in which a sighting shows more than an earlier one did."""
    seen = (tags > 0).any(axis=2, keepdims=True)
    fewest = np.minimum.accumulate(np.where(seen, tags, tags.max()), axis=1)
    return (seen & (tags > fewest)).any(axis=(1, 2))


def look_like_tag_pairs(values: np.ndarray) -> bool:
    """Whether 0/1 histories obey the rules of two digits an occasion, as ordinary ones seldom would."""
    if values.shape[1] % 2 or values.shape[1] < 4 or len(np.unique(values, axis=0)) < 8:
        return False
    pairs = values.reshape(len(values), -1, 2)
    return bool((pairs == 1).all(axis=2).any()) and not regained_tags(pairs).any()
