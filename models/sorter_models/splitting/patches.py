"""Pieces of different classes that lie on each other: each class's patch is divided by itself.

A gap is drawn between the patches, so that the other steps see the outline that the heap hides.
"""

import math

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.kernels.compiled import kernel_part
from sorter_models.labels import BACKGROUND, UNKNOWN
from sorter_models.splitting import basins
from sorter_models.splitting.basins import COST, ENDS, EVIDENCE, LENGTH, ONE, OTHER, SADDLE
from sorter_models.splitting.brightness import has_kink
from sorter_models.splitting.classes import label_of
from sorter_models.splitting.notches import is_on_outline, notch_at
from sorter_models.splitting.pieces import Scale
from sorter_models.splitting.regions import AREA, PEAK, compactness
from sorter_models.splitting.sheet import (
    CONTACTS,
    MARGIN,
    REGIONS,
    ROWS,
    STRIDE,
    Picture,
    Sheet,
    at,
)

_LABELS = UNKNOWN + 1
_DEPTHS = SADDLE  # of a border: the sum of the notches' depths at its `ENDS`
_NOTCH, _DEEP, _NOTCH_RADII = 0.06, 0.1, 0.35
_COMPACT, _ROUNDED = 0.9, 0.96
_GAIN, _LOSS = 0.03, -0.03  # in compactness; a piece loses it when a spot is taken out
_OVER_VEINS = 0.5  # of the typical area
_SOLID = 0.75  # of the least area, which must be one patch
_GIANT = 2  # times the largest piece


@kernel_part
def find_patches(sheet: Sheet, picture: Picture, scale: Scale) -> bool:
    """Number them in `sheet.patch`, and say whether there are several."""
    if not _read_labels(sheet, picture, scale):
        return False
    _connect(sheet)
    borders = sheet.borders[: basins.list_borders(sheet, 1)]
    while len(borders):
        _examine(sheet, borders, picture, scale)
        for border in borders:
            border[COST] = _cost(sheet, border, scale)
        if not basins.join_cheapest(sheet, borders):
            break
        borders = sheet.borders[: basins.list_borders(sheet, 1)]
    basins.settle(sheet, 1)
    for cell in range(sheet.facts[ROWS] * sheet.facts[STRIDE]):
        sheet.patch[cell], sheet.piece[cell] = sheet.piece[cell], 0
    sheet.facts[REGIONS] = 1
    return len(borders) > 0


@kernel_part
def open_gaps(sheet: Sheet) -> None:
    """Uncover each cell that another patch follows, in its row or in the next."""
    patch, stride = sheet.patch, sheet.facts[STRIDE]
    for cell in range(MARGIN * stride, (sheet.facts[ROWS] - MARGIN) * stride):
        own = patch[at(cell)]
        if not own:
            continue
        for other in (cell + 1, cell + stride - 1, cell + stride, cell + stride + 1):
            if patch[at(other)] and patch[at(other)] != own:
                sheet.cover[cell] = 0


@kernel_part
def close_gaps(sheet: Sheet) -> None:
    """A gap's cell joins a piece beside it, of its own patch if there is one."""
    patch, piece, stride = sheet.patch, sheet.piece, sheet.facts[STRIDE]
    # Backwards, so that the cell for which it was uncovered has a piece by now.
    for cell in range((sheet.facts[ROWS] - MARGIN) * stride, MARGIN * stride, -1):
        if not patch[at(cell)] or piece[at(cell)]:
            continue
        for step in (-stride, -1, -stride - 1, 1 - stride, 1, stride, stride - 1, stride + 1):
            if piece[cell + step]:
                piece[cell] = piece[cell + step]
                if patch[cell + step] == patch[cell]:
                    break


@kernel_part
def _read_labels(sheet: Sheet, picture: Picture, scale: Scale) -> bool:
    """Into `integers[0]`. Says whether two classes have enough cells for a piece each."""
    stride, labels, counts = sheet.facts[STRIDE], sheet.integers[0], sheet.counts
    counts[:] = 0
    for y in range(sheet.facts[ROWS]):
        for x in range(stride):
            cell = at(y * stride + x)
            labels[cell] = BACKGROUND
            if sheet.cover[cell]:
                labels[cell] = label = label_of(sheet, picture, y, x, scale)
                counts[label] += 1
    classes = 0
    for label in range(BACKGROUND + 1, _LABELS):
        classes += counts[label] >= sheet.least_patches[label]
    return classes > 1


