"""The headings that stand for bands: wavelengths, wavenumbers, or only numbers."""

import re
from collections import defaultdict
from typing import NamedTuple

import numpy as np

from sorter_drivers.lines import Array
from sorter_drivers.tables.numbers import is_number
from sorter_drivers.tables.words import MEASURE, POSITION_UNITS, Row, is_axis

MIN_BANDS = 3

_POSITION = re.compile(
    rf"(?P<prefix>|[^\W\d]\D*?|[^\W\d]\D*\d+\D+?(?=[\d.,]+ ?(?:{POSITION_UNITS})))"
    r"(?P<number>(?:\d\d?[ ,.]\d{3}(?!\d)|\d+)(?:[.,]\d+)?(?:e[+-]?\d+)?)[ _.]?"
    rf"[(\[]?(?P<unit>{POSITION_UNITS})?[)\]]?(?: ?[(\[]%[)\]])?",
    re.IGNORECASE,
)
_THOUSANDS = re.compile(r"^(\d\d?)[ ,.](\d{3})(?![\deE])")
_COUNTED = re.compile(r"ch(an(nel)?)?|pixel|px|v(ar)?|f(eat(ure)?)?", re.IGNORECASE)
_BAND = re.compile(r"|x|b|band|w", re.IGNORECASE)
_SHORTEST_NM, _LONGEST_UM, _LONGEST_CELL = 180, 30, 60


class Bands(NamedTuple):
    places: list[int]
    values: Array
    prefix: str  # as in WL940 or ch01
    unit: str
    decimal_marks: str  # that they show

    @property
    def have_known_prefix(self) -> bool:
        known = (_BAND, _COUNTED, MEASURE)
        return is_axis(self.prefix) or any(words.fullmatch(self.prefix) for words in known)

    @property
    def are_numbered(self) -> bool:
        if self.unit or is_axis(self.prefix) or (self.values % 1).any():
            return False
        if self._count_up and _COUNTED.fullmatch(self.prefix):
            return True
        return bool(self.values.max() < _SHORTEST_NM and (self.prefix or self._count_up))

    @property
    def are_optical(self) -> bool:
        least, most = self.values.min(), self.values.max()
        are_micrometres = least > 0.1 and most < _LONGEST_UM and (self.values % 1).any()
        return bool(not self.are_numbered and (least >= _SHORTEST_NM or are_micrometres))

    @property
    def repeat(self) -> bool:
        """Two sensors may share a band or two."""
        return len(np.unique(self.values)) < 0.9 * len(self.values)

    @property
    def are_ordered(self) -> bool:
        rising = np.mean(np.diff(self.values) > 0)
        return bool(max(rising, 1 - rising) >= 0.8)

    @property
    def are_regular(self) -> bool:
        steps = np.diff(self.values)
        return bool(np.mean(np.abs(np.diff(steps)) <= 0.25 * np.abs(steps[1:])) >= 0.8)

    @property
    def _count_up(self) -> bool:
        return bool((np.diff(self.values) == 1).all())


def is_position(cell: str) -> bool:
    """A bare one, such as "940 nm"."""
    match = len(cell) < _LONGEST_CELL and _POSITION.fullmatch(cell)
    return bool(match and not match["prefix"])


def is_figure(cell: str) -> bool:
    return is_number(cell) or is_position(cell)


def find_bands(headings: Row) -> Bands | None:
    """The most headings that are a number after the same prefix, if they are half of all."""
    groups: defaultdict[str, dict[int, re.Match[str]]] = defaultdict(dict)
    for at, cell in enumerate(headings):
        if len(cell) < _LONGEST_CELL and (match := _POSITION.fullmatch(cell)):
            groups[re.sub(r"(?i)[\W_\d]+(at\W*)?$", "", match["prefix"]).casefold()][at] = match
    prefix, matches = max(groups.items(), key=lambda item: len(item[1]), default=("", {}))
    if len(matches) < max(MIN_BANDS, sum(map(bool, headings)) / 2):
        return None
    texts = [match["number"] for match in matches.values()]
    # Beside 995, "1,005" is a thousand and five. Beside 0,995 it is not.
    plain = [text for text in texts if not _THOUSANDS.match(text)]
    grouped = any(" " in text or len(re.findall("[,.]", text)) > 1 for text in texts)
    if grouped or any(float(text.replace(",", ".")) >= 100 for text in plain):
        texts = [_THOUSANDS.sub(r"\1\2", text) for text in texts]
    try:
        values = np.array([float(text.replace(",", ".")) for text in texts])
    except ValueError:
        return None
    marks = "".join(mark for mark in ".," if any(mark in text for text in plain))
    unit = next(iter(matches.values()))["unit"] or ""
    return Bands([*matches], values, prefix, unit, marks) if np.isfinite(values).all() else None
