"""Text files that list a camera's wavelengths."""

import re
from pathlib import Path

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array
from sorter_drivers.text import read_text
from sorter_drivers.wavelengths import are_band_numbers, to_nanometres, unit_in

_NUMBER = re.compile(r"\+?(\d+(\.\d*)?|\.\d+)(e[+-]?\d+)?")
_MARKS = r"[\s;,]+"


def read_wavelengths(path: Path, bands: int, *, or_more: bool = False) -> Array:
    """From the column so headed, or else the first that is not band numbers."""
    lines = [line.strip() for line in read_text(path, 1 << 20).replace('"', "").lower().split("\n")]
    lines = [line for line in lines if line[:1] not in "#;"]
    cells, unit = _headed_column(lines) or (_first_column(lines), "")
    values = np.array([*filter(_NUMBER.fullmatch, cells)], float)
    fits = len(values) >= bands if or_more else len(values) == bands
    grid = to_nanometres(values, unit, path) if fits else None
    if grid is None:
        raise DriverError(
            f"{path} must have a wavelength in each of {bands} rows, in the first column or one "
            f"headed 'wavelength'; it has {len(values)} rows with a number there"
        )
    return grid


def _headed_column(lines: list[str]) -> tuple[list[str], str] | None:
    """With its unit. Unlike a title, a heading has as many cells as the rows below it."""
    for number, line in enumerate(lines[:50], 1):
        heading = re.sub(r"^(wave\w+), *([nuµμ]m)$", r"\1 (\2)", line)
        mark = next((mark for mark in "\t;," if mark in heading), None)
        titles = re.split(mark or r"\s+(?![(\[\s])", heading)
        ranks = [
            ("wavel" in t, bool(unit_in(t)) and not re.search("fwhm|width", t)) for t in titles
        ]
        column = ranks.index(max(ranks))
        rows = [_cut(row, mark) for row in lines[number:]] if any(ranks[column]) else []
        rows = [row for row in rows if column < len(row) and _NUMBER.fullmatch(row[column])]
        cells = [row[column] for row in rows]
        if rows and len(rows[0]) == len(titles) and len(set(cells)) > len(cells) / 2:
            return cells, unit_in(titles[column])
    return None


def _cut(row: str, mark: str | None) -> list[str]:
    return [cell.strip().replace(",", ".") for cell in row.split(mark)]


def _first_column(lines: list[str]) -> list[str]:
    rows = [line for line in lines if _NUMBER.fullmatch(re.split(_MARKS, line)[0])]
    parts = [re.split(_MARKS, row, maxsplit=1) for row in rows]
    if rows and are_band_numbers(np.array([part[0] for part in parts], float)):
        rows = [part[-1] for part in parts]
    return [*map(_first_cell, rows)]


def _first_cell(row: str) -> str:
    """A comma is the decimal mark only in a row of digits that has no point."""
    decimal = not re.search(r"[.a-z]", row) and row.count(",") <= len(re.split(r"[\s;]+", row))
    return re.split(_MARKS, re.sub(r",(?=\d)", ".", row) if decimal else row)[0]
