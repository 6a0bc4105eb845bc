"""The watershed: regions around the summits of a relief, their borders, and joining them."""

import math
from typing import Any

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.kernels.compiled import kernel_part
from sorter_models.kernels.unions import find_root
from sorter_models.splitting import regions
from sorter_models.splitting.regions import AREA, MARK, NOTE, PEAK
from sorter_models.splitting.relief import OUTSIDE
from sorter_models.splitting.sheet import CONTACTS, MARGIN, REGIONS, ROWS, STRIDE, Sheet, at

# Of a border. Joining across it has a cost, which is infinite where it is to stay.
ONE, OTHER, NEXT, SADDLE, LENGTH, EVIDENCE, ENDS, COST = range(8)

_MUCH_SMALLER = 0.25


@kernel_part
def new_region(sheet: Sheet) -> int:
    index: int = sheet.facts[REGIONS]
    sheet.facts[REGIONS] += 1
    regions.clear(sheet.regions[index])
    sheet.parent[index] = index
    return index


@kernel_part
def flood(sheet: Sheet, top: int, bottom: int) -> None:
    """Give the relief's cells in these rows, whose `piece` must be 0, a region for each summit."""
    stride, height, piece = sheet.facts[STRIDE], sheet.heights[0], sheet.piece
    first, steps = sheet.facts[REGIONS], sheet.integers[0]
    start, stop = top * stride, (bottom + 1) * stride
    _point_uphill(height, steps, start, stop, stride)
    for cell in range(start, stop):
        if height[at(cell)] == OUTSIDE or piece[at(cell)]:
            continue
        end = cell
        while steps[at(end)] and not piece[at(end)]:
            end += steps[at(end)]
        if not piece[at(end)]:
            piece[end] = new_region(sheet)
            sheet.regions[piece[end], PEAK] = height[end]
        walker = cell
        while walker != end:
            piece[at(walker)] = piece[at(end)]
            walker += steps[at(walker)]
    survey(sheet, first, top, bottom)


@kernel_part
def _point_uphill(height: Floats, steps: Integers, start: int, stop: int, stride: int) -> None:
    """On level ground a cell points to a later one, so that no path runs in a circle."""
    above, level = height[start - stride - 1 :], height[start - 1 :]
    below, out = height[start + stride - 1 :], steps[start:]
    slant, row = np.float32(math.sqrt(0.5)), np.int32(stride)
    for cell in range(stop - start):
        here, best, step = level[cell + 1], np.float32(0), np.int32(0)
        best, step = _steeper(level[cell] - here, -1, best, step)
        best, step = _steeper((above[cell] - here) * slant, -row - 1, best, step)
        best, step = _steeper(above[cell + 1] - here, -row, best, step)
        best, step = _steeper((above[cell + 2] - here) * slant, 1 - row, best, step)
        best = best if step else np.float32(-1e-30)
        best, step = _steeper(level[cell + 2] - here, 1, best, step)
        best, step = _steeper(below[cell + 1] - here, row, best, step)
        best, step = _steeper((below[cell] - here) * slant, row - 1, best, step)
        out[cell] = _steeper((below[cell + 2] - here) * slant, row + 1, best, step)[1]


@kernel_part
def _steeper(slope: Any, offset: Any, best: Any, step: Any) -> tuple[Any, Any]:
    return (slope, np.int32(offset)) if slope > best else (best, np.int32(step))


@kernel_part
def survey(sheet: Sheet, first: int, top: int, bottom: int) -> None:
    """Add up the regions from `first` on, and list where they touch."""
    stride, piece, contacts, count = sheet.facts[STRIDE], sheet.piece, sheet.contacts, 0
    several = sheet.facts[REGIONS] > first + 1
    for row in range(top, bottom + 1):
        origin, x = row * stride, MARGIN
        while x < stride - MARGIN:
            start, own = x, piece[at(origin + x)]
            while x < stride - MARGIN and piece[at(origin + x)] == own:
                x += 1
            if own < first:
                continue
            regions.add_run(sheet.regions[own], row, start, x)
            if piece[at(origin + x)] >= first:
                contacts[count, 0], contacts[count, 1] = origin + x - 1, origin + x
                count += 1
            for under in range(start - 1, x + 1 if several else 0):
                other = piece[at(origin + stride + under)]
                if other != own and other >= first:
                    contacts[count, 0] = origin + min(max(under, start), x - 1)
                    contacts[count, 1] = origin + stride + under
                    count += 1
    sheet.facts[CONTACTS] = count


