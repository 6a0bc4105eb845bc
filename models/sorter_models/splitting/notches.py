"""Notches in an outline, and straight cuts between two that face each other.

These part pieces that lie side by side, where the clump is nowhere thinner than they are.
"""

import math

from sorter_models.arrays import Floats
from sorter_models.kernels.compiled import kernel_part
from sorter_models.splitting import regions
from sorter_models.splitting import sheet as sheets
from sorter_models.splitting.basins import new_region
from sorter_models.splitting.brightness import rim_share
from sorter_models.splitting.pieces import USUAL_WAIST, Scale
from sorter_models.splitting.regions import AREA, BOTTOM, LEFT, RIGHT, TOP, compactness, may_be_two
from sorter_models.splitting.sheet import (
    IS_OPEN,
    LAST_COLUMN,
    MARGIN,
    REGIONS,
    ROWS,
    STRIDE,
    Picture,
    Sheet,
    at,
)

_Y, _X, _DEPTH, _INTO_Y, _INTO_X = range(5)
_LEAST_DEPTH, _CUTTING_DEPTH, _DEEP, _SHARP = 0.055, 0.085, 0.11, 0.15
_FACING = 0.5  # the cosine between a cut and the way that a notch points
_TRIES = 4
_LONGEST_RADII, _NEAR_RADII = 3.5, 0.4
_COMPACT, _GAIN = 0.9, 0.015
_FAINT_RIM, _CLEAR_RIM = 0.35, 0.7
_BARRIER = -1


@kernel_part
def is_on_outline(sheet: Sheet, cell: int, first: int, last: int) -> bool:
    """Of the regions `first` to `last`. The row where an open clump is cut off is no outline."""
    piece, stride = sheet.piece, sheet.facts[STRIDE]
    if sheet.facts[IS_OPEN] and cell >= (sheet.facts[ROWS] - MARGIN - 1) * stride:
        return False
    for step in (1, -1, stride, -stride):  # noqa: SIM110 - kernels have no generators
        if not first <= piece[at(cell + step)] <= last:
            return True
    return False


@kernel_part
def is_at_side(sheet: Sheet, cell: int) -> bool:
    """Of the camera's view."""
    facts, column = sheet.facts, cell % sheet.facts[STRIDE]
    return bool(column == facts[LAST_COLUMN] or (column == MARGIN and facts[sheets.LEFT] == 0))


@kernel_part
def count_outer(sheet: Sheet, index: int, notches: Floats, scale: Scale) -> tuple[int, int]:
    """All the notches that do not look across a hole at the region itself, and the deep ones."""
    region, count, deep = sheet.regions[index], 0, 0
    for notch in notches:
        down, aside = -notch[_INTO_Y] / scale.stretch, -notch[_INTO_X] * scale.stretch
        y, x, has_left, is_outer = notch[_Y], notch[_X], False, True
        while region[TOP] <= y <= region[BOTTOM] and region[LEFT] <= x <= region[RIGHT]:
            is_own = sheet.piece[int(y + 0.5) * sheet.facts[STRIDE] + int(x + 0.5)] == index
            is_outer = (down != 0 or aside != 0) and not (has_left and is_own)
            if not is_outer:
                break
            y, x, has_left = y + down, x + aside, has_left or not is_own
        count, deep = count + is_outer, deep + (is_outer and notch[_DEPTH] > _DEEP)
    return count, deep


@kernel_part
def is_near_notch(sheet: Sheet, cell: int, notches: Floats, scale: Scale) -> bool:
    y, x, nearest = cell // sheet.facts[STRIDE], cell % sheet.facts[STRIDE], math.inf
    for notch in notches:
        nearest = min(nearest, _distance(notch, y, x, scale))
    return nearest < _NEAR_RADII * scale.radius + 1


