"""Read numbers and dates as people write them, and notice when the writing is ambiguous."""

import datetime as dt
import re
import unicodedata
from collections.abc import Iterable
from functools import lru_cache

from bayescr import limits

MISSING = frozenset(
    {"", "na", "n/a", "#n/a", "nan", "null", "none", "<na>", ".", "-", "--", "\u2013", "\u2014"}
)

YES = frozenset({"1", "true", "t", "yes", "y", "x"})
NO = frozenset({"0", "false", "f", "no", "n"})
NO_STORED_VALUE = "#FORMULA!"
"""The text that stands for a workbook's formula whose result was never saved."""

_ERROR = re.compile(r"#([A-Z][A-Z/_0]{2,}[!?]|GETTING_DATA)|Err:5\d\d")
_AMBIGUOUS_NUMBER = re.compile(r"[-+]?[1-9]\d{0,2}[.,]\d{3}")
_PLAIN = re.compile(r"-?[0-9]{1,20}(\.[0-9]*)?([eE][-+]?[0-9]{1,2})?")
_NUMBER = {
    mark: re.compile(
        rf"[-+]?(\d+|[1-9]\d{{0,2}}([{group} '\u2019\u202f]\d{{3}})+|(?=[{mark}]\d))([{mark}]\d*)?([eE][-+]?\d+)?"
    )
    for mark, group in [(".", ","), (",", ".")]
}
_MONTHS = ["january", "february", "march", "april", "may", "june", "july", "august", "september"]
_MONTHS += ["october", "november", "december"]
_TIME_OF_DAY = re.compile(r"[t ,]+\d{1,2}:\d\d(:\d\d([.,]\d+)?)? ?([ap]\.?m\.?)? ?(z|utc|[-+]\d\d:?\d\d)?$")
_WEEKDAY = re.compile(r"^(mon|tue|wed|thu|fri|sat|sun)[a-z]*\.?,? +")
_EXCEL_EPOCH = dt.date(1899, 12, 30)


def is_missing(text: str) -> bool:
    """Whether a cell stands for no value."""
    return text.lower() in MISSING


def spreadsheet_error(code: object) -> str:
    """The text for a workbook's error cell. #N/A becomes #N/A!, so that it is not taken for a blank."""
    return str(code) if is_error(str(code)) else "#N/A!" if code == "#N/A" else "#ERROR!"


def is_error(text: str) -> bool:
    """Whether a cell is a spreadsheet's error, such as #REF!."""
    return bool(_ERROR.fullmatch(text))


def parse_number(text: str, decimal: str) -> float | None:
    """Read a number with the given decimal mark and any grouping of thousands. Returns None if that fails."""
    if decimal == "." and _PLAIN.fullmatch(text):
        return float(text)
    text = text if text.isascii() else unicodedata.normalize("NFKC", text).replace("\u2212", "-")
    if not _NUMBER[decimal].fullmatch(text):
        return None
    number = float(re.sub(rf"[^-+\deE{decimal}]", "", text).replace(",", "."))
    return number if abs(number) < 1e300 else None


def is_plain_number(text: str) -> bool:
    """Whether a cell is a number as a program writes it, with a decimal point if it has any mark."""
    return bool(_PLAIN.fullmatch(text))


def is_number(text: str) -> bool:
    """Whether a cell is a number under either decimal mark."""
    return parse_number(text, ".") is not None or parse_number(text, ",") is not None


def is_ambiguous(text: str) -> bool:
    """Whether the mark in a number such as 1,234 could be a decimal or a thousands mark."""
    return bool(_AMBIGUOUS_NUMBER.fullmatch(text))


def decimal_marks(texts: Iterable[str]) -> set[str]:
    """The decimal marks that these cells use beyond doubt."""
    marks = set()
    for text in texts:
        if "," in text or ("." in text and not ("." in marks and _PLAIN.fullmatch(text))):
            fits = [mark for mark in ".," if parse_number(text, mark) is not None]
            if len(fits) == 1:
                marks.add(fits[0])
    return marks


def month_number(word: str) -> int | None:
    """The number of a named month, such as 9 for Sep, Sept or September. None for any other word."""
    word = word.lower()
    return next((i for i, name in enumerate(_MONTHS, 1) if len(word) >= 3 and name.startswith(word)), None)


@lru_cache(8192)
def parse_date(text: str, day_first: bool) -> dt.date | None:
    """Read a date in any usual spelling, or return None. `day_first` settles only forms like 03/04/2015."""
    text = _WEEKDAY.sub("", _TIME_OF_DAY.sub("", text.lower()))
    if re.fullmatch(r"[2-6]\d{4}([.,]\d+)?", text) and int(text[:5]) >= 25_000:
        return _EXCEL_EPOCH + dt.timedelta(days=int(text[:5]))  # From 1968, so 20145 is no date.
    if re.fullmatch(r"\d{8}", text):
        ends_in_a_year = text[4:6] in ("18", "19", "20", "21")  # No month has such a number.
        text = (
            f"{text[:2]}-{text[2:4]}-{text[4:]}" if ends_in_a_year else f"{text[:4]}-{text[4:6]}-{text[6:]}"
        )
    parts = re.findall(r"\d{1,5}|[a-z]+", re.sub(r"(?<=\d)(st|nd|rd|th)\b", "", text))
    if len(parts) != 3:
        return None
    if words := [part for part in parts if part.isalpha()]:
        if len(words) > 1 or not month_number(words[0]):
            return None
        parts.remove(words[0])
        month = str(month_number(words[0]))
        year, day = parts if len(parts[0]) == 4 else parts[::-1]
    elif len(parts[0]) >= 4:
        year, month, day = parts
    else:
        day, month, year = parts if day_first else (parts[1], parts[0], parts[2])
    full_year = int(year) + (2000 if int(year) < 69 else 1900) if len(year) == 2 else int(year)
    try:
        date = dt.date(full_year, int(month), int(day))
    except ValueError:
        return None
    return date if limits.FIRST_YEAR <= full_year <= limits.LAST_YEAR else None


def hour_of_day(text: str) -> float:
    """The time of day in a written date, in hours, or 0 if it has none. Any time zone is ignored, as in dates."""
    if serial := re.fullmatch(r"\d{5}[.,](\d+)", text):
        return 24 * float(f"0.{serial[1]}")
    if not (clock := re.search(r"(\d{1,2}):(\d\d)(?::[\d.,]+)? ?([ap]?)", text.lower())):
        return 0.0
    hour = int(clock[1]) % 12 + 12 * (clock[3] == "p") if clock[3] else int(clock[1])
    return hour + int(clock[2]) / 60


def is_written_date(text: str) -> bool:
    """Whether a cell is a date in either order of day and month, and not just a number."""
    return not is_number(text) and any(parse_date(text, order) for order in (True, False))


@lru_cache(4096)
def kind_of(cell: str) -> str:
    """What a cell holds: "missing", "number", "flag" (a yes or a no), "date" or "text"."""
    if is_missing(cell):
        return "missing"
    if is_number(cell):
        return "number"
    if cell.lower() in YES | NO:
        return "flag"
    return "date" if is_written_date(cell) else "text"
