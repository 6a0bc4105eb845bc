"""The names, wavelengths and values in a table of spectra."""

import logging
import re
from collections import Counter
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array
from sorter_drivers.tables import quantities, words
from sorter_drivers.tables.classes import name_columns
from sorter_drivers.tables.numbers import find_format
from sorter_drivers.tables.positions import MIN_BANDS, is_position
from sorter_drivers.tables.reading import Reading
from sorter_drivers.tables.rows import read_rows
from sorter_drivers.tables.table import Table
from sorter_drivers.tables.weighing import choose_reading, describe
from sorter_drivers.tables.words import cell_at
from sorter_drivers.wavelengths import to_nanometres, unit_in

log = logging.getLogger("sorter.drivers")

_WITH_UNIT = re.compile(r"(.*?) ?[(\[]([^()\[\]]*(?:\([^()]*\))?)[)\]]")
_GAP_MARK = -999


class Spectra(NamedTuple):
    names: list[tuple[str, str]]  # each spectrum's class and specimen
    values: Array
    wavelengths_nm: Array | None
    quantity: str | None  # that they were stated in; percent and absorbance have been converted
    read_as: str


def read_table(table: Table) -> Spectra:
    rows, decimal_marks = read_rows(table)
    reading = _without_footers(table, choose_reading(table, rows))
    name_at, specimen_at, unused = name_columns(table, reading)
    notes = [f"{', '.join(map(repr, unused))}, which is not a wavelength"] if unused else []
    for note in (*reading.notes, *notes):
        log.warning("%s: leaving out %s", table, note)
    _check_entries(table, reading, name_at)
    entries = reading.entries.values()
    named = [_name_and_unit(cell_at(row, name_at)) for row in entries]
    units = [
        _units(reading, row, name_at, unit) for row, (_, unit) in zip(entries, named, strict=True)
    ]
    remarks = [cell for row in reading.titles for cell in row] + [reading.bands.prefix]
    quantity = quantities.stated_quantity(table, remarks, units)
    in_percent = np.array([any(map(_says_percent, own)) for own in units], bool)
    in_percent |= any(words.PERCENT.fullmatch(remark) for row in reading.titles for remark in row)
    if quantity:
        in_percent[:] = quantity == "percent"
    values = _values(table, reading, in_percent, decimal_marks)
    kept, values, is_calibrated = quantities.without_references(
        table, [n for n, _ in named], values
    )
    values = (
        quantities.from_absorbance(table, values[kept])
        if quantity == "absorbance"
        else values[kept]
    )
    quantity = "counts with their own dark and white" if is_calibrated else quantity
    quantity = quantity or ("percent" if in_percent[kept].all() else None)
    names = [
        (name, cell_at(row, specimen_at)) for (name, _), row in zip(named, entries, strict=True)
    ]
    reading = replace(reading, entries=dict(_some([*reading.entries.items()], kept)))
    read_as = f"{describe(reading)}; classes from {reading.headings[name_at] or 'the first cell'!r}"
    if reading.layout == "columns" and not name_at:
        read_as = f"{describe(reading)}; classes from the headings"
    return Spectra(_some(names, kept), values, _wavelengths(table, reading), quantity, read_as)


def _some(items: list[Any], kept: Array) -> list[Any]:
    return [item for item, is_kept in zip(items, kept, strict=True) if is_kept]


def _without_footers(table: Table, reading: Reading) -> Reading:
    """Repeated headings go too. A name that stands more than once is a class."""
    entries = {place: row for place, row in reading.entries.items() if row != reading.headings}
    texts = reading.texts
    counts = Counter(
        cell for row in entries.values() for cell in {cell_at(row, at) for at in texts}
    )
    for place, row in reversed([*entries.items()]):
        cells = (cell_at(row, at) for at in texts)
        if not (
            names := [cell for cell in cells if words.FOOTER.fullmatch(cell) and counts[cell] == 1]
        ):
            break
        log.warning("%s: leaving out %s, %r", table, place, names[0])
        del entries[place]
    return replace(reading, entries=entries)


def _check_entries(table: Table, reading: Reading, name_at: int) -> None:
    places = reading.bands.places
    for place, row in reading.entries.items():
        if not (name := cell_at(row, name_at)):
            raise DriverError(f"{table}, {place}: it needs a class name; {words.UNMERGE}")
        if len(row) > len(reading.headings):
            raise DriverError(f"{table}, {place}: it has more values than there are headings")
        if name == reading.headings[name_at]:
            raise DriverError(f"{table} starts with a spectrum; put the wavelengths above it")
    if places[0] + MIN_BANDS <= len(row) <= places[-1]:
        log.warning("%s: %s ends early, and is filled in; is the file cut short?", table, place)


def _name_and_unit(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell)
    if (
        match
        and match[2]
        and (words.PERCENT.fullmatch(match[2]) or words.MEASURE.fullmatch(match[2]))
    ):
        return match[1] or cell, match[2]
    return cell, cell if re.search("(?i)absorbanc", cell) or words.MEASURE.fullmatch(cell) else ""


def _units(reading: Reading, row: list[str], name_at: int, own: str) -> list[str]:
    """What one spectrum's name, cells and headings say of its values."""
    cells = [cell_at(row, at) for at in reading.texts if at != name_at]
    heads = [reading.headings[at] for at in (name_at, reading.bands.places[-1])]
    heads = [head for head in heads if words.MEASURE.fullmatch(head) or _is_in_percent(head)]
    return [unit for unit in (own, *heads, *filter(words.is_unit, cells)) if unit]


def _is_in_percent(heading: str) -> bool:
    name, unit = _name_and_unit(heading)
    return bool(
        words.PERCENT.fullmatch(unit)
        and (
            is_position(name)
            or words.is_unit(name)
            or words.KIND.fullmatch(name)
            or words.is_axis(name)
        )
    )


def _says_percent(unit: str) -> bool:
    return bool(words.PERCENT.fullmatch(unit.strip("()[]"))) or _is_in_percent(unit)


def _values(table: Table, reading: Reading, in_percent: Array, decimal_marks: str) -> Array:
    bands = reading.bands
    cells = {
        place: [cell_at(row, at) for at in bands.places] for place, row in reading.entries.items()
    }
    distinct = {cell for row in cells.values() for cell in row}
    usual = bands.decimal_marks or decimal_marks or ".," * bool(in_percent.all())
    format = find_format(sorted(distinct), table.decimal, usual, table)
    values = np.array(
        [[format.read(c, f"{table}, {place}") for c in row] for place, row in cells.items()]
    )
    if (marked := values <= _GAP_MARK).any():
        log.warning("%s: values such as %g are taken as gaps", table, values[marked][0])
    values[marked | np.isinf(values)] = np.nan
    signed = np.array([[cell.endswith("%") for cell in row] for row in cells.values()])
    scaled: Array = values / np.where(signed | in_percent[:, None], 100, 1)
    return scaled


def _wavelengths(table: Table, reading: Reading) -> Array | None:
    bands = reading.bands
    heading = reading.titles[-1][0] if reading.layout == "long" else reading.headings[0]
    below = next(
        (reading.headings[at] for at in reading.texts if unit_in(reading.headings[at])), ""
    )
    unit = bands.unit or unit_in(bands.prefix) or unit_in(heading)
    unit = unit or (unit_in(below) if reading.layout == "columns" else "")
    return None if bands.are_numbered and not unit else to_nanometres(bands.values, unit, table)