@kernel_part
def notch_at(
    sheet: Sheet, cell: int, first: int, last: int, reach: float, scale: Scale
) -> tuple[float, float, float]:
    """How much more than half of the cells within `reach` are covered, and in which direction.

    The first is 0 at a straight edge, and 0.25 in a right-angled notch.
    """
    stride, rows = sheet.facts[STRIDE], sheet.facts[ROWS]
    tall, wide = max(2, int(reach / scale.stretch + 0.5)), max(2, int(reach * scale.stretch + 0.5))
    row, column = cell // stride, cell % stride
    left, right = max(column - wide, 0), min(column + wide + 1, stride)
    count = sum_y = sum_x = 0
    for y in range(max(row - tall, 0), min(row + tall + 1, rows)):
        cells, in_row = sheet.piece[y * stride + left : y * stride + right], 0
        for x in range(len(cells)):
            inside = (cells[x] >= first) & (cells[x] <= last)
            in_row += inside
            sum_x += inside * x
        count += in_row
        sum_y += in_row * (y - row)
    own_edge = 0.5 / (tall + wide + 1)  # the cell itself lies half a cell within the outline
    depth = count / ((2 * tall + 1) * (2 * wide + 1)) - 0.5 - own_edge
    into_y, into_x = sum_y * scale.stretch, (sum_x + count * (left - column)) / scale.stretch
    length = max(math.sqrt(into_y**2 + into_x**2), 1e-9)
    return depth, into_y / length, into_x / length


@kernel_part
def find_notches(sheet: Sheet, index: int, scale: Scale) -> int:
    """List a region's in `sheet.notches`, and return their number."""
    region, stride, notches, count = sheet.regions[index], sheet.facts[STRIDE], sheet.notches, 0
    reach = 0.45 * min(math.sqrt(region[AREA] / math.pi), scale.radius)
    least = max(_LEAST_DEPTH, 0.55 / (2 * max(2, int(reach + 0.5)) + 1))  # above the grid's steps
    for y in range(int(region[TOP]), int(region[BOTTOM]) + 1):
        for x in range(int(region[LEFT]), int(region[RIGHT]) + 1):
            cell = y * stride + x
            if sheet.piece[at(cell)] != index or not is_on_outline(sheet, cell, index, index):
                continue
            depth, into_y, into_x = notch_at(sheet, cell, index, index, reach, scale)
            if depth < least:
                continue
            slot = count
            for other in range(count):  # one notch shows in several cells
                known = notches[other]
                near = _distance(known, y, x, scale) < reach + 1
                if near and known[_INTO_Y] * into_y + known[_INTO_X] * into_x > 0:
                    slot = other
            if slot < len(notches) and (slot == count or depth > notches[slot, _DEPTH]):
                new, count = notches[slot], max(count, slot + 1)
                new[_Y], new[_X], new[_DEPTH] = y, x, depth
                new[_INTO_Y], new[_INTO_X] = into_y, into_x
    return count


@kernel_part
def cut_between_notches(
    sheet: Sheet, index: int, notches: Floats, picture: Picture, scale: Scale
) -> bool:
    """Try the likeliest cuts of a region. One that holds leaves a new region."""
    ceiling = math.inf
    for _ in range(_TRIES):
        best, one, other = 0.0, 0, 0
        for a in range(len(notches)):
            for b in range(a):
                promise = _promise(notches[a], notches[b], scale)
                if best < promise < ceiling:
                    best, one, other = promise, a, b
        if not best:
            break
        if _cut(sheet, index, notches[one], notches[other], picture, scale):
            return True
        ceiling = best
    return False


@kernel_part
def _distance(notch: Floats, y: float, x: float, scale: Scale) -> float:
    along, across = (y - notch[_Y]) * scale.stretch, (x - notch[_X]) / scale.stretch
    return math.sqrt(along**2 + across**2)


