"""The working memory on which one clump at a time is drawn and divided.

Images are flat, row after row, with a blank margin all round. A cell is an index into them.
"""

from typing import Any, NamedTuple

import numpy as np

from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.kernels.compiled import kernel_part
from sorter_models.splitting import regions
from sorter_models.splitting.pieces import Scale

MARGIN = 2
MOST_NOTCHES = 128

# Of `Sheet.facts`. The origin is the row and pixel of the first cell within the margin.
ROWS, STRIDE, TOP, LEFT, IS_OPEN, LAST_COLUMN, REGIONS, CONTACTS, CUT_RUNS, HAS_PATCHES = range(10)
# Of a run of pixels. A ghost has been given out already, and only shows the shape of its rest.
ROW, START, STOP, GHOST, PIECE = range(5)


class Picture(NamedTuple):
    """Rings of the last lines: row `n` is kept at `n % len`."""

    labels: Labels
    brightness: Floats


class Sheet(NamedTuple):
    facts: Integers
    clump: Integers  # (runs, 5) in the order of their rows
    runs: Integers  # the same, cut where the piece changes
    cover: Integers  # the clump's pixels in each cell
    piece: Integers  # each cell's region, or 0
    patch: Integers  # each cell's patch of one class, or 0
    least_patches: Floats  # for each label, the cells that its patch needs to be a piece
    integers: Integers  # (2, cells) to work in
    heights: Floats  # (3, cells): a relief, room to blur it, and the strength of edges
    regions: Floats  # (regions, fields)
    parent: Integers  # union-find over the regions
    contacts: Integers  # (contacts, 3): two cells of different regions, and their border
    borders: Floats  # (borders, fields)
    notches: Floats  # (MOST_NOTCHES, fields)
    counts: Integers  # one for each label
    blobs: Integers  # (3, runs): union-find over unknown runs, with their pixels and inner pixels


def make_sheet(lines: int, pixels: int, scale: Scale, least_patches: Floats) -> Sheet:
    """Room for the worst case. Only what clumps need of it is ever touched."""
    rows, columns = lines // scale.cell_lines + 1, pixels // scale.cell_pixels + 1
    cells = (rows + 2 * MARGIN) * (columns + 2 * MARGIN)
    most_regions = cells + lines * pixels // 8
    return Sheet(
        facts=np.zeros(10, np.int64),
        clump=np.zeros((lines * pixels, 5), np.int64),
        runs=np.zeros((lines * pixels, 5), np.int64),
        cover=np.zeros(cells, np.int32),
        piece=np.zeros(cells, np.int32),
        patch=np.zeros(cells, np.int32),
        least_patches=least_patches,
        integers=np.zeros((2, cells), np.int32),
        heights=np.zeros((3, cells), np.float32),
        regions=np.zeros((most_regions, regions.FIELDS)),
        parent=np.zeros(most_regions, np.int64),
        contacts=np.zeros((4 * cells, 3), np.int32),
        borders=np.zeros((4 * cells, 8)),
        counts=np.zeros(256, np.int64),
        blobs=np.zeros((3, lines * pixels), np.int64),
        notches=np.zeros((MOST_NOTCHES, 5)),
    )


@kernel_part
def at(index: int) -> Any:
    """An index that the compiler need not check for being negative."""
    return np.uint64(index)


