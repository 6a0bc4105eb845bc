"""The last resort, for a part of a heap that is too large for one piece and shows no seam."""

import math

from sorter_models.kernels.compiled import kernel_part
from sorter_models.splitting import regions
from sorter_models.splitting.basins import new_region
from sorter_models.splitting.pieces import Scale
from sorter_models.splitting.regions import AREA, BOTTOM, LEFT, MARK, NOTE, RIGHT, TOP, X, Y
from sorter_models.splitting.sheet import REGIONS, STRIDE, Sheet

_ROUNDS = 10


@kernel_part
def part_by_size(sheet: Sheet, index: int, scale: Scale) -> None:
    """k-means on position. A part's centre is kept in its `MARK` and `NOTE`."""
    whole, stride, cells, count = sheet.regions[index], sheet.facts[STRIDE], sheet.integers[0], 0
    for y in range(int(whole[TOP]), int(whole[BOTTOM]) + 1):
        for cell in range(y * stride + int(whole[LEFT]), y * stride + int(whole[RIGHT]) + 1):
            cells[count] = cell
            count += sheet.piece[cell] == index
    first, wanted, farthest = sheet.facts[REGIONS], int(whole[AREA] / scale.typical + 0.5), cells[0]
    for turn in range(wanted + _ROUNDS):
        if turn < wanted:  # each new centre starts where the others are farthest
            part = sheet.regions[new_region(sheet)]
            part[MARK], part[NOTE] = farthest // stride, farthest % stride
        parts, greatest = sheet.regions[first : sheet.facts[REGIONS]], 0.0
        for part in parts:
            y, x = part[MARK], part[NOTE]
            if part[AREA]:
                y, x = part[Y] / part[AREA], part[X] / part[AREA]
            regions.clear(part)
            part[MARK], part[NOTE] = y, x
        for cell in cells[:count]:
            row, column, least, nearest = cell // stride, cell % stride, math.inf, 0
            for number in range(len(parts)):
                along = (row - parts[number, MARK]) * scale.stretch
                across = (column - parts[number, NOTE]) / scale.stretch
                if along * along + across * across < least:
                    least, nearest = along * along + across * across, number
            sheet.piece[cell] = first + nearest
            regions.add_run(parts[nearest], row, column, column + 1)
            if least > greatest:
                greatest, farthest = least, cell
