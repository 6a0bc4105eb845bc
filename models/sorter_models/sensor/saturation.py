"""Where a white reference has hit the sensor's ceiling, which need not be its full scale."""

import numpy as np

from sorter_models.arrays import Array, Floats

# Full scale of 8- to 16-bit sensors, with their bits at the low or the high end of a word.
_FULL_SCALES = (255, 1023, 4095, 16383, 65535, 65472, 65520, 65532)
_BRIGHT, _STILL, _NOISY = 0.85, 0.01, 1.0  # of the peak; and two variances in counts
_LEAST_CELLS, _COARSEST_PEAK = 8, 100


def saturated_cells(mean: Floats, variance: Floats | None) -> Array:
    """A ceiling is flat where all else has noise: from cell to cell, or from line to line."""
    peak = np.nanmax(mean)
    top: Array = mean >= peak - 0.5
    if peak < _COARSEST_PEAK:  # these are no counts
        return np.zeros(mean.shape, bool)
    saturated: Array = top & (np.ceil(peak) in _FULL_SCALES or _is_plateau(mean, top))
    if variance is not None:  # each cell may have a ceiling of its own
        still = (variance < _STILL) & (mean > _BRIGHT * peak)
        if not still.all() and np.median(variance[~still]) > _NOISY:
            saturated |= still
    return saturated


def _is_plateau(mean: Floats, top: Array) -> bool:
    level = np.diff(mean, axis=1) == 0
    within, outside = top[:, 1:] & top[:, :-1], ~(top[:, 1:] | top[:, :-1])
    if top.sum() < _LEAST_CELLS or not outside.any():
        return False
    return bool((level & within).sum() > top.sum() / 2 and level[outside].mean() < 0.5)
