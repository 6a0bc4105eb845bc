"""Squared distances from Gaussians: `|whitening @ x + shift|²`, whitening lower triangular."""

from typing import Any

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.kernels.compiled import kernel_part
from sorter_models.kernels.vectors import (
    TILE_HEIGHTS,
    fma_tile,
    load,
    splat,
    splat_tile,
    squared_length,
)

_HEIGHT = 8 if 8 in TILE_HEIGHTS else 4
_ZEROS = (0.0,) * _HEIGHT


def in_tiles(whitening: Floats, shift: Floats) -> Floats:
    """(classes, tiles, 1 + features, height): the shift, then the columns, of a few rows each."""
    classes, features = shift.shape
    rows = np.pad(
        np.dstack([shift, np.tril(whitening)]), ((0, 0), (0, -features % _HEIGHT), (0, 0))
    )
    tiles = rows.reshape(classes, -1, _HEIGHT, 1 + features).transpose(0, 1, 3, 2)
    return np.ascontiguousarray(tiles, np.float32)


@kernel_part
def squared_distance(x: Floats, pixel: int, gaussian: Floats) -> Any:
    """Of the pixels from `pixel` on in `x` (features, pixels), from one class of `in_tiles`."""
    tiles, size, width = len(gaussian), gaussian.shape[1], x.shape[1]
    total = splat(0)
    for tile in range(tiles):
        at = tile * size * _HEIGHT
        white = fma_tile(gaussian, at, splat(1), splat_tile(_ZEROS))
        for column in range(min(size - 1, (tile + 1) * _HEIGHT)):
            at += _HEIGHT
            white = fma_tile(gaussian, at, load(x, column * width + pixel), white)
        total = total + squared_length(white)
    return total
