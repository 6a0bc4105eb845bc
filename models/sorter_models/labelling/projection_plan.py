"""Laying out a calibration and a matrix in the order in which `projection` reads them."""

from itertools import pairwise
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Array, Floats, Integers, aligned_zeros
from sorter_models.kernels.vectors import LANES, TILE_HEIGHTS, padded
from sorter_models.sensor.calibration import Calibration
from sorter_models.sensor.repair import Bridges

GROUP = 16  # bands that are read side by side
BLENDED = 6  # rows that are derived side by side

_STRIP_PIXELS, _PREFETCH_BANDS = 1024, 24
_TILE_OVERHEAD = 3  # calibrating a band costs as much as adding it to this many rows
_MOST_ROWS_TO_SHARE, _LEAST_BANDS_TO_SHARE = 64, 7
_WORTH_PICKING = 2 / 3  # of the bands; picking them out costs a copy
_DEPENDENT = 1e-9  # what is left of a row of unit length


class Tiles(NamedTuple):
    """A tile adds a stretch of one group's bands into a few rows."""

    zeros: tuple[float, ...]  # one for each row of a tile; each height is compiled separately
    starts: Integers  # group g has the tiles starts[g] to starts[g + 1]
    bands: Integers  # (tiles, 2): the first, and the one after the last, within the group
    targets: Integers  # (tiles, height): where each row starts in a line's features
    weights: Floats  # (tiles, GROUP, height)
    later: Integers  # (tiles, GROUP): the counts to fetch meanwhile, at the first vector
    steps: Integers  # (tiles,) and how far on they are at each next one


class Plan(NamedTuple):
    read: Integers  # the bands that the groups are made of
    starts: Integers  # (groups + 1, GROUP): where they start in a line; last, in a group's copy
    is_linear: bool  # whether the counts are fetched in the order in which they lie
    gain: Floats  # (strips, groups, vectors, GROUP, LANES)
    offset: Floats  # (features, padded pixels)
    tiles: Tiles
    squared: Floats  # (groups, GROUP): 1 for the bands whose squares are summed; empty for none
    floor: Floats  # like `gain`: the reflectance of zero counts, in those bands
    columns: Floats  # (bands, features)
    cells: Integers  # (dead cells, 4): band, pixel, band below, band above
    # (dead cells, 4): the gains for the counts below and above, `squared`, and `floor`
    cell_factors: Floats
    cell_weights: Floats  # (dead cells,) of the band above
    copies: Integers  # (dead pixels, 2): pixel, donor
    direct: Integers  # the rows that come from the counts
    derived: Integers  # the rows that come from those
    blends: Floats  # (derived, direct)
    targets: Integers  # (tiles, BLENDED): where the derived rows start
    blending: Floats  # (tiles, direct, BLENDED)


def bands_read(needed: Array) -> Integers:
    are_few = 0 < needed.sum() <= _WORTH_PICKING * len(needed)
    return np.flatnonzero(needed) if are_few else np.arange(len(needed))


