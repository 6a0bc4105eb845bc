"""Columns of laboratory results."""

import difflib
import math
import re
import unicodedata
from collections.abc import Mapping, Sequence

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array
from sorter_drivers.tables.numbers import find_format, is_number
from sorter_drivers.tables.table import Table
from sorter_drivers.tables.words import GAPS, Row

_UNIT = re.compile(r" ?([(\[].*[)\]]|%)$|^\N{DEGREE SIGN} ?")
_MISSING = (-999, -9999, -99999)


def spelling(heading: str) -> str:
    return re.sub(r"[\s_]+", " ", unicodedata.normalize("NFKC", heading)).strip().casefold()


def find_columns(table: Table, headings: Mapping[int, str], names: Sequence[str]) -> dict[str, int]:
    """The places of those `names` that it has. A heading may add a unit, as in "Brix (%)"."""
    found: dict[str, int] = {}
    for name in names:
        exact = [at for at, heading in headings.items() if spelling(heading) == spelling(name)]
        places = exact or [
            at
            for at, heading in headings.items()
            if spelling(_UNIT.sub("", heading)) == spelling(name)
        ]
        if places[1:]:
            listed = " and ".join(repr(headings[at]) for at in places)
            raise DriverError(f"{table}: both {listed} could be {name!r}; rename one")
        found |= dict.fromkeys([name], places[0]) if places else {}
    return found


def unit_of(name: str, headings: Sequence[str]) -> str:
    own = [text for text in headings if spelling(_UNIT.sub("", text)) == spelling(name)]
    unit = _UNIT.search(own[0]) if own else None
    return unit[0].strip(" ([])").casefold() if unit else ""


def no_such_column(name: str, where: str, headings: Sequence[str]) -> DriverError:
    near = difflib.get_close_matches(name, headings, 1)
    listed = ", ".join(map(repr, headings[:12])) or "only spectra"
    hint = f"did you mean {near[0]!r}?" if near else f"there is {listed}"
    return DriverError(f"{where}: no column is headed {name!r}; {hint}")


def read_results(table: Table, name: str, cells: Mapping[str, str], decimal_marks: str) -> Array:
    """`cells` are by the place that a message would name. NaN stands for no result."""
    format = find_format(sorted(set(cells.values())), table.decimal, decimal_marks, table)
    results = []
    for place, cell in cells.items():
        results.append(result := format.read(cell, f"{table}, {place}, {name}"))
        if result in _MISSING or (not math.isfinite(result) and cell.casefold() not in GAPS):
            raise DriverError(f"{table}, {place}: {cell} is no result for {name}; leave it empty")
    return np.array(results)


def are_results(cells: Row) -> bool:
    """Mostly numbers, so that a slip in one cell is reported rather than passed over."""
    filled = [cell for cell in cells if cell.casefold() not in GAPS]
    return 2 * sum(map(is_number, filled)) > len(filled)
