"""Keeping the goods' spectra until it is known which piece each belongs to.

The counts of each cell that is all goods are kept. They are calibrated only when a piece's spectrum
is asked for.
"""

from typing import Any

import numpy as np

from sorter_models.arrays import RAW_TYPES, Array, Floats, Integers, Labels
from sorter_models.errors import require
from sorter_models.kernels.compiled import kernel, kernel_part, unchecked
from sorter_models.sensor.binning import (
    CELL,
    Binned,
    bin_calibration,
    bin_cell,
    calibrate_cells,
    has_cells,
    rescale_binned,
)
from sorter_models.sensor.calibration import Calibration
from sorter_models.stages import Linear
from sorter_models.values.inside import Kept, Paper, choose_cells, make_paper

_BLOCK_LINES = 16  # old cells expire at the start of a block, however its lines are batched
_LINES = 256  # of a full belt, and so more of any other
_LONGEST = 2048  # lines; a piece is measured on its last ones
_CELLS_AHEAD = 4


class CellRing:
    """`gather` writes ahead of what is kept, so that its outcome can be dropped."""

    def __init__(self, calibration: Calibration, radius_lines: float) -> None:
        columns, bands = calibration.pixels // CELL, calibration.bands
        lines = max(_LINES, min(int(8 * radius_lines), _LONGEST))
        size = (lines + 2 * _BLOCK_LINES) * columns
        self._kept = Kept(np.zeros(size, np.int64), np.zeros(size, np.float32), columns)
        self._counts = np.zeros((size, bands), np.float32)
        self._capacity, self._seen, self._oldest, self._next = lines * columns, 0, 0, 0
        self._paper = make_paper(_LONGEST, calibration.pixels)
        self._sums = np.zeros((columns, bands))
        self._passes: dict[np.dtype[Any], Any] = {}

        require(
            has_cells(calibration),
            f"values need {CELL} neighbouring pixels that work, and this camera has too few",
        )
        self._binned, mending = bin_calibration(calibration, float)
        self.mending = Linear.of(mending)  # for what `spectra` gives
        examples = (np.zeros((0, 4), np.int64), np.zeros((0, 0)))
        self._average = unchecked(_average, *self._state, *examples)

    @property
    def room(self) -> int:
        """The most lines that `gather` takes now."""
        return _BLOCK_LINES - self._seen % _BLOCK_LINES

    def rescale(self, calibration: Calibration) -> None:
        rescale_binned(self._binned, calibration)

    def claim_memory(self) -> None:
        self._counts += 0

    def take_over(self, old: "CellRing") -> None:
        """Cells are raw counts, so they hold for any model and any references."""
        assert self._counts.shape == old._counts.shape
        self._kept, self._counts = old._kept, old._counts
        self._seen, self._oldest, self._next = old._seen, old._oldest, old._next

    def gather(self, raw: Array, labels: Labels, brightness: Floats) -> int:
        """Bin the goods of these lines, and say how many cells they have."""
        assert len(raw) <= self.room
        raw = np.ascontiguousarray(raw, None if raw.dtype in RAW_TYPES else np.float32)
        ring = (self._kept, self._counts, self._binned.is_alive, self._next)
        if not (gather := self._passes.get(raw.dtype)):
            examples = (np.empty((1, 1, 1), raw.dtype), labels, brightness)
            gather = self._passes[raw.dtype] = unchecked(_gather, *ring, *examples)
        return int(gather(*ring, raw, labels, brightness))

    def keep(self, cells: int, first_line: int, lines: int) -> None:
        """Keep what `gather` has just brought."""
        if lines and self.room == _BLOCK_LINES:
            self._oldest = max(self._oldest, self._next - self._capacity)
        _number(self._kept.places, self._next, cells, first_line * self._kept.columns)
        self._next, self._seen = self._next + cells, self._seen + lines

    def spectra(self, runs: Integers, pieces: int) -> Floats:
        """The mean reflectance of each piece's inside, or NaN. `runs` count the pieces from 0."""
        spectra = np.zeros((pieces, self._counts.shape[1]))
        by_piece = runs[np.argsort(runs[:, 0], kind="stable")] if pieces > 1 else runs
        self._average(*self._state, np.ascontiguousarray(by_piece), spectra)
        return spectra

    @property
    def _state(self) -> tuple[Kept, Floats, Binned, Paper, Floats, int, int]:
        work = self._binned, self._paper, self._sums
        return self._kept, self._counts, *work, self._oldest, self._next


@kernel
def _gather(
    kept: Kept,
    counts: Floats,
    is_alive: Array,
    first: int,
    raw: Array,
    labels: Labels,
    light: Floats,
) -> int:
    size, total = len(counts), 0
    for line in range(len(raw)):
        start = slot = (first + total) % size
        found = 0
        for column in range(kept.columns):
            is_goods, peak = is_alive[column], light[line, CELL * column]
            for pixel in range(CELL * column, CELL * (column + 1)):
                is_goods &= labels[line, pixel] != 0
                peak = max(peak, light[line, pixel])
            if is_goods:
                kept.places[slot], kept.peaks[slot] = line * kept.columns + column, peak
                slot, found = (slot + 1) * (slot + 1 < size), found + 1
        slot = start
        for _ in range(found):
            pixel = CELL * (kept.places[slot] - line * kept.columns)
            bin_cell(raw[line], pixel, counts[slot], _CELLS_AHEAD)
            slot = (slot + 1) * (slot + 1 < size)
        total += found
    return total


@kernel
def _number(places: Integers, first: int, cells: int, shift: int) -> None:
    for cell in range(first, first + cells):
        places[cell % len(places)] += shift


@kernel
def _average(
    kept: Kept,
    counts: Floats,
    binned: Binned,
    paper: Paper,
    sums: Floats,
    oldest: int,
    stop: int,
    runs: Integers,
    spectra: Floats,
) -> None:
    first = 0
    for piece in range(len(spectra)):
        last, spectrum = first, spectra[piece]
        while last < len(runs) and runs[last, 0] == piece:
            last += 1
        chosen = choose_cells(runs[first:last], kept, oldest, stop, paper)
        first, left, right = last, kept.columns, 0
        for slot in paper.slots[:chosen]:
            column = kept.places[slot] % kept.columns
            left, right = min(left, column), max(right, column + 1)
            paper.tally[column] += 1
            total, own = sums[column], counts[slot]
            for band in range(len(own)):
                total[band] += own[band]
        for column in range(left, right):
            _add_column(sums[column], paper.tally[column], binned, column, spectrum)
            paper.tally[column] = 0
        for band in range(len(spectrum)):
            spectrum[band] = spectrum[band] / chosen if chosen else np.nan


@kernel_part
def _add_column(sums: Floats, cells: int, binned: Binned, column: int, spectrum: Floats) -> None:
    calibrate_cells(sums, cells, binned, column)
    for band in range(len(sums)):
        spectrum[band] += sums[band]
        sums[band] = 0
