"""A file's bytes, text and rows of cells, within the size limit."""

import codecs
import csv
import io
import re
import warnings
from collections import Counter
from collections.abc import Iterable, Iterator, Sequence
from functools import cache
from itertools import islice
from pathlib import Path
from typing import Any, NamedTuple
from zipfile import ZipFile

import openpyxl

from ..errors import InputError, StudyWarning, nearest
from .markup import green_button_rows, html_rows
from .units import UNITS, Quantity, spelt
from .words import folded, is_time

MAX_FILE_MB = 200
_SAMPLE_LINES = 200
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))
_LINE = re.compile(r"[^\r\n]*(?:\r\n?|\n)|[^\r\n]+")
Rows = dict[int, Sequence[Any]]  # by the number that an editor shows


class Source(NamedTuple):
    """A file's cells, and the decimal mark that usually goes with its separator."""

    rows: Rows
    usual_decimal: str | None = None


class SeveralSheets(InputError):
    """No sheet was named, and each of ``names`` holds something."""

    names: list[str]


def check_size(size: int, file: str, what: str = "the file") -> None:
    """Refuse more bytes than the limit."""
    if size > MAX_FILE_MB * 1e6:
        raise InputError(f"{what} is larger than the limit of {MAX_FILE_MB} MB", file)


def read_bytes(path: Path) -> bytes:
    """A file's content, if it is within the size limit."""
    try:
        check_size(path.stat().st_size, str(path))
        return path.read_bytes()
    except OSError as error:
        raise InputError(f"cannot be read: {error.strerror}", str(path)) from error


def decode(data: bytes, file: str, encoding: str | None = None) -> str:
    """Text, by the byte-order mark or as UTF-8, else in Windows' western code page."""
    marked = next((name for mark, name in _MARKS if data.startswith(mark)), None)
    if not marked and b"\0" in data[:2]:
        marked = "utf-16-be" if data[0] == 0 else "utf-16-le"
    # A wrong code page garbles names but no number, so a warning is enough.
    for name in [known] if (known := marked or encoding) else ["utf-8", "cp1252"]:
        try:
            text = data.decode(name).replace("\ufeff", "").rstrip("\x1a")  # files that were joined have several marks
        except (UnicodeError, LookupError):
            continue
        if name == "cp1252" and not known:
            warnings.warn(f"{file} is not UTF-8 and is read as Windows-1252; check its names", StudyWarning, 2)
        return text
    raise InputError("cannot be decoded; save it as UTF-8, or set encoding, such as 'cp1250'", file)


def read_source(path: str | Path, sheet: str | None, encoding: str | None) -> Source:
    """The cells of a CSV file, a worksheet, an HTML table or a Green Button feed. An empty cell is None."""
    file, data = str(path), read_bytes(Path(path))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted workbook; save it as .xlsx or .csv", file)
    if data.startswith(b"PK\3\4"):
        return Source(_worksheet(data, file, sheet))
    text = decode(data, file, encoding)
    if re.match(r'\s*\[?\s*\{\s*"', text):
        raise InputError("is JSON; export it as CSV", file)
    rows: Iterable[list[Any]]
    separator = ""
    try:
        if not re.match(r"\s*<[?!a-zA-Z]", text):
            rows = _split(_lines(text), separator := _separator(text))
        else:
            rows = green_button_rows(text, file) if "IntervalReading" in text else html_rows(text, file)
        trimmed = _Trimmed().__getitem__
        # Tuples, as the garbage collector would walk through millions of lists again and again.
        cells: Rows = {number: tuple(map(trimmed, row)) for number, row in enumerate(rows, 1)}
        return Source(cells, {";": ",", ",": "."}.get(separator))
    except csv.Error as error:
        raise InputError(f"is not a CSV file: {error}", file) from error


class _Trimmed(dict[Any, Any]):
    """Cells without spare spaces. Equal ones share one object, which keeps a large file small."""

    def __missing__(self, cell: Any) -> Any:
        return self.setdefault(cell, _trimmed(cell))


def _trimmed(cell: Any) -> Any:
    return (cell.strip() or None) if isinstance(cell, str) else cell


def _lines(text: str) -> Iterator[str]:
    return (line[0] for line in _LINE.finditer(text))


def _split(lines: Iterable[str], separator: str) -> Iterator[list[str]]:
    return csv.reader(lines, delimiter=separator, skipinitialspace=True)


def _separator(text: str) -> str:
    def even_rows(separator: str) -> int:
        widths = Counter(len(row) for row in _split(sample, separator) if len(row) > 1)
        return max(widths.values(), default=0)

    # Titles may have another separator than the table, so the sample starts at the header above the first time.
    sample = list(islice(_lines(text), _SAMPLE_LINES))
    sample = sample[next((at for at, line in enumerate(sample[1:]) if is_time(line.lstrip('"'))), 0):]
    # The comma is last, so that it loses a tie: it may be a decimal mark.
    return max("\t;|,", key=even_rows)


def read_workbook(data: bytes, file: str) -> dict[str, Rows]:
    """The rows of every sheet that are not empty."""
    try:
        check_size(sum(part.file_size for part in ZipFile(io.BytesIO(data)).infolist()), file, "unpacked, the workbook")
        with warnings.catch_warnings(action="ignore"):  # of styles and extensions that openpyxl lacks
            book = openpyxl.load_workbook(io.BytesIO(data), read_only=True, data_only=True, keep_links=False)
            return {sheet.title: _rows(sheet, file) for sheet in book.worksheets}
    except InputError:
        raise
    except Exception as error:  # zipfile, zlib, the XML parser and openpyxl each have their own errors
        raise InputError(f"is not a readable .xlsx workbook: {error}", file) from error


def _rows(sheet: Any, file: str) -> Rows:
    sheet.reset_dimensions()  # some programs state them wrongly
    rows: Rows = {}
    width = 0
    for number, row in enumerate(sheet.rows, 1):
        cells = [_shown(cell) for cell in row]
        while cells and cells[-1] is None:
            cells.pop()
        if cells:
            rows[number], width = cells, max(width, len(cells))
            # A stray cell far out costs nothing in the file, but eight bytes in memory for each cell up to it.
            check_size(8 * number * width, file, f"up to its last cell, sheet {sheet.title}")
    return rows


def _shown(cell: Any) -> Any:
    """A cell's value, with the unit that its number format shows."""
    if type(cell.value) in (int, float) and (shown := _format_unit(cell.number_format)):
        return Quantity(cell.value * shown.number, shown.unit)
    return _trimmed(cell.value)


@cache
def _format_unit(number_format: str) -> Quantity | None:
    """What the format shows for the value 1, if it shows a unit."""
    positive = number_format.split(";")[0]
    if "%" in re.sub(r'"[^"]*"|\\.', "", positive):
        return Quantity(100, "%")
    unit = spelt(re.sub(r'_.|\*.|\[\$|-\w+\]|\[.*?\]|General|["\\0#?.,]', "", positive))
    return Quantity(1, unit) if unit in UNITS else None


def _worksheet(data: bytes, file: str, sheet: str | None) -> Rows:
    sheets = read_workbook(data, file)
    names = [name for name, rows in sheets.items() if rows and (not sheet or folded(name) == folded(sheet))]
    cause = f"set sheet to one of {', '.join(sheets)}."
    if len(names) > 1 and not sheet:
        error = SeveralSheets(cause, file)
        error.names = names
        raise error
    if len(names) != 1:
        raise InputError(cause + nearest(sheet, sheets) if any(sheets.values()) else "the workbook is empty", file)
    return sheets[names[0]]
