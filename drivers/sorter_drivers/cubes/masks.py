"""Masks: which pixels of a recording belong to which class."""

import logging
import re
from collections.abc import Mapping
from dataclasses import dataclass, field
from pathlib import Path

import numpy as np

from sorter_drivers.cubes.array_files import is_array_file, read_image
from sorter_drivers.cubes.png import read_png
from sorter_drivers.envi.cube import Cube
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array, read_lines

log = logging.getLogger("sorter.drivers")

_MAX_CLASSES, _MAX_PIXELS = 255, 1 << 28
_UNLABELLED = re.compile(
    r"un(class|label|def|used|known)|none|no ?data|background|masked|class ?0|0?$", re.IGNORECASE
)
_NUMBERED = re.compile(r"(class|cluster|roi) ?#?\d+", re.IGNORECASE)


@dataclass(frozen=True, eq=False)
class Mask:
    """`labels` is uint8 (lines, pixels): 0 is unlabelled, and value n is `names[n - 1]`."""

    labels: Array
    names: tuple[str, ...]
    colours: dict[str, str] = field(default_factory=dict)  # of a palette, with their classes
    palette: dict[str, str] = field(default_factory=dict)  # the colour of each class's number


def read_mask(path: Path, names: Mapping[str, str] | None = None) -> Mask:
    """Read an ENVI classification, a PNG, or a .mat or .npy picture.

    `names` gives classes to the values ("2") or colours ("#ff0000") that the file leaves unnamed.
    """
    own: list[str] = []
    palette: dict[str, str] = {}
    names, coloured = names or {}, False
    if path.suffix.lower() == ".png":
        values, coloured, palette = read_png(path, names.keys(), _check_size)
    elif is_array_file(path):
        values = read_image(path, _check_size)
    else:
        cube = Cube.open(path)
        if cube.format.bands != 1:
            raise DriverError(f"{path} has {cube.format.bands} bands, and a mask has one")
        _check_size(path, cube.lines * cube.format.pixels)
        values = read_lines(cube, 0, cube.lines)[:, 0]
        own = cube.header.items("class names")
    labels, named = _name_values(values, str(path), own, names, coloured)
    palette = {key: palette[key] for key in named if key in palette}
    colours = {colour: named[key] for key, colour in palette.items()}
    return Mask(labels, tuple(named.values()), colours, palette)


def _check_size(path: Path, pixels: int) -> None:
    if pixels > _MAX_PIXELS:
        raise DriverError(f"{path} has more than the {_MAX_PIXELS:,} pixels of a mask")


def _name_values(
    values: Array, where: str, own: list[str], given: Mapping[str, str], coloured: bool
) -> tuple[Array, dict[str, str]]:
    """The labels, and the key and name of each from 1."""
    used = np.union1d(values, [0])
    if used[0] < 0 or np.isnan(used[-1]):
        raise DriverError(f"{where} has negative or missing values; use 0 for unlabelled pixels")
    if np.isinf(used[-1]) or (used % 1).any() or len(used) > _MAX_CLASSES + 1:
        raise DriverError(
            f"{where} is not a mask: it has {len(used)} values up to {used[-1]:g}, "
            "where each class has one whole number or flat colour; save it without smoothing"
        )
    keys = {value: f"#{value:06x}" if coloured else str(value) for value in map(int, used)}
    zero = next((key for key in ("0", "#000000") if key in given), None)
    names = {zero: " ".join(given[zero].split())} if zero and not values.all() else {}
    if own and not zero and not _UNLABELLED.match(own[0]) and not values.all():
        message = "%s calls 0 %r, but 0 is unlabelled; to use it, give --mask-names '0=%s'"
        log.warning(message, where, own[0], own[0])
    first = len(names)
    for value, key in list(keys.items())[1:]:
        if value < len(own) and not (key in given and _NUMBERED.fullmatch(own[value])):
            names[key] = own[value]
        elif key in given:
            names[key] = " ".join(given[key].split())
        elif own or given.keys() - {zero}:
            raise DriverError(f"{where} uses {key}, which has no class name; name it")
        else:
            names[key] = key if coloured else f"class {key}"
    if len(names) > _MAX_CLASSES:
        raise DriverError(f"{where} has more than {_MAX_CLASSES} classes")
    return (first + np.searchsorted(used, values)).astype(np.uint8), names
