"""The names, wavelengths and values in a table of spectra."""

import logging
import re
from collections import Counter
from collections.abc import Collection, Sequence
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array
from sorter_drivers.tables import quantities, words
from sorter_drivers.tables.classes import name_columns, names_beside_results
from sorter_drivers.tables.layouts.reading import Reading
from sorter_drivers.tables.layouts.weighing import choose_reading, describe
from sorter_drivers.tables.numbers import find_format
from sorter_drivers.tables.positions import MIN_BANDS
from sorter_drivers.tables.remarks import read_remarks
from sorter_drivers.tables.results import find_columns, read_results
from sorter_drivers.tables.rows import read_rows
from sorter_drivers.tables.table import Table
from sorter_drivers.tables.words import Row, cell_at
from sorter_drivers.wavelengths import to_nanometres, unit_in

log = logging.getLogger("sorter.drivers")

_GAP_MARK, _MOST_FRACTION = -999, 1.2


class Spectra(NamedTuple):
    names: list[tuple[str, str]]  # each spectrum's class and specimen
    values: Array
    wavelengths_nm: Array | None
    quantity: str | None  # that they were stated in; percent and absorbance have been converted
    read_as: str
    results: dict[str, Array]  # for each spectrum, of the values that were asked for
    places: list[str]  # that a message would name
    headings: list[str]  # of the columns that are no bands


def read_table(table: Table, wanted: Sequence[str] = (), *, needs_classes: bool = True) -> Spectra:
    """With columns of `wanted` values it needs no classes, and their names may be empty."""
    rows, decimal_marks = read_rows(table)
    reading = _without_footers(table, choose_reading(table, rows))
    columns = find_columns(table, {at: reading.headings[at] for at in reading.texts}, wanted)
    name_at, specimen_at, unused = (
        names_beside_results(table, reading, columns.values())
        if columns or not needs_classes
        else name_columns(table, reading)
    )
    notes = [f"{', '.join(map(repr, unused))}, which is not a wavelength"] if unused else []
    for note in (*reading.notes, *notes):
        log.warning("%s: leaving out %s", table, note)
    _check_entries(table, reading, name_at)
    said = read_remarks(_without(reading, columns.values()), name_at)
    quantity = quantities.stated_quantity(table, said.titles, said.units)
    in_percent = (
        np.full_like(said.in_percent, quantity == "percent") if quantity else said.in_percent
    )
    if in_percent.all() or any("%" in title for title in said.titles):
        decimal_marks = decimal_marks or ".,"  # percent has no thousands
    values = _values(table, reading, in_percent, decimal_marks)
    kept, values, is_calibrated = quantities.without_references(table, said.names, values)
    if is_calibrated:
        quantity, kept = "counts with their own dark and white", kept & ~said.in_percent
    values = values[kept]
    values = quantities.from_absorbance(table, values) if quantity == "absorbance" else values
    quantity = quantity or ("percent" if in_percent[kept].all() else None)

    reading = replace(reading, entries=dict(_some([*reading.entries.items()], kept)))
    specimens = [cell_at(row, specimen_at) for row in reading.entries.values()]
    source = repr(reading.headings[name_at]) if reading.headings[name_at] else "the first cells"
    source = "the headings" if reading.layout == "columns" and not name_at else source
    marks = reading.bands.decimal_marks or decimal_marks or _marks_shown(reading)
    results = {
        name: read_results(
            table, name, {p: cell_at(row, at) for p, row in reading.entries.items()}, marks
        )
        for name, at in columns.items()
    }
    used = (name_at, specimen_at, *columns.values())
    idle = [repr(reading.headings[at]) for at in reading.texts if columns and at not in used]
    idle_note = f"; specimens from {reading.headings[specimen_at]!r}" * (
        bool(columns) and specimen_at >= 0
    )
    idle_note += f"; not using {', '.join(idle)}" * bool(idle)
    return Spectra(
        [*zip(_some(said.names, kept), specimens, strict=True)],
        values,
        _wavelengths(table, reading),
        quantity,
        f"{describe(reading)}; "
        + (f"classes from {source}" if name_at >= 0 else "no classes")
        + idle_note,
        results,
        [*reading.entries],
        [heading for at in reading.texts if (heading := reading.headings[at])],
    )


