"""Where a white reference has hit the sensor's ceiling, which need not be its full scale."""

import numpy as np

from sorter_models.arrays import Array, Floats

# Full scale of 8- to 16-bit sensors, with their bits at the low or the high end of a word.
_FULL_SCALES = (255, 1023, 4095, 16383, 65535, 65472, 65520, 65532)
_BRIGHT, _STILL, _NOISY = 0.85, 0.01, 1.0  # of the peak; and two variances in counts
_LEAST_CELLS, _COARSEST_PEAK = 8, 100
_RIPPLE, _SHOULDER, _LEAST_BANDS = 0.003, 0.03, 4  # the first two are shares of the ceiling


def saturated_cells(mean: Floats, variance: Floats | None) -> Array:
    """A ceiling is flat where all else is not: from cell to cell, or from line to line."""
    peak = np.nanmax(mean)
    step = 0.5 if peak >= _COARSEST_PEAK else 0  # else these are no counts
    saturated: Array = (mean >= peak - step) & bool(step and np.ceil(peak) in _FULL_SCALES)
    ceiling = np.sort(np.nan_to_num(mean), axis=None)[-min(_LEAST_CELLS, mean.size)]  # no hot cell
    top, near = mean >= ceiling - step, mean >= (1 - _RIPPLE) * ceiling
    if _is_plateau(mean, top):
        saturated |= top
    elif _has_shoulders(mean / (ceiling or 1), near):
        saturated |= near
    if variance is not None:  # each cell may have a ceiling of its own
        still = (variance < _STILL) & (mean > _BRIGHT * peak)
        if not still.all() and np.median(variance[~still]) > _NOISY:
            saturated |= still
    return saturated


def _is_plateau(mean: Floats, top: Array) -> bool:
    """Neighbours are equal there, and differ elsewhere."""
    level = np.diff(mean, axis=1) == 0
    within, outside = top[:, 1:] & top[:, :-1], ~(top[:, 1:] | top[:, :-1])
    if top.sum() < _LEAST_CELLS or not outside.any():
        return False
    return bool((level & within).sum() > top.sum() / 2 and level[outside].mean() < 0.5)


def _has_shoulders(shares: Floats, top: Array) -> bool:
    """A lamp's own peak is round. One that is flat for some bands and then falls has been cut."""
    flat = np.flatnonzero(top.mean(axis=1) > 0.25)
    if len(flat) < _LEAST_BANDS or np.ptp(flat) >= len(flat) or len(flat) > 0.75 * len(top):
        return False
    beside = [band for band in (flat[0] - 2, flat[-1] + 2) if 0 <= band < len(top)]
    return len(beside) == 2 and bool(shares[beside].max() < 1 - _SHOULDER)
