"""The object vote on a crowded belt: each component is a clump, whose pieces are the objects.

A clump is divided when it ends. One that goes on is divided every so many lines, as far as it has
been seen: the pieces that lie well behind the newest line are given out, and the rest waits.
"""

import math
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.kernels.compiled import kernel, kernel_part, unchecked
from sorter_models.labels import BACKGROUND
from sorter_models.splitting.clump import divide
from sorter_models.splitting.pieces import Pieces, Scale, least_patch_cells, scale_for
from sorter_models.splitting.sheet import (
    CUT_RUNS,
    GHOST,
    PIECE,
    REGIONS,
    ROW,
    START,
    STOP,
    Picture,
    Sheet,
    make_sheet,
)
from sorter_models.votes import components, records
from sorter_models.votes.components import (
    DECIDED,
    ENDED,
    OPEN,
    RUNS,
    SEEN,
    Belt,
    Decisions,
)
from sorter_models.votes.objects import NO_BRIGHTNESS, NO_VALUES, Settled, Vote
from sorter_models.votes.records import (
    AREA,
    CONTINUED,
    END_OF_LIST,
    FIRST_LINE,
    FIRST_ROW,
    FLAGS,
    HEAD,
    NEVER,
    NEXT_LOOK,
    TAIL,
    TALLY,
    WINNER,
)
from sorter_models.votes.runs import NO_WINNER, find_winner

# In radii of a typical piece, along the belt.
_FIRST_LOOK, _BETWEEN_LOOKS, _BEHIND, _GHOSTS, _HELD = 4.5, 1.5, 0.9, 8, 40
_LEAST_HELD_LINES = 512
_DIVIDED = 1 << 30  # a clump's flag: it has given out pieces

_FIRST_ROW, _LAST_ROW, _HAS_GHOSTS, _AREA, _NUMBER = range(5)  # of a piece
_WAITS, _SPECK = -1, -2  # in place of its number among the decided objects
_TAKE, _CUT, _END = range(3)


class _Work(NamedTuple):
    sheet: Sheet
    scale: Scale
    brightness: Floats  # a ring like the belt's history
    values: Floats  # (rows, channels, pixels), the same
    places: Integers  # for sorting runs by row
    pieces: Integers  # (regions, 5)
    radius_lines: float


class PieceVote(Vote):
    """It also adds up `channels` values of each pixel over each piece."""

    def __init__(
        self,
        pixels: int,
        classes: int,
        share: float,
        min_pixels: int,
        max_lines: int,
        channels: int,
        pieces: Pieces,
    ) -> None:
        held = min(max_lines, max(_LEAST_HELD_LINES, math.ceil(_HELD * pieces.radius_lines)))
        sizes = (pixels, classes, share, min_pixels, held, channels)
        super().__init__(belt := components.make_belt(*sizes, splits=True))
        rows, scale = len(belt.history), scale_for(pieces, min_pixels)
        self._work = _Work(
            sheet := make_sheet(held, pixels, scale, least_patch_cells(pieces, scale)),
            scale,
            brightness=np.zeros((rows, pixels), np.float32),
            values=np.zeros((rows, channels, pixels), np.float32),
            places=np.zeros(held + 1, np.int64),
            pieces=np.zeros((len(sheet.regions), 5), np.int64),
            radius_lines=pieces.radius_lines,
        )
        self._no_lines = belt.history[:0], NO_VALUES, NO_BRIGHTNESS
        self._follow = unchecked(_follow, *self._no_lines, 0, belt, *self._work[2:4], 0.0)
        self._attend = unchecked(_attend, _TAKE, 0, belt, self._work)

    def decide_all(self, flags: int) -> Decisions:
        return self._collect(self._attend(_END, flags, self._belt, self._work))

    def cut(self, up_to_line: int) -> Decisions:
        return self._collect(self._attend(_CUT, up_to_line, self._belt, self._work))

    def claim_memory(self) -> None:
        super().claim_memory()
        for ring in (self._work.brightness, self._work.values):
            ring += 0

    def _advance(self, labels: Labels, values: Floats, light: Floats, first_line: int) -> Settled:
        """Most lines need only the first kernel, which has far fewer arguments to unpack."""
        belt, work, done = self._belt, self._work, 0
        rings = (work.brightness, work.values, work.radius_lines)
        while True:
            taken, settled = self._follow(labels, values, light, first_line + done, belt, *rings)
            if taken < 0:
                return settled
            if taken == len(labels):
                return self._attend(_TAKE, True, belt, work)
            self._attend(_TAKE, False, belt, work)
            labels, values, light = labels[taken:], values[taken:], light[taken:]
            done += taken


