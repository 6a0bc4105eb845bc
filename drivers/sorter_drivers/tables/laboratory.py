"""A laboratory's results for pieces in recordings, or for whole recordings."""

import logging
import math
import re
from collections.abc import Sequence
from typing import NamedTuple

from sorter_drivers.errors import DriverError
from sorter_drivers.tables import words
from sorter_drivers.tables.results import are_results, find_columns, no_such_column, read_results
from sorter_drivers.tables.rows import read_rows
from sorter_drivers.tables.table import Table
from sorter_drivers.tables.words import Row, cell_at

log = logging.getLogger("sorter.drivers")

_KEYS = {
    "recording": re.compile(r"(recording|scan|file)([ _.]?name)?", re.IGNORECASE),
    "object": re.compile(r"(object|piece)([ _.]?(no\.?|number))?|number", re.IGNORECASE),
    "line": re.compile(r"line|row|y", re.IGNORECASE),
    "pixel": re.compile(r"pixel|col(umn)?|x", re.IGNORECASE),
    "specimen": words.SAMPLE,
}
_HOW = (
    "head its columns 'line' and 'pixel' for a point in each piece, 'object' for the numbers that "
    "`sorter number` draws, or only 'recording' for whole lots"
)


class Entry(NamedTuple):
    """With neither a number nor a point, it is about the whole recording. A point comes first."""

    place: str  # that a message would name
    recording: str
    number: int | None
    point: tuple[int, int] | None  # line and pixel
    specimen: str
    results: dict[str, float]  # without those that are missing


class Sheet(NamedTuple):
    names: list[str]
    entries: list[Entry]


def read_sheet(table: Table, wanted: Sequence[str] | None) -> Sheet:
    """The `wanted` values that it has; for None, every column of numbers that names nothing."""
    table.check()
    numbered, decimal_marks = read_rows(table)
    start = next((number for number, row in numbered.items() if _is_heading(row)), None)
    if start is None:
        raise DriverError(f"{table} does not say what its results are of; {_HOW}")
    headings = numbered[start]
    rows = _body(table, headings, {n: row for n, row in numbered.items() if n > start})
    keys = _key_columns(table, headings)
    others = {at: heading for at, heading in enumerate(headings) if at not in keys.values()}
    if wanted is None:
        wanted = [h for at, h in others.items() if _holds_results(table, h, at, [*rows.values()])]
        if not wanted:
            raise DriverError(f"{table} has no column of results; add one, such as 'sugar'")
    columns = find_columns(table, others, wanted)
    if wanted and not columns:
        raise no_such_column(wanted[0], str(table), [*others.values()])

    def numbers(at: int) -> list[float]:
        cells = {place: cell_at(row, at) for place, row in rows.items()}
        return [*read_results(table, headings[at], cells, decimal_marks).tolist()]

    results = {name: numbers(at) for name, at in columns.items()}
    point = (
        ("line", "pixel") if {"line", "pixel"} <= {*keys} else ()
    )  # one alone may be an orchard's
    places = {key: numbers(keys[key]) for key in ("object", *point) if key in keys}
    entries = []
    for index, (place, row) in enumerate(rows.items()):
        own = {
            name: every[index] for name, every in results.items() if not math.isnan(every[index])
        }
        if own or not wanted:
            recording, specimen = (cell_at(row, keys.get(k, -1)) for k in ("recording", "specimen"))
            if "recording" in keys and not recording:
                raise DriverError(f"{table}, {place}: it needs a recording; {words.UNMERGE}")
            piece = _piece(f"{table}, {place}", {key: at[index] for key, at in places.items()})
            entries.append(Entry(place, recording, *piece, specimen, own))
    for name in columns:
        if not any(name in entry.results for entry in entries):
            raise DriverError(f"{table} has no result for {name!r}; fill that column in")
    return Sheet([*columns], entries)


def _is_heading(row: Row) -> bool:
    is_key = any(_KEYS[key].fullmatch(cell) for key in [*_KEYS][:-1] for cell in row)
    return is_key and len(row) > 1


def _body(table: Table, headings: Row, rows: dict[int, Row]) -> dict[str, Row]:
    body = {f"row {number}": row for number, row in rows.items() if row != headings}
    for place, row in reversed([*body.items()]):
        if not words.FOOTER.fullmatch(name := next(filter(None, row))):
            break
        log.warning("%s: leaving out %s, %r", table, place, name)
        del body[place]
    for place, row in body.items():
        if len(row) > len(headings):
            raise DriverError(f"{table}, {place}: it has more values than there are headings")
    return body


def _key_columns(table: Table, headings: Row) -> dict[str, int]:
    keys: dict[str, int] = {}
    for key, pattern in _KEYS.items():
        places = [at for at, heading in enumerate(headings) if pattern.fullmatch(heading)]
        places = [at for at in places if headings[at].casefold() == key] or places
        if places[1:]:
            listed = " and ".join(repr(headings[at]) for at in places)
            raise DriverError(f"{table}: both {listed} could be the {key}; rename one")
        keys |= {key: places[0]} if places else {}
    if ("line" in keys) != ("pixel" in keys) and "object" not in keys:
        raise DriverError(f"{table} has only half of each point; {_HOW}")
    return keys


def _holds_results(table: Table, heading: str, at: int, rows: list[Row]) -> bool:
    cells = [cell_at(row, at) for row in rows]
    is_aside = words.ASIDE.fullmatch(heading) or words.INDEX.fullmatch(heading)
    holds = not (is_aside or words.CLASS.fullmatch(heading)) and are_results(cells)
    if any(cells) and not holds:
        log.info("%s: the column %r is not taken for results", table, heading)
    return holds


def _piece(where: str, cells: dict[str, float]) -> tuple[int | None, tuple[int, int] | None]:
    number, line, pixel = (cells.get(key, math.nan) for key in ("object", "line", "pixel"))
    point = None if math.isnan(line + pixel) else (round(line), round(pixel))
    if cells and not (point or number.is_integer()):
        raise DriverError(f"{where}: it needs a line and a pixel, or an object's whole number")
    return int(number) if number.is_integer() else None, point
