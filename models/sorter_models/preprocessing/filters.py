"""Savitzky-Golay filters and wavelets, as matrices."""

import math

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.errors import require
from sorter_models.preprocessing.context import Context, positive_number, spacing
from sorter_models.stages import Linear, Stage, Threshold

DEFAULT_WIDTH_NM, DEFAULT_WAVELET = 40, "db4"

_DEGREE, _MIN_WINDOW = 3, 5


def savitzky_golay(context: Context, text: str, *, order: int) -> list[Stage]:
    """A cubic through each band's nearest bands, so that gaps and uneven grids do no harm."""
    grid = context.positions()
    default = DEFAULT_WIDTH_NM if context.in_nanometres else _MIN_WINDOW
    width, step = positive_number(text, "smooth=40") if text else default, spacing(grid)
    window = min(max(_MIN_WINDOW, int(width / step + 1e-9) | 1), len(grid))
    require(window >= _MIN_WINDOW, f"smoothing and derivatives need {_MIN_WINDOW} bands or more")
    return [Linear.of(polynomial_filter(grid, window, order, _DEGREE))]


def polynomial_filter(grid: Floats, window: int, order: int, degree: int) -> Floats:
    """The matrix that gives a derivative of the polynomial through `window` bands."""
    matrix, reach = np.zeros((len(grid), len(grid))), spacing(grid) * window
    for band, centre in enumerate(grid):
        near = np.argsort(np.abs(grid - centre), kind="stable")[:window]
        fit = np.linalg.pinv(np.vander((grid[near] - centre) / reach, degree + 1, increasing=True))
        matrix[band, near] = fit[order] * math.factorial(order) / reach**order
    return matrix


def wavelet_transform(context: Context, name: str) -> list[Stage]:
    forward, _, context.wavelet = _wavelet(len(context.positions()), name or DEFAULT_WAVELET)
    return [Linear.of(forward)]


def denoise(context: Context, name: str) -> list[Stage]:
    """After `wavelet` it stays with the coefficients; otherwise it gives a spectrum back."""
    if context.wavelet:
        return [context.wavelet]
    forward, inverse, threshold = _wavelet(context.size, name or DEFAULT_WAVELET)
    return [Linear.of(forward), threshold, Linear.of(inverse)]


def _wavelet(bands: int, name: str) -> tuple[Floats, Floats, Threshold]:
    import pywt

    require(name in pywt.wavelist(kind="discrete"), f"PyWavelets has no wavelet {name!r}; try db4")
    levels = pywt.dwt_max_level(bands, name)
    require(levels, f"{bands} bands are too few for the wavelet {name}; try wavelet=haar")
    parts = pywt.wavedec(np.eye(bands), name, level=levels)
    ends = np.cumsum([part.shape[1] for part in parts]).tolist()
    inverse = pywt.waverec(np.split(np.eye(ends[-1]), ends[:-1], axis=1), name)[:, :bands]
    return np.hstack(parts).T, inverse.T, Threshold(ends[-1], ends[0], ends[-2], bands)