@kernel
def _follow(
    labels: Labels,
    values: Floats,
    light: Floats,
    first_line: int,
    belt: Belt,
    kept_light: Floats,
    kept_values: Floats,
    radius_lines: float,
) -> tuple[int, Settled]:
    """Take lines until a clump is to be divided, and say how many; or take all, and say -1."""
    counters = belt.counters
    for at in range(len(labels)):
        row = counters[SEEN]
        kept = row % len(belt.history)
        components.take_line(labels[at], values, at, first_line + at, belt)
        for pixel in range(labels.shape[1] if len(light) else 0):
            kept_light[kept, pixel] = light[at, pixel]
        for channel in range(kept_values.shape[1] if len(values) else 0):
            for pixel in range(labels.shape[1]):
                kept_values[kept, channel, pixel] = values[at, channel, pixel]
        is_due = counters[ENDED] > 0
        for record in belt.objects[row % 2, : counters[OPEN]]:
            is_due = is_due or _is_due(record, row, belt.max_lines, radius_lines)
        if is_due:
            return at + 1, (0, 0, 0, 0)
    return -1, components.settle(belt)


@kernel_part
def _is_due(record: Integers, row: int, max_lines: int, radius_lines: float) -> bool:
    length = row - record[FIRST_ROW] + 1
    is_long = length > _FIRST_LOOK * radius_lines or record[FLAGS] & _DIVIDED
    return bool(length >= max_lines or (is_long and row >= record[NEXT_LOOK]))


@kernel
def _attend(task: int, argument: int, belt: Belt, work: _Work) -> Settled:
    """`_TAKE` divides the clumps that the last line has ended or made due, and settles if told.

    `_CUT` takes the line up to which pieces cannot wait, and `_END` the flags for those left open.
    """
    counters = belt.counters
    row, ended = counters[SEEN] - 1, counters[ENDED]
    for number in range(ended + counters[OPEN]):
        is_open, up_to_line, flags = number >= ended and task != _END, -1, 0
        side, index = (row, number - ended) if number >= ended else (row - 1, belt.ended[number])
        record = belt.objects[side % 2, index]
        if task == _END:
            flags = argument
        elif task == _CUT:
            up_to_line, flags = argument, records.DEADLINE
            if record[FIRST_LINE] > up_to_line:
                continue
        elif is_open and row - record[FIRST_ROW] + 1 >= belt.max_lines:
            up_to_line, flags = record[FIRST_LINE], records.LENGTH_LIMIT
        elif is_open and not _is_due(record, row, belt.max_lines, work.radius_lines):
            continue
        _look(record, is_open, up_to_line, flags, belt, work)
    counters[ENDED] = 0
    if task == _END:
        counters[OPEN] = counters[RUNS] = 0
    return components.settle(belt) if argument or task != _TAKE else (0, 0, 0, 0)


@kernel_part
def _look(
    record: Integers, is_open: bool, up_to_line: int, flags: int, belt: Belt, work: _Work
) -> None:
    """Pieces that began up to that line go out, with `flags` if they reach the newest one."""
    newest, history = belt.counters[SEEN] - 1, belt.history
    last_row = newest if is_open or flags else newest - 1
    clump = work.sheet.clump[: _take_runs(record, last_row, belt, work)]
    if len(clump) == 0:
        return
    picture = Picture(history, work.brightness)
    divide(work.sheet, clump, record[-1], is_open, picture, work.scale)
    runs = work.sheet.runs[: work.sheet.facts[CUT_RUNS]]
    pieces, first = work.pieces[: work.sheet.facts[REGIONS]], belt.counters[DECIDED]
    for piece in pieces:
        piece[_FIRST_ROW], piece[_LAST_ROW], piece[_HAS_GHOSTS], piece[_AREA] = NEVER, -1, False, 0
    for run in runs:
        piece = pieces[run[PIECE]]
        piece[_LAST_ROW] = run[ROW]
        piece[_AREA] += run[STOP] - run[START]
        if run[GHOST]:
            piece[_HAS_GHOSTS] = True
        else:
            piece[_FIRST_ROW] = min(piece[_FIRST_ROW], run[ROW])
    for piece in pieces:
        is_over = not is_open or piece[_LAST_ROW] < newest - _BEHIND * work.radius_lines
        piece[_NUMBER] = _SPECK if is_over else _WAITS
        if piece[_FIRST_ROW] == NEVER or (is_over and piece[_AREA] < belt.min_pixels):
            continue
        if is_over or belt.line_numbers[piece[_FIRST_ROW] % len(history)] <= up_to_line:
            piece[_NUMBER] = number = belt.counters[DECIDED]
            belt.counters[DECIDED] += 1
            own_flags = flags * (piece[_LAST_ROW] == newest) | CONTINUED * piece[_HAS_GHOSTS]
            records.clear(belt.decided[number], own_flags)
            belt.decided_sums[number] = 0
    _give_out(runs, pieces, first, belt, work.values)
    if is_open:
        _keep_rest(record, runs, pieces, belt.counters[DECIDED] > first, belt, work.radius_lines)


