"""Parting a foreign piece from good ones that it touches.

The clump's median would hide the one or the others. So it is cut at its necks into lobes, and each
lobe is judged as a piece. A patch within a lobe that is as thick as a piece is judged by itself.
Neighbours with the same verdict stay together.
"""

import math

import numpy as np

from sorter_models.arrays import Array, Floats, Integers, Labels
from sorter_models.kernels.compiled import kernel
from sorter_models.kernels.unions import find_root
from sorter_models.labels import UNKNOWN
from sorter_models.sensor.binning import CELL
from sorter_models.votes import records
from sorter_models.votes.runs import find_winner

LEAST_CELLS = 2  # for a verdict

_WAIST = 0.8  # a neck is narrower than this share of the thinner lobe
_STALK = 1 / 3  # what is thinner than this share of its neighbour is a stalk or a leaf of it
_THICK = 0.6  # of a piece's radius; half of one round piece is never so thick
_MOST_POINTS, _LEAST_DEPTH = 20_000, 2  # of the grid on which all this is found
_FOREIGN, _GOOD = 1, -1
_AROUND = np.ones((3, 3))


def foreign_parts(
    clump: Array, novelties: Floats, min_pixels: int, radius: float = math.inf
) -> Integers | None:
    """Number the parts of a mask from 1, or give None if it is all of one kind.

    `novelties` are those of its cells, and 0 where none was measured. `radius` is a piece's.
    """
    from scipy import ndimage

    step = max(2, math.ceil(math.sqrt(clump.size / _MOST_POINTS)))
    depths = _depths(clump[::step, ::step])
    rows, columns = np.nonzero(novelties * clump.reshape(len(clump), -1, CELL).all(axis=2))
    cells = np.zeros(depths.shape, np.int8)
    where = rows // step, (CELL * columns + CELL // 2) // step
    cells[where] = np.where(novelties[rows, columns] > 1, _FOREIGN, _GOOD)
    lobes, nearest, verdicts = _lobes(depths), _filled(cells), np.zeros_like(cells)
    for lobe in np.unique(lobes[(cells != 0) & (depths > 0)]).tolist():
        inside = lobes == lobe
        if np.count_nonzero(own := cells[inside]) < LEAST_CELLS:
            continue
        if inside.sum() * step**2 > min_pixels:
            verdicts[inside] = verdict = _FOREIGN if own.sum() > 0 else _GOOD
            if np.count_nonzero(own == -verdict) >= LEAST_CELLS:
                least_depth = _THICK * min(depths.flat[lobe], radius / step)
                verdicts[_thick_patches(inside & (nearest == -verdict), least_depth)] = -verdict
    if verdicts.min() >= 0 or verdicts.max() <= 0:
        return None
    foreign, count = ndimage.label(verdicts == _FOREIGN, _AROUND)
    good = ndimage.label(verdicts == _GOOD, _AROUND)[0]
    parts = _filled(np.where(good > 0, good + count, foreign))
    parts = parts.repeat(step, axis=0).repeat(step, axis=1)
    numbered: Integers = parts[: len(clump), : clump.shape[1]] * clump
    return numbered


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
    return np.isin(patches, patches[_depths(mask) > max(least_depth, _LEAST_DEPTH)])


def runs_of(image: Array, top: int, left: int) -> Integers:
    """Each stretch of one value other than 0, as the value, line, start and stop."""
    rows, cuts = np.nonzero(np.diff(image, axis=1, prepend=0, append=0))
    values = image[rows[:-1], cuts[:-1].clip(max=image.shape[1] - 1)]
    runs = np.stack([values, rows[:-1] + top, cuts[:-1] + left, cuts[1:] + left], 1, dtype=np.int64)
    found: Integers = runs[(rows[1:] == rows[:-1]) & (values != 0)]
    return found


def record_of_part(
    clump: Integers, inside: Array, labels: Labels, corner: tuple[int, int], share: float
) -> Integers:
    """`inside` and `labels` are pictures whose first line and pixel are `corner`."""
    record = np.zeros_like(clump)
    lines, pixels = (places + first for places, first in zip(inside.nonzero(), corner, strict=True))
    record[records.AREA] = len(lines)
    box = (lines.min(), pixels.min(), lines.max(), pixels.max())
    record[records.FIRST_LINE : records.LAST_PIXEL + 1] = box
    record[records.LINE_SUM], record[records.PIXEL_SUM] = lines.sum(), pixels.sum()
    counts = np.bincount(labels[inside], minlength=UNKNOWN + 1)
    record[records.TALLY :] = [*counts[1 : len(record) - records.TALLY], counts[UNKNOWN]]
    record[records.WINNER] = find_winner(record[records.TALLY :], share)
    # A part that does not reach the clump's first or last line was not cut off there.
    cut_off = records.DEADLINE | records.LENGTH_LIMIT | records.END_OF_STREAM
    record[records.FLAGS] = clump[records.FLAGS] & ~(
        records.CONTINUED * (box[0] > clump[records.FIRST_LINE])
        | cut_off * (box[2] < clump[records.LAST_LINE])
    )
    return record


@kernel
def _find_lobes(depths: Floats, order: Integers, lobes: Integers, width: int) -> None:
    """Flood from the deepest points outwards. A lobe is named after its deepest point."""
    for point in order:
        own, highest = point, 0.0
        for joining in (False, True):
            for row in range(point - width, point + width + 1, width):
                for other in range(row - 1, row + 2):
                    if lobes[other] < 0 or other == point:
                        continue
                    if not joining:
                        own, highest = (
                            (other, depths[other]) if depths[other] > highest else (own, highest)
                        )
                        continue
                    a, b = find_root(lobes, point), find_root(lobes, other)
                    thin, thick = (a, b) if depths[a] < depths[b] else (b, a)
                    if (
                        depths[point] >= _WAIST * depths[thin]
                        or depths[thin] < _STALK * depths[thick]
                    ):
                        lobes[thin] = thick
            if not joining:
                lobes[point] = own
    for point in order:
        lobes[point] = find_root(lobes, point)