@kernel_part
def _connect(sheet: Sheet) -> None:
    """Make a region of each patch, and list where they touch."""
    stride, piece, labels = sheet.facts[STRIDE], sheet.piece, sheet.integers[1]
    top, bottom = MARGIN, sheet.facts[ROWS] - MARGIN - 1
    for cell in range(top * stride, (bottom + 1) * stride):
        if not sheet.cover[at(cell)]:
            continue
        left, above = at(cell - 1), at(cell - stride)
        labels[cell] = label = _commonest_around(sheet.integers[0], cell, stride)
        own = piece[left] if piece[left] and labels[left] == label else 0
        if piece[above] and labels[above] == label:
            if own and own != piece[above]:
                basins.join(sheet, own, piece[above])
            own = piece[above]
        if not own:
            own = basins.new_region(sheet)
            sheet.regions[own, PEAK] = label
        piece[cell] = own
    basins.settle(sheet, 1)
    basins.survey(sheet, 1, top, bottom)
    # Joining keeps the greater `PEAK`, so a region has the label of its largest patch.
    for region in sheet.regions[1 : sheet.facts[REGIONS]]:
        region[PEAK] += _LABELS * region[AREA]


@kernel_part
def _commonest_around(labels: Integers, cell: int, stride: int) -> int:
    """Stray labels, and the thin rims where two materials mix, make no patch."""
    own: int = labels[at(cell)]
    if own == labels[at(cell - 1)] == labels[at(cell + 1)] == labels[at(cell - stride)] != 0:
        return own
    best, most = own, 0
    for step in (0, -1, 1, -stride, stride):
        label, count = labels[at(cell + step)], 0
        if label == BACKGROUND or (most and label == best):
            continue
        for row in (cell - stride, cell, cell + stride):
            for other in range(row - 1, row + 2):
                count += labels[at(other)] == label
        if count > most:
            best, most = label, count
    return best


@kernel_part
def _label(region: Floats) -> int:
    return int(region[PEAK]) % _LABELS


@kernel_part
def _is_sizable(sheet: Sheet, index: float) -> bool:
    """Specks that have been joined do not add up to a piece."""
    region = sheet.regions[int(index)]
    least = sheet.least_patches[_label(region)]
    return bool(region[AREA] >= least and region[PEAK] // _LABELS >= _SOLID * least)


@kernel_part
def _examine(sheet: Sheet, borders: Floats, picture: Picture, scale: Scale) -> None:
    """Count each border's kinks in `EVIDENCE`, and measure the notches where it meets the belt."""
    last, reach = sheet.facts[REGIONS], _NOTCH_RADII * scale.radius
    for border in borders:
        border[_DEPTHS] = 0
    for contact in sheet.contacts[: sheet.facts[CONTACTS]]:
        border, cell, step = borders[contact[2]], np.int64(contact[0]), contact[1] - contact[0]
        if not (_is_sizable(sheet, border[ONE]) and _is_sizable(sheet, border[OTHER])):
            continue
        border[EVIDENCE] += has_kink(sheet, picture, (cell - step, step, 4), scale)
        for end in contact[:2]:
            if is_on_outline(sheet, end, 1, last):
                depth = notch_at(sheet, end, 1, last, reach, scale)[0]
                border[_DEPTHS] += min(depth, _DEEP)  # one notch does not make up for a smooth end
                border[ENDS] += 1


@kernel_part
def _cost(sheet: Sheet, border: Floats, scale: Scale) -> float:
    """What is too small for a piece goes first, to the neighbour with the longest border."""
    one, other = sheet.regions[int(border[ONE])], sheet.regions[int(border[OTHER])]
    if not (_is_sizable(sheet, border[ONE]) and _is_sizable(sheet, border[OTHER])):
        return float(-border[LENGTH])
    if _label(one) == _label(other):
        return 0.0
    if max(_label(one), _label(other)) == UNKNOWN:  # a foreign body is no core, and no vein
        return math.inf
    return math.inf if _are_two(one, other, border, scale) else 1 / float(border[LENGTH])


@kernel_part
def _are_two(one: Floats, other: Floats, border: Floats, scale: Scale) -> bool:
    """Or one piece with a vein, a bruise or a core, which leave its outline smooth."""
    small, large = (one, other) if one[AREA] < other[AREA] else (other, one)
    both, together = one[AREA] + other[AREA], compactness(one, other, 1.0)
    own, others = compactness(small, small, 0.0), compactness(large, large, 0.0)
    gain = (small[AREA] * own + large[AREA] * others) / both - together
    is_large = both > scale.largest and small[AREA] > _OVER_VEINS * scale.typical
    has_edge, has_shape = 2 * border[EVIDENCE] > border[LENGTH], own > _COMPACT
    is_rounded = together > _ROUNDED and both <= _GIANT * scale.largest
    if border[_DEPTHS] > _NOTCH * border[ENDS] and (has_edge or has_shape or is_large):
        return True
    if (is_rounded and gain < 0) or (both <= scale.largest and (border[ENDS] or gain < _LOSS)):
        return False
    is_enclosed = both > scale.largest and not border[ENDS]
    return bool(
        has_edge or (has_shape and gain > _GAIN) or (is_enclosed and (has_shape or is_large))
    )
