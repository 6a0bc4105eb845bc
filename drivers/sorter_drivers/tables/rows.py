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
from sorter_drivers.tables.numbers import is_number
from sorter_drivers.tables.positions import find_bands, is_figure
from sorter_drivers.tables.table import Table
from sorter_drivers.tables.words import Row, counts_up, is_axis
from sorter_drivers.text import read_text

log = logging.getLogger("sorter.drivers")

_MAX_BYTES, _MAX_WORKBOOK_BYTES = 128 << 20, 512 << 20
_QUOTED = re.compile(r'"[^"]*"|[\\_].')
_SEPARATORS = "\t;|, "  # the first of those that do equally well is taken
_SAMPLE_LINES, _SAMPLE_CHARACTERS = 50, 2000
_LEGEND = re.compile(r"[#;]? *Column (\d+) *: *(.*?)(~~\d+)?\s*", re.IGNORECASE)


def read_rows(table: Table) -> tuple[dict[int, Row], str]:
    """The rows that hold anything, by their number in the file, trimmed of empty ends.

    Also the mark that is decimal in such files, unless their numbers show otherwise.
    """
    path, separator = Path(table), ""
    if (suffix := path.suffix.lower()) in (".xls", ".ods"):
        raise DriverError(f"{path} is a kind of workbook that is not read; save it as .xlsx or CSV")
    if suffix in (".xlsx", ".xlsm"):
        rows = _read_workbook(path)
    else:
        lines = read_text(path, _MAX_BYTES).split("\n")
        rows = _read_csv(path, lines, separator := _separator(lines))
    kept = {}
    for number, row in enumerate(rows, 1):
        cells = [cell and unicodedata.normalize("NFC", " ".join(cell.split())) for cell in row]
        while cells and not cells[-1]:
            cells.pop()
        if cells:
            kept[number] = cells
    if separator:
        _mend_heading(path, [*kept.values()], by_spaces=separator == " ")
    return kept, "." * (separator in ("", ",", " "))


def _separator(lines: list[str]) -> str:
    """The one that leaves most of the text as whole numbers."""
    filled = [line for line in lines if line.strip()]
    sample = [
        line[:_SAMPLE_CHARACTERS] for line in (*filled[:_SAMPLE_LINES], *filled[-_SAMPLE_LINES:])
    ]

    def figures(mark: str) -> float:
        rows = (row for line in sample for row in _split([line], mark) if len(row) > 1)
        count = sum(len(cell.strip()) for row in rows for cell in row if is_figure(cell.strip()))
        return count / (1.5 if mark == " " else 1)  # spaces also stand within cells

    return max(_SEPARATORS, key=figures)


def _split(lines: list[str], separator: str) -> Iterator[Row]:
    if separator == " ":
        lines = [line.replace("\t", " ").strip() for line in lines]
    return csv.reader((line + "\n" for line in lines), delimiter=separator, skipinitialspace=True)


def _read_csv(path: Path, lines: list[str], separator: str) -> Iterator[Row]:
    """A legend such as ENVI's "Column 2: talc" becomes the row of headings."""
    legend = {at: m for at, line in enumerate(lines[:5000]) if (m := _LEGEND.fullmatch(line[:500]))}
    try:
        if [int(match[1]) for match in legend.values()] != [*range(1, max(len(legend), 2) + 1)]:
            yield from _split(lines, separator)
            return
        yield from ([] if at in legend else [line] for at, line in enumerate(lines[: max(legend)]))
        yield [match[2] for match in legend.values()]
        yield from _split(lines[max(legend) + 1 :], separator)
    except csv.Error as error:
        raise DriverError(f"{path} is not a CSV table: {error}") from error


def _mend_heading(path: Path, rows: list[Row], *, by_spaces: bool) -> None:
    """NumPy starts it with "#", and R gives it no cell above the rows' names."""
    if len(rows) < 2:
        return
    width = max(map(len, rows[-2:]))
    start = next((at for at, row in enumerate(rows) if _is_data(row, width)), 0)
    for row in rows[: start + 1]:
        if by_spaces and row[0] == "#" and row[1:]:
            del row[0]
        elif re.match(r"# ?\w", row[0]):
            row[0] = row[0][1:].strip()
    heading, firsts = rows[start - 1], [row[0] for row in rows[start:]]
    are_figures = bool(start) and all(map(is_number, firsts))
    if start and len(heading) == width - 1 and len(set(firsts)) == len(firsts):
        is_headless = not is_axis(heading[0]) if are_figures else find_bands(heading)
        if (are_figures and counts_up(firsts)) or (by_spaces and is_headless):
            heading.insert(0, "")
    elif by_spaces and are_figures and len(heading) > width:
        heading[:] = _with_units_joined(heading)
        if len(heading) > width:
            raise DriverError(
                f"{path} has {len(heading)} headings over {width} columns; put quotes round names "
                "that have spaces"
            )
    for row in rows[:start] if by_spaces else ():  # the words of a title are no cells
        if len(row) != width:
            row[:] = [" ".join(row)]


def _is_data(row: Row, width: int) -> bool:
    return len(row) == width and sum(map(is_number, row)) >= max(2, width / 2)


def _with_units_joined(heading: Row) -> Row:
    return [cell.replace("\0", " ") for cell in re.split(r"\0(?![(\[])", "\0".join(heading))]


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
