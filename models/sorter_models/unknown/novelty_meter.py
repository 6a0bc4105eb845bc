"""Measuring novelty on a line: in some cells as they pass, and as a piece's median when it ends.

Each column of cells is looked at in every eighth line, and narrow goods more often.
"""

import math
from typing import Any, NamedTuple

import numpy as np

from sorter_models.arrays import RAW_TYPES, Array, Floats, Integers, Labels, aligned_zeros
from sorter_models.kernels.compiled import kernel, kernel_part, summing_part, unchecked
from sorter_models.kernels.vectors import LANES, fma, load, splat, store
from sorter_models.sensor.binning import (
    CELL,
    Binned,
    bin_calibration,
    bin_cell,
    calibrate_cells,
    rescale_binned,
)
from sorter_models.sensor.calibration import Calibration
from sorter_models.stages import TINY, Linear
from sorter_models.unknown.novelty import FEATURES, NoveltyTest

MOST_LINES = 256  # that `sample` takes at once

_PERIOD, _STAGGER = 8, 3  # in lines; so staggered, the cells lie evenly
_NARROW = 2  # cells side by side; such goods are looked at in every second line
_LEAST_LINES = 1024  # a piece that was decided in parts is measured on its last ones
_FARTHEST = 1e6
_WORTH_PICKING = 0.5  # of the bands


class Reading(NamedTuple):
    """Of a piece. The counts are floats too."""

    novelty: float = 0  # the median of its cells
    cells: float = 0
    novel_cells: float = 0  # those over the limit


class _Ring(NamedTuple):
    """Row `n` of the lines that were seen is kept at `n % len`."""

    novelties: Floats  # (rows, columns): 0 where no cell was looked at
    labels: Labels  # (rows, pixels): each pixel's own
    lines: Integers  # (rows,): their numbers, which count lost lines too


class _Tables(NamedTuple):
    """Matrices are transposed, so that a vector runs over their output."""

    bands: Integers  # those that are needed
    front: Floats  # (1 + bands, FEATURES): the offset comes first, as in the next
    whitening: Floats  # (classes + 1, 1 + FEATURES, FEATURES): the last is for blends
    corners: Floats  # (classes, FEATURES): the centres, whitened for blends, at unit length
    cosines: Floats  # (classes, classes): between those
    spectrum: Floats  # this and the rest are to work in
    picked: Floats
    shape: Floats
    white: Floats
    reaches: Floats


