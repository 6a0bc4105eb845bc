"""Opening a cube of any kind."""

import logging
from pathlib import Path

from sorter_drivers.cubes.array_files import ArrayCube, is_array_file
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.header import Header
from sorter_drivers.errors import DriverError

log = logging.getLogger("sorter.drivers")


def open_cube(path: Path, *, salvage: bool = False) -> tuple[Cube | ArrayCube, Header]:
    """A .mat or .npy file gets a header without fields."""
    if not is_array_file(path):
        cube = Cube.open(path, salvage=salvage)
        if cube.header.is_library:
            raise DriverError(f"{path} is a spectral library, not a recording; use --library")
        return cube, cube.header
    array = ArrayCube.open(path)
    message = "%s: taken as %d lines of %d pixels by %d bands; for other axes, use `sorter convert`"
    log.info(message, path, array.lines, array.format.pixels, array.format.bands)
    return array, Header(path, {})
