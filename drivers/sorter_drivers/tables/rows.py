"""Reading CSV files and spreadsheets as rows of text."""

import csv
import logging
import re
import unicodedata
import zipfile
from collections.abc import Iterator
from decimal import Decimal
from pathlib import Path

from sorter_drivers.errors import DriverError
from sorter_drivers.text import read_text

log = logging.getLogger("sorter.drivers")

GAPS = ("", "na", "n/a", "nan", "#n/a", "none", "null", "-")

_MAX_BYTES, _MAX_WORKBOOK_BYTES = 128 << 20, 512 << 20
_QUOTED = re.compile(r'"[^"]*"|[\\_].')


def read_rows(path: Path) -> dict[int, list[str]]:
    """The rows that hold anything, by their number in the file, trimmed of empty ends."""
    if (suffix := path.suffix.lower()) in (".xls", ".ods"):
        raise DriverError(f"{path} is a kind of workbook that is not read; save it as .xlsx or CSV")
    rows = _read_workbook(path) if suffix in (".xlsx", ".xlsm") else _read_csv(path)
    kept = {}
    for number, row in enumerate(rows, 1):
        cells = [cell and unicodedata.normalize("NFC", " ".join(cell.split())) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept[number] = cells
    return kept


def _read_csv(path: Path) -> Iterator[list[str]]:
    lines = read_text(path, _MAX_BYTES).split("\n")

    def rows_with(mark: str) -> int:
        """One mark alone may be part of a note between commas."""
        return sum(line.count(mark) > (line.count(",") > 2) for line in lines[:50])

    # A comma may be the decimal mark, so it separates only where the others do not.
    delimiter = next((mark for mark in "\t;|" if rows_with(mark) > rows_with(",") * 0.6), ",")
    try:
        whole = (line + "\n" for line in lines)
        yield from csv.reader(whole, delimiter=delimiter, skipinitialspace=True)
    except csv.Error as error:
        raise DriverError(f"{path} is not a CSV table: {error}") from error


def _read_workbook(path: Path) -> Iterator[list[str]]:
    from openpyxl import load_workbook

    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_WORKBOOK_BYTES:
                    raise DriverError(
                        f"{path} unpacks to more than {_MAX_WORKBOOK_BYTES >> 20} MiB"
                    )
            sheet, *others = load_workbook(file, read_only=True, data_only=True).worksheets
            for each in (sheet, *others):
                each.reset_dimensions()  # the stated size may be wrong, or a million empty rows
            if any(any(row) for other in others for row in other.values):
                log.warning("%s: reading only its first sheet, %r", path, sheet.title)
            for row in sheet.rows:
                yield [_as_text(cell.value, cell.number_format) for cell in row]
        except (zipfile.BadZipFile, LookupError, SyntaxError, ValueError) as error:
            raise DriverError(f"{path} is not a readable workbook; save it again") from error


def _as_text(value: object, number_format: str | None) -> str:
    """A cell that shows 30% holds 0.3, unless its format only quotes the sign."""
    if type(value) in (int, float) and "%" in (number_format or ""):
        places = 2 * ("%" in _QUOTED.sub("", number_format or ""))
        return f"{Decimal(str(value)).scaleb(places):f}%"
    return "" if value is None else str(value)
