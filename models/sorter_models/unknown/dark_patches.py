"""Making goods of patches that are unlike the belt, though the classifier calls them belt.

By its spectrum, such a pixel may also be the blurred edge of a bright piece, or a scratch. Those
are thin. So a patch becomes goods only from the line on in which it has proved to be solid.
"""

import numpy as np

from sorter_models.arrays import Labels
from sorter_models.kernels.compiled import kernel, unchecked
from sorter_models.labels import UNKNOWN

SOLID_LINES, SOLID_PIXELS = 4, 5

_SIDE = SOLID_PIXELS // 2


class DarkPatches:
    """`fill` works ahead of what is kept, so that its outcome can be dropped."""

    def __init__(self, pixels: int) -> None:
        # For each pixel, the lines for which it has been inside a patch.
        self._kept, self._ahead = np.zeros((2, pixels), np.uint8)
        self._candidates = np.zeros(pixels + 2 * _SIDE, np.uint8)
        lines = self._kept[None]
        self._fill = unchecked(_fill, lines, lines, self._kept, self._ahead, self._candidates)

    def fill(self, labels: Labels, unlike: Labels) -> None:
        """Give the belt's pixels in solid patches of `unlike` the label that they have there."""
        self._fill(labels, unlike, self._kept, self._ahead, self._candidates)

    def keep(self) -> None:
        """Keep what `fill` has just found."""
        self._kept, self._ahead = self._ahead, self._kept


@kernel
def _fill(labels: Labels, unlike: Labels, kept: Labels, depths: Labels, padded: Labels) -> None:
    pixels, candidates = len(depths), padded[_SIDE:]
    for pixel in range(pixels):
        depths[pixel] = kept[pixel]
    for line in range(len(labels)):
        own, others, deepest = labels[line], unlike[line], np.uint8(0)
        for pixel in range(pixels):
            # In a colour that no class has, the classifier may scatter goods and belt.
            is_open = (own[pixel] == 0) | (others[pixel] == UNKNOWN)
            candidates[pixel] = is_open & (others[pixel] != 0)
        for pixel in range(pixels):
            is_inside = padded[pixel]
            for step in range(1, SOLID_PIXELS):
                is_inside &= padded[pixel + step]
            goes_on = candidates[pixel] & (depths[pixel] == SOLID_LINES)
            depths[pixel] = SOLID_LINES if goes_on else is_inside * (depths[pixel] + 1)
            deepest = max(deepest, depths[pixel])
        start, is_solid = 0, False
        for pixel in range(pixels + 1 if deepest == SOLID_LINES else 0):
            if candidates[pixel]:
                is_solid |= depths[pixel] == SOLID_LINES
                continue
            for inside in range(start, pixel if is_solid else 0):
                own[inside], depths[inside] = own[inside] or others[inside], SOLID_LINES
            start, is_solid = pixel + 1, False
