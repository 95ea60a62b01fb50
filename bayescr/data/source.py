"""Turn a file or a DataFrame into rows of text, whatever its encoding, delimiter or format."""

import codecs
import csv
import datetime as dt
import io
import os
import re
import unicodedata
from collections.abc import Iterator
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any, TypeAlias

import numpy as np
import pandas as pd

from bayescr.data import limits
from bayescr.errors import InputError, unknown

Source: TypeAlias = str | os.PathLike[str] | pd.DataFrame

_BYTE_ORDER_MARKS = [
    (codecs.BOM_UTF32_LE, "utf-32"),
    (codecs.BOM_UTF32_BE, "utf-32"),
    (codecs.BOM_UTF8, "utf-8-sig"),
    (codecs.BOM_UTF16_LE, "utf-16"),
    (codecs.BOM_UTF16_BE, "utf-16"),
]
_CODE_PAGES = [f"cp{n}" for n in (1252, 1250, 1251, *range(1253, 1258), 874, 932, 949, 950)] + ["gb18030"]
_WORKBOOK_SIGNATURES = (b"PK\x03\x04", b"\xd0\xcf\x11\xe0")
_INVISIBLE = dict.fromkeys(map(ord, "\ufeff\u200b\u200e\u200f\u2060\x1a"))


@dataclass
class Grid:
    """One way to see a source: its non-empty rows, each with its number in the file."""

    rows: list[tuple[int, list[str]]]
    delimiter: str | None = None
    sheet: str | None = None


@dataclass
class Contents:
    """An opened source: text for a text file, and otherwise its sheets."""

    name: str
    text: str | None = None
    sheets: list[Grid] = field(default_factory=list)
    notes: list[str] = field(default_factory=list)

    def grids(self) -> Iterator[Grid]:
        """Each sheet, or the text split at each delimiter that it might have."""
        if self.text is None:
            yield from self.sheets
            return
        start = self.text[:20_000]
        declared = re.match(r'"?sep=(.)"?\n', start)
        text = self.text[declared.end() - 1 :] if declared else self.text
        delimiters = [declared[1]] if declared else sorted(",;\t|", key=start.count, reverse=True)
        for delimiter in [*(d for d in delimiters if d in start), " "]:
            yield Grid(self._split(text, delimiter), delimiter)

    def _split(self, text: str, delimiter: str) -> list[tuple[int, list[str]]]:
        text = re.sub(r"(?m)^[ \t]*#(?![^\n]*\n?\Z)([^\n]*)", lambda m: m[0].replace('"', "'"), text)
        if delimiter == " ":
            text = re.sub(r"(?m)^ +| +$", "", text.replace("\t", " "))
        reader = csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True)
        rows, line = [], 1
        try:
            for cells in reader:
                if reader.line_num > line and any(
                    cell.count("\n") and cell.count(delimiter) > 2 for cell in cells
                ):
                    self.notes.append(f"A quoted cell runs from line {line} to line {reader.line_num}.")
                rows.append((line, [cell.strip() for cell in cells]))
                line = reader.line_num + 1
        except csv.Error as error:
            raise InputError(f"{self.name}, line {line}: {error}. Look for an unclosed quote.") from None
        if rows and text.count('"') % 2 and any("\n" in cell for cell in rows[-1][1]):
            raise InputError(f"{self.name}, line {rows[-1][0]}: a quote opens here and is never closed.")
        return [row for row in rows if any(row[1])]


def open_source(source: Source, *, sheet: str | int | None = None, encoding: str | None = None) -> Contents:
    """Read a path or a DataFrame."""
    if isinstance(source, pd.DataFrame):
        return Contents("DataFrame", sheets=[_frame_grid(source)])
    if not isinstance(source, str | os.PathLike):
        raise InputError(f"Give a file path or a pandas DataFrame, not a {type(source).__name__}.")
    path = Path(source).expanduser()
    try:
        with path.open("rb") as file:
            raw = file.read(limits.FILE_BYTES + 1)
    except OSError as error:
        raise InputError(f"Cannot read {path}: {error.strerror}.") from None
    if len(raw) > limits.FILE_BYTES:
        raise InputError(f"{path.name} is larger than the limit of {limits.FILE_BYTES // 10**6} MB.")
    if raw.startswith(_WORKBOOK_SIGNATURES):
        return Contents(path.name, sheets=_workbook_grids(raw, path.name, sheet))
    if sheet is not None:
        raise InputError(f"{path.name} is not a workbook, so it has no sheet {sheet!r}.")
    contents = Contents(path.name)
    text = _decode(raw, encoding, contents)
    contents.text = _tidy(re.sub(r"\r+\n|\r", "\n", text))
    if not contents.text.strip():
        raise InputError(f"{path.name} is empty. It needs at least one row of data.")
    return contents


