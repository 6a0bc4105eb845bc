"""Libraries of measured, labelled spectra: tables and ENVI spectral libraries."""

import difflib
import logging
import os
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, field, replace
from functools import cached_property
from pathlib import Path

import numpy as np

from sorter_drivers.envi.cube import Cube
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import MAX_BANDS, MOST_REFLECTANCE, Array, read_lines
from sorter_drivers.tables import quantities
from sorter_drivers.tables.positions import MIN_BANDS
from sorter_drivers.tables.spectra import Spectra, read_table
from sorter_drivers.tables.table import Table

log = logging.getLogger("sorter.drivers")

NO_CLASS = ""
TABLE_SUFFIXES = (".csv", ".tsv", ".txt", ".xlsx", ".xlsm", ".xls", ".ods")

_MANY_NEGATIVE, _BLACK = 0.25, 0.001
_ENVI_SUFFIXES = (".sli", ".hdr")
_NOT_SPECTRA = re.compile(r"error|wavelength|resolution|bandpass|wavenumber", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Library:
    """Each class has (spectra, bands), with NaN for a gap. Bands are in the file's order."""

    spectra: dict[str, Array]
    wavelengths_nm: Array | None
    specimens: dict[str, list[str]]  # for each spectrum; those of one specimen are near copies
    quantity: str | None = None  # that its file stated
    read_as: str = ""
    results: dict[str, dict[str, Array]] = field(default_factory=dict)  # by value, then by class
    headings: Sequence[str] = ()  # of the columns that are no bands
    names_specimens: bool = False  # else they are named by their places

    @property
    def has_classes(self) -> bool:
        return NO_CLASS not in self.spectra

    @property
    def bands(self) -> int:
        return int(next(iter(self.spectra.values())).shape[1])

    @cached_property
    def peak(self) -> float:
        """Its highest value, but for outliers."""
        everything = np.concatenate(list(self.spectra.values()))
        return float(np.quantile(everything[np.isfinite(everything)], 0.99))

    def as_reflectance(self) -> "Library":
        """With gaps interpolated, and percentages as fractions. Call it before `narrow`."""
        scale = 100 if not self.quantity and _quantity_of(self.peak) == "percent" else 1
        if scale != 1:
            log.warning("the library's values reach %.3g, so they are taken as percent", self.peak)
        grid = np.arange(self.bands) if self.wavelengths_nm is None else self.wavelengths_nm
        order = np.argsort(grid, kind="stable")

        def filled(spectrum: Array) -> Array:
            known = order[np.isfinite(spectrum[order])]
            bridged = np.interp(grid, grid[known], spectrum[known])
            return np.where(np.isfinite(spectrum), spectrum, bridged) / scale

        spectra = {name: np.array([*map(filled, rows)]) for name, rows in self.spectra.items()}
        return replace(self, spectra=spectra)

    def narrow(self, wanted: Sequence[str]) -> "Library":
        names = {name.casefold(): name for name in self.spectra}
        wanted = wanted.split(",") if isinstance(wanted, str) else wanted
        chosen = [name.strip().casefold() for name in wanted]
        for name in chosen:
            if name not in names:
                near = difflib.get_close_matches(name, names) or list(names)[:12]
                listed = ", ".join(names[key] for key in near)
                raise DriverError(f"the library has no class {name!r}; it has {listed}")
        spectra = {names[name]: self.spectra[names[name]] for name in chosen}
        return replace(self, spectra=spectra)


def is_library(path: Path) -> bool:
    suffix = path.suffix.lower()
    return suffix in TABLE_SUFFIXES or (
        suffix in _ENVI_SUFFIXES and Cube.open(path).header.is_library
    )


def read_library(
    path: str | os.PathLike[str], wanted: Sequence[str] = (), *, needs_classes: bool = True
) -> Library:
    """`path` may be a `Table`. One that has a column of the `wanted` values needs no classes."""
    (table := path if isinstance(path, Table) else Table(path)).check()
    is_envi = Path(path).suffix.lower() in _ENVI_SUFFIXES
    read = _read_envi(table) if is_envi else read_table(table, wanted, needs_classes=needs_classes)
    names, values, wavelengths_nm, quantity, read_as = read[:5]
    spellings: dict[str, str] = {}
    classes: dict[str, list[int]] = {}
    specimens: dict[str, list[str]] = {}
    blank = []
    for number, ((name, specimen), spectrum) in enumerate(zip(names, values, strict=True)):
        if np.isfinite(spectrum).sum() >= MIN_BANDS:
            spelling = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)
            classes.setdefault(spelling, []).append(number)
            specimens.setdefault(spelling, []).append(
                specimen or (f"spectrum {number}" if name else read.places[number])
            )
        else:
            blank.append(name or specimen or read.places[number])
    if values.shape[-1] > MAX_BANDS:
        raise DriverError(f"{path} has {values.shape[-1]:,} bands, and the limit is {MAX_BANDS:,}")
    if not classes:
        raise DriverError(f"{path} holds no spectra")
    if blank:
        more = f" and {len(blank) - 1} more" * (len(blank) > 1)
        log.warning("%s: leaving out %r%s, with under %d values", path, blank[0], more, MIN_BANDS)
    spectra = {name: values[rows] for name, rows in classes.items()}
    results = {
        value: {name: column[rows] for name, rows in classes.items()}
        for value, column in read.results.items()
    }
    about = (results, read.headings, any(specimen for _, specimen in names))
    library = Library(spectra, wavelengths_nm, specimens, quantity, "", *about)
    _check_sense(table, library)
    read_as += "; no wavelengths" * (wavelengths_nm is None)
    return replace(
        library, read_as=f"{read_as}; values as {quantity or _quantity_of(library.peak)}"
    )


def _quantity_of(peak: float) -> str:
    sizes = {"reflectance": MOST_REFLECTANCE, "percent": 100 * MOST_REFLECTANCE}
    return next((name for name, most in sizes.items() if peak <= most), "counts")


def _check_sense(table: Table, library: Library) -> None:
    peak, values = library.peak, np.concatenate([*library.spectra.values()])
    if library.quantity in ("reflectance", "percent") and peak > MOST_REFLECTANCE:
        log.warning("%s: as %s it reaches %.3g times white", table, library.quantity, peak)
    elif (negative := np.mean(values < 0)) > _MANY_NEGATIVE:
        message = "%s: %.0f%% of its values are negative; were they preprocessed already?"
        log.warning(message, table, 100 * negative)
    elif peak < _BLACK:
        log.warning("%s: no value is over %.2g; were they scaled twice?", table, peak)


def _read_envi(table: Table) -> Spectra:
    """A spectrum's class is the first word of its name, and its specimen the second up to a dot."""
    cube = Cube.open(path := Path(table))
    if table.layout or table.class_column or table.decimal:
        raise DriverError(f"{path} is no table; of the tables' options it takes only --quantity")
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
    quantity = quantities.stated_quantity(table, cube.header.items("z plot titles")[1:])
    values = values[kept] / (100 if quantity == "percent" else 1)
    return Spectra(
        [(first, second.partition(".")[0]) for first, second, *_ in words],
        quantities.from_absorbance(table, values) if quantity == "absorbance" else values,
        cube.header.wavelengths_nm,
        quantity,
        f"{len(kept):,} spectra of an ENVI library; classes from the first word of their names",
        {},
        [],
        [],
    )
