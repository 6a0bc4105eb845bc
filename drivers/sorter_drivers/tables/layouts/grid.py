"""The ways in which a table may hold spectra. Each gives a reading with a spectrum in each row."""

import re
import statistics
from collections.abc import Iterator
from itertools import zip_longest
from pathlib import Path

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.tables import words
from sorter_drivers.tables.layouts.long_tables import gather, position_column
from sorter_drivers.tables.layouts.reading import Reading
from sorter_drivers.tables.positions import MIN_BANDS, Bands, find_bands, is_figure
from sorter_drivers.tables.table import Table
from sorter_drivers.tables.words import AXES, CLASS, INDEX, KIND, Row, cell_at, counts_up, is_axis

_ONCE_AN_INDEX = re.compile("Unnamed: 0")  # of pandas, which has put a new one before it
_MAX_CELLS, _LATER_HEADINGS = 1 << 26, 3


class Grid:
    """Each layout's method gives its readings, or raises what speaks against it."""

    def __init__(self, table: Table, numbered: dict[int, Row]) -> None:
        self._table, self._numbers, self._rows = table, [*numbered], [*numbered.values()]
        if len(numbered) * max(map(len, self._rows), default=0) > _MAX_CELLS:
            raise DriverError(f"{table} has more than the {_MAX_CELLS:,} cells of a table")
        usual = statistics.median_high([*map(len, self._rows)] or [0])
        self._worded: list[int] = []  # the wide rows above the first of figures
        self._first = len(self._rows)
        for at, row in enumerate(self._rows):
            filled = [cell for cell in row if cell.casefold() not in words.GAPS]
            figures = sum(map(is_figure, filled))
            if len(row) > usual / 2:  # else it is a title
                if figures >= max(2, len(filled) / 2):
                    self._first = at
                    break
                self._worded += [at] * (figures < len(filled))

    def rows(self) -> Iterator[Reading]:
        rows, first, above = self._rows, self._first, self._worded[-1:]
        starts = [at for at in self._worded if find_bands(rows[at])]
        for at in range(first, min(first + _LATER_HEADINGS, len(rows))):
            is_bare = at == first and not starts and (not rows[at][0] or _has_words(rows[at]))
            starts += [at] * (is_bare or self._names(rows[at][0]))
        for at in starts:
            if bands := find_bands(rows[at]):
                yield self._in_rows(at, bands)
        if self._table.layout == "rows" and above and first < len(rows):
            yield from self._under_any_headings(above[0])

    def columns(self) -> Iterator[Reading]:
        rows, first = self._rows, self._first
        if first == len(rows):
            return
        worded = [at for at in self._worded if not _has_only_units(rows[at])] or self._worded
        named = [at for at in worded if self._names_columns(rows[at])]
        has_words = _has_words(rows[first])
        is_heading = self._names(rows[first][0]) or (
            not worded and (has_words or not rows[first][0])
        )
        worded = [at for at in worded if not rows[at][0].endswith(":")]  # a setting and its value
        start = next(iter(named or [first] * is_heading or worded[-1:]), None)
        if start is not None:
            if not named and any(map(_has_merged_classes, rows[:start])):
                raise DriverError(f"{self._table}: some columns lack a class name; {words.UNMERGE}")
            yield from self._turned(start)
        elif self._table.layout == "columns":  # as instruments save one specimen to a file
            heading = ["wavelength", *[Path(self._table).stem] * (len(rows[first]) - 1)]
            yield from Grid(
                self._table, dict(enumerate([*rows[:first], heading, *rows[first:]]))
            ).columns()

    def long(self) -> Iterator[Reading]:
        for at, heading in enumerate(self._rows[: self._first + 1]):
            if len(heading) > 2 and (axis := position_column(heading)) is not None:
                yield from gather(self._table, self._rows[:at], heading, self._rows[at + 1 :], axis)
                return

    def _names(self, cell: str) -> bool:
        asked = self._table.class_column
        return (
            is_axis(cell)
            or bool(CLASS.fullmatch(cell))
            or cell.casefold() == (asked and asked.casefold())
        )

    def _names_columns(self, row: Row) -> bool:
        filled = [*filter(None, row)]
        is_named = any(map(self._names, filled)) or KIND.fullmatch(row[0])
        return len(filled) > len(row) / 2 and bool(is_named)

    def _in_rows(self, start: int, bands: Bands) -> Reading:
        below = zip(self._numbers[start + 1 :], self._rows[start + 1 :], strict=True)
        entries, titles = {f"row {number}": row for number, row in below}, self._rows[:start]
        for place, row in list(entries.items())[:_LATER_HEADINGS]:
            cells = [cell_at(row, at) for at in bands.places]
            if any(cells) and all(map(words.is_unit, cells)):
                titles.append(["unit", next(filter(None, cells))])
                del entries[place]
        notes = [place for place, row in entries.items() if words.WIDTHS.fullmatch(row[0])]
        notes = [f"{place}, {entries.pop(place)[0]!r}, which is not a spectrum" for place in notes]
        return Reading("rows", self._rows[start], bands, entries, titles, notes)

    def _under_any_headings(self, start: int) -> Iterator[Reading]:
        """The columns of figures at the end are the bands."""
        heading, row, places = self._rows[start], self._rows[self._first], list[int]()
        for at in reversed(range(1, len(heading))):
            if self._names(heading[at]) or not is_figure(cell_at(row, at) or "0"):
                break
            places.insert(0, at)
        if len(places) >= MIN_BANDS and not find_bands(heading):
            yield self._in_rows(start, Bands(places, np.arange(len(places)) + 1.0, "", "", ""))

    def _turned(self, start: int) -> Iterator[Reading]:
        top, width = start, len(self._rows[start])
        while top and len(self._rows[top - 1]) == width:  # these too tell of each spectrum
            top -= 1
        rows = [self._rows[start], *self._rows[top:start], *self._rows[start + 1 :]]
        turned = enumerate(zip_longest(*rows, fillvalue=""), 1)
        columns = {f"column {n}": [*cells] for n, cells in turned if any(cells[1:]) or cells[0]}
        first, *others = _axis_columns(columns)
        headings, entries, notes, has_words = columns.pop(first), {}, [], False
        if not (bands := find_bands(["", *headings[1:]])):
            return
        names = set(rows[0])
        for place, cells in columns.items():
            if place in others and (AXES[0].fullmatch(cells[0]) or cells[0] == headings[0]):
                if any(cells[at] != headings[at] for at in bands.places):
                    message = f"{first} and {place} list other wavelengths; keep one"
                    raise DriverError(f"{self._table}: {message}")
            elif _is_no_spectrum(cells[0], [cells[at] for at in bands.places]):
                notes.append(f"{place}, {cells[0]!r}, which is not a spectrum")
                has_words |= all(cells[at] and not is_figure(cells[at]) for at in bands.places)
            else:
                repeated = re.fullmatch(r"(.*\D)\.\d+", cells[0])  # pandas writes ore, ore.1, ore.2
                name = repeated[1] if repeated and repeated[1] in names else cells[0]
                entries[place] = [name, *cells[1:]]
        titles = [*self._rows[:top], *(row for row in self._rows[self._first :] if len(row) == 1)]
        yield Reading("columns", headings, bands, entries, titles, notes, has_words)


def _has_words(row: Row) -> bool:
    return not all(is_figure(cell) or cell.casefold() in words.GAPS for cell in row)


def _has_only_units(row: Row) -> bool:
    return all(words.is_unit(cell) or is_axis(cell) for cell in row)


def _has_merged_classes(row: Row) -> bool:
    return bool(CLASS.fullmatch(row[0])) and "" in row[2:] and all(row[:2])


def _axis_columns(columns: dict[str, Row]) -> list[str]:
    """Those that are headed as wavelengths; or else the first."""
    heading, *cells = next(iter(columns.values()))
    axes = AXES[:1] if heading and INDEX.fullmatch(heading) and not counts_up(cells) else AXES
    if INDEX.fullmatch(heading) and "0" in cells and counts_up(cells):
        axes = [*axes, _ONCE_AN_INDEX]
    named = ([at for at, cells in columns.items() if axis.fullmatch(cells[0])] for axis in axes)
    return next(filter(None, named), list(columns)[:1])


def _is_no_spectrum(heading: str, cells: Row) -> bool:
    numbering = INDEX.fullmatch(heading) and counts_up(cells)
    return bool(numbering or words.WIDTHS.fullmatch(heading) or not any(map(is_figure, cells)))
