"""Band ranges, and resampling between wavelength grids."""

import math
import re

import numpy as np

from sorter_models.arrays import Array, Floats
from sorter_models.errors import ModelError, require
from sorter_models.preprocessing.context import Context, positive_number, spacing
from sorter_models.sensor.bands import regions_of
from sorter_models.stages import Linear, Stage

_WIDTH_TO_DEVIATION = 1 / 2.3548  # of a Gaussian, from its full width at half maximum
_MAX_BANDS = 10_000


def inside(positions: Array, text: str) -> Array:
    """Several ranges are joined by "+"."""
    return np.asarray(np.any([_inside(positions, part.strip()) for part in text.split("+")], 0))


def ranges_of(positions: Array, kept: Array) -> str:
    """For `inside`, to give this mask."""
    order = np.argsort(positions)
    ends = (
        (positions[order[first]], positions[order[last]]) for first, last in regions_of(kept[order])
    )
    digits = max(0, 1 - math.floor(math.log10(spacing(positions))))
    unit = 10**digits
    return "+".join(
        f"{math.floor(a * unit - 0.01) / unit if a % 1 else a:.10g}-"
        f"{math.ceil(b * unit + 0.01) / unit if b % 1 else b:.10g}"
        for a, b in ends
    )


def _inside(positions: Array, text: str) -> Array:
    bounds = re.fullmatch(r"(\d+(?:\.\d*)?) *[-:] *(\d+(?:\.\d*)?) *(?:nm)?", text)
    if not bounds:
        raise ModelError(f"{text!r} is not a range; write it like bands=450-950 or drop=1350-1450")
    return (positions >= float(bounds[1])) & (positions <= float(bounds[2]))


def select(context: Context, text: str, *, keep: bool) -> list[Stage]:
    grid = context.positions()
    kept = inside(grid, text) == keep
    require(
        kept.any(),
        f"the range {text} leaves none of the bands from {grid.min():g} to {grid.max():g}",
    )
    context.grid = grid[kept]
    return [Linear.of(np.eye(len(grid))[kept])]


def resample(context: Context, text: str) -> list[Stage]:
    """To an even grid with this spacing."""
    grid, step = context.positions(), positive_number(text, "resample=10")
    require(np.ptp(grid) / step < _MAX_BANDS, f"resample={text} would make too many bands")
    target = np.arange(grid.min(), grid.max() + step * 1e-6, step)
    context.grid = target[covered(grid, target)]
    return [Linear.of(resampling(grid, context.grid))]


def covered(source: Floats, target: Floats) -> Array:
    """Which of `target` have a band of `source` close by."""
    reach = 1.5 * max(spacing(source), spacing(target))
    near: Array = np.abs(target[:, None] - source).min(axis=1) <= reach
    return near


def resampling(source: Floats, target: Floats) -> Floats:
    """The matrix (target, source). Each target band is a Gaussian as wide as their spacing.

    Convolving needs a source that is finer; from a coarser one this interpolates.
    """
    width, order = spacing(target), np.argsort(source, kind="stable")
    lines = np.array(
        [np.interp(target, source[order], row[order]) for row in np.eye(len(source))]
    ).T
    if spacing(source) > width / 1.5:
        return lines
    distances = (target[:, None] - source) / (width * _WIDTH_TO_DEVIATION)
    weights = np.exp(-0.5 * distances**2) * (np.abs(distances) < 4)
    totals = weights.sum(axis=1, keepdims=True)
    return np.where(totals > 0, weights / np.maximum(totals, 1e-300), lines)
