"""Reading CSV files and spreadsheets as rows of text."""

import csv
import io
import unicodedata
import zipfile
from pathlib import Path

from sorter_drivers.errors import DriverError
from sorter_drivers.text import read_text

_MAX_BYTES, _MAX_WORKBOOK_BYTES = 128 << 20, 512 << 20


def read_rows(path: Path) -> dict[int, list[str]]:
    """The rows that hold anything, by their number in the file, trimmed of empty ends."""
    if (suffix := path.suffix.lower()) in (".xls", ".ods"):
        raise DriverError(f"{path} is a kind of workbook that is not read; save it as .xlsx or CSV")
    rows = _read_workbook(path) if suffix in (".xlsx", ".xlsm") else _read_csv(path)
    kept = {}
    for number, row in enumerate(rows, 1):
        cells = [unicodedata.normalize("NFC", " ".join(cell.split())) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept[number] = cells
    return kept


def _read_csv(path: Path) -> list[list[str]]:
    text = read_text(path, _MAX_BYTES)
    lines = text.split("\n", 50)[:50]

    def rows_with(mark: str) -> int:
        return sum(line.count(mark) >= 2 for line in lines)

    # A comma may be the decimal mark, so it separates only where the others do not.
    delimiter = next((mark for mark in "\t;|" if rows_with(mark) > rows_with(",") / 2), ",")
    try:
        return list(csv.reader(io.StringIO(text), delimiter=delimiter, skipinitialspace=True))
    except csv.Error as error:
        raise DriverError(f"{path} is not a CSV table: {error}") from error


def _read_workbook(path: Path) -> list[list[str]]:
    from openpyxl import load_workbook

    with path.open("rb") as file:
        try:
            with zipfile.ZipFile(file) as archive:
                if sum(member.file_size for member in archive.infolist()) > _MAX_WORKBOOK_BYTES:
                    raise DriverError(
                        f"{path} unpacks to more than {_MAX_WORKBOOK_BYTES >> 20} MiB"
                    )
            sheet = load_workbook(file, read_only=True, data_only=True).worksheets[0]
            sheet.reset_dimensions()  # the stated size may be wrong, or a million empty rows
            return [["" if cell is None else str(cell) for cell in row] for row in sheet.values]
        except (zipfile.BadZipFile, LookupError, SyntaxError, ValueError) as error:
            raise DriverError(f"{path} is not a readable workbook; save it again") from error
