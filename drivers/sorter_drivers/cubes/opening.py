"""Opening a cube of any kind."""

import logging
from pathlib import Path
from typing import NamedTuple

from sorter_drivers.cubes.array_files import ArrayCube, is_array_file
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.header import Header
from sorter_drivers.envi.sense import check_byte_order, without_dark_lines
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Span

log = logging.getLogger("sorter.drivers")


class Opened(NamedTuple):
    store: Cube | ArrayCube
    header: Header  # without fields, for a .mat, .npy or TIFF file
    dark_lines: Span | None = None  # at the file's end, and no part of `store`


def open_cube(path: Path, *, salvage: bool = False) -> Opened:
    if not is_array_file(path):
        cube = Cube.open(path, salvage=salvage)
        if cube.header.is_library:
            raise DriverError(f"{path} is a spectral library, not a recording; use --library")
        check_byte_order(cube)
        scene, dark_lines = without_dark_lines(cube)
        return Opened(scene, cube.header, dark_lines)
    array = ArrayCube.open(path)
    message = "%s: taken as %d lines of %d pixels by %d bands; for other axes, use `sorter convert`"
    log.info(message, path, array.lines, array.format.pixels, array.format.bands)
    return Opened(array, Header(path, {}))