def make_plan(
    calibration: Calibration, matrix: Floats, offset: Floats, squared: Array | None
) -> Plan:
    bands, pixels, repairs = calibration.bands, calibration.pixels, calibration.repairs
    width, folded = padded(pixels), repairs.fold_bands(matrix).astype(np.float32)
    summed = np.zeros(bands, np.float32) if squared is None else squared.astype(np.float32)
    read = bands_read(folded.any(axis=0) | (summed > 0))
    groups, strips = -(-len(read) // GROUP), -(-width // _STRIP_PIXELS)
    vectors, is_linear = -(-width // LANES // strips), strips == 1 and len(read) == bands
    starts = np.pad(read, (0, -len(read) % GROUP), "edge").reshape(groups, GROUP) * pixels

    def in_reading_order(cells: Floats) -> Floats:
        _lay_out(cells[read], ordered := aligned_zeros(strips, groups, vectors, GROUP, LANES))
        return ordered

    direct, derived, blends = _share_rows(matrix.astype(float), len(read))
    matrix, offset = matrix.astype(float), offset.astype(float)
    matrix[derived] = 0
    offset[derived] -= blends @ offset[direct]

    gain = calibration.gain
    offsets = aligned_zeros(len(matrix), width)
    at_zero = calibration.reflectance(np.zeros((1, bands, pixels)))[0]
    offsets[:, :pixels] = matrix @ at_zero + offset[:, None]
    folded[derived] = 0
    spare = -len(derived) % BLENDED

    band, pixel, below, above, weight = _bridges_in(read, calibration)
    gains = [(1 - weight) * gain[below, pixel], weight * gain[above, pixel]]
    some = slice(0 if squared is None else None)
    following = np.vstack([starts[1:], starts[0] + bands * pixels])
    later = starts[:, :1] + _PREFETCH_BANDS * pixels if is_linear else following
    in_tiles = np.pad(blends, ((0, spare), (0, 0)))
    in_tiles = in_tiles.reshape(len(in_tiles) // BLENDED, BLENDED, len(direct))
    return Plan(
        read=read,
        starts=np.vstack([starts, np.arange(GROUP) * pixels]),
        is_linear=is_linear,
        gain=in_reading_order(gain),
        offset=offsets,
        tiles=_tile(folded[:, read], width, later, squares=squared is not None),
        squared=np.pad(summed[read], (0, -len(read) % GROUP)).reshape(groups, GROUP)[some],
        floor=in_reading_order(at_zero * summed[:, None] * (gain != 0))[some],
        columns=np.ascontiguousarray(folded.T),
        cells=np.stack([band, pixel, below, above], axis=1),
        cell_factors=np.stack([*gains, summed[band], at_zero[band, pixel]], 1, dtype=np.float32),
        cell_weights=weight,
        copies=np.stack([repairs.dead_pixels, repairs.donor_pixels], axis=1),
        direct=direct,
        derived=derived,
        blends=np.ascontiguousarray(blends, np.float32),
        targets=np.pad(derived * width, (0, spare)).reshape(-1, BLENDED),
        blending=np.ascontiguousarray(in_tiles.transpose(0, 2, 1), np.float32),
    )


def rescale(
    plan: Plan, calibration: Calibration, matrix: Floats, offset: Floats, room: Floats
) -> None:
    """Bring a plan to a calibration that differs from its own only in the size of its gains.

    `room` is as large as those. Fresh memory would take longer to get than all this work.
    """
    read, pixels, gain = plan.read, calibration.pixels, calibration.gain
    at_zero = np.negative(np.multiply(calibration.dark, gain, out=room), out=room)
    some = read if len(read) < len(gain) else slice(None)
    _lay_out(gain[some], plan.gain)
    if len(plan.squared):
        _lay_out(at_zero[some], plan.floor)
        for group, band in np.argwhere(plan.squared == 0).tolist():
            plan.floor[:, group, :, band] = 0
    calibration.repairs.apply(at_zero[None])
    offsets = matrix @ at_zero + offset[:, None]
    offsets[plan.derived] = (offset[plan.derived] - plan.blends @ offset[plan.direct])[:, None]
    plan.offset[:, :pixels] = offsets
    (band, pixel, below, above), weight = plan.cells.T, plan.cell_weights
    plan.cell_factors[:, 0] = (1 - weight) * gain[below, pixel]
    plan.cell_factors[:, 1] = weight * gain[above, pixel]
    plan.cell_factors[:, 3] = at_zero[band, pixel]


def _bridges_in(read: Integers, calibration: Calibration) -> Bridges:
    cells = calibration.repairs.cells
    wanted = np.isin(cells.band, read)
    return Bridges._make(part[wanted] for part in cells)


def _lay_out(cells: Floats, ordered: Floats) -> None:
    """In the order of reading."""
    strips, groups, vectors = ordered.shape[:3]
    if cells.shape != (shape := (groups * GROUP, strips * vectors * LANES)):
        cells = np.pad(cells, ((0, shape[0] - len(cells)), (0, shape[1] - cells.shape[1])))
    ordered[:] = cells.reshape(groups, GROUP, strips, vectors, LANES).transpose(2, 0, 3, 1, 4)


def _share_rows(matrix: Floats, bands: int) -> tuple[Integers, Integers, Floats]:
    """Rows that are blends of others need no pass over the counts.

    Choosing the most distinct row each time keeps the blends' weights, and their rounding, small.
    """
    lengths = np.linalg.norm(matrix, axis=1)
    if not lengths.any() or len(matrix) > _MOST_ROWS_TO_SHARE or bands < _LEAST_BANDS_TO_SHARE:
        return np.zeros(0, np.int64), np.zeros(0, np.int64), np.zeros((0, 0))
    lengths[empty := lengths == 0] = 1
    rows = left = matrix / lengths[:, None]
    chosen = []
    while (sizes := np.linalg.norm(left, axis=1)).max() > _DEPENDENT:
        chosen.append(best := int(sizes.argmax()))
        left = left - np.outer(left @ left[best], left[best]) / sizes[best] ** 2
    direct = np.unique(chosen)
    derived = np.setdiff1d(np.flatnonzero(~empty), direct)
    blends = np.linalg.lstsq(rows[direct].T, rows[derived].T)[0].T
    return direct, derived, blends * lengths[derived, None] / lengths[direct]


def _tile(matrix: Floats, width: int, later: Integers, *, squares: bool) -> Tiles:
    """Zeros are left out as far as tiles allow: fuzzy sets weigh only a few bands each.

    `later` has, for each group, the bands to fetch meanwhile, or one place to fetch on from.
    """
    groups = np.split(matrix, range(GROUP, matrix.shape[1], GROUP), axis=1)
    weighing = [np.flatnonzero(group.any(axis=1)) for group in groups]
    height = min(
        TILE_HEIGHTS, key=lambda h: (h + _TILE_OVERHEAD) * sum(-(-len(r) // h) for r in weighing)
    )
    starts, bands, targets, weights = [0], [], [], []
    for group, rows in zip(groups, weighing, strict=True):
        # A group's first tile also sums the squares, so then there is one, over all its bands.
        for first in range(0, max(len(rows), squares), height):
            some = rows[first : first + height]
            used = np.flatnonzero(group[some].any(axis=0) | (squares and not first))
            bands.append((used[0], used[-1] + 1))
            targets.append(np.pad(some * width, (0, height - len(some))))
            weights.append(
                np.pad(group[some].T, ((0, GROUP - group.shape[1]), (0, height - len(some))))
            )
        starts.append(len(bands))
    fetched, steps = [], []
    for places, (first, stop) in zip(later, pairwise(starts), strict=True):
        for number in range(stop - first):
            if len(places) == 1:
                step = -(-LANES // (stop - first))
                own = step * (number * GROUP * width // LANES + np.arange(GROUP))
                fetched.append(places + own)
                steps.append(step * GROUP)
            else:
                fetched.append(places)
                steps.append(LANES)
    return Tiles(
        (0.0,) * height,
        np.array(starts),
        np.array(bands, np.int64).reshape(-1, 2),
        np.array(targets, np.int64).reshape(-1, height),
        np.array(weights, np.float32).reshape(-1, GROUP, height),
        np.array(fetched, np.int64).reshape(-1, GROUP),
        np.array(steps, np.int64),
    )