def _tidy(text: str) -> str:
    return unicodedata.normalize("NFC", text.translate(_INVISIBLE)).replace("\xa0", " ")


def _decode(raw: bytes, encoding: str | None, contents: Contents) -> str:
    encoding = encoding or next((name for mark, name in _BYTE_ORDER_MARKS if raw.startswith(mark)), None)
    if encoding is None and raw[:200].count(0) > len(raw[:200]) // 3:
        encoding = "utf-16-be" if raw[0] == 0 else "utf-16-le"
    try:
        text = raw.decode(encoding or "utf-8")
    except LookupError:
        raise InputError(f"Unknown encoding {encoding!r}. Try 'utf-8' or 'cp1252'.") from None
    except UnicodeError:
        if encoding:
            raise InputError(f"{contents.name} is not valid {encoding}. Name its `encoding`.") from None
        lenient = raw.decode("utf-8", errors="replace")
        if len(re.findall(r"[\xa0-\u024f]", lenient)) > lenient.count("\ufffd"):
            line = lenient.count("\n", 0, lenient.index("\ufffd")) + 1
            raise InputError(
                f"{contents.name}, line {line}: a byte is not UTF-8, unlike the rest. Retype it."
            ) from None
        encoding = _guess_encoding(raw)
        if encoding is None:
            raise InputError(
                f"{contents.name} is neither text in a known `encoding` nor a workbook. Save it as CSV or .xlsx."
            ) from None
        text = raw.decode(encoding)
        contents.notes.append(f"Read as {encoding}. If accented letters look wrong, name the `encoding`.")
    if "\x00" in text:
        raise InputError(f"{contents.name} is neither text nor a workbook. Save it as CSV or .xlsx.")
    return text


def _guess_encoding(raw: bytes) -> str | None:
    """A Windows code page that has a letter for every byte, so that no two labels become one.

    A few accents are too little to go on, so text is taken as Western unless whole words are non-ASCII.
    """
    from charset_normalizer import from_bytes

    fitting = [page for page in _CODE_PAGES if "\ufffd" not in raw.decode(page, errors="replace")]
    if not fitting or (fitting[0] == "cp1252" and not re.search(rb"[\x80-\xff]{4}", raw)):
        return next(iter(fitting), None)
    guess = from_bytes(raw, cp_isolation=fitting).best()
    return guess.encoding if guess else fitting[0]


def _workbook_grids(raw: bytes, name: str, sheet: str | int | None) -> list[Grid]:
    from python_calamine import CalamineError, CalamineWorkbook

    try:
        book = CalamineWorkbook.from_filelike(io.BytesIO(raw))
        names = book.sheet_names
        if sheet is not None:
            by_number = {str(i): title for i, title in enumerate(names, 1)}
            chosen = str(sheet) if str(sheet) in names else by_number.get(str(sheet))
            if chosen is None:
                raise unknown(f"sheet of {name}:", sheet, names)
            names = [chosen]
        grids = []
        for title in names:
            page = book.get_sheet_by_name(title)
            if (page.total_height + 1) * (page.total_width + 1) > limits.SHEET_CELLS:
                raise InputError(f"{name}: sheet {title!r} has more than {limits.SHEET_CELLS:,} cells.")
            grids.append(Grid(_text_rows(page.to_python(skip_empty_area=False), 1), sheet=title))
    except CalamineError as error:
        raise InputError(f"{name} is damaged or is not a spreadsheet ({error}).") from None
    return grids


def _frame_grid(frame: pd.DataFrame) -> Grid:
    """The header is row 0, so that the data rows count from 1."""
    if any(name is not None and name not in frame.columns for name in frame.index.names):
        frame = frame.reset_index()
    return Grid(_text_rows([list(frame.columns), *frame.astype(object).to_numpy().tolist()], 0))


def _text_rows(rows: list[list[Any]], first: int) -> list[tuple[int, list[str]]]:
    texts = ([cell_text(value) for value in row] for row in rows)
    return [(number, cells) for number, cells in enumerate(texts, first) if any(cells)]


def cell_text(value: Any) -> str:
    """A typed cell as it would be written in a clean text file."""
    if isinstance(value, str):
        return (value if value.isascii() else _tidy(value)).strip()
    if pd.api.types.is_scalar(value) and pd.isna(value):
        return ""
    if isinstance(value, bool | np.bool_):
        return str(int(value))
    if isinstance(value, float | np.floating):
        if abs(float(value)) >= 1e15:  # A spreadsheet keeps 15 digits, so the rest would be invented.
            return f"{value:.14e}"
        return str(int(value)) if float(value).is_integer() else repr(float(value))
    if isinstance(value, dt.date):
        return f"{value.year:04}-{value.month:02}-{value.day:02}"
    return str(value)