@kernel_part
def join(sheet: Sheet, one: int, other: int) -> None:
    one, other = find_root(sheet.parent, one), find_root(sheet.parent, other)
    if one != other:
        sheet.parent[max(one, other)] = min(one, other)
        regions.add(sheet.regions[min(one, other)], sheet.regions[max(one, other)])


@kernel_part
def join_shallow(sheet: Sheet, depth: float) -> None:
    """Join each region whose summit rises less than `depth` above a pass to a neighbour."""
    for contact in sheet.contacts[: sheet.facts[CONTACTS]]:
        one = find_root(sheet.parent, sheet.piece[contact[0]])
        other = find_root(sheet.parent, sheet.piece[contact[1]])
        saddle = min(sheet.heights[0, contact[0]], sheet.heights[0, contact[1]])
        if min(sheet.regions[one, PEAK], sheet.regions[other, PEAK]) - saddle < depth:
            join(sheet, one, other)


@kernel_part
def list_borders(sheet: Sheet, first: int) -> int:
    """Count those of the regions from `first` on. Contacts that now lie within one are dropped."""
    table, borders, kept, count = sheet.regions, sheet.borders, 0, 0
    for region in table[first : sheet.facts[REGIONS]]:
        region[MARK] = -1  # the head of a list of its borders
    for index in range(sheet.facts[CONTACTS]):
        cell, beside = sheet.contacts[index, 0], sheet.contacts[index, 1]
        a = find_root(sheet.parent, sheet.piece[cell])
        b = find_root(sheet.parent, sheet.piece[beside])
        if a == b:
            continue
        one, other = max(a, b), min(a, b)
        found = int(table[one, MARK])
        while found >= 0 and borders[found, OTHER] != other:
            found = int(borders[found, NEXT])
        if found < 0:
            found, count = count, count + 1
            new = borders[found]
            new[ONE], new[OTHER], new[NEXT], table[one, MARK] = one, other, table[one, MARK], found
            new[SADDLE], new[LENGTH], new[EVIDENCE], new[ENDS] = OUTSIDE, 0, 0, 0
        saddle = min(sheet.heights[0, cell], sheet.heights[0, beside])
        borders[found, SADDLE] = max(borders[found, SADDLE], saddle)
        borders[found, LENGTH] += 1
        contact = sheet.contacts[kept]
        contact[0], contact[1], contact[2] = cell, beside, found
        kept += 1
    sheet.facts[CONTACTS] = kept
    return count


@kernel_part
def join_cheapest(sheet: Sheet, borders: Floats) -> bool:
    """Join the regions that are each other's cheapest. False when every border is to stay."""
    table, joined = sheet.regions, False
    for border in borders:
        for side in (ONE, OTHER):
            table[int(border[side]), MARK], table[int(border[side]), NOTE] = math.inf, 0
    for border in borders:
        for side in (ONE, OTHER):
            table[int(border[side]), MARK] = min(table[int(border[side]), MARK], border[COST])
    for border in borders:
        small, large = table[int(border[ONE])], table[int(border[OTHER])]
        if small[AREA] > large[AREA]:
            small, large = large, small
        if border[COST] == math.inf or border[COST] > small[MARK] or small[NOTE]:
            continue
        mutual = border[COST] == large[MARK] and not large[NOTE]
        if mutual or small[AREA] < _MUCH_SMALLER * large[AREA]:  # many crumbs take one round
            join(sheet, int(border[ONE]), int(border[OTHER]))
            small[NOTE] = large[NOTE] = joined = True
    return joined


@kernel_part
def settle(sheet: Sheet, first: int) -> None:
    """Write the joined regions into the cells."""
    parent, piece, changed = sheet.parent, sheet.piece, False
    for region in range(first, sheet.facts[REGIONS]):
        parent[region] = parent[parent[region]]  # a root is lower than its members
        changed = changed or parent[region] != region
    for cell in range(sheet.facts[ROWS] * sheet.facts[STRIDE] if changed else 0):
        piece[cell] = parent[at(piece[cell])]
