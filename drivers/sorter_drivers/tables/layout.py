"""Finding a table of spectra among its titles, and turning it so that each spectrum is a row."""

import logging
import re
import statistics
from itertools import islice, pairwise, zip_longest
from pathlib import Path

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import MAX_BANDS
from sorter_drivers.tables.rows import GAPS
from sorter_drivers.wavelengths import PER_CM

log = logging.getLogger("sorter.drivers")

MIN_BANDS = 3
UNMERGE = "where cells are merged, unmerge them and fill each"
CLASS = re.compile(r"class( ?name)?|label|material|category", re.IGNORECASE)
INDEX = re.compile(
    r"|#|id|index|no\.?|unnamed: \d+|(band|channel)( ?(no\.?|number))?", re.IGNORECASE
)

_POSITION_UNITS = f"nm|[uµμ]m|{PER_CM}"
_POSITION = re.compile(
    r"x?((?:\d\d?[ ,.]\d{3}(?!\d)|\d+)(?:[.,]\d+)?(?:e[+-]?\d+)?) ?"
    rf"[(\[]?({_POSITION_UNITS})?[)\]]?(?: ?[(\[]%[)\]])?",
    re.IGNORECASE,
)
_VALUE = re.compile(r"[-+\N{MINUS SIGN}]?[.,]?\d[\d.,]*(e[+-]?\d+)? ?%?", re.IGNORECASE)
_AXES = [  # the surest first
    re.compile(r".*\bwave ?(length|number).*", re.IGNORECASE),
    re.compile(rf"({_POSITION_UNITS}|wv?l|lambda|λ)( ?[(\[].*)?", re.IGNORECASE),
]
_ONCE_AN_INDEX = re.compile("Unnamed: 0")  # of pandas, which has put a new one before it
_UNIT = re.compile(r"[(\[]?(|% ?R?|R ?%|reflectance|a\.u\.)[)\]]?", re.IGNORECASE)
_WIDTHS = re.compile(r"(fwhm|band ?width)\b.*", re.IGNORECASE)
_MAX_CELLS = 1 << 26

Row = list[str]
Entries = dict[str, Row]  # by the place that a message would name; the first is the heading


def band_columns(headings: Row) -> dict[int, re.Match[str]]:
    """Each match has the position and its unit."""
    matches = {i: match for i, cell in enumerate(headings) if (match := _POSITION.fullmatch(cell))}
    return matches if len(matches) >= max(MIN_BANDS, sum(map(bool, headings)) / 2) else {}


def as_rows(path: Path, numbered: dict[int, Row]) -> Entries:
    numbered = _without_column_numbers(numbered)
    rows = list(numbered.values())
    start, in_columns = _heading(rows)
    if start is not None and in_columns:
        if not _names_columns(rows[start]) and any(map(_has_merged_classes, rows[:start])):
            raise DriverError(f"{path}: some columns lack a class name; {UNMERGE}")
        entries = _turned(path, rows[start:])
    else:
        entries = {f"row {number}": row for number, row in list(numbered.items())[start:]}
    if start is None or not (bands := band_columns(next(iter(entries.values())))):
        raise DriverError(
            f"{path} has no wavelengths in a row or column with a heading; a library has a "
            "'class' column, then one column for each wavelength"
        )
    if len(bands) > MAX_BANDS:
        raise DriverError(f"{path} has {len(bands):,} bands, and the limit is {MAX_BANDS:,}")
    return entries


def _without_column_numbers(numbered: dict[int, Row]) -> dict[int, Row]:
    """pandas writes them above the classes of a table that it has turned."""
    top = list(islice(numbered.values(), 2))
    if len(top) == 2 and top[0][:2] == ["", "0"] and CLASS.fullmatch(top[1][0]):
        return dict(islice(numbered.items(), 1, None))
    return numbered


def _has_merged_classes(row: Row) -> bool:
    return bool(CLASS.fullmatch(row[0])) and "" in row[2:] and all(row[:2])


