"""Measuring novelty on a line: in some cells as they pass, and for each piece when it ends.

About ten cells of a piece are looked at, so those of wide goods lie farther apart. Lines count
from a piece's own front, so its novelty does not depend on when the stream began.
"""

from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sorter_models.arrays import RAW_TYPES, Array, Floats, Integers, Labels, aligned_zeros
from sorter_models.kernels.compiled import kernel, kernel_part, unchecked
from sorter_models.kernels.vectors import LANES
from sorter_models.sensor.binning import CELL, Binned, bin_calibration, rescale_binned
from sorter_models.sensor.calibration import Calibration
from sorter_models.stages import Linear
from sorter_models.unknown.novelty import FEATURES, NoveltyTest
from sorter_models.unknown.novelty_kernels import (
    Distances,
    Front,
    cell_features,
    lay_out_distances,
    lay_out_front,
    measure_batch,
)

MOST_LINES = 256  # that `sample` takes at once

# The lines between two looks at a column, by the goods' width in cells; each is a power of two.
_PERIODS = (2, 2, 4, 4, 8, 8, 16, 16, 32)
_STAGGER = 7  # lines from one column to the next, so that the cells lie evenly
_LEAST_CELLS = 4  # of a typical piece in a wide heap
_UNMEASURED, _LINES_AT_ONCE = -1, 32  # cells wait to fill a vector, or until a piece ends
_NO_RUNS = np.zeros((0, 4), np.int64)
_GROUP = 4  # columns, of which a line measures one at most
_LEAST_LINES = 1024  # a piece that was decided in parts is measured on its last ones
_LATE_LINES = 1024  # may come before a piece is read, as splitting holds it back
_MOST_UNKNOWN_SHARE = 0.3  # of a piece's pixels; with so many, its novelty is 1
# Noise raises the novelty of each cell, as in deep shade, but averages out of the piece's mean
# spectrum. So a piece's novelty is at most this many times that of its mean.
_OF_THE_MEAN, _MEAN_LINES = 1.5, 512  # a longer piece goes by its cells alone


class Reading(NamedTuple):
    """Of a piece. The counts are floats too."""

    novelty: float = 0  # the median of its cells, unless that is only noise
    cells: float = 0
    novel_cells: float = 0  # those over the limit


def piece_novelty(reading: Reading, unknown_share: float) -> float:
    """An inclusion leaves the median as it is, so the share of unknown pixels counts too."""
    return max(reading.novelty, unknown_share / _MOST_UNKNOWN_SHARE)


class _Ring(NamedTuple):
    """Row `n` of the lines that were seen is kept at `n % len`."""

    novelties: Floats  # (rows, columns): 0 where no cell was looked at
    features: Floats  # (fewer rows, groups, FEATURES): of those cells
    ages: Labels  # (rows, columns): the lines for which it has been all goods, from 1 to 32
    labels: Labels  # (rows, pixels): each pixel's own
    lines: Integers  # (rows,): their numbers, which count lost lines too


