"""Weighing the readings of a table. One is taken only if it is clearly the best."""

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import MAX_BANDS
from sorter_drivers.tables import words
from sorter_drivers.tables.layouts.grid import Grid
from sorter_drivers.tables.layouts.reading import Reading
from sorter_drivers.tables.numbers import NumberFormat, is_number
from sorter_drivers.tables.positions import find_bands, is_figure
from sorter_drivers.tables.table import CHOICES, Table
from sorter_drivers.tables.words import Row, cell_at

LEAD = 2  # that the best must have
_FEW_BANDS = 8
_SAYS = {"rows": "in rows", "columns": "in columns", "long": "in a long table"}


def choose_reading(table: Table, rows: dict[int, Row]) -> Reading:
    grid, best, objections = Grid(table, rows), list[Reading](), list[str]()
    for layout in [table.layout] if table.layout else reversed(CHOICES["layout"]):
        try:
            readings = list(getattr(grid, layout)())
        except DriverError as error:
            readings = []
            objections.append(str(error))
        faults = [_fault(table, reading) for reading in readings]
        objections += filter(None, faults)
        sound = [reading for reading, fault in zip(readings, faults, strict=True) if not fault]
        best += [max(sound, key=_weight)] if sound else []
    if not best:
        raise DriverError(
            objections[0]
            if objections
            else f"{table} has no wavelengths in a row or column with a heading; a library has a "
            "'class' column, then one column for each wavelength. If its headings are not "
            "wavelengths, give --layout rows; if it has none, --layout columns"
        )
    first, *others = sorted(best, key=_weight, reverse=True)
    if rivals := [other for other in others if _weight(first) - _weight(other) < LEAD]:
        ways = "; or ".join(f"--layout {r.layout} for {describe(r)}" for r in (first, *rivals))
        raise DriverError(f"{table} can be read in several ways. Give {ways}")
    if (count := len(first.bands.places)) > MAX_BANDS:
        raise DriverError(f"{table} has {count:,} bands, and the limit is {MAX_BANDS:,}")
    return first


def describe(reading: Reading) -> str:
    bands, count = reading.bands, len(reading.entries)
    first, last = (
        reading.headings[bands.places[at]] if bands.prefix else f"{bands.values[at]:g}"
        for at in (0, -1)
    )
    spectra = f"{count:,} {'spectrum' if count == 1 else 'spectra'} {_SAYS[reading.layout]}"
    return f"{spectra}, with {len(bands.places):,} bands from {first} to {last}"


def _fault(table: Table, reading: Reading) -> str | None:
    """What rules it out."""
    bands, corner = reading.bands, reading.corner
    if bands.repeat:
        return (
            f"{table}: the wavelengths repeat, or what heads the bands is not wavelengths; head "
            "each band with its own, or give --layout rows if each row is a spectrum"
        )
    for place, row in [*reading.entries.items()][:_FEW_BANDS]:
        cells = [
            cell for at in bands.places if (cell := cell_at(row, at)).casefold() not in words.GAPS
        ]
        if cells and not any(map(is_figure, cells)):
            return f"{table}, {place}: {cells[0]!r} is not a number; correct or empty it"
        if reading.layout == "rows" and words.AXES[0].fullmatch(row[0]):
            return f"{table}, {place}: {row[0]!r} is no class; put the wavelengths in the heading"
    if reading.layout == "columns" and is_figure(corner) and not table.layout:
        return f"{table} has a number where the wavelengths' heading should be; give --layout rows"
    if table.layout or reading.layout == "long" or words.is_axis(corner):
        return None
    if reading.layout == "columns" and not bands.are_ordered:
        return (
            f"{table}: its headings are not wavelengths, and the numbers under {corner!r} are not "
            "in order; give --layout rows if each row is a spectrum, or else --layout columns"
        )
    if reading.layout == "rows" and not _names_spectra(corner) and _is_like_its_values(reading):
        return (
            f"{table} starts with a spectrum, or its headings are not wavelengths; put the "
            "wavelengths above it, or give --layout rows"
        )
    return None


def _weight(reading: Reading) -> int:
    bands, corner = reading.bands, reading.corner
    weight = (3 + bands.are_regular) * bands.are_optical + bands.are_numbered
    weight -= 3 * (not bands.are_ordered) + (len(bands.places) < _FEW_BANDS)
    if bands.prefix:
        weight += 2 if bands.have_known_prefix else -2
    if reading.layout == "long":  # it is offered only on signs that no other layout explains
        return weight + 2 + LEAD
    names = [cell_at(row, at) for at in reading.texts for row in reading.entries.values()]
    weight += any(name and not is_figure(name) for name in names)
    if reading.layout == "rows":
        return weight + bool(corner and _names_spectra(corner) and not words.is_axis(corner))
    series = find_bands([row[0] for row in reading.entries.values()])
    are_bands = bool(series and series.prefix and series.have_known_prefix and not series.repeat)
    return weight + 2 * words.is_axis(corner) - 2 * are_bands - 2 * reading.leaves_out_words


def _names_spectra(cell: str) -> bool:
    known = (words.VAGUE_KIND, words.ASIDE, words.INDEX, words.MEASURE)
    return any(pattern.fullmatch(cell) for pattern in known)


def _is_like_its_values(reading: Reading) -> bool:
    bands, plain = reading.bands, NumberFormat(".,")
    if bands.prefix or bands.unit or (bands.are_regular and len(bands.places) >= _FEW_BANDS):
        return False
    cells = [cell_at(row, at) for row in [*reading.entries.values()][:20] for at in bands.places]
    values = np.array([plain.read(cell, "") for cell in cells if is_number(cell)] or [0])
    return bool(values.min() / 2 <= np.median(bands.values) <= 2 * values.max())
