"""Libraries of measured, labelled spectra: tables and ENVI spectral libraries."""

import difflib
import logging
import math
import re
from collections.abc import Sequence
from dataclasses import dataclass, replace
from itertools import zip_longest
from pathlib import Path

import numpy as np

from sorter_drivers.envi.cube import Cube
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import MAX_BANDS, Array, read_lines
from sorter_drivers.tables import read_rows
from sorter_drivers.wavelengths import to_nanometres

log = logging.getLogger("sorter.drivers")

_MIN_BANDS = 3
_MOST_REFLECTANCE = 3  # as a fraction, or an absorbance
_FOOTERS = ("total", "sum", "mean", "average")
_NOT_SPECTRA = re.compile(r"error|wavelength|resolution|bandpass|wavenumber", re.IGNORECASE)
_HEADING = re.compile(
    r"((?:\d\d?[ ,.]\d{3}(?!\d)|\d+)(?:[.,]\d+)?(?:e[+-]?\d+)?) ?[(\[]?(nm|[uµμ]m|cm-1)?[)\]]?",
    re.IGNORECASE,
)
_UNIT = re.compile(r" ?[(\[](%|% ?R|R ?%|reflectance|a\.u\.)[)\]]$", re.IGNORECASE)
_PERCENT = re.compile(r"[(\[](%|% ?R|R ?%)[)\]]$")
_WAVENUMBERS = re.compile(r"wavenumber|cm\^?[-⁻][1¹]|1/cm", re.IGNORECASE)
_AXIS = re.compile(r"wave(length|number)", re.IGNORECASE)
_THOUSANDS = re.compile(r"^(\d\d?)[ ,.](\d{3})(?!\d)")
_GAPS = ("", "na", "n/a", "nan", "#n/a", "none", "null", "-")


@dataclass(frozen=True, eq=False)
class Library:
    """Each class has (spectra, bands), with NaN for a gap. Bands are in the file's order."""

    spectra: dict[str, Array]
    wavelengths_nm: Array | None
    specimens: dict[str, list[str]]  # for each spectrum; those of one specimen are near copies

    def as_reflectance(self) -> "Library":
        """With gaps interpolated, and percentages as fractions."""
        everything = np.concatenate(list(self.spectra.values()))
        peak = np.quantile(everything[np.isfinite(everything)], 0.99)
        scale = 100 if _MOST_REFLECTANCE < peak <= 100 * _MOST_REFLECTANCE else 1
        if scale != 1:
            log.warning("the library's values reach %.3g, so they are taken as percent", peak)
        grid = (
            np.arange(everything.shape[1]) if self.wavelengths_nm is None else self.wavelengths_nm
        )
        order = np.argsort(grid, kind="stable")

        def filled(spectrum: Array) -> Array:
            known = order[np.isfinite(spectrum[order])]
            bridged = np.interp(grid, grid[known], spectrum[known])
            return np.where(np.isfinite(spectrum), spectrum, bridged) / scale

        spectra = {name: np.array([*map(filled, rows)]) for name, rows in self.spectra.items()}
        return replace(self, spectra=spectra)

    def narrow(self, wanted: Sequence[str]) -> "Library":
        names = {name.casefold(): name for name in self.spectra}
        chosen = [name.strip().casefold() for name in wanted]
        for name in chosen:
            if name not in names:
                near = difflib.get_close_matches(name, names) or list(names)[:12]
                listed = ", ".join(names[key] for key in near)
                raise DriverError(f"the library has no class {name!r}; it has {listed}")
        spectra = {names[name]: self.spectra[names[name]] for name in chosen}
        return replace(self, spectra=spectra)


Names = list[tuple[str, str]]  # each spectrum's class and specimen


def read_library(path: Path) -> Library:
    is_envi = path.suffix.lower() in (".sli", ".hdr")
    names, values, wavelengths_nm = _read_envi(path) if is_envi else _read_table(path)
    spellings: dict[str, str] = {}
    classes: dict[str, list[Array]] = {}
    specimens: dict[str, list[str]] = {}
    for number, ((name, specimen), spectrum) in enumerate(zip(names, values, strict=True)):
        if np.isfinite(spectrum).sum() >= _MIN_BANDS:
            spelling = spellings.setdefault(name.casefold(), name)
            classes.setdefault(spelling, []).append(spectrum)
            specimens.setdefault(spelling, []).append(specimen or f"spectrum {number}")
    if values.shape[-1] > MAX_BANDS:
        raise DriverError(f"{path} has {values.shape[-1]:,} bands, and the limit is {MAX_BANDS:,}")
    if not classes:
        raise DriverError(f"{path} holds no spectra")
    spectra = {name: np.array(rows) for name, rows in classes.items()}
    return Library(spectra, wavelengths_nm, specimens)