@kernel_part
def _take_runs(record: Integers, last_row: int, belt: Belt, work: _Work) -> int:
    """Move a clump's runs to the sheet, in the order of their rows. Old ghosts are left out."""
    top = min(record[FIRST_ROW], last_row - int(_GHOSTS * work.radius_lines))
    top = max(top, last_row + 1 - belt.max_lines)
    places, clump = work.places[: last_row + 2 - top], work.sheet.clump
    places[:] = 0
    for is_counting in (True, False):
        node = record[HEAD]
        while node != END_OF_LIST:
            span, node = belt.spans[node], belt.following[node]
            if span[ROW] >= top and is_counting:
                places[span[ROW] + 1 - top] += 1
            elif span[ROW] >= top:
                for field in range(PIECE):
                    clump[places[span[ROW] - top], field] = span[field]
                places[span[ROW] - top] += 1
        for row in range(1, len(places) if is_counting else 0):
            places[row] += places[row - 1]
    components.free_nodes(record, belt.counters, belt.following)
    return int(places[-1])


@kernel_part
def _give_out(runs: Integers, pieces: Integers, first: int, belt: Belt, values: Floats) -> None:
    history, counters = belt.history, belt.counters
    for run in runs:
        number = pieces[run[PIECE], _NUMBER]
        if number >= 0 and not run[GHOST]:
            kept, start, stop = run[ROW] % len(history), run[START], run[STOP]
            line, record = belt.line_numbers[kept], belt.decided[number]
            records.add_pixels(record, history[kept], line, start, stop)
            record[FLAGS] |= belt.row_flags[kept]
            components.add_values(belt.decided_sums[number], values, kept, start, stop)
            components.note_run(counters, belt.decided_runs, number, line, start, stop)
    for record in belt.decided[first : counters[DECIDED]]:
        record[WINNER] = find_winner(record[TALLY:], belt.share)
    for run in runs:
        number = pieces[run[PIECE], _NUMBER]
        winner = belt.decided[number, WINNER] if number >= 0 else NO_WINNER
        if not run[GHOST] and (winner != NO_WINNER or number == _SPECK):
            paint = BACKGROUND if number == _SPECK else winner
            history[run[ROW] % len(history), run[START] : run[STOP]] = paint


@kernel_part
def _keep_rest(
    record: Integers,
    runs: Integers,
    pieces: Integers,
    gave_any: bool,
    belt: Belt,
    radius_lines: float,
) -> None:
    """A piece that went out unfinished stays as a ghost, so that its rest is known for one."""
    newest, rows, unknown = belt.counters[SEEN] - 1, len(belt.history), record[-1]
    records.clear(record, record[FLAGS] & _DIVIDED | _DIVIDED * gave_any)
    for run in runs:
        number, last_row = pieces[run[PIECE], _NUMBER], pieces[run[PIECE], _LAST_ROW]
        if number != _WAITS and last_row < newest:
            continue
        is_ghost = run[GHOST] or number != _WAITS
        node = components.new_node(
            belt.counters, belt.spans, belt.following, run[ROW], run[START], run[STOP], is_ghost
        )
        belt.following[node], record[HEAD] = record[HEAD], node
        record[TAIL] = node if record[TAIL] == END_OF_LIST else record[TAIL]
        record[AREA] += run[STOP] - run[START]
        if not is_ghost and record[FIRST_ROW] == NEVER:
            record[FIRST_ROW], record[FIRST_LINE] = run[ROW], belt.line_numbers[run[ROW] % rows]
    for piece in pieces:
        if piece[_NUMBER] >= 0 and piece[_LAST_ROW] < newest:
            unknown -= belt.decided[piece[_NUMBER], -1]
    record[-1] = unknown
    # A bed that does not divide is looked at ever more seldom, which bounds the work for a line.
    crowding = record[AREA] / (2 * belt.history.shape[1])
    record[NEXT_LOOK] = newest + math.ceil(max(_BETWEEN_LOOKS * radius_lines, crowding))
