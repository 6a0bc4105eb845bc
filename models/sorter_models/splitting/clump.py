"""The steps that divide one clump, from the surest sign to the weakest."""

import math

from sorter_models.arrays import Floats, Integers
from sorter_models.kernels.compiled import kernel_part
from sorter_models.kernels.unions import find_root
from sorter_models.labels import UNKNOWN
from sorter_models.splitting import foreign, patches
from sorter_models.splitting import sheet as sheets
from sorter_models.splitting.classes import cut_between_classes
from sorter_models.splitting.necks import part_at_necks
from sorter_models.splitting.notches import count_outer, cut_between_notches, find_notches
from sorter_models.splitting.pieces import Scale
from sorter_models.splitting.regions import AREA, IN_HEAP, LEFT, RIGHT, compactness
from sorter_models.splitting.seams import part_at_seams
from sorter_models.splitting.sheet import (
    CUT_RUNS,
    HAS_PATCHES,
    LAST_COLUMN,
    MARGIN,
    PIECE,
    REGIONS,
    ROW,
    START,
    STOP,
    Picture,
    Sheet,
    cut_runs,
    draw,
    fill_pinholes,
)
from sorter_models.splitting.sizes import part_by_size

_ELLIPTIC = 0.975  # so compact a region of a piece's size has no notch worth looking for
_WIDE_NECK = 0.8  # of a typical piece's diameter
_NOTCHED, _SCALLOPED = 1.1, 1.5  # a heap of n pieces has up to 3 √n notches
_PAIR, _BED = 2.5, 25  # times the typical area; a bed is no one piece, whatever its outline


@kernel_part
def divide(
    sheet: Sheet, clump: Integers, unknown: int, is_open: bool, picture: Picture, scale: Scale
) -> None:
    """Fill `sheet.runs` with the clump's, numbered by piece. It has `unknown` such pixels."""
    # A wide neck runs through the pieces of a heap. Without seams, it is between two large ones.
    sheet.facts[HAS_PATCHES] = False
    for widest in (_WIDE_NECK, math.inf):
        draw(sheet, clump, picture.labels.shape[1], is_open, scale)
        fill_pinholes(sheet, scale)
        if scale.least_piece < math.inf and widest == _WIDE_NECK:
            sheet.facts[HAS_PATCHES] = patches.find_patches(sheet, picture, scale)
        if sheet.facts[HAS_PATCHES]:
            patches.open_gaps(sheet)
        has_wider = part_at_necks(sheet, widest, scale)
        if _cut_regions(sheet, picture, scale) or not has_wider:
            break
    if sheet.facts[HAS_PATCHES]:
        patches.close_gaps(sheet)
    has_foreign = unknown >= foreign.LEAST_PIXELS
    cut_runs(sheet, clump, picture, UNKNOWN if has_foreign else -1, scale)
    runs = sheet.runs[: sheet.facts[CUT_RUNS]]
    if sheet.facts[HAS_PATCHES]:  # a gap along a ragged border cuts off slivers
        _absorb_specks(sheet, runs, int(scale.crumb * scale.cell_lines * scale.cell_pixels))
    if has_foreign:
        foreign.part_foreign_bodies(sheet, picture, scale)
    _absorb_specks(sheet, runs, scale.min_pixels)


@kernel_part
def _cut_regions(sheet: Sheet, picture: Picture, scale: Scale) -> bool:
    """Cut each region, new ones too, for as long as a cut holds. Says whether one was a heap."""
    index, from_necks, has_heap = 1, sheet.facts[REGIONS], False
    while index < sheet.facts[REGIONS]:
        region, current = sheet.regions[index], index
        index += 1
        pieces, is_large = region[AREA] / scale.typical, region[AREA] > scale.largest
        is_odd = region[AREA] > 3 * scale.crumb and compactness(region, region, 0.0) < _ELLIPTIC
        if sheet.parent[current] != current or not (is_large or is_odd):
            continue
        notches = sheet.notches[: find_notches(sheet, current, scale)]
        outer, deep = count_outer(sheet, current, notches, scale)
        is_many = is_large and current < from_necks and pieces > _PAIR
        is_scalloped = is_many and outer >= _SCALLOPED * math.sqrt(pieces)
        is_many = is_many and (
            outer >= _NOTCHED * math.sqrt(pieces) or _is_bed(sheet, region, scale)
        )
        # In a heap, the notches that face each other may belong to different pieces.
        if is_many and part_at_seams(sheet, current, notches, is_scalloped, picture, scale):
            has_heap = True
            continue
        if cut_between_notches(sheet, current, notches, picture, scale) or (
            is_large and cut_between_classes(sheet, current, picture, scale)
        ):
            index = current
        elif is_large and current < from_necks and pieces <= _PAIR and deep >= 2:
            part_at_seams(sheet, current, notches, is_scalloped, picture, scale)
        elif is_large and region[IN_HEAP] and pieces < _BED:
            part_by_size(sheet, current, scale)
    return has_heap


@kernel_part
def _is_bed(sheet: Sheet, region: Floats, scale: Scale) -> bool:
    from_side = sheet.facts[sheets.LEFT] == 0 and region[LEFT] == MARGIN
    spans_belt = from_side and region[RIGHT] == sheet.facts[LAST_COLUMN]
    return bool(spans_belt or region[AREA] > _BED * scale.typical)


@kernel_part
def _absorb_specks(sheet: Sheet, runs: Integers, min_pixels: int) -> None:
    """What the cuts have left too small for an object joins a piece that it touches."""
    areas, parent, any_speck = sheet.regions[: sheet.facts[REGIONS], AREA], sheet.parent, False
    for index in range(len(areas)):
        areas[index], parent[index] = 0, index
    for run in runs:
        areas[run[PIECE]] += run[STOP] - run[START]
    for area in areas:
        any_speck = any_speck or 0 < area < min_pixels
    if not any_speck:
        return
    earliest = 0
    for index, run in enumerate(runs):
        while runs[earliest, ROW] < run[ROW] - 1:
            earliest += 1
        for other in runs[earliest:index]:
            a, b = find_root(parent, run[PIECE]), find_root(parent, other[PIECE])
            if a != b and min(areas[a], areas[b]) < min_pixels and foreign.touch(run, other):
                parent[a] = b
                areas[b] += areas[a]
    for run in runs:
        run[PIECE] = find_root(parent, run[PIECE])
