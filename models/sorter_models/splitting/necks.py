"""The outline's first sign of two pieces: a neck, with a notch at either end."""

import math

from sorter_models.arrays import Floats
from sorter_models.kernels.compiled import kernel_part
from sorter_models.splitting import basins
from sorter_models.splitting.basins import COST, ENDS, EVIDENCE, ONE, OTHER, SADDLE
from sorter_models.splitting.notches import is_on_outline, notch_at
from sorter_models.splitting.pieces import Scale
from sorter_models.splitting.regions import AREA, PEAK, compactness, may_be_two
from sorter_models.splitting.relief import raise_by_distance
from sorter_models.splitting.sheet import CONTACTS, MARGIN, REGIONS, ROWS, Sheet, is_beside_gap

_NOISE_CELLS, _THIN_CELLS = 0.2, 2.2  # as distances from the belt
_NOTCH, _DEEP_NECK, _COMPACT = 0.06, 0.75, 0.88
# A stalk on a slight slant grows a cell wider and narrower all along.
_SLENDER, _STEP_CELLS = 0.45, 1.0
_LUMP = 0.3  # of the typical area: as small a part may be a lump on a piece


@kernel_part
def part_at_necks(sheet: Sheet, widest: float, scale: Scale) -> bool:
    """Says whether it has passed over a neck for being more than `widest` pieces wide."""
    has_wider = False
    raise_by_distance(sheet, scale)
    basins.flood(sheet, MARGIN, sheet.facts[ROWS] - MARGIN - 1)
    basins.join_shallow(sheet, _NOISE_CELLS)
    while True:
        borders = sheet.borders[: basins.list_borders(sheet, 1)]
        _find_flattest_ends(sheet, borders, scale)
        for border in borders:
            one, other = sheet.regions[int(border[ONE])], sheet.regions[int(border[OTHER])]
            width = border[SADDLE] / min(one[PEAK], other[PEAK])
            stays = _is_neck(one, other, width, 0.5 - border[EVIDENCE], scale)
            if border[ENDS] and not may_be_two(one[AREA], other[AREA], scale.least_piece):
                stays = False
            if stays and border[SADDLE] > widest * scale.radius:
                stays, has_wider = False, True
            border[COST] = math.inf if stays else -width
        if not basins.join_cheapest(sheet, borders):
            break
    basins.settle(sheet, 1)
    return has_wider


@kernel_part
def _find_flattest_ends(sheet: Sheet, borders: Floats, scale: Scale) -> None:
    """A narrow place in a bent or holed piece has an end where the outline has no notch.

    `ENDS` counts where another piece lies on the neck, and may be what makes it one.
    """
    for contact in sheet.contacts[: sheet.facts[CONTACTS]]:
        border = borders[contact[2]]
        for cell in contact[:2]:
            if is_on_outline(sheet, cell, 1, sheet.facts[REGIONS]):
                one, other = sheet.regions[int(border[ONE])], sheet.regions[int(border[OTHER])]
                reach = min(0.7 * min(one[PEAK], other[PEAK]), scale.radius)
                depth = notch_at(sheet, cell, 1, sheet.facts[REGIONS], reach, scale)[0]
                border[EVIDENCE] = max(border[EVIDENCE], 0.5 - depth)
                border[ENDS] += is_beside_gap(sheet, cell)


@kernel_part
def _is_neck(one: Floats, other: Floats, width: float, notch: float, scale: Scale) -> bool:
    """`width` is a share of the thinner region's."""
    smaller = min(one[AREA], other[AREA])
    if smaller < scale.crumb:
        return False
    is_slender = max(one[PEAK], other[PEAK]) < _SLENDER * scale.radius
    if is_slender and (1 - width) * min(one[PEAK], other[PEAK]) <= _STEP_CELLS:
        return False
    may_be_one = one[AREA] + other[AREA] <= scale.largest
    if width > (scale.waist if may_be_one else 1):
        return False
    if smaller < _LUMP * scale.typical and width > 0.9:
        return False
    if min(one[PEAK], other[PEAK]) < _THIN_CELLS:  # the steps of the grid look like notches
        notch -= _NOTCH
        width += 0.1 if scale.cell_lines * scale.cell_pixels == 1 else 0.25
    least_compact = min(compactness(one, one, 0.0), compactness(other, other, 0.0))
    return bool(notch > _NOTCH or (width < _DEEP_NECK and least_compact > _COMPACT))
