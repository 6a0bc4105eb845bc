"""Parting a foreign piece from good ones that it touches.

The clump's median would hide the one or the others. So it is cut at its necks into lobes, and each
lobe is judged as a piece. A patch within a lobe that is as thick as a piece is judged by itself.
Neighbours with the same verdict stay together.
"""

import math
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Array, Floats, Integers, Labels
from sorter_models.kernels.compiled import kernel
from sorter_models.kernels.unions import find_root
from sorter_models.labels import UNKNOWN
from sorter_models.sensor.binning import CELL
from sorter_models.votes import records
from sorter_models.votes.runs import find_winner
from sorter_models.votes.shapes import paint

LEAST_CELLS = 2  # for a verdict

_WAIST = 0.8  # a neck is narrower than this share of the thinner lobe
_STALK = 1 / 4  # what is thinner than this share of its neighbour is a stalk or a leaf of it
_THICK = 0.6  # of a piece's radius; half of one round piece is never so thick
_MOST_POINTS, _LEAST_DEPTH = 12_000, 2  # of the grid on which all this is found
_FOREIGN, _GOOD = 1, -1
_AROUND = np.ones((3, 3))


class Clump(NamedTuple):
    """Its pictures start at its first line, and at the pixel `left`."""

    record: Integers
    runs: Integers  # object, line, start and stop
    left: int
    novelties: Floats  # (lines, cells): 0 where none was measured
    labels: Labels  # (lines, pixels)


