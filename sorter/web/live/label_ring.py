"""The labels of the last lines, in memory that the sorter shares with the dashboard.

As messages they would wake the dashboard's process at every line.
"""

import mmap
from collections.abc import Iterator

import numpy as np

from sorter_models.arrays import Array, Labels

_ROWS = 4096
_BEGUN, _WRITTEN, _HEAD = 0, 1, 8  # counts of rows since the start; then each row's line


class LabelRing:
    """One process writes, and never waits for the one that reads."""

    def __init__(self, memory: int, pixels: int) -> None:
        shared = mmap.mmap(memory, self.size(pixels))
        self._counters = memoryview(shared)[: 8 * _HEAD].cast("q")
        self._lines: Array = np.ndarray(_ROWS, np.int64, shared, 8 * _HEAD)
        self._rows: Labels = np.ndarray((_ROWS, pixels), np.uint8, shared, 8 * (_HEAD + _ROWS))
        self._read = self._counters[_WRITTEN]

    @staticmethod
    def size(pixels: int) -> int:
        return 8 * (_HEAD + _ROWS) + _ROWS * pixels

    def add(self, first_line: int, labels: Labels) -> None:
        counters = self._counters
        row, count = counters[_WRITTEN] % _ROWS, len(labels)
        if count > (room := _ROWS - row):
            self.add(first_line, labels[:room])
            self.add(first_line + room, labels[room:])
            return
        counters[_BEGUN] += count
        self._rows[row : row + count] = labels
        self._lines[row : row + count] = range(first_line, first_line + count)
        counters[_WRITTEN] += count

    def unread(self) -> Iterator[tuple[int, Labels]]:
        """Stretches of consecutive lines, each with the number of its first."""
        written = self._counters[_WRITTEN]
        first, self._read = max(self._read, written - _ROWS), written
        places = np.arange(first, written) % _ROWS
        lines, rows = self._lines[places], self._rows[places]
        overwritten = max(0, self._counters[_BEGUN] - _ROWS - first)
        lines, rows = lines[overwritten:], rows[overwritten:]
        starts = np.flatnonzero(np.diff(lines, prepend=-2) != 1)
        return zip(lines[starts].tolist(), np.split(rows, starts[1:]), strict=False)
