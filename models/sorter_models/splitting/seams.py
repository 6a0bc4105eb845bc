"""Heaps whose gaps are filled with shadow: pieces are the calm places between edges."""

import math

from sorter_models.arrays import Floats
from sorter_models.kernels.compiled import kernel_part
from sorter_models.labels import BACKGROUND, UNKNOWN
from sorter_models.splitting import basins, regions
from sorter_models.splitting.basins import COST, ENDS, EVIDENCE, LENGTH, ONE, OTHER
from sorter_models.splitting.brightness import brightness_of
from sorter_models.splitting.classes import label_of
from sorter_models.splitting.notches import is_at_side, is_near_notch, is_on_outline
from sorter_models.splitting.pieces import Scale
from sorter_models.splitting.regions import AREA
from sorter_models.splitting.relief import OUTSIDE, blur
from sorter_models.splitting.sheet import (
    CONTACTS,
    MARGIN,
    REGIONS,
    STRIDE,
    Picture,
    Sheet,
    at,
)

# Edges are in shares of the heap's brightness that they gain or lose over a piece's radius.
_LEAST_EDGE, _CLASS_EDGE = 0.25, 1.0
_EDGE_CELLS = 0.02  # the least share of a heap that lies on edges
_NOISE = 2.5  # standard deviations of the noise, which gives edges of about one
_VALLEY = 3.0
_RIM, _STRONGEST = 0.9, 3.0  # times the heap's mean edge
_BLUR_RADII = 0.2
_INNER, _NOTCHED, _SMOOTH = range(3)  # where a border ends
_ONE_PIECE, _PART = (1.1, 0.95, 1.7), 0.35  # of the typical area; the first for each kind of border


@kernel_part
def part_at_seams(
    sheet: Sheet, index: int, notches: Floats, is_scalloped: bool, picture: Picture, scale: Scale
) -> bool:
    """Replace a region by new ones, unless its edges are too faint or do not fit its notches."""
    first, edges, stride = sheet.facts[REGIONS], sheet.heights[2], sheet.facts[STRIDE]
    top, bottom = int(sheet.regions[index, regions.TOP]), int(sheet.regions[index, regions.BOTTOM])
    start, stop = (top - MARGIN) * stride, (bottom + MARGIN + 1) * stride
    mean, least, share = _find_edges(sheet, index, start, stop, picture, scale)
    if share < _EDGE_CELLS:
        return False
    height = sheet.heights[0]
    for cell in range(start, stop):
        height[cell] = -_RIM if edges[cell] < 0 else -min(edges[cell] / mean, _STRONGEST)
    blur(height[start:], sheet.heights[1], stop - start, stride, (_BLUR_RADII * scale.radius) ** 2)
    for cell in range(start, stop):
        if edges[cell] < 0:
            height[cell] = OUTSIDE
        else:
            sheet.piece[cell] = 0
    basins.flood(sheet, top, bottom)
    basins.join_shallow(sheet, 0.002)
    while True:
        borders = sheet.borders[: basins.list_borders(sheet, first)]
        for contact in sheet.contacts[: sheet.facts[CONTACTS]]:
            border = borders[contact[2]]
            border[EVIDENCE] += max(edges[contact[0]], edges[contact[1]])
            is_end = is_on_outline(sheet, contact[0], first, sheet.facts[REGIONS])
            if is_end and not is_at_side(sheet, contact[0]) and border[ENDS] != _SMOOTH:
                border[ENDS] = (
                    _NOTCHED if is_near_notch(sheet, contact[0], notches, scale) else _SMOOTH
                )
        notched = smooth = 0
        for border in borders:
            border[COST] = _cost(border, sheet.regions, least, scale)
            notched, smooth = (
                notched + (border[ENDS] == _NOTCHED),
                smooth + (border[ENDS] == _SMOOTH),
            )
        if not basins.join_cheapest(sheet, borders):
            break
    # The texture of one large piece runs out where its outline is smooth.
    is_heap = len(borders) > 0 and smooth <= (notched + 1 if is_scalloped else notched / 4)
    for region in range(first, sheet.facts[REGIONS]):
        sheet.regions[region, regions.IN_HEAP] = is_heap
        sheet.parent[region] = sheet.parent[region] if is_heap else index
    basins.settle(sheet, first)
    if not is_heap:  # it may be tried after each cut, and must not fill the table
        sheet.facts[REGIONS] = first
    return is_heap


@kernel_part
def _cost(border: Floats, table: Floats, least_edge: float, scale: Scale) -> float:
    one, other = table[int(border[ONE]), AREA], table[int(border[OTHER]), AREA]
    edge, both = border[EVIDENCE] / border[LENGTH], (one + other) / scale.typical
    is_part = min(one, other) < max(_PART * scale.typical, scale.crumb)
    one_piece = _ONE_PIECE[int(border[ENDS])]
    if edge > least_edge and both > one_piece and not is_part:
        return math.inf
    return float((edge + 0.01) * both / one_piece**2 / border[LENGTH])


@kernel_part
def _find_edges(
    sheet: Sheet, index: int, start: int, stop: int, picture: Picture, scale: Scale
) -> tuple[float, float, float]:
    """Fill `heights[2]`, which is negative outside the heap.

    Returns its mean, the least that is not noise, and the share of the cells above that.
    """
    stride, piece = sheet.facts[STRIDE], sheet.piece
    light, edges, labels = sheet.heights[0], sheet.heights[2], sheet.integers[1]
    level = count = total = noise = strong = 0.0
    for y in range(start // stride, stop // stride):
        for x in range(stride):
            cell = at(y * stride + x)
            edges[cell], labels[cell] = -1, BACKGROUND
            if piece[cell] == index:
                edges[cell], light[cell] = 0, brightness_of(sheet, picture, y, x, scale)
                labels[cell] = label_of(sheet, picture, y, x, scale) % UNKNOWN
                level, count = level + abs(light[cell]), count + 1
    unit = scale.radius * count / max(level, 1e-9)
    for cell in range(start, stop):
        if edges[at(cell)] < 0:
            continue
        squares = change = valley = 0.0
        for step, side, length in ((1, stride, 1 / scale.stretch), (stride, 1, scale.stretch)):
            rise = weight = dip = 0.0
            for middle in (cell - side, cell, cell, cell + side):  # as Sobel's filter does
                before, after = at(middle - step), at(middle + step)
                if edges[before] >= 0 and edges[after] >= 0:
                    rise, weight = rise + light[after] - light[before], weight + 2
                before, after = at(middle - 2 * step), at(middle + 2 * step)
                if min(edges[before], edges[after], edges[at(middle)]) >= 0:
                    dip += min(light[before], light[after]) - light[at(middle)]
            valley = max(valley, dip / 8 / length)  # a dark gap is level at its bottom
            squares += (rise / max(weight, 1.0) / length) ** 2
            before, after = at(cell - step), at(cell + step)
            if labels[before] != labels[after] and min(labels[before], labels[after]) != BACKGROUND:
                change = _CLASS_EDGE
        edges[cell] = unit * (math.sqrt(squares) + _VALLEY * valley) + change
        total += edges[cell]
        right, under = at(cell + 1), at(cell + stride)
        if min(edges[right], edges[under], edges[at(cell + stride + 1)]) >= 0:
            twist = light[cell] - light[right] - light[under] + light[at(cell + stride + 1)]
            noise += unit * abs(twist) / 1.6  # for white noise, its mean size is 1.6 deviations
    least = max(_LEAST_EDGE, _NOISE * noise / count)
    for cell in range(start, stop):
        strong += edges[at(cell)] > least
    return total / count, least, strong / count