@kernel_part
def _promise(a: Floats, b: Floats, scale: Scale) -> float:
    length = _distance(a, b[_Y], b[_X], scale)
    if min(a[_DEPTH], b[_DEPTH]) < _CUTTING_DEPTH or not 0 < length < _LONGEST_RADII * scale.radius:
        return 0.0
    y, x = (b[_Y] - a[_Y]) * scale.stretch / length, (b[_X] - a[_X]) / scale.stretch / length
    forth, back = y * a[_INTO_Y] + x * a[_INTO_X], -y * b[_INTO_Y] - x * b[_INTO_X]
    if min(forth, back) < _FACING:
        return 0.0
    return float((a[_DEPTH] * forth + b[_DEPTH] * back) / (length + scale.radius))


@kernel_part
def _cut(sheet: Sheet, index: int, a: Floats, b: Floats, picture: Picture, scale: Scale) -> bool:
    piece, stride, queue = sheet.piece, sheet.facts[STRIDE], sheet.integers[0]
    steps, drawn = int(max(abs(b[_Y] - a[_Y]), abs(b[_X] - a[_X]))), 0
    for step in range(steps + 1):
        y, x = a[_Y] + (b[_Y] - a[_Y]) * step / steps, a[_X] + (b[_X] - a[_X]) * step / steps
        cell = int(y + 0.5) * stride + int(x + 0.5)
        if piece[cell] == index:
            piece[cell], queue[drawn] = _BARRIER, cell
            drawn += 1
    new, count = new_region(sheet), drawn
    across = 1 if abs(b[_Y] - a[_Y]) == steps else stride
    seed = queue[drawn // 2] + across
    if drawn > steps and piece[seed] == index:
        piece[seed], queue[count] = new, seed
        count += 1
    whole, part, done = sheet.regions[index], sheet.regions[new], drawn
    while done < count:
        cell, done = queue[done], done + 1
        regions.add_run(part, cell // stride, cell % stride, cell % stride + 1)
        for step in (1, -1, stride, -stride):
            if piece[at(cell + step)] == index:
                piece[at(cell + step)], queue[count] = new, cell + step
                count += 1
    length, depth = _distance(a, b[_Y], b[_X], scale) + 1, min(a[_DEPTH], b[_DEPTH])
    holds = _holds(whole, part, drawn, length, depth, scale)
    side = part[AREA] + drawn / 2
    if not holds and part[AREA] and may_be_two(side, whole[AREA] - side, scale.least_piece):
        rim = rim_share(sheet, queue[:drawn], across, picture, scale)
        holds = _holds_at_rim(whole, part, rim, scale)
    for cell in queue[: drawn if holds else count]:
        piece[cell] = index
    if holds:
        regions.take_out(whole, part)
    else:
        sheet.facts[REGIONS] -= 1
    return holds


@kernel_part
def _holds_at_rim(whole: Floats, part: Floats, rim: float, scale: Scale) -> bool:
    """The less the shapes gain, the more of the cut must follow the rim of an upper piece."""
    if scale.waist < USUAL_WAIST and whole[AREA] <= scale.largest:  # single pieces have lobes
        return False
    gain = regions.gain(whole, part)
    return bool((gain > _GAIN and rim > _FAINT_RIM) or (gain > -_GAIN and rim > _CLEAR_RIM))


@kernel_part
def _holds(
    whole: Floats, part: Floats, drawn: int, length: float, depth: float, scale: Scale
) -> bool:
    smaller = min(part[AREA], whole[AREA] - part[AREA] - drawn) + drawn / 2
    if smaller < scale.crumb + drawn / 2:
        return False
    is_smaller = part[AREA] < whole[AREA] / 2
    if (compactness(part, part, 0.0) if is_smaller else compactness(whole, part, -1.0)) < 0.8:
        return False
    gain = regions.gain(whole, part)
    if whole[AREA] > scale.largest and smaller > 0.35 * scale.typical:
        return bool(gain > _GAIN or (depth > _SHARP and gain > -0.03))
    width = length / (2 * math.sqrt(smaller / math.pi))
    limit = scale.waist if whole[AREA] <= scale.largest else 0.9
    return bool(depth > _SHARP and width < limit and gain > 0)
