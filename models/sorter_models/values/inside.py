"""Which cells show a piece itself: not its rim, where belt and neighbours mix in, nor a glint."""

import math
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.kernels.compiled import kernel_part
from sorter_models.sensor.binning import CELL

# A pixel on the outline has the depth 1. Small pieces keep more of themselves than these ask for.
_LEAST_DEPTH, _DEPTH_SHARE, _AT_MOST = 3, 0.3, 0.6
# Glints are few, so this share of the cells is the piece's own, however bright. A glint exceeds
# them by a share, and by several times their lead over the median.
_OWN, _GLINT_SHARE, _GLINT_LEADS = 0.7, 0.12, 3.0
_BINS = 64


class Kept(NamedTuple):
    """A ring of cells, in the order of their places."""

    places: Integers  # line * columns + column
    peaks: Floats  # the brightest pixel's mean reflectance
    columns: int


class Paper(NamedTuple):
    """Room to work in. What is not needed is never touched."""

    depths: Integers  # flat, for a piece's box with a border
    slots: Integers
    cell_depths: Integers
    tally: Integers  # (columns,)
    bins: Integers
    most_lines: int


def make_paper(lines: int, pixels: int) -> Paper:
    cells = lines * (pixels // CELL)
    sizes = (cells, cells, pixels // CELL, _BINS)
    depths = np.zeros((lines + 2) * (pixels + 2), np.int16)
    slots, cell_depths, tally, bins = (np.zeros(size, np.int64) for size in sizes)
    return Paper(depths, slots, cell_depths, tally, bins, lines)


@kernel_part
def choose_cells(runs: Integers, kept: Kept, oldest: int, stop: int, paper: Paper) -> int:
    """List their slots on the paper, and say how many. Runs are piece, line, start and stop."""
    if len(runs) == 0:
        return 0
    top, bottom, left, right = runs[0, 1], runs[0, 1], runs[0, 2], runs[0, 3]
    for run in runs:
        top, bottom = min(top, run[1]), max(bottom, run[1])
        left, right = min(left, run[2]), max(right, run[3])
    top, width = max(top, bottom + 1 - paper.most_lines), right - left + 2
    depths = paper.depths[: (bottom - top + 3) * width]
    depths[:] = 0
    for run in runs:
        if run[1] >= top:
            start = (run[1] - top + 1) * width + 1 - left
            depths[start + run[2] : start + run[3]] = 1
    thickest = _measure_depths(depths, width)

    found = deepest = 0
    cell = _first_from(top * kept.columns, kept.places, oldest, stop)
    for line in range(top, bottom + 1):
        origin, row = line * kept.columns, depths[(line - top + 1) * width + 1 :]
        until = min(stop, cell + 2 * kept.columns)
        cell = _first_from(origin + (left + CELL - 1) // CELL, kept.places, cell, until)
        slot = cell % len(kept.places)
        while cell < stop and kept.places[slot] < origin + right // CELL:
            pixel = CELL * (kept.places[slot] - origin) - left
            depth = min(min(row[pixel], row[pixel + 1]), min(row[pixel + 2], row[pixel + 3]))
            if depth:
                paper.slots[found], paper.cell_depths[found] = slot, depth
                found, deepest = found + 1, max(deepest, depth)
            cell, slot = cell + 1, (slot + 1) * (slot + 1 < len(kept.places))
    least = min(max(_LEAST_DEPTH, _DEPTH_SHARE * thickest), math.ceil(_AT_MOST * deepest))
    inner = 0
    for at in range(found):
        paper.slots[inner] = paper.slots[at]
        inner += paper.cell_depths[at] >= least
    return _without_glints(paper.slots[:inner], kept.peaks, paper.bins) if inner else 0


@kernel_part
def _measure_depths(depths: Integers, width: int) -> int:
    """Turn a mask into the steps that lead out of it, and give the most."""
    lines, thickest = len(depths) // width, 0
    for line in range(1, lines - 1):
        row, above, depth = depths[line * width :], depths[(line - 1) * width :], 0
        for pixel in range(1, width - 1):
            row[pixel] = depth = (min(depth, above[pixel]) + 1) * row[pixel]
    for line in range(lines - 2, 0, -1):
        row, below, depth = depths[line * width :], depths[(line + 1) * width :], 0
        for pixel in range(width - 2, 0, -1):
            at = np.uint64(pixel)
            row[at] = depth = min(row[at], min(depth, below[at]) + 1)
            thickest = max(thickest, depth)
    return thickest


@kernel_part
def _first_from(place: int, places: Integers, low: int, high: int) -> int:
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if places[middle % len(places)] < place else (low, middle)
    return low


@kernel_part
def _without_glints(slots: Integers, peaks: Floats, bins: Integers) -> int:
    own = _quantile(slots, peaks, _OWN, bins)
    lead = own - _quantile(slots, peaks, 0.5, bins)
    limit, count = own + max(_GLINT_SHARE * abs(own), _GLINT_LEADS * lead), 0
    for slot in slots:
        slots[count] = slot
        count += peaks[slot] <= limit
    return count


@kernel_part
def _quantile(slots: Integers, peaks: Floats, share: float, bins: Integers) -> float:
    """From two histograms, the second within the bin that the first has found."""
    low = high = peaks[slots[0]] * 1.0
    for slot in slots:
        low, high = min(low, peaks[slot]), max(high, peaks[slot])
    for _ in range(2):
        step = (high - low) / len(bins)
        if not 0 < step < math.inf:
            break
        bins[:] = 0
        for slot in slots:
            place = (peaks[slot] - low) / step
            bins[int(min(place, len(bins) - 1)) if place > 0 else 0] += 1
        at, below = 0, bins[0]
        while below < share * len(slots):
            at += 1
            below += bins[at]
        low, high = low + at * step, low + (at + 1) * step
    return float(high)
