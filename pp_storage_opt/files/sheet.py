"""A CSV file or a worksheet as named columns, indexed by the row numbers that an editor shows."""

import codecs
import csv
import io
import unicodedata
import warnings
from collections import Counter
from pathlib import Path
from typing import Any
from zipfile import BadZipFile, ZipFile

import pandas as pd

from ..errors import InputError, StudyWarning
from ..tables.frames import nearest
from .numbers import UNITS, split_unit

MAX_FILE_MB = 200
_MARKS = ((codecs.BOM_UTF32_LE, "utf-32"), (codecs.BOM_UTF16_LE, "utf-16"), (codecs.BOM_UTF16_BE, "utf-16"))


class SeveralSheets(InputError):
    """No sheet was named, and each of ``names`` holds something."""

    names: list[str]


def read_bytes(path: Path) -> bytes:
    """A file's content, if it is within the size limit."""
    try:
        if path.stat().st_size > MAX_FILE_MB * 1e6:
            raise InputError(f"the file is larger than the limit of {MAX_FILE_MB} MB", str(path))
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
            text = data.decode(name).lstrip("\ufeff").rstrip("\x1a")
        except (UnicodeError, LookupError):
            continue
        if name == "cp1252" and not known:
            warnings.warn(f"{file} is not UTF-8 and is read as Windows-1252; check its names", StudyWarning, 2)
        return text
    raise InputError("cannot be decoded; save it as UTF-8, or set encoding, such as 'cp1250'", file)


def folded(text: Any) -> str:
    """Text for comparing, without case and spare spaces."""
    return " ".join(unicodedata.normalize("NFC", str(text)).split()).casefold()


def read_sheet(path: str | Path, sheet: str | None = None, encoding: str | None = None) -> pd.DataFrame:
    """The cells below the header. Titles, empty rows and empty columns are dropped; an empty cell is None."""
    file, data = str(path), read_bytes(Path(path))
    if data.startswith(b"\xd0\xcf\x11\xe0"):
        raise InputError("this is an old or encrypted workbook; save it as .xlsx or .csv", file)
    rows = _workbook(data, file, sheet) if data.startswith(b"PK\3\4") else _csv(decode(data, file, encoding), file)
    cells = pd.DataFrame(rows, index=range(1, len(rows) + 1), dtype=object)
    cells = cells.map(lambda cell: (cell.strip() or None) if isinstance(cell, str) else cell)
    cells = cells.dropna(how="all").dropna(how="all", axis=1)
    if len(cells) < 2:
        raise InputError("expected a header and at least one row of values", file)
    filled = cells.notna().sum(axis=1)
    # A title is narrower than the table; the header may lack the name of its first column.
    is_header = (filled >= filled.median()) | (cells.iloc[:, 1:].notna().all(axis=1) & (cells.shape[1] > 1))
    header = is_header.idxmax()
    body = cells.loc[header + 1:]
    names = ["" if pd.isna(name) else str(name).removesuffix(".0") for name in cells.loc[header]]
    if len(body) and (with_units := _with_units(names, body.iloc[0])):
        names, body = with_units, body.iloc[1:]
    for position, name in enumerate(names):
        if name and names.count(name) > 1:
            raise InputError("the column occurs twice", file, header, name)
        if position and not name and (row := body.iloc[:, position].first_valid_index()):
            raise InputError("the row has more cells than the header", file, row)
    body = body.set_axis(names, axis=1).loc[:, [bool(name) or not at for at, name in enumerate(names)]]
    if body.empty:
        raise InputError("there are no values below the header", file, header)
    return body.astype(object).where(body.notna(), None)


def _with_units(names: list[str], row: pd.Series) -> list[str] | None:
    """The headers with the units of the row below them; None if that row holds anything else."""
    units = ["" if pd.isna(cell) else str(cell).strip("[]() ") for cell in row]
    spelt = [split_unit(f"[{unit}]")[1] for unit in units]
    known = [unit in UNITS for unit in spelt]
    if not any(known) or any(character.isdigit() for unit in units for character in unit):
        return None
    units = ["" if split_unit(name)[1] == spelt[at] else units[at] for at, name in enumerate(names)]
    # An unknown unit is kept too, so that it is refused and not taken for pandapower's.
    return [
        f"{name} [{unit}]" if name and unit.strip("-") and (is_known or at or "UTC" in unit) else name
        for at, (name, unit, is_known) in enumerate(zip(names, units, known, strict=True))
    ]


def _csv(text: str, file: str) -> list[list[str]]:
    def split(part: str, separator: str) -> list[list[str]]:
        return list(csv.reader(io.StringIO(part, newline=None), delimiter=separator, skipinitialspace=True))

    def even_rows(separator: str) -> int:
        widths = Counter(len(row) for row in split(text[:50_000], separator) if len(row) > 1)
        return max(widths.values(), default=0)

    try:
        # The comma is last, so that it loses a tie: it may be a decimal mark.
        return split(text, max("\t;|,", key=even_rows))
    except csv.Error as error:
        raise InputError(f"is not a CSV file: {error}", file) from error


def read_workbook(data: bytes, file: str) -> dict[str, pd.DataFrame]:
    """The raw cells of every sheet."""
    try:
        if sum(part.file_size for part in ZipFile(io.BytesIO(data)).infolist()) > MAX_FILE_MB * 1e6:
            raise InputError(f"unpacked, the workbook is larger than the limit of {MAX_FILE_MB} MB", file)
        return pd.read_excel(io.BytesIO(data), None, header=None, dtype=object, na_filter=False, engine="openpyxl")
    except (BadZipFile, KeyError, OSError, SyntaxError) as error:
        raise InputError(f"is not a readable .xlsx workbook: {error}", file) from error


def _workbook(data: bytes, file: str, sheet: str | None) -> list[list[Any]]:
    sheets = read_workbook(data, file)
    names = [name for name, cells in sheets.items() if cells.size and (not sheet or folded(name) == folded(sheet))]
    cause = f"set sheet to one of {', '.join(sheets)}."
    if len(names) > 1 and not sheet:
        error = SeveralSheets(cause, file)
        error.names = names
        raise error
    if len(names) != 1:
        raise InputError(cause + nearest(sheet, sheets), file)
    return sheets[names[0]].to_numpy().tolist()
