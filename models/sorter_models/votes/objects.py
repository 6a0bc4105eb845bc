"""The object vote: components are followed along the belt and decided when they have passed."""

from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.kernels.compiled import kernel, kernel_part, unchecked
from sorter_models.labels import BACKGROUND
from sorter_models.votes import records
from sorter_models.votes.records import AREA, FIRST_ROW, FLAGS, HEAD, TALLY, WINNER
from sorter_models.votes.runs import (
    NO_WINNER,
    START,
    STOP,
    find_contacts,
    find_root,
    find_runs,
    find_winner,
    join,
    most_runs,
    run_size,
)

MAX_BATCH_LINES = 16
_NO_VALUES = np.zeros((0, 0, 0), np.float32)

_SEEN, _SETTLED, _NODES, _OPEN, _RUNS, _DECIDED, _NEW_FLAGS = range(7)


class _Belt(NamedTuple):
    """Arrays that start with 2 alternate between the line before and the current one."""

    counters: Integers  # indexed by _SEEN and its like
    runs: Integers  # (2, runs, run size)
    objects: Integers  # (2, runs, record size): those that are open
    owner: Integers  # (runs,) the open object of each run of the last line
    contacts: Integers  # (contacts, 2)
    parent: Integers  # union-find over the new runs, then the objects that were open
    spare: Integers  # one record
    decided: Integers  # (objects, record size) since they were last collected
    sums: Floats  # (2, runs, 2, channels): the open objects' sums of values, and of their squares
    decided_sums: Floats
    history: Labels  # (rows, pixels): a ring of the lines that open objects may still repaint
    line_numbers: Integers  # (rows,)
    spans: Integers  # (nodes, 3): a ring of runs as row in the history, start and stop
    following: Integers  # (nodes,) the next run of the same object
    max_lines: int
    min_pixels: int
    share: float


class Decisions(NamedTuple):
    objects: Integers  # one record a decided object
    sums: Floats  # (objects, 2, channels)
    voted: Labels  # the lines that no open object touches any more
    line_numbers: Integers  # of `voted`


class ObjectVote:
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
        runs, size = most_runs(pixels), records.record_size(classes)
        rows = max_lines + MAX_BATCH_LINES
        self._belt = _Belt(
            counters=np.zeros(7, np.int64),
            runs=np.zeros((2, runs, run_size(classes)), np.int32),
            objects=np.zeros((2, runs, size), np.int64),
            owner=np.zeros(runs, np.int64),
            contacts=np.zeros((2 * runs, 2), np.int32),
            parent=np.zeros(2 * runs, np.int64),
            spare=np.zeros(size, np.int64),
            decided=np.zeros(((MAX_BATCH_LINES + 1) * runs, size), np.int64),
            sums=np.zeros((2, runs, 2, channels)),
            decided_sums=np.zeros(((MAX_BATCH_LINES + 1) * runs, 2, channels)),
            history=np.zeros((rows, pixels), np.uint8),
            line_numbers=np.zeros(rows, np.int64),
            spans=np.zeros((rows * runs, 3), np.int32),
            following=np.zeros(rows * runs, np.int32),
            max_lines=int(max_lines),
            min_pixels=int(min_pixels),
            share=float(share),
        )
        self._advance = unchecked(_advance, self._belt.history, _NO_VALUES, 0, self._belt)
        self._nothing = self._copy_out(0, 0, 0)

    def vote(self, labels: Labels, first_line: int, values: Floats | None = None) -> Decisions:
        """Take the next lines, (lines, pixels), with float32 `values` (lines, channels, pixels)."""
        values = _NO_VALUES if values is None else np.ascontiguousarray(values, np.float32)
        if len(labels) <= MAX_BATCH_LINES:
            labels = np.ascontiguousarray(labels, np.uint8)
            return self._collect(*self._advance(labels, values, first_line, self._belt))
        spans = [slice(at, at + MAX_BATCH_LINES) for at in range(0, len(labels), MAX_BATCH_LINES)]
        parts = [self.vote(labels[span], first_line + span.start, values[span]) for span in spans]
        return Decisions(*map(np.concatenate, zip(*parts, strict=True)))

    def claim_memory(self) -> None:
        """Touch the rings now, where the system would hand out their pages as the belt goes by."""
        for ring in (self._belt.history, self._belt.spans, self._belt.following):
            ring += 0

    def flag(self, flags: int) -> None:
        """Flag the objects that are open, and those that reach into the next line."""
        belt = self._belt
        belt.objects[(belt.counters[_SEEN] - 1) % 2, : belt.counters[_OPEN], FLAGS] |= flags
        belt.counters[_NEW_FLAGS] |= flags

    def decide_all(self, flags: int) -> Decisions:
        """Decide every open object on what has been seen of it."""
        return self._collect(*_decide_all(self._belt, flags))

    def cut(self, up_to_line: int) -> Decisions:
        """Decide the open objects that began on or before this line, and go on with their rests."""
        return self._collect(*_cut(self._belt, up_to_line))

    @property
    def oldest_open_line(self) -> int | None:
        counters, numbers = self._belt.counters, self._belt.line_numbers
        row = counters[_SETTLED]
        return int(numbers[row % len(numbers)]) if row < counters[_SEEN] else None

    def _collect(self, decided: int, first_row: int, stop_row: int) -> Decisions:
        if decided or stop_row > first_row:
            return self._copy_out(decided, first_row, stop_row)
        return self._nothing

    def _copy_out(self, decided: int, first_row: int, stop_row: int) -> Decisions:
        belt, start = self._belt, first_row % len(self._belt.history)
        rows: slice | Integers = slice(start, stop := start + stop_row - first_row)
        if stop > len(belt.history):
            rows = np.arange(start, stop) % len(belt.history)
        return Decisions(
            belt.decided[:decided].copy(),
            belt.decided_sums[:decided].copy(),
            belt.history[rows].copy(),
            belt.line_numbers[rows].copy(),
        )


