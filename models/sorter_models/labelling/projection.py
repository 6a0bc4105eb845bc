"""Calibration and reduction fused into one pass over the raw counts.

Both are linear, so `features = matrix @ (gain * raw) + offset`, where the offset is what a line
of zero counts would give. The pass keeps a vector of pixels of several features in registers,
and adds a group of bands into them, while it fetches the counts that come later. Where the
matrix weighs only some of the bands, the others are not read.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np

from sorter_models.arrays import Array, Floats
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
from sorter_models.labelling.projection_plan import GROUP, Plan, make_plan, rescale
from sorter_models.sensor.calibration import Calibration

_PREFETCH_BANDS, _PREFETCH_CELLS, _FETCHED_ROWS = 24, 2048, 2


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
        self._passes: dict[np.dtype[Any], Callable[[Array, Floats], None]] = {}

    def rescale(self, calibration: Calibration) -> None:
        rescale(self._plan, calibration, *self._map)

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
    lines, bands, pixels = len(raw), len(plan.read), raw.shape[2]
    is_whole = bands == raw.shape[1]
    for line in range(lines):
        counts, out = raw[line], features[line]
        for band in range(0 if is_whole else min(bands, _FETCHED_ROWS)):
            _fetch_row(counts, plan.read[band])
        for at in range(0, out.size, LANES):
            store(out, at, load(plan.offset, at))
        for group in range(len(plan.gain)):
            first, stop = group * GROUP, min(bands, (group + 1) * GROUP)
            if is_whole and (stop - 1) * pixels + out.shape[1] <= counts.size:
                _add_group(counts, first * pixels, plan, group, out)
            else:  # the bands lie apart, or whole vectors would reach past the line
                for band in range(first, stop):
                    if not is_whole and band + _FETCHED_ROWS < bands:
                        _fetch_row(counts, plan.read[band + _FETCHED_ROWS])
                    row, copy = counts[plan.read[band]], tail[band - first]
                    for pixel in range(pixels):
                        copy[pixel] = row[pixel]
                _add_group(tail, 0, plan, group, out)
        _repair(counts, plan.cells, plan.cell_factors, plan.columns, plan.copies, out)
        _derive(plan.direct, plan.derived, plan.blends, out)


@kernel_part
def _add_group(counts: Array, start: int, plan: Plan, group: int, out: Floats) -> None:
    tiles, gain, pixels, width = plan.tiles, plan.gain[group], counts.shape[1], out.shape[1]
    first_tile, stop_tile = tiles.starts[group], tiles.starts[group + 1]
    ahead, step = start + _PREFETCH_BANDS * pixels, -(-LANES // max(stop_tile - first_tile, 1))
    for tile in range(first_tile, stop_tile):
        weights, targets, bands = tiles.weights[tile], tiles.targets[tile], tiles.bands[tile]
        first, stop = bands[0], bands[1]
        with_squares = tile == first_tile and len(plan.squared) > 0
        for pixel in range(0, width, LANES):
            sums, squares = splat_tile(tiles.zeros), splat(0)
            for band in range(first, stop):
                prefetch(counts, ahead)
                ahead += step
                cell = GROUP * pixel + band * LANES
                _fetch_ahead(gain, cell)
                x = load(counts, start + band * pixels + pixel) * load(gain, cell)
                sums = fma_tile(weights, band * len(sums), x, sums)
                if with_squares:
                    keep = plan.squared[np.uint64(group), np.uint64(band)]
                    _fetch_ahead(plan.floor, group * gain.size + cell)
                    reflectance = fma(x, keep, load(plan.floor, group * gain.size + cell))
                    squares = fma(reflectance, reflectance, squares)
            add_tile(out, targets, pixel, sums)
            if with_squares:
                last = out.size - width + pixel
                store(out, last, load(out, last) + squares)


@kernel_part
def _fetch_row(counts: Array, band: int) -> None:
    pixels = counts.shape[1]
    for at in range(band * pixels, (band + 1) * pixels, 64 // counts.itemsize):
        prefetch(counts, at)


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
def _derive(direct: Array, derived: Array, blends: Floats, out: Floats) -> None:
    width = out.shape[1]
    for row in range(len(derived)):
        for pixel in range(0, width, LANES):
            total = load(out, derived[row] * width + pixel)
            for part in range(len(direct)):
                total = fma(load(out, direct[part] * width + pixel), blends[row, part], total)
            store(out, derived[row] * width + pixel, total)