class NoveltyMeter:
    """`sample` writes ahead of what is kept, so that its outcome can be dropped."""

    def __init__(
        self, test: NoveltyTest, calibration: Calibration, adapter: Linear | None, lines: int
    ) -> None:
        """`adapter` leads to the model's bands. No piece is longer than `lines`."""
        self._binned, mending = bin_calibration(calibration, np.float32)
        front = Linear.of(mending).then(adapter.then(test.front) if adapter else test.front)
        self._tables = _tables(test, front, self._binned)
        rows, pixels = max(lines, _LEAST_LINES) + 2 * MOST_LINES, calibration.pixels
        self._ring = _Ring(
            np.zeros((rows, pixels // CELL), np.float32),
            np.zeros((rows, pixels), np.uint8),
            np.zeros(rows, np.int64),
        )
        self._seen, self._pool = 0, np.zeros(self._ring.novelties.size, np.float32)
        self._passes: dict[np.dtype[Any], Any] = {}
        self._number = unchecked(_number, self._ring.lines, 0, 0, 0)
        examples = (np.zeros((0, 4), np.int64), self._pool, np.zeros((0, 3)))
        self._read = unchecked(_read, self._ring, 0, *examples)

    def rescale(self, calibration: Calibration) -> None:
        rescale_binned(self._binned, calibration)

    def compile(self) -> None:
        for part in self._ring:
            part += 0
        _row_of(self._ring.lines, 0, 0)

    def take_over(self, old: "NoveltyMeter") -> None:
        self._ring, self._seen, self._pool = old._ring, old._seen, old._pool

    def sample(self, raw: Array, labels: Labels) -> None:
        assert len(raw) <= MOST_LINES
        raw = np.ascontiguousarray(raw, None if raw.dtype in RAW_TYPES else np.float32)
        fixed = self._tables, self._binned, self._ring, self._seen
        if not (sample := self._passes.get(raw.dtype)):
            examples = np.empty((1, 1, 1), raw.dtype), labels
            sample = self._passes[raw.dtype] = unchecked(_sample, *fixed, *examples)
        sample(*fixed, raw, labels)

    def keep(self, first_line: int, lines: int) -> None:
        """Keep what `sample` has just brought."""
        self._number(self._ring.lines, self._seen, first_line, lines)
        self._seen += lines

    def read(self, runs: Integers, pieces: int) -> list[Reading]:
        """`runs` are piece, line, start and stop, and count the pieces from 0."""
        by_piece = runs[np.argsort(runs[:, 0], kind="stable")] if pieces > 1 else runs
        readings = np.zeros((pieces, 3))
        self._read(self._ring, self._seen, np.ascontiguousarray(by_piece), self._pool, readings)
        return [*map(Reading._make, readings.tolist())]

    def pictures(self, lines: Integers, first: int, stop: int) -> tuple[Floats, Labels]:
        """The cells' novelties and the pixels' own labels, in a piece's lines and columns."""
        ring = self._ring
        top, bottom = (_row_of(ring.lines, self._seen, line) for line in lines[[0, -1]].tolist())
        rows = np.arange(top, bottom + 1) % len(ring.lines)
        rows = rows[np.searchsorted(ring.lines[rows], lines).clip(max=len(rows) - 1)]
        return _cut_out(ring.novelties, rows, first, stop), _cut_out(
            ring.labels, rows, CELL * first, CELL * stop
        )


def _cut_out(ring: Array, rows: Integers, start: int, stop: int) -> Array:
    part = np.zeros((len(rows), stop - start), ring.dtype)
    part[:, : ring.shape[1] - start] = ring[rows, start:stop]
    return part


def _tables(test: NoveltyTest, front: Linear, binned: Binned) -> _Tables:
    def transposed(matrix: Floats, offset: Floats, inputs: int) -> Floats:
        table = aligned_zeros(1 + inputs, FEATURES)
        table[: 1 + matrix.shape[1], : len(matrix)] = np.vstack([offset, matrix.T])
        return table

    needed, bridges = front.matrix.any(axis=0), binned.bridges
    needed[bridges[needed[bridges[:, 0]], 1:]] = True
    bands = np.flatnonzero(needed | (needed.mean() > _WORTH_PICKING))
    classes, features = test.centres.shape
    whitening = aligned_zeros(classes + 1, 1 + FEATURES, FEATURES)
    for table, white, centre in zip(whitening, test.whitening, test.centres, strict=False):
        table[:] = transposed(white, -white @ centre, FEATURES)
    whitening[-1] = transposed(test.blend_whitening, np.zeros(features), FEATURES)
    corners = np.pad(test.centres @ test.blend_whitening.T, ((0, 0), (0, FEATURES - features)))
    corners /= np.linalg.norm(corners, axis=1, keepdims=True) + TINY
    sizes = (front.size, len(bands), FEATURES, FEATURES)
    return _Tables(
        bands,
        transposed(front.matrix[:, bands], front.offset, len(bands)),
        whitening,
        corners,
        corners @ corners.T,
        *map(aligned_zeros, sizes),
        np.zeros(classes),
    )


@kernel
def _sample(
    tables: _Tables, binned: Binned, ring: _Ring, seen: int, raw: Array, labels: Labels
) -> None:
    columns = ring.novelties.shape[1]
    for line in range(len(raw)):
        row, own = seen + line, labels[line]
        novelties, copy = ring.novelties[row % len(ring.lines)], ring.labels[row % len(ring.lines)]
        for pixel in range(len(own)):
            copy[pixel] = own[pixel]
        for column in range(columns):  # for now, 1 where the cell is all goods
            at = CELL * column
            is_goods = (own[at] != 0) & (own[at + 1] != 0) & (own[at + 2] != 0) & (own[at + 3] != 0)
            novelties[column] = is_goods & binned.is_alive[column]
        start = 0
        for stop in range(columns + 1):
            if stop < columns and novelties[stop]:
                continue
            for column in range(start, stop):
                is_due = (row + _STAGGER * column) % _PERIOD == 0
                if stop - start <= _NARROW:
                    is_due = row % 2 == 0 and column == start + row // 2 % (stop - start)
                novelties[column] = _novelty(tables, binned, raw[line], column) if is_due else 0
            start = stop + 1


@kernel_part
def _novelty(tables: _Tables, binned: Binned, line: Array, column: int) -> float:
    """Above 0, which stands for no cell."""
    spectrum, shape, white, pixel = tables.spectrum, tables.shape, tables.white, CELL * column
    if len(tables.bands) == len(spectrum):
        bin_cell(line, pixel, spectrum)
        calibrate_cells(spectrum, 1, binned, column)
        _multiply(tables.front, spectrum, shape)
    else:
        for band in tables.bands:
            spectrum[band] = line[band, pixel : pixel + CELL].sum()
        calibrate_cells(spectrum, 1, binned, column)
        for at, band in enumerate(tables.bands):
            tables.picked[at] = spectrum[band]
        spectrum[:] = 0
        _multiply(tables.front, tables.picked, shape)
    scale = 1 / math.sqrt(_dot(shape, shape) + TINY)
    for at in range(FEATURES):
        shape[at] *= scale
    least = _FARTHEST
    for index in range(len(tables.corners)):
        _multiply(tables.whitening[index], shape, white)
        distance = _dot(white, white)
        least = distance if distance < least else least  # NaN is as far as can be
    _multiply(tables.whitening[-1], shape, white)
    length, reaches = _dot(white, white), tables.reaches
    for index in range(len(reaches)):
        reaches[index] = _dot(tables.corners[index], white)
        for other in range(index):
            a, b, cosine = reaches[index], reaches[other], tables.cosines[index, other]
            if a > cosine * b and b > cosine * a:  # both have a share in it
                least = min(least, length - a * a - (b - cosine * a) ** 2 / (1 - cosine * cosine))
    return math.sqrt(max(least, TINY))


@kernel_part
def _multiply(table: Floats, x: Floats, out: Floats) -> None:
    """In four sums, which do not wait for each other."""
    whole = len(x) // 4 * 4
    for lane in range(0, FEATURES, LANES):
        a, b, c, d = load(table, lane), splat(0), splat(0), splat(0)
        for at in range(0, whole, 4):
            place = (at + 1) * FEATURES + lane
            a = fma(load(table, place), x[at], a)
            b = fma(load(table, place + FEATURES), x[at + 1], b)
            c = fma(load(table, place + 2 * FEATURES), x[at + 2], c)
            d = fma(load(table, place + 3 * FEATURES), x[at + 3], d)
        for at in range(whole, len(x)):
            a = fma(load(table, (at + 1) * FEATURES + lane), x[at], a)
        store(out, lane, (a + b) + (c + d))


@summing_part
def _dot(a: Floats, b: Floats) -> float:
    """In float64: a blend's distance is a small difference of large squares."""
    total = 0.0
    for at in range(FEATURES):
        total += np.float64(a[at]) * b[at]
    return total


@kernel
def _number(lines: Integers, seen: int, first_line: int, count: int) -> None:
    for step in range(count):
        lines[(seen + step) % len(lines)] = first_line + step


@kernel
def _row_of(lines: Integers, seen: int, line: int) -> int:
    """The first kept row whose number is no less."""
    low, high = max(0, seen - len(lines) + MOST_LINES), seen - 1
    guess = high - (lines[high % len(lines)] - line)  # right unless lines were lost since
    if low <= guess <= high and lines[guess % len(lines)] == line:
        return int(guess)
    while low < high:
        middle = (low + high) // 2
        low, high = (middle + 1, high) if lines[middle % len(lines)] < line else (low, middle)
    return low


@kernel
def _read(ring: _Ring, seen: int, runs: Integers, pool: Floats, readings: Floats) -> None:
    last = 0
    for piece, reading in enumerate(readings):
        first, newest, count = last, 0, 0
        while last < len(runs) and runs[last, 0] == piece:
            newest, last = max(newest, runs[last, 1]), last + 1
        for run in runs[first:last]:
            row = _row_of(ring.lines, seen, run[1]) % len(ring.lines)
            if newest - run[1] >= len(ring.lines) - 2 * MOST_LINES or ring.lines[row] != run[1]:
                continue
            for novelty in ring.novelties[row, (run[2] + CELL - 1) // CELL : run[3] // CELL]:
                if novelty and count < len(pool):
                    pool[count], count = novelty, count + 1
                    reading[2] += novelty > 1
        reading[0], reading[1] = _lower_median(pool[:count]) if count else 0, count


@kernel_part
def _lower_median(values: Floats) -> float:
    """By Hoare's selection, which reorders them."""
    middle, low, high = (len(values) - 1) // 2, 0, len(values) - 1
    while low < high:
        pivot, left, right = values[middle], low, high
        while left <= right:
            while values[left] < pivot:
                left += 1
            while values[right] > pivot:
                right -= 1
            if left <= right:
                values[left], values[right] = values[right], values[left]
                left, right = left + 1, right - 1
        low, high = left if right < middle else low, right if middle < left else high
    return float(values[middle])
