"""One colour for each label, the same in every picture."""

import colorsys

import numpy as np

from sorter_models.arrays import Floats

PICTURE_LINES = 2000  # of a recording, at most

_BACKGROUND, _UNKNOWN = "22262b", "ff00ff"
# Okabe and Ito's colours, then Tol's, which colour-blind readers can tell apart.
_FIRST = "0072b2 f0e442 e69f00 d55e00 56b4e9 009e73 cc79a7 bbbbbb 882255 999933 44aa99 332288"


def _palette() -> list[list[int]]:
    colours = [list(bytes.fromhex(code)) for code in (_BACKGROUND, *_FIRST.split())]
    while len(colours) < 255:
        hue, value = len(colours) * 0.618 % 1, 0.95 - 0.2 * (len(colours) % 3)
        colours.append([round(255 * part) for part in colorsys.hsv_to_rgb(hue, 0.6, value)])
    return [*colours, list(bytes.fromhex(_UNKNOWN))]


PALETTE = np.array(_palette(), np.uint8)


def colour_of(label: int) -> str:
    return "#" + bytes(PALETTE[label]).hex()


def false_colour_bands(bands: int, grid_nm: Floats | None) -> list[int]:
    """For red, green and blue: near true colour where the camera sees it, else three far bands."""
    if grid_nm is not None and grid_nm.min() < 480 and grid_nm.max() > 620:
        return [int(np.abs(grid_nm - target).argmin()) for target in (640, 550, 460)]
    return [bands * sixths // 6 for sixths in (5, 3, 1)]
