"""Calibration and reduction fused into one pass over the raw counts.

Both are linear, so `features = matrix @ (gain * raw) + offset`, where the offset is what a line
of zero counts would give. The pass keeps a vector of pixels of several features in registers,
and adds a group of bands into them, while it fetches the counts that come later. Where the
matrix weighs only some of the bands, the others are not read. A wide line is taken in strips,
so that a strip's calibration stays in the cache for the next lines of a block.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.kernels.compiled import kernel, kernel_part, unchecked
from sorter_models.kernels.vectors import (
    LANES,
    add_tile,
    fma,
    fma_tile,
    load,
    prefetch,
    splat,
    splat_tile,
    store,
)
from sorter_models.labelling.projection_plan import BLENDED, GROUP, Plan, make_plan, rescale
from sorter_models.sensor.calibration import Calibration

_PREFETCH_CELLS = 2048
_BLENDED_ROWS = (0.0,) * BLENDED


class Projection:
    """Turns raw lines into `matrix @ reflectance + offset`.

    With `squared`, a mask of bands, the last row also gets their sum of squared reflectance.
    Bands that are dead as a whole are left out of that sum.
    """

    def __init__(
        self, calibration: Calibration, matrix: Floats, offset: Floats, squared: Array | None = None
    ) -> None:
        self._plan = make_plan(calibration, matrix, offset, squared)
        self._map = matrix.astype(np.float32), offset
        self._room = np.empty(calibration.gain.shape, np.float32)  # untouched until it is needed
        self._passes: dict[np.dtype[Any], Callable[[Array, Floats], None]] = {}

    def rescale(self, calibration: Calibration) -> None:
        rescale(self._plan, calibration, *self._map, self._room)

    def apply(self, raw: Array, features: Floats) -> None:
        """Fill `features` (lines, features, padded pixels) from `raw` (lines, bands, pixels)."""
        raw = np.ascontiguousarray(raw)
        if not (project := self._passes.get(raw.dtype)):
            fixed = (
                self._plan,
                np.zeros((GROUP + LANES // raw.shape[2] + 1, raw.shape[2]), raw.dtype),
            )
            code = unchecked(_project, *fixed, np.empty((1, 1, 1), raw.dtype), features)
            project = self._passes[raw.dtype] = partial(code, *fixed)
        project(raw, features)


@kernel
def _project(plan: Plan, tail: Array, raw: Array, features: Floats) -> None:
    strips, groups, vectors = plan.gain.shape[:3]
    pixels, width = raw.shape[2], features.shape[2]
    for strip in range(strips):
        left = strip * vectors * LANES
        right = min(left + vectors * LANES, width)
        for line in range(len(raw)):
            counts, out = raw[line], features[line]
            if not (plan.is_linear or line):  # later lines are fetched during the one before
                for start in plan.starts[0]:
                    for at in range(start + left, start + right, 64 // counts.itemsize):
                        prefetch(counts, at)
            for row in range(0, out.size, width):
                for at in range(row + left, row + right, LANES):
                    store(out, at, load(plan.offset, at))
            for group in range(groups):
                starts = plan.starts[group]
                if starts[-1] + right <= counts.size:
                    _add_group(counts, starts, plan, strip, group, left, right, out)
                else:  # whole vectors would reach past the line
                    for band in range(GROUP):
                        row, copy = counts[starts[band] // pixels], tail[band]
                        for pixel in range(left, pixels):
                            copy[pixel] = row[pixel]
                    _add_group(tail, plan.starts[-1], plan, strip, group, left, right, out)
    for line in range(len(raw)):
        out = features[line]
        _repair(raw[line], plan.cells, plan.cell_factors, plan.columns, plan.copies, out)
        _derive(plan.direct, plan.targets, plan.blending, out)


@kernel_part
def _add_group(
    counts: Array,
    starts: Integers,
    plan: Plan,
    strip: int,
    group: int,
    left: int,
    right: int,
    out: Floats,
) -> None:
    tiles, gain, width = plan.tiles, plan.gain[strip, group], out.shape[1]
    floor_at = (strip * plan.gain.shape[1] + group) * gain.size
    first_tile, stop_tile = tiles.starts[group], tiles.starts[group + 1]
    for tile in range(first_tile, stop_tile):
        weights, targets, bands = tiles.weights[tile], tiles.targets[tile], tiles.bands[tile]
        first, stop = np.uint64(bands[0]), np.uint64(bands[1])  # no test for negative indices
        later, ahead, step = tiles.later[tile], left, tiles.steps[tile]
        with_squares = tile == first_tile and len(plan.squared) > 0
        for pixel in range(left, right, LANES):
            sums, squares = splat_tile(tiles.zeros), splat(0)
            for band in range(first, stop):
                prefetch(counts, later[band] + ahead)
                number: Any = np.int64(band)
                cell = GROUP * (pixel - left) + number * LANES
                _fetch_ahead(gain, cell)
                x = load(counts, starts[band] + pixel) * load(gain, cell)
                sums = fma_tile(weights, number * len(sums), x, sums)
                if with_squares:
                    keep = plan.squared[np.uint64(group), band]
                    _fetch_ahead(plan.floor, floor_at + cell)
                    reflectance = fma(x, keep, load(plan.floor, floor_at + cell))
                    squares = fma(reflectance, reflectance, squares)
            ahead += step
            add_tile(out, targets, pixel, sums)
            if with_squares:
                last = out.size - width + pixel
                store(out, last, load(out, last) + squares)


@kernel_part
def _fetch_ahead(table: Floats, cell: int) -> None:
    """Between a camera's lines, other programs may push the calibration out of the caches."""
    for at in range(0, LANES, 16):
        prefetch(table, cell + at + _PREFETCH_CELLS)


@kernel_part
def _repair(
    counts: Array, cells: Array, factors: Floats, columns: Floats, copies: Array, out: Floats
) -> None:
    for cell in range(len(cells)):
        band, pixel = cells[cell, 0], cells[cell, 1]
        below, above = counts[cells[cell, 2], pixel], counts[cells[cell, 3], pixel]
        value = factors[cell, 0] * below + factors[cell, 1] * above
        for feature in range(len(out)):
            out[feature, pixel] += columns[band, feature] * value
        out[-1, pixel] += factors[cell, 2] * (value + factors[cell, 3]) ** 2
    for copy in range(len(copies)):
        for feature in range(len(out)):
            out[feature, copies[copy, 0]] = out[feature, copies[copy, 1]]


@kernel_part
def _derive(direct: Integers, targets: Integers, blending: Floats, out: Floats) -> None:
    width = out.shape[1]
    for tile in range(len(targets)):
        weights, own = blending[tile], targets[tile]
        for pixel in range(0, width, LANES):
            sums = splat_tile(_BLENDED_ROWS)
            for part in range(len(direct)):
                x = load(out, direct[part] * width + pixel)
                sums = fma_tile(weights, part * len(sums), x, sums)
            add_tile(out, own, pixel, sums)