def _read_envi(path: Path) -> tuple[Names, Array, Array | None]:
    """A spectrum's class is the first word of its name, and its specimen the second up to a dot."""
    cube = Cube.open(path)
    titles = cube.header.items("spectra names")
    if not cube.header.is_library or len(titles) != cube.lines:
        raise DriverError(f"{path} is not a spectral library with one name for each spectrum")
    values = read_lines(cube, 0, cube.lines)[:, 0] / (cube.header.scale or 1.0)
    if cube.header.ignore_value is not None:
        values[values == 0] = np.nan
    if cube.header.bad_bands is not None:
        values[:, cube.header.bad_bands] = np.nan
    kept = [row for row, title in enumerate(titles) if title and not _NOT_SPECTRA.match(title)]
    words = [[*titles[row].split(), ""] for row in kept]
    return (
        [(first, second.partition(".")[0]) for first, second, *_ in words],
        values[kept],
        cube.header.wavelengths_nm,
    )


def _read_table(path: Path) -> tuple[Names, Array, Array | None]:
    numbered = read_rows(path)
    widest = max(map(len, numbered.values()), default=0)
    numbers = list(numbered)
    while numbers and len(numbered[numbers[0]]) <= widest / 2:  # titles above the table
        numbers.pop(0)
    rows = [numbered[number] for number in numbers]
    places = [f"row {number}" for number in numbers]
    if rows and not _band_columns(rows[0]):  # one spectrum a column
        rows = [list(column) for column in zip_longest(*rows, fillvalue="") if any(column)]
        rows.sort(key=lambda row: not _AXIS.match(row[0]))  # the wavelengths may be in any column
        places = [f"spectrum {number}" for number in range(len(rows))]
    columns = _band_columns(rows[0]) if rows else {}
    if not columns:
        raise DriverError(
            f"{path} has no wavelengths in its first row or column; a library has a 'class' "
            "column, then one column for each wavelength"
        )
    headings = [cell.casefold() for cell in rows[0]]
    others = [i for i in range(widest) if i not in columns and any(any(r[i:][:1]) for r in rows)]
    if not others:
        raise DriverError(f"{path} names no classes; add a 'class' column")
    name_column = headings.index("class") if "class" in headings else others[0]

    ignored = [i for i in others if i != name_column and headings[i:][:1] != ["specimen"]]
    if ignored:
        listed = ", ".join(repr("".join(rows[0][i:][:1])) for i in ignored)
        log.warning("%s: leaving out %s, which is not a wavelength", path, listed)
    if rows[-1][0].casefold() in _FOOTERS:
        log.warning("%s: leaving out the last entry, %r", path, rows.pop()[0])
        places.pop()

    names, values = [], []
    for place, row in zip(places[1:], rows[1:], strict=True):
        cells = row + [""] * (len(headings) - len(row))
        if not cells[name_column] or len(cells) > len(headings):
            raise DriverError(f"{path}, {place}: it needs a class name and one value a heading")
        if row != rows[0]:
            specimen = cells[headings.index("specimen")] if "specimen" in headings else ""
            names.append((_UNIT.sub("", cells[name_column]) or cells[name_column], specimen))
            scale = 100 if _PERCENT.search(cells[name_column]) else 1
            values.append([_number(cells[at], f"{path}, {place}", scale) for at in columns])
    positions = _positions([match[1] for match in columns.values()], str(path))
    unit = next(iter(columns.values()))[2] or ("cm-1" if _WAVENUMBERS.search(rows[0][0]) else "")
    return names, np.array(values), to_nanometres(positions, unit)


def _band_columns(headings: list[str]) -> dict[int, re.Match[str]]:
    matches = {i: match for i, cell in enumerate(headings) if (match := _HEADING.fullmatch(cell))}
    return matches if len(matches) >= max(_MIN_BANDS, len(headings) / 2) else {}


def _positions(texts: list[str], where: str) -> Array:
    """Beside 995, "1,005" is a thousand and five. Beside 0,995 it is not."""
    plain = [text for text in texts if not _THOUSANDS.match(text)]
    grouped = any(" " in text or len(re.findall("[,.]", text)) > 1 for text in texts)
    if grouped or any(_number(text, where) >= 100 for text in plain):
        texts = [_THOUSANDS.sub(r"\1\2", text) for text in texts]
    return np.array([_number(text, where) for text in texts])


def _number(cell: str, where: str, scale: int = 1) -> float:
    if cell.casefold() in _GAPS:
        return math.nan
    try:
        value = float(cell.removesuffix("%").replace(",", ".").replace("\N{MINUS SIGN}", "-"))
    except ValueError:
        raise DriverError(f"{where}: {cell!r} is not a number; correct or empty it") from None
    return value / 100 if cell.endswith("%") else value / scale