def _heading(rows: list[Row]) -> tuple[int | None, bool]:
    """Its index, and whether each spectrum is a column. The first row of figures decides."""
    usual = statistics.median_high([*map(len, rows)] or [0])
    above: list[int] = []
    for number, row in enumerate(rows):
        filled = [cell for cell in row if cell.casefold() not in GAPS]
        figures = sum(map(_is_number, filled))
        if len(row) > usual / 2:  # else it is a title
            if figures >= max(2, len(filled) / 2):
                break
            above += [number] * (figures < len(filled))
    else:
        return None, False
    if _numbers_its_classes(row, rows[number + 1 :]):
        return number, True
    worded = [n for n in above if not _has_only_units(rows[n])] or above
    if named := [n for n in worded if _names_columns(rows[n])]:
        return named[0], True
    if figures == len(filled) and worded:
        return worded[-1], True
    return (None if figures == len(filled) and row[0] else number), False


def _has_only_units(row: Row) -> bool:
    return all(_UNIT.fullmatch(cell) or _is_axis(cell) for cell in row)


def _is_axis(cell: str) -> bool:
    return any(axis.fullmatch(cell) for axis in _AXES)


def _is_number(cell: str) -> bool:
    return bool(_VALUE.fullmatch(cell) or _POSITION.fullmatch(cell))


def _names_columns(row: Row) -> bool:
    filled = [*filter(None, row)]
    return len(filled) > len(row) / 2 and any(_is_axis(c) or CLASS.fullmatch(c) for c in filled)


def _numbers_its_classes(heading: Row, rows: list[Row]) -> bool:
    """As in "wavelength,1,1,2" or "nm,6061,7075", above a column that holds the wavelengths."""

    def are_small(cells: Row) -> bool:
        return all(cell.isdecimal() and len(cell) < 3 for cell in cells)

    first = [row[0] for row in rows]
    if not band_columns(first) or are_small(first):
        return False
    if _is_axis(heading[0]):
        return are_small(heading[1:]) or len(band_columns(heading)) < len(first)
    return bool(CLASS.fullmatch(heading[0])) and are_small(heading[1:])


def _turned(path: Path, rows: list[Row]) -> Entries:
    if len(rows) * max(map(len, rows)) > _MAX_CELLS:
        raise DriverError(f"{path} has more than the {_MAX_CELLS:,} cells of a table")
    turned = enumerate(zip_longest(*rows, fillvalue=""), 1)
    columns = {f"column {n}": [*cells] for n, cells in turned if cells[0] or band_columns([*cells])}
    heading, *cells = next(iter(columns.values()))
    axes = _AXES[:1] if heading and INDEX.fullmatch(heading) and not counts_up(cells) else _AXES
    if INDEX.fullmatch(heading) and cells[:2] == ["0", "1"]:
        axes = [*axes, _ONCE_AN_INDEX]
    named = ([at for at, cells in columns.items() if axis.fullmatch(cells[0])] for axis in axes)
    first, *others = next(filter(None, named), list(columns)[:1])
    entries, headings = {first: columns.pop(first)}, set(rows[0])
    for place, cells in columns.items():
        if place in others and (_AXES[0].fullmatch(cells[0]) or cells[0] == entries[first][0]):
            if cells != entries[first]:
                raise DriverError(f"{path}: {first} and {place} list other wavelengths; keep one")
        elif _is_no_spectrum(cells):
            log.warning("%s: leaving out %s, %r, which is not a spectrum", path, place, cells[0])
        else:
            repeated = re.fullmatch(r"(.*\D)\.\d+", cells[0])  # pandas writes ore, ore.1, ore.2
            name = repeated[1] if repeated and repeated[1] in headings else cells[0]
            entries[place] = [name, *cells[1:]]
    return entries


def _is_no_spectrum(column: Row) -> bool:
    heading, *cells = column
    numbering = INDEX.fullmatch(heading) and counts_up(cells)
    return bool(numbering or _WIDTHS.fullmatch(heading) or not any(map(_is_number, cells)))


def counts_up(cells: Row) -> bool:
    numbers = [int(cell) for cell in cells if cell.isdecimal() and len(cell) < 10]
    return len(numbers) > len(cells) / 2 and all(b == a + 1 for a, b in pairwise(numbers))