def _marks_shown(reading: Reading) -> str:
    """The decimal mark of the first spectrum, where its cells such as 0,25 show it."""
    row = next(iter(reading.entries.values()), [])
    cells = [cell_at(row, at) for at in reading.bands.places]
    return "".join(mark for mark in ".," if any(cell.startswith(f"0{mark}") for cell in cells))


def _without(reading: Reading, columns: Collection[int]) -> Reading:
    """The "%" of a result says nothing of the spectra."""
    if not columns:
        return reading

    def blanked(row: Row) -> Row:
        return ["" if at in columns else cell for at, cell in enumerate(row)]

    entries = {place: blanked(row) for place, row in reading.entries.items()}
    return replace(reading, headings=blanked(reading.headings), entries=entries)


def _some(items: list[Any], kept: Array) -> list[Any]:
    return [item for item, is_kept in zip(items, kept, strict=True) if is_kept]


def _without_footers(table: Table, reading: Reading) -> Reading:
    """Repeated headings go too. A name that stands more than once is a class."""
    entries = {place: row for place, row in reading.entries.items() if row != reading.headings}
    texts = reading.texts
    first_or_class = [at for at in texts if not at or words.CLASS.fullmatch(reading.headings[at])]
    counts = Counter(
        cell for row in entries.values() for cell in {cell_at(row, at) for at in texts}
    )
    for place, row in reversed([*entries.items()]):
        cells = [cell_at(row, at) for at in texts if cell_at(row, at)]
        cells = cells if len(cells) == 1 else [cell_at(row, at) for at in first_or_class]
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
        if not (name := cell_at(row, name_at)) and name_at >= 0:
            raise DriverError(f"{table}, {place}: it needs a class name; {words.UNMERGE}")
        if len(row) > len(reading.headings):
            raise DriverError(f"{table}, {place}: it has more values than there are headings")
        if name and name == reading.headings[name_at]:
            raise DriverError(f"{table} starts with a spectrum; put the wavelengths above it")
    if places[0] + MIN_BANDS <= len(row) <= places[-1]:
        log.warning("%s: %s ends early, and is filled in; is the file cut short?", table, place)


def _values(table: Table, reading: Reading, in_percent: Array, decimal_marks: str) -> Array:
    bands = reading.bands
    cells = {
        place: [cell_at(row, at) for at in bands.places] for place, row in reading.entries.items()
    }
    distinct = {cell for row in cells.values() for cell in row}
    usual = bands.decimal_marks or decimal_marks
    format = find_format(sorted(distinct), table.decimal, usual, table)
    values = np.array(
        [[format.read(c, f"{table}, {place}") for c in row] for place, row in cells.items()]
    )
    if (marked := values <= _GAP_MARK).any():
        log.warning("%s: values such as %g are taken as gaps", table, values[marked][0])
    values[marked | np.isinf(values)] = np.nan
    signed = np.array([[cell.endswith("%") for cell in row] for row in cells.values()])
    bare = values[in_percent[:, None] & ~signed]
    if not table.quantity and 0 < np.nanmax(bare, initial=0) <= _MOST_FRACTION:
        raise DriverError(
            f"{table} speaks of percent, and no value is over {np.nanmax(bare):g}; give --quantity "
            "reflectance or percent"
        )
    scaled: Array = values / np.where(signed | in_percent[:, None], 100, 1)
    return scaled


def _wavelengths(table: Table, reading: Reading) -> Array | None:
    bands, corner = reading.bands, reading.corner
    heads = [reading.headings[at] for at in reading.texts] * (reading.layout == "columns")
    titles = [
        cell
        for row in reading.titles[::-1]
        for cell in row
        if words.is_axis(cell) and not re.search(r"\d\d", cell)
    ]
    unit = bands.unit or next(
        filter(None, map(unit_in, [bands.prefix, corner, *heads, *titles])), ""
    )
    return None if bands.are_numbered and not unit else to_nanometres(bands.values, unit, table)
