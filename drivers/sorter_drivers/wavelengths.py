"""Bringing a file's band positions to nanometres."""

import logging
import re

import numpy as np

from sorter_drivers.lines import Array

log = logging.getLogger("sorter.drivers")

PER_CM = r"cm\^?[-⁻][1¹]|1/cm"

_WAVENUMBERS = rf"wave ?number|wellenzahl|{PER_CM}"
_MICROMETRES = r"[uµμ]m\b|micro"
_NM_PER_UNIT = {
    "nm|nano": 1,
    _MICROMETRES: 1e3,
    r"mm\b|milli": 1e6,
    r"m\b|met(er|re)": 1e9,
    r"angstr|å": 0.1,
}
_NO_UNITS = ("", "none", "unknown", "<unspecified>")
_LARGEST_MICROMETRES = 30
_SURELY_NM = 3000  # wavenumbers of the near and the mid infrared go on from here
_SHORTEST_NM, _LONGEST_NM = 100, 3e5  # beyond any camera or spectrometer


def unit_in(heading: str) -> str:
    """The unit of a heading such as "Wavelength (nm)", or ""."""
    found = re.search(rf"{_WAVENUMBERS}|\b[nuµμ]m\b", heading, re.IGNORECASE)
    return found[0] if found else ""


def to_nanometres(values: Array, unit: str, where: object) -> Array | None:
    """None where the values are not wavelengths, such as band numbers.

    Without a unit the size decides: no optical camera works under 30 nm or over 30 µm.
    """
    unit = (unit_in(unit) or unit).strip(" \"'").casefold()
    numbered = are_band_numbers(values) and (values[0] <= 1 or not re.match(_MICROMETRES, unit))
    if unit == "index" or numbered or not values.any():
        return None
    by_size = 1e3 if values.max() < _LARGEST_MICROMETRES else 1
    stated = next((nm for name, nm in _NM_PER_UNIT.items() if re.match(name, unit)), None)
    with np.errstate(all="ignore"):
        if re.match(_WAVENUMBERS, unit):
            readings = [1e7 / (values * by_size)]  # "9.000" has a mark between the thousands
        elif stated or unit in _NO_UNITS:
            readings = [np.round(values * factor, 6) for factor in (stated or by_size, by_size)]
        else:
            readings = []
    for number, grid in enumerate(readings):
        if ((grid >= _SHORTEST_NM) & (grid <= _LONGEST_NM)).all():
            if number:
                message = "%s: its wavelengths cannot be in %s; taking them as %g to %g nm"
                log.warning(message, where, unit, grid[0], grid[-1])
            elif unit in _NO_UNITS and values.max() > _SURELY_NM:
                message = "%s: taking %g to %g as nm; if they are wavenumbers, give the unit cm-1"
                log.warning(message, where, grid[0], grid[-1])
            return grid
    message = "%s: %g to %g %s are not wavelengths of light; bands are matched by their number"
    log.warning(message, where, values.min(), values.max(), unit or "without a unit")
    return None


def are_band_numbers(values: Array) -> bool:
    counting = values[0] + np.arange(len(values))
    return values[0] in range(_LARGEST_MICROMETRES) and np.array_equal(values, counting)
