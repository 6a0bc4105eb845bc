"""Numbers as locales write them. One table has one way, which all its cells help to find."""

import math
import re
from collections.abc import Iterable
from typing import NamedTuple

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import MOST_REFLECTANCE
from sorter_drivers.tables.words import GAPS

MARKS = {"point": ".", "comma": ","}

_SIGN = "[-+\N{MINUS SIGN}]?"
_SPACERS = " '\N{RIGHT SINGLE QUOTATION MARK}"
_WRITTEN = {  # by the decimal mark
    mark: re.compile(
        rf"{_SIGN}(([1-9]\d{{0,2}}([{other}{_SPACERS}]\d{{3}})+|\d+)([{mark}]\d*)?|[{mark}]\d+)"
        r"(e[+-]?\d+)? ?%?",
        re.IGNORECASE | re.ASCII,
    )
    for mark, other in (".,", ",.")
}
_EITHER = re.compile(rf"{_SIGN}[1-9]\d{{0,2}}([.,])\d{{3}} ?%?", re.ASCII)


def is_number(cell: str) -> bool:
    return any(written.fullmatch(cell) for written in _WRITTEN.values())


def are_measured(cells: list[str]) -> bool:
    """Numbers, and not all whole ones, as those of classes would be."""
    filled = [cell for cell in cells if cell.casefold() not in GAPS]
    return all(map(is_number, filled)) and not all(map(str.isdecimal, filled))


class NumberFormat(NamedTuple):
    decimal_marks: str  # where a cell such as 8,840 can be read in two ways
    is_strict: bool = False  # the user has said so, and no cell may be written otherwise

    def read(self, cell: str, where: str) -> float:
        """Without its percent sign."""
        if cell.casefold() in GAPS or cell.casefold().lstrip("+-") == "inf":
            return math.nan
        others = "" if self.is_strict else ".,"
        if either := _EITHER.fullmatch(cell):
            is_decimal = either[1] in self.decimal_marks
            marks = either[1] if is_decimal else others.replace(either[1], "") or self.decimal_marks
        else:
            marks = self.decimal_marks + others
        for mark in marks:
            if _WRITTEN[mark].fullmatch(cell):
                digits = re.sub(rf"[^-+\d{mark}eE]", "", cell.replace("\N{MINUS SIGN}", "-"))
                return float(digits.replace(",", "."))
        raise DriverError(f"{where}: {cell!r} is not a number; correct or empty it")


def find_format(
    cells: Iterable[str], stated: str | None, usual: str, where: object
) -> NumberFormat:
    """`usual` are the marks that the rest of the file shows to be decimal."""
    if stated:
        return NumberFormat(MARKS[stated], is_strict=True)
    decimal, doubtful, has_counts = set[str](), dict[str, str](), False
    for cell in cells:
        if either := _EITHER.fullmatch(cell):
            doubtful.setdefault(either[1], cell)
        elif cell.isdecimal():
            has_counts = has_counts or 100 * MOST_REFLECTANCE < float(cell) < 1000
        elif len(fits := [mark for mark in ".," if _WRITTEN[mark].fullmatch(cell)]) == 1:
            decimal.add(fits[0])
    if decimal or has_counts or not doubtful:
        return NumberFormat("".join(sorted(decimal)))
    if set(doubtful) <= set(usual):
        return NumberFormat(usual)
    mark, cell = doubtful.popitem()
    small, large = ("point", "comma") if mark == "." else ("comma", "point")
    raise DriverError(
        f"{where}: {cell!r} may be {cell.replace(',', '.')} or {cell.replace(mark, '')}, and no "
        f"other cell shows which; give --decimal {small} for the first, or --decimal {large}"
    )
