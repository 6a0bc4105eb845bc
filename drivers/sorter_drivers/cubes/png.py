"""The values of a mask that was saved as a PNG."""

import logging
from collections.abc import Callable, Collection
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array

_BLACK, _WHITE = 0, 0xFFFFFF


class Picture(NamedTuple):
    values: Array  # 0 where it is black or transparent
    coloured: bool  # the values are 0xRRGGBB
    palette: dict[str, str]  # the colour of each value that is an index


def read_png(path: Path, keys: Collection[str], check_size: Callable[[Path, int], None]) -> Picture:
    """`keys` are the values or colours that the user has named."""
    from PIL.PngImagePlugin import PngImageFile

    by_colour = {key[:1] for key in keys if key not in ("0", "*")} == {"#"}
    with path.open("rb") as file:
        try:
            with PngImageFile(file) as image:
                check_size(path, image.width * image.height)
                mode, stored = image.mode, np.array(image) if len(image.getbands()) == 1 else None
                if stored is not None and mode != "P" and not by_colour:
                    grey = stored * np.uint8(255 if mode == "1" and "255" in keys else 1)
                    return Picture(grey * (grey != image.info.get("transparency")), False, {})
                rgba = np.array(image.convert("RGBA"))
        except (OSError, SyntaxError, ValueError) as error:
            raise DriverError(f"{path} is not a readable PNG; save it again") from error
    opaque = rgba[..., 3] > 0
    if not opaque.all() and (opaque & ~rgba[..., :3].any(axis=2)).any() and "#000000" not in keys:
        logging.getLogger("sorter.drivers").warning(
            "%s: black is unlabelled, as transparent is; paint that class in another colour", path
        )
    colours = (rgba.view(">u4")[..., 0] >> 8) * opaque
    if stored is not None and not by_colour:
        return _indexed(stored, colours, opaque, keys)
    if not by_colour and (rgba[..., :2] == rgba[..., 1:3]).all():
        return Picture(colours >> 16, False, {})
    return Picture(colours, True, {})


def _indexed(indices: Array, colours: Array, opaque: Array, keys: Collection[str]) -> Picture:
    used, places = np.unique(indices, return_index=True)
    palette = dict(zip(used.tolist(), colours.flat[places].tolist(), strict=True))
    zero = palette.get(0, _BLACK)
    if zero not in (_BLACK, _WHITE) and _BLACK in palette.values():  # an editor has moved black
        return Picture(colours, True, {})
    # Black is a class where it is named, where white is the blank, or where all is black.
    kept = [index for index, colour in palette.items() if colour or str(index) in keys]
    if zero == _BLACK and any(palette.values()):
        opaque = opaque & np.isin(indices, kept)
    named = {str(index): f"#{colour:06x}" for index, colour in palette.items() if colour}
    return Picture(indices * opaque, False, named)
