"""The object vote: each component is one object, and is decided when it has passed."""

import numpy as np

from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.kernels.compiled import kernel, kernel_part, unchecked
from sorter_models.labels import BACKGROUND
from sorter_models.votes import components, records
from sorter_models.votes.components import (
    DECIDED,
    ENDED,
    MAX_BATCH_LINES,
    NEW_FLAGS,
    OPEN,
    RUNS,
    SEEN,
    SETTLED,
    Belt,
    Decisions,
)
from sorter_models.votes.records import AREA, FIRST_ROW, FLAGS, HEAD, TALLY, WINNER
from sorter_models.votes.runs import NO_WINNER, find_winner

NO_VALUES = np.zeros((0, 0, 0), np.float32)
NO_BRIGHTNESS = np.zeros((0, 0), np.float32)

Settled = tuple[int, int, int, int]


class Vote:
    """What both ways of finding objects share."""

    def __init__(self, belt: Belt) -> None:
        self._belt = belt
        self._nothing = components.collect(belt, 0, 0, 0, 0)

    def vote(
        self,
        labels: Labels,
        first_line: int,
        values: Floats | None = None,
        brightness: Floats | None = None,
    ) -> Decisions:
        """Take the next lines, (lines, pixels), with float32 `values` (lines, channels, pixels)."""
        values = NO_VALUES if values is None else np.ascontiguousarray(values, np.float32)
        light = NO_BRIGHTNESS if brightness is None else np.ascontiguousarray(brightness, "f4")
        if len(labels) <= MAX_BATCH_LINES:
            labels = np.ascontiguousarray(labels, np.uint8)
            return self._collect(self._advance(labels, values, light, first_line))
        spans = [slice(at, at + MAX_BATCH_LINES) for at in range(0, len(labels), MAX_BATCH_LINES)]
        parts = [self.vote(labels[s], first_line + s.start, values[s], light[s]) for s in spans]
        return joined(parts)

    def decide_all(self, flags: int) -> Decisions:
        """Decide every open object on what has been seen of it."""
        raise NotImplementedError

    def cut(self, up_to_line: int) -> Decisions:
        """Decide the open objects that began on or before this line, and go on with their rests."""
        raise NotImplementedError

    def claim_memory(self) -> None:
        """Touch the rings now, where the system would hand out their pages as the belt goes by."""
        np.add(self._belt.history, 0, self._belt.history)

    def flag(self, flags: int) -> None:
        """Flag the objects that reach the last line, and those that reach into the next."""
        belt, row = self._belt, self._belt.counters[SEEN] - 1
        belt.objects[row % 2, : belt.counters[OPEN], FLAGS] |= flags
        belt.row_flags[row % len(belt.row_flags)] |= flags
        belt.counters[NEW_FLAGS] |= flags

    @property
    def oldest_open_line(self) -> int | None:
        counters, numbers = self._belt.counters, self._belt.line_numbers
        row = counters[SETTLED]
        return int(numbers[row % len(numbers)]) if row < counters[SEEN] else None

    def _advance(self, labels: Labels, values: Floats, light: Floats, first_line: int) -> Settled:
        raise NotImplementedError

    def _collect(self, settled: Settled) -> Decisions:
        if settled[0] or settled[3] > settled[2]:
            return components.collect(self._belt, *settled)
        return self._nothing


def joined(parts: list[Decisions]) -> Decisions:
    before = 0
    for part in parts:
        part.runs[:, 0] += before
        before += len(part.objects)
    return Decisions(*map(np.concatenate, zip(*parts, strict=True)))


class ObjectVote(Vote):
    """It also adds up `channels` values of each pixel over each object."""

    def __init__(
        self,
        pixels: int,
        classes: int,
        share: float,
        min_pixels: int,
        max_lines: int,
        channels: int = 0,
    ) -> None:
        sizes = (pixels, classes, share, min_pixels, max_lines, channels)
        super().__init__(belt := components.make_belt(*sizes, splits=False))
        self._kernel = unchecked(_advance, belt.history, NO_VALUES, 0, belt)

    def decide_all(self, flags: int) -> Decisions:
        return self._collect(_decide_all(self._belt, flags))

    def cut(self, up_to_line: int) -> Decisions:
        return self._collect(_cut(self._belt, up_to_line))

    def _advance(self, labels: Labels, values: Floats, light: Floats, first_line: int) -> Settled:
        return self._kernel(labels, values, first_line, self._belt)


@kernel
def _advance(labels: Labels, values: Floats, first_line: int, belt: Belt) -> Settled:
    counters = belt.counters
    for at in range(len(labels)):
        row = counters[SEEN]
        components.take_line(labels[at], values, at, first_line + at, belt)
        for index in belt.ended[: counters[ENDED]]:
            _decide((row - 1) % 2, index, belt, 0)
        for index in range(counters[OPEN]):
            if row - belt.objects[row % 2, index, FIRST_ROW] + 1 >= belt.max_lines:
                _decide_early(row % 2, index, belt, records.LENGTH_LIMIT)
    return components.settle(belt)


@kernel
def _decide_all(belt: Belt, flags: int) -> Settled:
    counters = belt.counters
    for index in range(counters[OPEN]):
        _decide((counters[SEEN] - 1) % 2, index, belt, flags)
    counters[OPEN] = counters[RUNS] = 0
    return components.settle(belt)


@kernel
def _cut(belt: Belt, up_to_line: int) -> Settled:
    side = (belt.counters[SEEN] - 1) % 2
    for index in range(belt.counters[OPEN]):
        if belt.objects[side, index, records.FIRST_LINE] <= up_to_line:
            _decide_early(side, index, belt, records.DEADLINE)
    return components.settle(belt)


@kernel_part
def _decide_early(side: int, index: int, belt: Belt, reason: int) -> None:
    _decide(side, index, belt, reason)
    records.clear(belt.objects[side, index], records.CONTINUED)
    belt.sums[side, index] = 0


@kernel_part
def _decide(side: int, index: int, belt: Belt, flags: int) -> None:
    record, counters = belt.objects[side, index], belt.counters
    record[FLAGS] |= flags
    if record[AREA] == 0:
        return
    is_speck, number = record[AREA] < belt.min_pixels, counters[DECIDED]
    paint = BACKGROUND
    if not is_speck:
        paint = record[WINNER] = find_winner(record[TALLY:], belt.share)
        belt.decided_sums[number] = 0
        components.add_sums(belt.decided_sums[number], belt.sums[side, index])
        for field in range(len(record)):
            belt.decided[number, field] = record[field]
        counters[DECIDED] += 1
    node = record[HEAD]
    while node != records.END_OF_LIST:
        span: Integers = belt.spans[node]
        kept = span[0] % len(belt.history)
        if is_speck or paint != NO_WINNER:
            belt.history[kept, span[1] : span[2]] = paint
        if not is_speck:
            line = belt.line_numbers[kept]
            components.note_run(counters, belt.decided_runs, number, line, span[1], span[2])
        node = belt.following[node]
    components.free_nodes(record, counters, belt.following)
