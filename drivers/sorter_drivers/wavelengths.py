"""Bringing a file's band positions to nanometres."""

import re
from contextlib import suppress
from pathlib import Path

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array
from sorter_drivers.text import read_text

_NM_PER_UNIT = {"nm": 1, "nano": 1, "um": 1e3, "µm": 1e3, "μm": 1e3, "micro": 1e3, "mm": 1e6}
_LARGEST_MICROMETRES = 30


def to_nanometres(values: Array, unit: str = "") -> Array | None:
    """None where the values are not wavelengths, such as band numbers.

    Without a unit the size decides: no optical camera works under 30 nm or over 30 µm.
    """
    unit = unit.strip().casefold()
    if not ((values > 1e-9) & (values < 1e9)).all():
        return None
    if np.array_equal(values, np.arange(1, len(values) + 1)):
        return None
    if unit.startswith(("wavenumber", "cm-1", "1/cm")):
        return 1e7 / values
    if unit in ("", "unknown", "<unspecified>"):
        unit = "um" if values.max() < _LARGEST_MICROMETRES else "nm"
    factor = next((nm for name, nm in _NM_PER_UNIT.items() if unit.startswith(name)), None)
    return None if factor is None else np.round(values * factor, 6)


def read_wavelengths(path: Path, bands: int) -> Array:
    """From the first column, or the one headed "wavelength". Other rows are titles or comments."""
    values: list[float] = []
    column = 0
    for row in read_text(path, 1 << 20).replace('"', "").splitlines():
        row = re.sub(r"\s*[(\[].*?[)\]]", "", row.strip().lower())  # units in headings
        # A comma is the decimal mark only in a row of digits that has no point.
        decimal_commas = not re.search(r"[.a-z]", row) and row.count(",") <= len(
            re.split(r"[\s;]+", row)
        )
        cells = re.split(r"[\s;,]+", row.replace(",", ".") if decimal_commas else row)
        if not values and row[:1] not in "#;" and (set(cells) & {"wavelength", "wavelengths"}):
            column = next(n for n, cell in enumerate(cells) if cell.startswith("wavelength"))
        with suppress(ValueError, IndexError):
            values.append(float(cells[column]))
    grid = to_nanometres(np.array(values)) if len(values) == bands else None
    if grid is None:
        raise DriverError(
            f"{path} must have a wavelength first in each of {bands} rows, one for each "
            f"band; it has {len(values)} rows that start with a number"
        )
    return grid
