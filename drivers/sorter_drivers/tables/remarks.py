"""What a table says of its values: in titles, in headings, and in each spectrum's units."""

import re
from typing import NamedTuple

import numpy as np

from sorter_drivers.lines import Array
from sorter_drivers.tables import words
from sorter_drivers.tables.layouts.reading import Reading
from sorter_drivers.tables.positions import is_position
from sorter_drivers.tables.words import cell_at

_WITH_UNIT = re.compile(r"(.*?)(?: ?[(\[]((?:[^()\[\]]|\([^()]*\))*)[)\]]| / (.*)|[ _](Abs))")
_ONLY_A_UNIT = re.compile(r"(?i).*absorbanc.*|log.*1/[RT].*|(?-i:Abs)|refl\w*|counts")


class Remarks(NamedTuple):
    names: list[str]  # without their units
    titles: list[str]  # about all spectra
    units: list[list[str]]  # about each
    in_percent: Array


def read_remarks(reading: Reading, name_at: int) -> Remarks:
    headings, rows = reading.headings, reading.entries.values()
    places = [at for at in reading.texts if at != name_at and _heads_units(reading, at)]
    names, units = [], []
    for row in rows:
        name, own = _name_and_unit(cell_at(row, name_at))
        cells = [
            cell for at in places if words.is_unit(cell := cell_at(row, at)) or cell in ("AU", "OD")
        ]
        names.append(name)
        units.append([*filter(None, (own, *cells))])
    heads = [headings[name_at], headings[reading.bands.places[-1]]]
    general = [unit for head in heads if (unit := _unit_of_heading(head))]
    general += [row[-1] for row in reading.titles if len(row) == 1 or words.UNITS.fullmatch(row[0])]
    is_all = any(
        words.PERCENT.fullmatch(unit.strip("()[]")) or _is_in_percent(unit) for unit in general
    )
    in_percent = [
        is_all or any(words.PERCENT.fullmatch(u.strip("()[]")) for u in own) for own in units
    ]
    titles = [*(cell for row in reading.titles for cell in row), reading.bands.prefix, *general]
    return Remarks(names, titles, units, np.array(in_percent, bool))


def _heads_units(reading: Reading, at: int) -> bool:
    heading = reading.headings[at]
    is_beside_axis = words.is_axis(heading) or words.is_unit(heading)
    return bool(words.UNITS.fullmatch(heading)) or (reading.layout == "columns" and is_beside_axis)


def _name_and_unit(cell: str) -> tuple[str, str]:
    name, unit = _split(cell)
    if words.PERCENT.fullmatch(unit) or words.MEASURE.fullmatch(unit):
        return name or cell, unit
    return cell, cell if _ONLY_A_UNIT.fullmatch(cell) else ""


def _split(cell: str) -> tuple[str, str]:
    match = _WITH_UNIT.fullmatch(cell)
    return (match[1], match[2] or match[3] or match[4] or "") if match else (cell, "")


def _unit_of_heading(heading: str) -> str:
    """ "Moisture (%)" is that column's own, and "Sample (%)" or "940 (%)" that of the values."""
    name, unit = _split(heading)
    known = (words.VAGUE_KIND, words.SAMPLE, words.MEASURE)
    if (
        is_position(name)
        or words.is_axis(name)
        or not name
        or any(p.fullmatch(name) for p in known)
    ):
        return heading if words.MEASURE.fullmatch(name) else unit
    return ""


def _is_in_percent(remark: str) -> bool:
    name, unit = _split(remark)
    return bool(words.MEASURE.fullmatch(name) and words.PERCENT.fullmatch(unit))
