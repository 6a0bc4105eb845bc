"""Text files that list a camera's wavelengths."""

import re
from pathlib import Path

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array
from sorter_drivers.text import read_text
from sorter_drivers.wavelengths import are_band_numbers, to_nanometres, unit_in

_NUMBER = re.compile(r"\d*\.?\d+(e[+-]?\d+)?|\d+\.")
_MARKS = r"[\s;,]+"


def read_wavelengths(path: Path, bands: int) -> Array:
    """From the column so headed, or else the first that is not band numbers."""
    lines = [line.strip() for line in read_text(path, 1 << 20).replace('"', "").lower().split("\n")]
    rows = [line for line in lines if _NUMBER.fullmatch(re.split(_MARKS, line)[0])]
    above = lines[: lines.index(rows[0])] if rows else []
    heading = next((line for line in reversed(above) if line[:1] not in "#;"), "")
    mark = next((mark for mark in "\t;," if mark in heading), None)
    titles = heading.split(mark) if mark else re.split(r"\s+(?![(\[])", heading)
    ranks = [("wave" in title, bool(unit_in(title))) for title in titles]
    column = ranks.index(max(ranks))

    table = [re.split(_MARKS, row) for row in rows]
    if table and are_band_numbers(np.array([cells[0] for cells in table], float)):
        column = max(column, 1)
        mark = "," if max(map(len, table)) == 2 else mark
    if mark != ",":
        table = [*map(_with_decimal_commas, rows)]
    column *= column < min(map(len, table), default=0)  # else that was a title, with no columns
    values = [cells[column] for cells in table if _NUMBER.fullmatch(cells[column])]
    unit = unit_in(titles[ranks.index(max(ranks))])
    grid = to_nanometres(np.array(values, float), unit, path) if len(values) == bands else None
    if grid is None:
        raise DriverError(
            f"{path} must have a wavelength in each of {bands} rows, in the first column or one "
            f"headed 'wavelength'; it has {len(values)} rows with a number there"
        )
    return grid


def _with_decimal_commas(row: str) -> list[str]:
    """A comma is the decimal mark only in a row of digits that has no point."""
    decimal = not re.search(r"[.a-z]", row) and row.count(",") <= len(re.split(r"[\s;]+", row))
    return re.split(_MARKS, re.sub(r",(?=\d)", ".", row) if decimal else row)