def foreign_parts(
    clump: Clump, share: float, min_pixels: int, radius: float
) -> tuple[Integers, Integers] | None:
    """The parts' records and runs, or None if it is all of one kind. `radius` is a piece's."""
    step = max(2, math.ceil(math.sqrt(clump.labels.size / _MOST_POINTS)))
    top, grid = clump.record[records.FIRST_LINE], np.zeros_like(clump.labels[::step, ::step])
    on_grid = clump.runs[(clump.runs[:, 1] - top) % step == 0] - [0, top, clump.left, clump.left]
    paint(-(-on_grid * [0, 1, 1, 1] // step), grid)
    (rows, columns), cells = np.nonzero(clump.novelties), np.zeros(grid.shape, np.int8)
    where = rows // step, (CELL * columns + CELL // 2) // step
    cells[where] = np.where(clump.novelties[rows, columns] > 1, _FOREIGN, _GOOD) * grid[where]
    is_unknown = (clump.labels[::step, ::step] == UNKNOWN) & (grid > 0)
    parts = _parts_on_grid(_depths(grid), cells, is_unknown, min_pixels / step**2, radius / step)
    return None if parts is None else _divided(clump, parts, step, share)


def compile_foreign_parts() -> None:
    record, runs = np.zeros(records.record_size(1), np.int64), np.array([[0, 0, 0, 1]])
    clump = Clump(record, runs, 0, np.ones((1, 1), np.float32), np.ones((1, 1), np.uint8))
    _parts_on_grid(_depths(clump.labels), np.ones((1, 1), np.int8), clump.labels > 0, 0, 1)
    _divided(clump, np.zeros((1, 1), np.int64), 1, 0.5)


def _parts_on_grid(
    depths: Floats, cells: Array, is_unknown: Array, least_area: float, radius: float
) -> Integers | None:
    """They are numbered from 0, and fill the whole grid.

    Cells lie far apart, and a small piece may have none. So unknown pixels count too.
    """
    from scipy import ndimage

    lobes, verdicts = _lobes(depths), np.zeros_like(cells)
    seen = np.where(is_unknown, _FOREIGN, _filled(cells))
    for lobe in np.unique(lobes[(cells != 0) | is_unknown]).tolist():
        inside = lobes == lobe
        own, is_mostly_unknown = cells[inside], is_unknown[inside].mean() > 0.5
        if len(own) <= least_area or not (is_mostly_unknown or np.abs(own).sum() >= LEAST_CELLS):
            continue
        verdicts[inside] = verdict = _FOREIGN if is_mostly_unknown or own.sum() > 0 else _GOOD
        least_depth = max(_THICK * min(depths.flat[lobe], radius), _LEAST_DEPTH)
        if (others := inside & (seen == -verdict)).sum() > 2 * least_depth**2:
            verdicts[_thick_patches(others, least_depth)] = -verdict
    if verdicts.min() >= 0 or verdicts.max() <= 0:
        return None
    foreign, count = ndimage.label(verdicts == _FOREIGN, _AROUND)
    good = ndimage.label(verdicts == _GOOD, _AROUND)[0]
    return _filled(np.where(good > 0, good + count, foreign)).astype(np.int64) - 1


def _depths(mask: Array) -> Floats:
    from scipy import ndimage

    depths: Floats = ndimage.distance_transform_edt(np.pad(mask, 1))[1:-1, 1:-1]
    return depths


def _filled(image: Array) -> Array:
    """Each 0 takes the nearest other value."""
    from scipy.ndimage import distance_transform_edt

    nearest = distance_transform_edt(image == 0, return_distances=False, return_indices=True)
    filled: Array = image[*nearest]
    return filled


def _lobes(depths: Floats) -> Integers:
    """Each point's lobe, as the flat index of its deepest point; -1 outside."""
    padded = np.pad(depths, 1).ravel()
    order, lobes, width = np.flatnonzero(padded), np.full(padded.shape, -1), depths.shape[1] + 2
    _find_lobes(padded, order[np.argsort(-padded[order], kind="stable")], lobes, width)
    rows, columns = np.divmod(lobes.reshape(-1, width)[1:-1, 1:-1], width)
    return np.where(depths > 0, (rows - 1) * depths.shape[1] + columns - 1, -1)


def _thick_patches(mask: Array, least_depth: float) -> Array:
    from scipy import ndimage

    patches = ndimage.label(mask, _AROUND)[0]
    return np.isin(patches, patches[_depths(mask) > least_depth])


def _divided(clump: Clump, parts: Integers, step: int, share: float) -> tuple[Integers, Integers]:
    whole, by_line = clump.record, clump.runs[np.argsort(clump.runs[:, 1], kind="stable")]
    table = np.zeros((parts.max() + 1, len(whole)), np.int64)
    runs = np.zeros((np.sum(np.diff(by_line[:, 2:]) // step + 2), 4), np.int64)
    corner = int(whole[records.FIRST_LINE]), clump.left
    count = _divide(by_line, parts, step, clump.labels, *corner, share, table, runs)
    table[:, [records.FIRST_LINE, records.LAST_LINE]] += corner[0]
    table[:, [records.FIRST_PIXEL, records.LAST_PIXEL]] += corner[1]
    table[:, [records.LINE_SUM, records.PIXEL_SUM]] += table[:, [records.AREA]] * corner
    # A part that does not reach the clump's first or last line was not cut off there.
    cut_off = records.DEADLINE | records.LENGTH_LIMIT | records.END_OF_STREAM
    table[:, records.FLAGS] = whole[records.FLAGS] & ~(
        records.CONTINUED * (table[:, records.FIRST_LINE] > whole[records.FIRST_LINE])
        | cut_off * (table[:, records.LAST_LINE] < whole[records.LAST_LINE])
    )
    return table, runs[:count]


@kernel
def _divide(
    runs: Integers,
    parts: Integers,
    step: int,
    labels: Labels,
    top: int,
    left: int,
    share: float,
    table: Integers,
    out: Integers,
) -> int:
    """The records in `table` count from the corner. Gives the number of runs in `out`."""
    count = 0
    for record in table:
        records.clear(record, 0)
    for run in runs:
        row, start, stop = run[1] - top, run[2] - left, run[3] - left
        owners = parts[row // step]
        while start < stop:
            part, end = owners[start // step], start
            while end < stop and owners[end // step] == part:
                end = min(stop, (end // step + 1) * step)
            records.add_pixels(table[part], labels[row], row, start, end)
            out[count, 0], out[count, 1] = part, run[1]
            out[count, 2], out[count, 3] = start + left, end + left
            count, start = count + 1, end
    for record in table:
        record[records.WINNER] = find_winner(record[records.TALLY :], share)
    return count


@kernel
def _find_lobes(depths: Floats, order: Integers, lobes: Integers, width: int) -> None:
    """Flood from the deepest points outwards. A lobe is named after its deepest point."""
    around = (-width - 1, -width, 1 - width, -1, 1, width - 1, width, width + 1)
    for point in order:
        lobes[point], highest = point, 0.0
        for step in around:  # it joins its deepest neighbour that has a lobe
            if lobes[point + step] >= 0 and depths[point + step] > highest:
                lobes[point], highest = point + step, depths[point + step]
        for step in around:  # lobes that meet here are one, unless this is a neck
            if lobes[point + step] < 0:
                continue
            a, b = find_root(lobes, point), find_root(lobes, point + step)
            thin, thick = (a, b) if depths[a] < depths[b] else (b, a)
            if depths[point] >= _WAIST * depths[thin] or depths[thin] < _STALK * depths[thick]:
                lobes[thin] = thick
    for point in order:
        lobes[point] = find_root(lobes, point)
