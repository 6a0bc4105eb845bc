"""Libraries of measured, labelled spectra: tables and ENVI spectral libraries."""

import difflib
import logging
import re
import unicodedata
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sorter_drivers.envi.cube import Cube
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import MAX_BANDS, MOST_REFLECTANCE, Array, read_lines
from sorter_drivers.tables.layout import MIN_BANDS
from sorter_drivers.tables.spectra import Names, read_table

log = logging.getLogger("sorter.drivers")

_NOT_SPECTRA = re.compile(r"error|wavelength|resolution|bandpass|wavenumber", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Library:
    """Each class has (spectra, bands), with NaN for a gap. Bands are in the file's order."""

    spectra: dict[str, Array]
    wavelengths_nm: Array | None
    specimens: dict[str, list[str]]  # for each spectrum; those of one specimen are near copies

    @property
    def bands(self) -> int:
        return int(next(iter(self.spectra.values())).shape[1])

    @property
    def peak(self) -> float:
        """Its highest value, but for outliers."""
        everything = np.concatenate(list(self.spectra.values()))
        return float(np.quantile(everything[np.isfinite(everything)], 0.99))

    def as_reflectance(self) -> "Library":
        """With gaps interpolated, and percentages as fractions. Call it before `narrow`."""
        peak = self.peak
        scale = 100 if MOST_REFLECTANCE < peak <= 100 * MOST_REFLECTANCE else 1
        if scale != 1:
            log.warning("the library's values reach %.3g, so they are taken as percent", peak)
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


def read_library(path: Path) -> Library:
    is_envi = path.suffix.lower() in (".sli", ".hdr")
    names, values, wavelengths_nm = _read_envi(path) if is_envi else read_table(path)
    spellings: dict[str, str] = {}
    classes: dict[str, list[Array]] = {}
    specimens: dict[str, list[str]] = {}
    blank = []
    for number, ((name, specimen), spectrum) in enumerate(zip(names, values, strict=True)):
        if np.isfinite(spectrum).sum() >= MIN_BANDS:
            spelling = spellings.setdefault(unicodedata.normalize("NFKC", name).casefold(), name)
            classes.setdefault(spelling, []).append(spectrum)
            specimens.setdefault(spelling, []).append(specimen or f"spectrum {number}")
        else:
            blank.append(name)
    if values.shape[-1] > MAX_BANDS:
        raise DriverError(f"{path} has {values.shape[-1]:,} bands, and the limit is {MAX_BANDS:,}")
    if not classes:
        raise DriverError(f"{path} holds no spectra")
    if blank:
        more = f" and {len(blank) - 1} more" * (len(blank) > 1)
        log.warning("%s: leaving out %r%s, with under %d values", path, blank[0], more, MIN_BANDS)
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
