"""The names, wavelengths and values in a table of spectra."""

import logging
import math
import re
from collections import Counter
from pathlib import Path

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import MOST_REFLECTANCE, Array
from sorter_drivers.tables.layout import (
    CLASS,
    INDEX,
    MIN_BANDS,
    UNMERGE,
    Entries,
    Row,
    as_rows,
    band_columns,
    counts_up,
)
from sorter_drivers.tables.rows import GAPS, read_rows
from sorter_drivers.wavelengths import to_nanometres, unit_in

log = logging.getLogger("sorter.drivers")

_FOOTER = re.compile(r"total|sum|mean|average|median|min|max|sd|std|st\.? ?dev", re.IGNORECASE)
_UNIT = re.compile(r" ?[(\[](%|% ?R|R ?%|reflectance|a\.u\.)[)\]]$", re.IGNORECASE)
_PERCENT = re.compile(r".*[(\[](%|% ?R|R ?%)[)\]]")
_PERCENT_ALONE = re.compile(r"[(\[]?(%|% ?R|R ?%)[)\]]?")
_THOUSANDS = re.compile(r"^(\d\d?)[ ,.](\d{3})(?!\d)")
_COUNT = re.compile(r"\d+|[1-9]\d?[ ,.]\d{3}|")
_MOST_PERCENT, _GAP_MARK = 100 * MOST_REFLECTANCE, -999

Names = list[tuple[str, str]]  # each spectrum's class and specimen


def read_table(path: Path) -> tuple[Names, Array, Array | None]:
    entries = as_rows(path, read_rows(path))
    headings = entries.pop(next(iter(entries)))
    entries = {place: row for place, row in entries.items() if row != headings}
    bands = band_columns(headings)
    texts = [i for i in range(len(headings)) if i not in bands]
    name_at, specimen_at = _name_columns(path, headings, texts, entries)
    _drop_footers(path, entries, name_at)

    in_percent = any(_PERCENT.fullmatch(headings[at]) for at in (name_at, max(bands)))
    names, values = [], []
    for place, row in entries.items():
        name = _cell(row, name_at)
        if not name:
            raise DriverError(f"{path}, {place}: it needs a class name; {UNMERGE}")
        if len(row) > len(headings):
            raise DriverError(f"{path}, {place}: it has more values than there are headings")
        if name == headings[name_at]:
            raise DriverError(f"{path} starts with a spectrum; put the wavelengths above it")
        names.append((_UNIT.sub("", name) or name, _cell(row, specimen_at)))
        has_unit = any(_PERCENT_ALONE.fullmatch(_cell(row, at)) for at in texts if at != name_at)
        scale = 100 if in_percent or has_unit or _PERCENT.fullmatch(name) else 1
        values.append(_values([_cell(row, at) for at in bands], f"{path}, {place}", scale))
    if entries and min(bands) + MIN_BANDS <= len(row) <= max(bands):
        log.warning("%s: %s ends early, and is filled in; is the file cut short?", path, place)
    table = np.reshape(values, (-1, len(bands)))
    if (marked := table <= _GAP_MARK).any():
        log.warning("%s: values such as %g are taken as gaps", path, table[marked][0])
        table[marked] = np.nan
    positions = _positions([match[1] for match in bands.values()], str(path))
    unit = next(iter(bands.values()))[2] or unit_in(headings[0])
    return names, table, to_nanometres(positions, unit, path)


def _cell(row: Row, at: int) -> str:
    return row[at] if 0 <= at < len(row) else ""


def _drop_footers(path: Path, entries: Entries, name_at: int) -> None:
    """A name that stands more than once is a class."""
    counts = Counter(cell for row in entries.values() for cell in {row[0], _cell(row, name_at)})
    for place, row in reversed([*entries.items()]):
        names = [
            c for c in (row[0], _cell(row, name_at)) if _FOOTER.fullmatch(c) and counts[c] == 1
        ]
        if not names:
            return
        log.warning("%s: leaving out %s, %r", path, place, names[0])
        del entries[place]


def _name_columns(path: Path, headings: Row, texts: list[int], entries: Entries) -> tuple[int, int]:
    """Those of the class and the specimen, or -1."""
    columns = {at: [_cell(row, at) for row in entries.values()] for at in texts}
    filled = [at for at in texts if any(columns[at])]
    specimen_at = next((at for at in filled if headings[at].casefold() == "specimen"), -1)

    numbering = [at for at in filled if INDEX.fullmatch(headings[at]) and counts_up(columns[at])]

    def doubt(at: int) -> tuple[bool, ...]:
        heading = headings[at].casefold()
        return heading != "class", not CLASS.fullmatch(heading), at in numbering, at == specimen_at

    if not filled:
        raise DriverError(f"{path} names no classes; add a 'class' column")
    name_at = min(filled, key=doubt)
    others = [headings[at] for at in filled if at not in (name_at, specimen_at, *numbering)]
    if listed := ", ".join(repr(heading) for heading in others if heading.strip("()[]") != "nm"):
        log.warning("%s: leaving out %s, which is not a wavelength", path, listed)
    return name_at, specimen_at


def _positions(texts: list[str], where: str) -> Array:
    """Beside 995, "1,005" is a thousand and five. Beside 0,995 it is not."""
    plain = [text for text in texts if not _THOUSANDS.match(text)]
    grouped = any(" " in text or len(re.findall("[,.]", text)) > 1 for text in texts)
    if grouped or any(_number(text, where) >= 100 for text in plain):
        texts = [_THOUSANDS.sub(r"\1\2", text) for text in texts]
    return np.array([_number(text, where) for text in texts])


def _values(cells: list[str], where: str, scale: int) -> Array:
    """The same goes for a spectrum of whole counts."""
    large = (cell.isdecimal() and float(cell) > _MOST_PERCENT for cell in cells)
    if all(map(_COUNT.fullmatch, cells)) and any(large):
        cells = [_THOUSANDS.sub(r"\1\2", cell) for cell in cells]
    return np.array([_number(cell, where, scale) for cell in cells])


def _number(cell: str, where: str, scale: int = 1) -> float:
    if cell.casefold() in GAPS:
        return math.nan
    try:
        value = float(cell.removesuffix("%").replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise DriverError(f"{where}: {cell!r} is not a number; correct or empty it") from None
    return value if value <= _GAP_MARK else value / (100 if cell.endswith("%") else scale)
