"""Whether a data file holds what its header says."""

import logging
from dataclasses import replace

import numpy as np

from sorter_drivers.envi.cube import Cube
from sorter_drivers.lines import Array, Span, read_lines

log = logging.getLogger("sorter.drivers")

DARK_START = "autodarkstartline"

ABSURD = 1e15
_CLEARLY_MORE, _SMOOTHER, _FEWEST_VALUES = 0.3, 16, 200


def check_byte_order(cube: Cube) -> None:
    """Bytes in the wrong order make floats absurd, and counts noise."""
    header = cube.header
    if header.dtype.itemsize == 1 or header.is_classification:
        return
    order = 1 - header.integer("byte order", 0, default=0)
    other = replace(header, fields={**header.fields, "byte order": str(order)})
    with np.errstate(all="ignore"):
        line, swapped = _middle_line(cube), _middle_line(replace(cube, header=other))
    if header.dtype.kind == "f":
        sane = _sane_share(swapped)
        is_better = sane > max(
            _sane_share(line) + _CLEARLY_MORE, 0.9 * np.count_nonzero(swapped) / swapped.size
        )
    else:  # 8 bits may be stored in the high byte
        has_low_bytes = line.size >= _FEWEST_VALUES and np.ptp(line % 256) > 0
        is_better = bool(has_low_bytes and _SMOOTHER * _step(swapped) < _step(line))
    if is_better:
        raise header.error(
            f"its values make sense only with their bytes the other way round; set "
            f"'byte order = {order}'"
        )


def without_dark_lines(cube: Cube) -> tuple[Cube, Span | None]:
    """Specim's AISA cameras close their shutter for the last lines of each file."""
    start = cube.header.integer(DARK_START, -1, default=0)
    if not 0 < start < cube.lines:
        return cube, None
    dark = Span(cube, start, cube.lines - start)
    places = np.linspace(0, start - 1, 5, dtype=int).tolist()
    levels = [read_lines(cube, line, 1).mean(dtype=float) for line in places]
    if _middle_line(dark).mean() > 1.02 * min(levels):
        message = "%s: the lines from its '%s' on are not dark, so they are kept"
        log.warning(message, cube.header.path, DARK_START)
        return cube, None
    return replace(cube, lines=start), dark


def _middle_line(store: Cube | Span) -> Array:
    line: Array = read_lines(store, store.lines // 2, 1)[0].astype(float)
    return line


def _sane_share(line: Array) -> float:
    return float(np.mean((np.abs(line) < ABSURD) & (np.abs(line) > 1 / ABSURD)))


def _step(line: Array) -> float:
    """The mean between neighbours, along the smoother axis."""
    steps = [np.abs(np.diff(line, axis=axis)).mean() for axis in (0, 1) if line.shape[axis] > 1]
    return float(min(steps))
