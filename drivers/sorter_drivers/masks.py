"""Masks: which pixels of a recording belong to which class."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path

import numpy as np

from sorter_drivers.array_files import is_array_file, read_image
from sorter_drivers.envi.cube import Cube
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array, read_lines

_MAX_CLASSES, _MAX_PIXELS = 255, 1 << 28


@dataclass(frozen=True, eq=False)
class Mask:
    """`labels` is uint8 (lines, pixels): 0 is unlabelled, and value n is `names[n - 1]`."""

    labels: Array
    names: tuple[str, ...]


def read_mask(path: Path, names: Mapping[str, str] | None = None) -> Mask:
    """Read an ENVI classification, a PNG, or a .mat or .npy picture.

    `names` gives classes to the values ("2") or colours ("#ff0000") that the file leaves unnamed.
    """
    own: list[str] = []
    if path.suffix.lower() == ".png":
        values, coloured = _read_png(path, by_colour={key[:1] for key in names or {}} == {"#"})
    elif is_array_file(path):
        values, coloured = read_image(path, _check_size), False
    else:
        cube = Cube.open(path)
        if cube.format.bands != 1:
            raise DriverError(f"{path} has {cube.format.bands} bands, and a mask has one")
        _check_size(path, cube.lines * cube.format.pixels)
        values, coloured = read_lines(cube, 0, cube.lines)[:, 0], False
        own = cube.header.items("class names")
    return _name_values(values, str(path), own, names or {}, coloured)


def _check_size(path: Path, pixels: int) -> None:
    if pixels > _MAX_PIXELS:
        raise DriverError(f"{path} has more than the {_MAX_PIXELS:,} pixels of a mask")


def _name_values(
    values: Array, where: str, own: list[str], given: Mapping[str, str], coloured: bool
) -> Mask:
    used = np.union1d(values, [0])
    if used[0] < 0 or not np.isfinite(used[-1]) or (used % 1).any() or len(used) > _MAX_CLASSES + 1:
        raise DriverError(
            f"{where} is not a mask: it has {len(used)} values from {used[0]:g} to {used[-1]:g}, "
            "where each class has one whole number or flat colour; save it without smoothing"
        )
    names = []
    for value in map(int, used[1:]):
        key = f"#{value:06x}" if coloured else str(value)
        if value < len(own):
            names.append(own[value])
        elif key in given:
            names.append(" ".join(given[key].split()))
        elif own or given:
            raise DriverError(f"{where} uses {key}, which has no class name; name it")
        else:
            names.append(key if coloured else f"class {key}")
    return Mask(np.searchsorted(used, values).astype(np.uint8), tuple(names))


def _read_png(path: Path, *, by_colour: bool) -> tuple[Array, bool]:
    """The values, and whether they are 0xRRGGBB colours. Transparent pixels are 0."""
    from PIL.PngImagePlugin import PngImageFile

    with path.open("rb") as file:
        try:
            with PngImageFile(file) as image:
                _check_size(path, image.width * image.height)
                if len(image.getbands()) == 1 and not by_colour:
                    return np.array(image).astype(np.int32), False
                red, green, blue, alpha = np.array(image.convert("RGBA"), np.int32).T.swapaxes(1, 2)
        except (OSError, SyntaxError, ValueError) as error:
            raise DriverError(f"{path} is not a readable PNG; save it again") from error
    if (red == green).all() and (green == blue).all() and not by_colour:
        return red * (alpha > 0), False
    return (red << 16 | green << 8 | blue) * (alpha > 0), True
