"""Opening a cube of any kind."""

import logging
from pathlib import Path

from sorter_drivers.array_files import ArrayCube, is_array_file
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.header import Header

log = logging.getLogger("sorter.drivers")


def open_cube(path: Path) -> tuple[Cube | ArrayCube, Header]:
    """A .mat or .npy file gets a header without fields."""
    if not is_array_file(path):
        return (cube := Cube.open(path)), cube.header
    array = ArrayCube.open(path)
    message = "%s: taken as %d lines of %d pixels by %d bands; for other axes, use `sorter convert`"
    log.info(message, path, array.lines, array.format.pixels, array.format.bands)
    return array, Header(path, {})
