"""Measuring objects from their runs: along their own axes, and all round."""

import math
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.kernels.compiled import kernel, kernel_part
from sorter_models.splitting import regions

_TURNS = np.arange(12) * math.tau / 12 + 0.01  # off the axes, so that each has one farthest corner
_DIRECTIONS = np.stack([np.sin(_TURNS), np.cos(_TURNS)], axis=1)

_FIRST_LINE = regions.NOTE


class Shape(NamedTuple):
    length: float  # with lines and pixels alike as the unit
    width: float
    length_mm: float
    width_mm: float
    compactness: float


def measure(runs: Integers, line_mm: Floats, pixel_mm: float) -> tuple[Floats, Integers]:
    """Take the runs of `Decisions`, and the length of a line under each object.

    Gives a `Shape` in each row, and the corners (objects, 24) of their convex outlines.
    """
    count = len(line_mm)
    shapes, outlines = np.empty((count, 5)), np.empty((count, 2 * len(_DIRECTIONS)), np.int64)
    work = np.zeros((count, regions.FIELDS + 12 + len(_DIRECTIONS)))
    _measure(runs, line_mm, float(pixel_mm), _DIRECTIONS, work, shapes, outlines)
    return shapes, outlines


@kernel
def _measure(
    runs: Integers,
    line_mm: Floats,
    pixel_mm: float,
    directions: Floats,
    work: Floats,
    shapes: Floats,
    outlines: Integers,
) -> None:
    """A row of `work` is a region, its two pairs of axes, and its reach in each direction."""
    in_pixels, in_mm, reach = regions.FIELDS, regions.FIELDS + 6, regions.FIELDS + 12
    for run in runs:  # lines count from one of its own, or their squares would lose digits
        own = work[run[0]]
        own[_FIRST_LINE] = own[_FIRST_LINE] if own[regions.AREA] else run[1]
        regions.add_run(own, int(run[1] - own[_FIRST_LINE]), run[2], run[3])
    for index, own in enumerate(work):
        _find_axes(own, own[in_pixels:], 1.0, 1.0)
        _find_axes(own, own[in_mm:], line_mm[index], pixel_mm)
        own[reach:] = -math.inf
    for run in runs:
        own, outline = work[run[0]], outlines[run[0]]
        row = run[1] - own[_FIRST_LINE]
        for pixel in (run[2], run[3] - 1):
            _extend(own[in_pixels:], row, float(pixel))
            _extend(own[in_mm:], row * line_mm[run[0]], pixel * pixel_mm)
        for turn in range(len(directions)):
            down, aside = directions[turn, 0], directions[turn, 1]
            pixel = run[3] - 1 if aside > 0 else run[2]
            if row * down + pixel * aside > own[reach + turn]:
                own[reach + turn] = row * down + pixel * aside
                outline[2 * turn], outline[2 * turn + 1] = run[1], pixel
    for index, own in enumerate(work):
        shape = shapes[index]
        shape[0], shape[1] = _extents(own[in_pixels:], 1.0, 1.0)
        shape[2], shape[3] = _extents(own[in_mm:], line_mm[index], pixel_mm)
        shape[4] = math.floor(1000 * min(regions.compactness(own, own, 0.0), 1.0) + 0.5) / 1000


@kernel_part
def _find_axes(region: Floats, axes: Floats, line: float, pixel: float) -> None:
    """`axes` is the long one's sine and cosine, then the least and most reach along each."""
    _, _, yy, xx, xy = regions.moments(region, region, 0.0)
    twist, excess = 2 * xy * line * pixel, xx * pixel * pixel - yy * line * line
    is_round = abs(twist) + abs(excess) < 1e-6 * (xx * pixel * pixel + yy * line * line)
    angle = 0.0 if is_round else math.atan2(twist, excess) / 2
    axes[0], axes[1] = math.sin(angle), math.cos(angle)
    axes[2], axes[3], axes[4], axes[5] = math.inf, -math.inf, math.inf, -math.inf


@kernel_part
def _extend(axes: Floats, y: float, x: float) -> None:
    along, across = y * axes[0] + x * axes[1], y * axes[1] - x * axes[0]
    axes[2], axes[3] = min(axes[2], along), max(axes[3], along)
    axes[4], axes[5] = min(axes[4], across), max(axes[5], across)


@kernel_part
def _extents(axes: Floats, line: float, pixel: float) -> tuple[float, float]:
    """On a slant, the outermost pixels' centres lie nearly on the true outline."""
    squareness = (axes[0] * axes[0] - axes[1] * axes[1]) ** 2
    share = 0.5 + 0.5 * squareness
    one = axes[3] - axes[2] + share * math.hypot(axes[0] * line, axes[1] * pixel)
    other = axes[5] - axes[4] + share * math.hypot(axes[1] * line, axes[0] * pixel)
    length, width = max(one, other), min(one, other)
    return math.floor(100 * length + 0.5) / 100, math.floor(100 * width + 0.5) / 100


def paint(runs: Integers, image: Array, first_line: int = 0) -> None:
    """Write each run's first field plus 1 into an image that starts at `first_line`."""
    for index, line, start, stop in runs.tolist():
        image[line - first_line, start:stop] = index + 1
