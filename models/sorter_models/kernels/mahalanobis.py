"""Squared distances from Gaussians: `|whitening @ x + shift|²`, whitening lower triangular."""

from typing import Any

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.kernels.compiled import inlined_part
from sorter_models.kernels.vectors import (
    TILE_HEIGHTS,
    all_less,
    fma_tile,
    fma_triangle,
    load,
    load_tile,
    splat,
    squared_length,
)

_HEIGHT = 8 if 8 in TILE_HEIGHTS else 4
_ZEROS = (0.0,) * _HEIGHT


def in_tiles(whitening: Floats, shift: Floats) -> Floats:
    """(classes, tiles, 1 + features, height): the shift, then the columns, of a few rows each."""
    classes, features = shift.shape
    spare = (0, -features % _HEIGHT)
    rows = np.pad(np.dstack([shift, np.tril(whitening)]), ((0, 0), spare, spare))
    tiles = rows.reshape(classes, -1, _HEIGHT, rows.shape[2]).transpose(0, 1, 3, 2)
    return np.ascontiguousarray(tiles, np.float32)


@inlined_part
def squared_distance(x: Floats, pixel: int, gaussians: Floats, index: int, enough: Any) -> Any:
    """Of the pixels from `pixel` on in `x` (features, pixels), from one class of `in_tiles`.

    Once it is over `enough` for all of them, the rest is not added.
    """
    tiles, size, width = gaussians.shape[1], gaussians.shape[2], x.shape[1]
    total, last = splat(0), x.size - width + pixel
    for tile in range(tiles):
        at = (index * tiles + tile) * size * _HEIGHT
        white = load_tile(gaussians, at, _ZEROS)
        for column in range(tile * _HEIGHT):
            at += _HEIGHT
            white = fma_tile(gaussians, at, load(x, column * width + pixel), white)
        starts = (tile * _HEIGHT * width + pixel, width, last)
        total = total + squared_length(fma_triangle(x, starts, gaussians, at + _HEIGHT, white))
        if tile + 1 < tiles and all_less(enough, total):
            break
    return total
