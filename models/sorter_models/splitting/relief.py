"""Reliefs whose summits are the middles of pieces. The loops are written to be vectorised."""

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.kernels.compiled import kernel_part
from sorter_models.splitting.pieces import Scale
from sorter_models.splitting.sheet import IS_OPEN, MARGIN, ROWS, STRIDE, Sheet, at

OUTSIDE = np.float32(-1e9)

_UNIT = 64  # of a squared distance of one cell
_FARTHEST_RADII = 6


@kernel_part
def raise_by_distance(sheet: Sheet, scale: Scale) -> None:
    """Each cell's Euclidean distance from the belt, a little smoothed."""
    stride, cover = sheet.facts[STRIDE], sheet.cover
    cells, full = sheet.facts[ROWS] * stride, scale.cell_lines * scale.cell_pixels
    along, squared = sheet.integers[0], sheet.integers[1]
    farthest = np.int32(_FARTHEST_RADII * scale.radius / scale.stretch + 2)
    for cell in range(stride):
        along[cell] = 0
    for row in range(1, sheet.facts[ROWS]):
        above, here = along[(row - 1) * stride :], along[row * stride :]
        covered = cover[row * stride :]
        for x in range(stride):
            here[x] = min(np.int32(above[x] + 1), farthest) if covered[x] == full else 0
    for row in range(sheet.facts[ROWS] - MARGIN - 1 - sheet.facts[IS_OPEN], 0, -1):
        here, below = along[row * stride :], along[(row + 1) * stride :]
        for x in range(stride):
            here[x] = min(here[x], np.int32(below[x] + 1))
    unit_along = np.int32(_UNIT * scale.stretch**2 + 0.5)
    for cell in range(cells):
        squared[cell] = along[cell] = np.int32(np.int32(along[cell] * along[cell]) * unit_along)

    shift, unit_across, greatest = 1, _UNIT / scale.stretch**2, 1 << 30
    while unit_across * shift**2 < greatest:
        greatest = _look_aside(along, squared, cells, shift, int(unit_across * shift**2 + 0.5))
        shift += 1

    height, share = sheet.heights[0], np.float32(1 / full)
    for cell in range(cells):
        distance = np.sqrt(np.float32(squared[cell]) * np.float32(1 / _UNIT))
        height[cell] = max(distance, np.float32(cover[cell]) * share)
    blur(height, sheet.heights[1], cells, stride, (scale.radius / 14) ** 2)
    for cell in range(cells):
        height[cell] = height[cell] if cover[cell] else OUTSIDE


@kernel_part
def _look_aside(along: Integers, squared: Integers, cells: int, shift: int, extra: int) -> int:
    """Shifting the flat image is safe: a row's margin is nearer than anything in the next row."""
    middle, right, greatest = squared[shift:], along[2 * shift :], np.int32(0)
    for cell in range(cells - 2 * shift):
        middle[cell] = min(middle[cell], np.int32(min(along[cell], right[cell]) + extra))
        greatest = max(greatest, middle[cell])
    return int(greatest)


@kernel_part
def blur(image: Floats, spare: Floats, cells: int, stride: int, variance: float) -> None:
    """With binomial filters, at least one. The first and last rows stay as they are."""
    done = 0.0
    while done == 0 or done + 0.25 < variance:
        step = 2 if done and done + 1.75 < variance else 1
        done += step * step / 2
        for source, target, shift in ((image, spare, step), (spare, image, step * stride)):
            middle, after, out = source[shift:], source[2 * shift :], target[shift:]
            for cell in range(cells - 2 * shift):
                total = source[cell] + after[cell] + (middle[cell] + middle[cell])
                out[cell] = np.float32(0.25) * total
            for cell in range(shift):
                target[cell] = source[cell]
                target[at(cells - 1 - cell)] = source[at(cells - 1 - cell)]