@kernel
def _advance(labels: Labels, values: Floats, first_line: int, belt: _Belt) -> tuple[int, int, int]:
    for index in range(len(labels)):
        _take_line(labels[index], values, index, first_line + index, belt)
    return _settle(belt)


@kernel
def _decide_all(belt: _Belt, flags: int) -> tuple[int, int, int]:
    counters = belt.counters
    for index in range(counters[_OPEN]):
        _decide((counters[_SEEN] - 1) % 2, index, belt, flags)
    counters[_OPEN] = counters[_RUNS] = 0
    return _settle(belt)


@kernel
def _cut(belt: _Belt, up_to_line: int) -> tuple[int, int, int]:
    side = (belt.counters[_SEEN] - 1) % 2
    for index in range(belt.counters[_OPEN]):
        if belt.objects[side, index, records.FIRST_LINE] <= up_to_line:
            _decide_early(side, index, belt, records.DEADLINE)
    return _settle(belt)


@kernel_part
def _decide_early(side: int, index: int, belt: _Belt, reason: int) -> None:
    _decide(side, index, belt, reason)
    records.clear(belt.objects[side, index], records.CONTINUED)
    belt.sums[side, index] = 0


@kernel_part
def _add_values(sums: Floats, values: Floats, at: int, start: int, stop: int) -> None:
    for channel in range(sums.shape[1]):
        total = squares = 0.0
        for pixel in range(start, stop):
            value = values[at, channel, pixel] * 1.0  # in float64
            total += value
            squares += value * value
        sums[0, channel] += total
        sums[1, channel] += squares


@kernel_part
def _add_sums(sums: Floats, other: Floats) -> None:
    for channel in range(sums.shape[1]):
        sums[0, channel] += other[0, channel]
        sums[1, channel] += other[1, channel]


@kernel_part
def _take_line(labels: Labels, values: Floats, at: int, line: int, belt: _Belt) -> None:
    counters, parent, owner = belt.counters, belt.parent, belt.owner
    row = counters[_SEEN]
    now, before, kept = row % 2, (row - 1) % 2, row % len(belt.history)
    copy = belt.history[kept]
    for pixel in range(len(labels)):
        copy[pixel] = labels[pixel]
    belt.line_numbers[kept] = line

    count = find_runs(labels, belt.runs[now])
    runs, earlier_runs = belt.runs[now, :count], belt.runs[before, : counters[_RUNS]]
    objects, earlier = belt.objects[now], belt.objects[before, : counters[_OPEN]]
    for node in range(count + len(earlier)):
        parent[node] = node
    for contact in range(find_contacts(earlier_runs, runs, belt.contacts)):
        join(parent, count + owner[belt.contacts[contact, 0]], belt.contacts[contact, 1])

    opened = 0
    for run in range(count):
        root = find_root(parent, run)  # the leftmost run of the same object
        if root == run:
            records.clear(objects[opened], counters[_NEW_FLAGS])
            belt.sums[now, opened] = 0
            owner[run] = opened
            opened += 1
        owner[run] = owner[root]
        node = counters[_NODES] % len(belt.spans)
        counters[_NODES] += 1
        span = belt.spans[node]
        span[0], span[1], span[2] = kept, runs[run, START], runs[run, STOP]
        records.describe_run(belt.spare, runs[run], line, row, node)
        records.merge(objects[owner[run]], belt.spare, belt.following)
        _add_values(belt.sums[now, owner[run]], values, at, span[1], span[2])

    for index in range(len(earlier)):
        root = find_root(parent, count + index)
        if root < count:
            records.merge(objects[owner[root]], earlier[index], belt.following)
            _add_sums(belt.sums[now, owner[root]], belt.sums[before, index])
        else:
            _decide(before, index, belt, 0)

    for index in range(opened):
        if row - objects[index, FIRST_ROW] + 1 >= belt.max_lines:
            _decide_early(now, index, belt, records.LENGTH_LIMIT)
    counters[_SEEN], counters[_OPEN], counters[_RUNS] = row + 1, opened, count
    counters[_NEW_FLAGS] = 0


@kernel_part
def _decide(side: int, index: int, belt: _Belt, flags: int) -> None:
    record = belt.objects[side, index]
    record[FLAGS] |= flags
    if record[AREA] == 0:
        return
    paint = BACKGROUND  # for a speck
    if record[AREA] >= belt.min_pixels:
        paint = record[WINNER] = find_winner(record[TALLY:], belt.share)
        decided = belt.decided[belt.counters[_DECIDED]]
        belt.decided_sums[belt.counters[_DECIDED]] = 0
        _add_sums(belt.decided_sums[belt.counters[_DECIDED]], belt.sums[side, index])
        belt.counters[_DECIDED] += 1
        for field in range(len(record)):
            decided[field] = record[field]
        if paint == NO_WINNER:
            return
    node = record[HEAD]
    while node != records.END_OF_LIST:
        span = belt.spans[node]
        belt.history[span[0], span[1] : span[2]] = paint
        node = belt.following[node]


@kernel_part
def _settle(belt: _Belt) -> tuple[int, int, int]:
    """Hand over the number of decided objects and the range of rows that became final."""
    counters = belt.counters
    stop = counters[_SEEN]
    for record in belt.objects[(stop - 1) % 2, : counters[_OPEN]]:
        stop = min(stop, record[FIRST_ROW])
    result = (counters[_DECIDED], counters[_SETTLED], stop)
    counters[_DECIDED], counters[_SETTLED] = 0, stop
    return result
