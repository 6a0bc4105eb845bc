"""As many multiplications as a line needs and nothing else, to show what a core can do."""

import numba
import numpy as np

from sorter_models.arrays import Array, Floats, aligned_zeros
from sorter_models.kernels.vectors import LANES, add_tile, fma_tile, load, splat_tile

_ROWS = (0.0,) * 6  # enough sums to keep the multipliers busy
_WEIGHTS, _PLACES = np.arange(1, 7, dtype=np.float32), np.arange(6) * LANES
_SUMS = aligned_zeros(7, LANES)


def multiply(raw: Array, rows: int = 8) -> None:
    """It does not read the counts."""
    _multiply(raw.size * rows // (LANES * len(_ROWS)), _WEIGHTS, _PLACES, _SUMS)


@numba.njit
def _multiply(steps: int, weights: Floats, places: Array, out: Floats) -> None:
    sums, x = splat_tile(_ROWS), load(out, 6 * LANES)
    for _ in range(steps):
        sums = fma_tile(weights, 0, x, sums)
    add_tile(out, places, 0, sums)