class NoveltyMeter:
    """`sample` writes ahead of what is kept, so that its outcome can be dropped."""

    def __init__(
        self,
        test: NoveltyTest,
        calibration: Calibration,
        adapter: Linear | None,
        lines: int,
        piece_pixels: float,
    ) -> None:
        """`adapter` leads to the model's bands. No piece is longer than `lines`."""
        self._binned, mending = bin_calibration(calibration, np.float32)
        front = Linear.of(mending).then(adapter.then(test.front) if adapter else test.front)
        self._front, self._distances = lay_out_front(front, self._binned), lay_out_distances(test)
        rows, columns = max(lines, _LEAST_LINES) + _LATE_LINES, calibration.pixels // CELL
        groups = -(-columns // _GROUP)
        self._ring = _Ring(
            np.zeros((rows, columns), np.float32),
            aligned_zeros(_MEAN_LINES + _LATE_LINES, groups, FEATURES),
            np.zeros((rows, columns), np.uint8),
            np.zeros((rows, calibration.pixels), np.uint8),
            np.zeros(rows, np.int64),
        )
        for part in self._ring:  # or the system would hand out their pages as the belt goes by
            part.fill(0)
        self.piece_pixels, most = piece_pixels, piece_pixels / CELL / _LEAST_CELLS
        self._period = max((period for period in _PERIODS if period <= most), default=_PERIODS[0])
        self._seen = self._measured = 0
        self._skipped = 0  # the lines' numbers less their rows, since the last that was measured
        self._work = np.zeros(rows * groups, np.float32), np.zeros((2, LANES), np.int64)
        self._passes: dict[np.dtype[Any], Any] = {}
        examples = (0, 0, _NO_RUNS, *self._work, np.zeros((0, 3)))
        self._read = unchecked(_read, self._distances, self._ring, 0, *examples)

    def rescale(self, calibration: Calibration) -> None:
        rescale_binned(self._binned, calibration)

    def compile(self) -> None:
        _row_of(self._ring.lines, 0, 0)

    def take_over(self, old: "NoveltyMeter") -> None:
        old.read(_NO_RUNS, 0)
        self._ring, self._work, self._seen = old._ring, old._work, old._seen
        self._measured = old._seen
        self._passes = {kind: self._compiled_for(kind) for kind in [*self._passes]}

    def sample(self, raw: Array, labels: Labels) -> None:
        assert len(raw) <= MOST_LINES
        sample = self._passes.get(raw.dtype)
        if not (sample and raw.flags.c_contiguous):
            raw = np.ascontiguousarray(raw, None if raw.dtype in RAW_TYPES else np.float32)
            sample = self._passes.get(raw.dtype) or self._compiled_for(raw.dtype)
        sample(self._seen, raw, labels)

    def _compiled_for(self, kind: np.dtype[Any]) -> Any:
        fixed = self._front, self._binned, self._ring, self._period
        examples = 0, np.empty((1, 1, 1), kind), self._ring.labels
        self._passes[kind] = partial(unchecked(_sample, *fixed, *examples), *fixed)
        return self._passes[kind]

    def keep(self, first_line: int, lines: int) -> None:
        """Keep what `sample` has just brought."""
        if (
            first_line - self._seen != self._skipped
            or self._seen - self._measured >= _LINES_AT_ONCE
        ):
            self.read(_NO_RUNS, 0)
            self._skipped = first_line - self._seen
        self._seen += lines

    def read(self, runs: Integers, pieces: int) -> list[Reading]:
        """`runs` are piece, line, start and stop, and count the pieces from 0."""
        runs = runs[np.argsort(runs[:, 0], kind="stable")] if pieces > 1 else runs
        runs = runs if runs.flags.c_contiguous else runs.copy()
        readings = np.empty((pieces, 3))
        rows, self._measured = (self._measured, self._seen, self._skipped), self._seen
        self._read(self._distances, self._ring, *rows, runs, *self._work, readings)
        return [*map(Reading._make, readings.tolist())]

    def pictures(self, lines: Integers, first: int, stop: int) -> tuple[Floats, Labels]:
        """The cells' novelties and the pixels' own labels, in a piece's lines and columns."""
        ring = self._ring
        top, bottom = (_row_of(ring.lines, self._seen, line) for line in lines[[0, -1]].tolist())
        rows = np.arange(top, bottom + 1) % len(ring.lines)
        rows = rows[np.searchsorted(ring.lines[rows], lines).clip(max=len(rows) - 1)]
        labels = _cut_out(ring.labels, rows, CELL * first, CELL * stop)
        return _cut_out(ring.novelties, rows, first, stop), labels


def _cut_out(ring: Array, rows: Integers, start: int, stop: int) -> Array:
    part = np.zeros((len(rows), stop - start), ring.dtype)
    part[:, : ring.shape[1] - start] = ring[rows, start:stop]
    return part


@kernel
def _sample(
    front: Front, binned: Binned, ring: _Ring, longest: int, seen: int, raw: Array, labels: Labels
) -> None:
    rows, columns = ring.novelties.shape
    for line in range(len(raw)):
        row, own = (seen + line) % rows, labels[line]
        novelties, ages, before = ring.novelties[row], ring.ages[row], ring.ages[row - 1]
        copy, features = ring.labels[row], ring.features[(seen + line) % len(ring.features)]
        for pixel in range(len(own)):
            copy[pixel] = own[pixel]
        novelties[:] = 0
        start, last_group = 0, -1
        for stop in range(columns + 1):
            at = CELL * stop
            if stop < columns:
                is_goods = own[at] and own[at + 1] and own[at + 2] and own[at + 3]
                if is_goods and binned.is_alive[stop]:
                    ages[stop] = 1 + before[stop] % _PERIODS[-1]
                    continue
                ages[stop] = 0
            rim = stop - start > 2  # then its outer cells, which may hold some belt, are left out
            for column in range(start + rim, stop - rim):
                period = min(_PERIODS[min(stop - start, len(_PERIODS) - 1)], longest)
                is_due = (ages[column] + _STAGGER * column) & (period - 1) == 0
                if is_due and column // _GROUP > last_group:
                    novelties[column], last_group = _UNMEASURED, column // _GROUP
                    cell_features(front, binned, raw[line], column, features[last_group])
            start = stop + 1


@kernel_part
def _measure(tables: Distances, ring: _Ring, first: int, stop: int, places: Integers) -> None:
    """Fill in the novelties of these rows."""
    count = 0
    for row in range(first, stop):
        kept, cells = row % len(ring.lines), ring.features[row % len(ring.features)]
        own = ring.novelties[kept]
        for column in range(len(own)):
            if own[column] != _UNMEASURED:
                continue
            for at in range(FEATURES):
                tables.batch[at, count] = cells[column // _GROUP, at]
            places[0, count], places[1, count], count = kept, column, count + 1
            if count == LANES:
                _measure_waiting(tables, ring.novelties, places, count)
                count = 0
    if count:
        _measure_waiting(tables, ring.novelties, places, count)


@kernel_part
def _measure_waiting(tables: Distances, novelties: Floats, places: Integers, count: int) -> None:
    measure_batch(tables)
    for cell in range(count):
        novelties[places[0, cell], places[1, cell]] = tables.novelties[cell]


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
def _read(
    tables: Distances,
    ring: _Ring,
    measured: int,
    seen: int,
    skipped: int,
    runs: Integers,
    pool: Floats,
    places: Integers,
    readings: Floats,
) -> None:
    for row in range(measured, seen):
        ring.lines[row % len(ring.lines)] = row + skipped
    _measure(tables, ring, measured, seen, places)
    last, total = 0, tables.batch[:FEATURES, 0]
    for piece in range(len(readings)):
        first, oldest, newest = last, 1 << 62, 0
        while last < len(runs) and runs[last, 0] == piece:
            oldest, newest = min(oldest, runs[last, 1]), max(newest, runs[last, 1])
            last += 1
        count, novel = 0, 0
        total[:] = 0
        for index in range(first, last):
            line, start, stop = runs[index, 1], runs[index, 2], runs[index, 3]
            row = _row_of(ring.lines, seen, line)
            kept = row % len(ring.lines)
            if newest - line >= len(ring.lines) - _LATE_LINES or ring.lines[kept] != line:
                continue
            for column in range((start + CELL - 1) // CELL, stop // CELL):
                novelty = ring.novelties[kept, column]
                if novelty > 0 and count < len(pool):
                    pool[count] = novelty
                    count, novel = count + 1, novel + (novelty > 1)
                    features = ring.features[row % len(ring.features), column // _GROUP]
                    for at in range(FEATURES):
                        total[at] += features[at]
        median = _lower_median(pool[:count]) if count else 0.0
        if count and newest - oldest < _MEAN_LINES:
            measure_batch(tables)
            median = min(median, _OF_THE_MEAN * tables.novelties[0])
        readings[piece, 0], readings[piece, 1], readings[piece, 2] = median, count, novel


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
