"""Foreign bodies that lie against or in the product. They may be small, so this goes by pixels."""

from sorter_models.arrays import Integers
from sorter_models.kernels.compiled import kernel_part
from sorter_models.kernels.unions import find_root, join
from sorter_models.labels import UNKNOWN
from sorter_models.splitting import regions
from sorter_models.splitting.basins import new_region
from sorter_models.splitting.pieces import Scale
from sorter_models.splitting.regions import AREA, MARK, NOTE, compactness
from sorter_models.splitting.sheet import (
    CUT_RUNS,
    PIECE,
    REGIONS,
    ROW,
    START,
    STOP,
    TOP,
    Picture,
    Sheet,
)

LEAST_PIXELS = 12
_SOLID = 0.12  # the share of its pixels with unknown all round; a rim or a glint has none
_LEAST_HOST, _COMPACT = 0.4, 0.6


@kernel_part
def part_foreign_bodies(sheet: Sheet, picture: Picture, scale: Scale) -> None:
    """Make a piece of each solid patch of unknown. Such pixels must have runs of their own."""
    runs, table, blob = sheet.runs[: sheet.facts[CUT_RUNS]], sheet.regions, sheet.blobs
    for region in table[: sheet.facts[REGIONS]]:
        regions.clear(region)
    for run in runs:  # each region as far as it is known, with its unknown pixels in `NOTE`
        if _is_unknown(picture, run[ROW], run[START]):
            table[run[PIECE], NOTE] += run[STOP] - run[START]
        else:
            regions.add_run(table[run[PIECE]], run[ROW] - sheet.facts[TOP], run[START], run[STOP])
    least_host = _LEAST_HOST * scale.typical * scale.cell_lines * scale.cell_pixels
    for region in table[: sheet.facts[REGIONS]]:  # a stone keeps its stray known pixels
        is_piece = region[AREA] > least_host and compactness(region, region, 0.0) > _COMPACT
        region[MARK] = is_piece or region[AREA] > region[NOTE]

    earliest = 0
    for index, run in enumerate(runs):
        blob[0, index], blob[1, index], blob[2, index] = index, 0, 0
        if not (table[run[PIECE], MARK] and _is_unknown(picture, run[ROW], run[START])):
            continue
        blob[1, index], blob[2, index] = run[STOP] - run[START], _inner_pixels(picture, runs, index)
        while runs[earliest, ROW] < run[ROW] - 1:
            earliest += 1
        for other in range(earliest, index):
            if blob[1, other] and touch(run, runs[other]):
                join(blob[0], index, other)
    for index in range(len(runs)):
        root = find_root(blob[0], index)
        if root != index:
            blob[1, root] += blob[1, index]
            blob[2, root] += blob[2, index]
    for index, run in enumerate(runs):
        root = find_root(blob[0], index)
        area, inner = blob[1, root], blob[2, root]
        if area >= max(LEAST_PIXELS, scale.min_pixels) and inner >= _SOLID * area:
            run[PIECE] = new_region(sheet) if root == index else runs[root, PIECE]


@kernel_part
def touch(run: Integers, other: Integers) -> bool:
    """For runs of the same or neighbouring rows."""
    return bool(run[START] <= other[STOP] and other[START] <= run[STOP])


@kernel_part
def _is_unknown(picture: Picture, row: int, pixel: int) -> bool:
    return bool(picture.labels[row % len(picture.labels), pixel] == UNKNOWN)


@kernel_part
def _inner_pixels(picture: Picture, runs: Integers, index: int) -> int:
    row, count = runs[index, ROW], 0
    if row == runs[0, ROW] or row == runs[-1, ROW]:
        return 0
    for pixel in range(runs[index, START] + 1, runs[index, STOP] - 1):
        is_inner = True
        for other in range(pixel - 1, pixel + 2):
            is_inner &= _is_unknown(picture, row - 1, other) & _is_unknown(picture, row + 1, other)
        count += is_inner
    return count