@kernel_part
def draw(sheet: Sheet, clump: Integers, pixels: int, is_open: bool, scale: Scale) -> None:
    """An open clump goes on past its last row."""
    facts, cover, wide = sheet.facts, sheet.cover, scale.cell_pixels
    left, right = pixels, 0
    for run in clump:
        left, right = min(left, run[START]), max(right, run[STOP])
    rows = (clump[-1, ROW] - clump[0, ROW]) // scale.cell_lines + 1
    top, stride = clump[-1, ROW] + 1 - rows * scale.cell_lines, (right - left - 1) // wide + 1
    stride += 2 * MARGIN
    facts[ROWS], facts[STRIDE], facts[TOP], facts[LEFT] = rows + 2 * MARGIN, stride, top, left
    facts[IS_OPEN], facts[REGIONS] = is_open, 1
    facts[LAST_COLUMN] = (pixels - 1 - left) // wide + MARGIN  # that the camera sees
    for cell in range(facts[ROWS] * stride):
        cover[cell] = sheet.piece[cell] = 0
    for run in clump:
        origin = ((run[ROW] - top) // scale.cell_lines + MARGIN) * stride + MARGIN
        start, stop = run[START] - left, run[STOP] - left
        first, last = start // wide, (stop - 1) // wide
        cells = cover[origin + first : origin + last + 1]
        for cell in range(len(cells)):
            cells[cell] += wide
        cells[0] -= start - first * wide
        cells[-1] -= (last + 1) * wide - stop


@kernel_part
def fill_pinholes(sheet: Sheet, scale: Scale) -> None:
    """A glint or a crease that was taken for belt is no gap between pieces."""
    cover, queue, stride = sheet.cover, sheet.integers[0], sheet.facts[STRIDE]
    full, most = scale.cell_lines * scale.cell_pixels, int(scale.typical / 70)
    cells = sheet.facts[ROWS] * stride
    for cell in range(MARGIN * stride, cells if most else 0):
        if cover[at(cell)] == full or min(cover[at(cell - 1)], cover[at(cell - stride)]) < full:
            continue
        queue[0], count, done, is_closed = cell, 1, 0, True
        while is_closed and done < count:
            for step in (1, stride, -1, -stride):
                other = queue[done] + step
                is_new = cover[other] < full
                for index in range(count):
                    is_new = is_new and queue[index] != other
                if is_new:
                    is_closed = is_closed and count < most and _is_within(other, cells, stride)
                    queue[count] = other
                    count += 1
            done += 1
        for index in range(count if is_closed else 0):
            cover[queue[index]] = full


@kernel_part
def _is_within(cell: int, cells: int, stride: int) -> bool:
    in_rows = MARGIN * stride <= cell < cells - MARGIN * stride
    return in_rows and MARGIN <= cell % stride < stride - MARGIN


@kernel_part
def is_beside_gap(sheet: Sheet, cell: int) -> bool:
    """Of those that are drawn between patches."""
    stride, found = sheet.facts[STRIDE], False
    for other in (cell - 1, cell + 1, cell - stride, cell + stride):
        found = found or (sheet.patch[at(other)] > 0 and sheet.cover[at(other)] == 0)
    return bool(found and sheet.facts[HAS_PATCHES])


@kernel_part
def cut_runs(sheet: Sheet, clump: Integers, picture: Picture, odd: int, scale: Scale) -> None:
    """Fill `sheet.runs`. Pixels with the label `odd` get runs of their own; -1 is no label."""
    facts, wide, count = sheet.facts, scale.cell_pixels, 0
    for run in clump:
        origin = ((run[ROW] - facts[TOP]) // scale.cell_lines + MARGIN) * facts[STRIDE] + MARGIN
        labels, start = picture.labels[run[ROW] % len(picture.labels)], run[START]
        while start < run[STOP]:
            column = (start - facts[LEFT]) // wide
            piece, stop = sheet.piece[origin + column], facts[LEFT] + (column + 1) * wide
            while stop < run[STOP] and sheet.piece[at(origin + column + 1)] == piece:
                column, stop = column + 1, stop + wide
            stop = min(stop, run[STOP])
            for pixel in range(start + 1, stop if odd >= 0 else 0):
                if (labels[at(pixel)] == odd) != (labels[at(start)] == odd):
                    stop = pixel
                    break
            part = sheet.runs[count]
            part[ROW], part[START], part[STOP] = run[ROW], start, stop
            part[GHOST], part[PIECE] = run[GHOST], piece
            count, start = count + 1, stop
    facts[CUT_RUNS] = count
