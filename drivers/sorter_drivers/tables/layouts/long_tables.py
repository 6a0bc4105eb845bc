"""Tables with one value a row. A spectrum is the rows that agree in all other columns."""

import unicodedata
from collections import Counter, defaultdict
from collections.abc import Iterator

from sorter_drivers.errors import DriverError
from sorter_drivers.tables import words
from sorter_drivers.tables.layouts.reading import Reading
from sorter_drivers.tables.numbers import are_measured, is_number
from sorter_drivers.tables.positions import find_bands
from sorter_drivers.tables.table import Table
from sorter_drivers.tables.words import Row, cell_at, counts_up, is_axis

_Spectra = dict[tuple[tuple[str, ...], int], dict[str, str]]  # by key and turn; then by position


def position_column(heading: Row) -> int | None:
    places = [
        at
        for at, cell in enumerate(heading)
        if is_axis(cell) or cell.casefold() in ("band", "variable")
    ]
    return min(places, key=lambda at: not is_axis(heading[at]), default=None)


def gather(
    table: Table, titles: list[Row], heading: Row, below: list[Row], axis: int
) -> Iterator[Reading]:
    """Gives a reading only where wavelengths repeat, or a column is headed as the class."""
    rows = [row for row in below if cell_at(row, axis) and any(map(str.isdecimal, row[axis]))]
    while (
        rows[1:]
        and words.FOOTER.fullmatch(rows[-1][0])
        and rows[-2][0] != rows[-1][0] != rows[0][0]
    ):
        rows.pop()
    columns = [[cell_at(row, at) for row in rows] for at in range(len(heading))]
    positions = [*dict.fromkeys(columns[axis])]
    others = [at for at, cells in enumerate(columns) if at != axis and not counts_up(cells)]
    figures = [at for at in others if sum(map(is_number, columns[at])) > len(rows) / 2]
    has_classes = any(words.CLASS.fullmatch(heading[at]) for at in others if at not in figures)
    repeats = len(positions) < 0.9 * len(rows)
    is_sure = repeats or table.layout == "long"
    if not ((is_sure or has_classes) and rows and (bands := find_bands(positions))):
        return
    of_bands = [at for at in others if repeats and _follows(columns[at], columns[axis])]
    varying = [at for at in figures if len(set(columns[at])) > len(rows) / len(positions)]
    values = [at for at in figures if words.MEASURE.fullmatch(heading[at])]
    values = values or [at for at in varying if at not in of_bands]
    keys = [at for at in others if at not in (*values, *varying, *of_bands)]
    has_keys = not all(are_measured(columns[at]) for at in keys)
    spectra = _spectra(rows, keys, axis, values[0]) if len(values) == 1 and has_keys else None
    if not spectra:
        if is_sure:
            raise DriverError(
                f"{table}: the wavelengths repeat, as in a table with one value a row, but its "
                "spectra cannot be told apart; give it the columns class, specimen, wavelength "
                "and value"
            )
        return
    entries = {
        f"spectrum {number}": [*key, *(cells.get(position, "") for position in positions)]
        for number, ((key, _), cells) in enumerate(spectra.items(), 1)
    }
    yield Reading(
        "long",
        [*(heading[at] for at in keys), *positions],
        bands._replace(places=[len(keys) + at for at in bands.places]),
        entries,
        [*titles, [heading[values[0]]], [heading[axis]]],
        [f"the column {heading[at]!r}" for at in others if at not in (*keys, *values)],
    )


def _spectra(rows: list[Row], keys: list[int], axis: int, value: int) -> _Spectra | None:
    """Those of one key are told apart by their turn, which needs each to have every band."""
    spectra: _Spectra = defaultdict(dict)
    spellings: dict[str, str] = {}
    turns: Counter[tuple[tuple[str, ...], str]] = Counter()
    for row in rows:
        cells = (cell_at(row, at) for at in keys)
        key = tuple(
            spellings.setdefault(unicodedata.normalize("NFKC", c).casefold(), c) for c in cells
        )
        spectra[key, turns[key, row[axis]]][row[axis]] = cell_at(row, value)
        turns[key, row[axis]] += 1
    is_even = all(cells.keys() == spectra[key, 0].keys() for (key, _), cells in spectra.items())
    return spectra if is_even else None


def _follows(cells: Row, positions: Row) -> bool:
    """As a band's number or width does its wavelength."""
    return len(set(cells)) > 1 and len(set(zip(cells, positions, strict=True))) == len(
        set(positions)
    )
