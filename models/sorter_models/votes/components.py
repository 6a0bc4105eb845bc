"""Following the connected components of the goods along the belt, and handing over objects."""

from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.kernels.compiled import kernel_part
from sorter_models.kernels.unions import find_root, join
from sorter_models.votes import records
from sorter_models.votes.records import FIRST_ROW
from sorter_models.votes.runs import START, STOP, find_contacts, find_runs, most_runs, run_size

MAX_BATCH_LINES = 64

SEEN, SETTLED, FREE, UNUSED, OPEN, RUNS, ENDED, DECIDED, DECIDED_RUNS, NEW_FLAGS = range(10)


class Belt(NamedTuple):
    """Arrays that start with 2 alternate between the line before and the current one."""

    counters: Integers  # indexed by SEEN and its like
    runs: Integers  # (2, runs, run size)
    objects: Integers  # (2, runs, record size): the components that are open
    owner: Integers  # (runs,) the open component of each run of the last line
    contacts: Integers  # (contacts, 2)
    parent: Integers  # union-find over the new runs, then the components that were open
    spare: Integers  # one record
    ended: Integers  # the components of the line before that the last line did not continue
    sums: Floats  # (2, runs, 2, channels): the components' sums of values, and of their squares
    history: Labels  # (rows, pixels): a ring of the lines that open components may still repaint
    line_numbers: Integers  # (rows,)
    row_flags: Integers  # (rows,)
    spans: Integers  # (nodes, 4): the components' runs as row, start, stop and ghost
    following: Integers  # (nodes,) the next run of the same component, or the next free node
    decided: Integers  # (objects, record size) since they were last collected
    decided_sums: Floats
    decided_runs: Integers
    max_lines: int
    min_pixels: int
    share: float


class Decisions(NamedTuple):
    objects: Integers  # one record a decided object
    sums: Floats  # (objects, 2, channels)
    voted: Labels  # the lines that no open object touches any more
    line_numbers: Integers  # of `voted`
    runs: Integers  # (runs, 4): index into `objects`, line, first pixel, the pixel after the last


def make_belt(
    pixels: int,
    classes: int,
    share: float,
    min_pixels: int,
    max_lines: int,
    channels: int,
    *,
    splits: bool,
) -> Belt:
    """Splitting cuts runs up, and one line may end many pieces. Unused room is never touched."""
    runs, size, rows = most_runs(pixels), records.record_size(classes), max_lines + MAX_BATCH_LINES
    nodes = rows * (2 * pixels if splits else runs)
    decided = (rows if splits else MAX_BATCH_LINES + 1) * runs
    counters = np.zeros(10, np.int64)
    counters[FREE] = records.END_OF_LIST
    return Belt(
        counters=counters,
        runs=np.zeros((2, runs, run_size(classes)), np.int32),
        objects=np.zeros((2, runs, size), np.int64),
        owner=np.zeros(runs, np.int64),
        contacts=np.zeros((2 * runs, 2), np.int32),
        parent=np.zeros(2 * runs, np.int64),
        spare=np.zeros(size, np.int64),
        ended=np.zeros(runs, np.int64),
        sums=np.zeros((2, runs, 2, 0 if splits else channels)),
        history=np.zeros((rows, pixels), np.uint8),
        line_numbers=np.zeros(rows, np.int64),
        row_flags=np.zeros(rows, np.int64),
        spans=np.zeros((nodes, 4), np.int64),
        following=np.zeros(nodes, np.int32),
        decided=np.zeros((decided, size), np.int64),
        decided_sums=np.zeros((decided, 2, channels)),
        decided_runs=np.zeros((nodes, 4), np.int64),
        max_lines=int(max_lines),
        min_pixels=int(min_pixels),
        share=float(share),
    )


def collect(belt: Belt, decided: int, runs: int, first_row: int, stop_row: int) -> Decisions:
    """Copy out what `settle` has told of."""
    start = first_row % len(belt.history)
    rows: slice | Integers = slice(start, stop := start + stop_row - first_row)
    if stop > len(belt.history):
        rows = np.arange(start, stop) % len(belt.history)
    return Decisions(
        belt.decided[:decided].copy(),
        belt.decided_sums[:decided].copy(),
        belt.history[rows].copy(),
        belt.line_numbers[rows].copy(),
        belt.decided_runs[:runs].copy(),
    )


@kernel_part
def take_line(labels: Labels, values: Floats, at: int, line: int, belt: Belt) -> None:
    """Carry the components on into this line, and list in `ended` those that it does not touch."""
    counters, parent, owner = belt.counters, belt.parent, belt.owner
    row = counters[SEEN]
    now, before, kept = row % 2, (row - 1) % 2, row % len(belt.history)
    copy = belt.history[kept]
    for pixel in range(len(labels)):
        copy[pixel] = labels[pixel]
    belt.line_numbers[kept], belt.row_flags[kept] = line, counters[NEW_FLAGS]

    count = find_runs(labels, belt.runs[now])
    runs, earlier_runs = belt.runs[now, :count], belt.runs[before, : counters[RUNS]]
    objects, earlier = belt.objects[now], belt.objects[before, : counters[OPEN]]
    for node in range(count + len(earlier)):
        parent[node] = node
    for contact in range(find_contacts(earlier_runs, runs, belt.contacts)):
        join(parent, count + owner[belt.contacts[contact, 0]], belt.contacts[contact, 1])

    opened = ended = 0
    for run in range(count):
        root = find_root(parent, run)  # the leftmost run of the same component
        if root == run:
            records.clear(objects[opened], counters[NEW_FLAGS])
            belt.sums[now, opened] = 0
            owner[run] = opened
            opened += 1
        owner[run] = owner[root]
        start, stop = runs[run, START], runs[run, STOP]
        node = new_node(counters, belt.spans, belt.following, row, start, stop, 0)
        records.describe_run(belt.spare, runs[run], line, row, node)
        records.merge(objects[owner[run]], belt.spare, belt.following)
        add_values(belt.sums[now, owner[run]], values, at, start, stop)

    for index in range(len(earlier)):
        root = find_root(parent, count + index)
        if root < count:
            records.merge(objects[owner[root]], earlier[index], belt.following)
            add_sums(belt.sums[now, owner[root]], belt.sums[before, index])
        else:
            belt.ended[ended] = index
            ended += 1
    counters[SEEN], counters[OPEN], counters[RUNS], counters[ENDED] = row + 1, opened, count, ended
    counters[NEW_FLAGS] = 0


@kernel_part
def new_node(
    counters: Integers,
    spans: Integers,
    following: Integers,
    row: int,
    start: int,
    stop: int,
    ghost: int,
) -> int:
    node: int = counters[FREE]
    if node == records.END_OF_LIST:
        node = counters[UNUSED]
        counters[UNUSED] += 1
    else:
        counters[FREE] = following[node]
    spans[node, 0], spans[node, 1], spans[node, 2], spans[node, 3] = row, start, stop, ghost
    return node


@kernel_part
def free_nodes(record: Integers, counters: Integers, following: Integers) -> None:
    if record[records.HEAD] != records.END_OF_LIST:
        following[record[records.TAIL]], counters[FREE] = counters[FREE], record[records.HEAD]


@kernel_part
def add_values(sums: Floats, values: Floats, at: int, start: int, stop: int) -> None:
    for channel in range(sums.shape[1]):
        total = squares = 0.0
        for pixel in range(start, stop):
            value = values[at, channel, pixel] * 1.0  # in float64
            total += value
            squares += value * value
        sums[0, channel] += total
        sums[1, channel] += squares


@kernel_part
def add_sums(sums: Floats, other: Floats) -> None:
    for channel in range(sums.shape[1]):
        sums[0, channel] += other[0, channel]
        sums[1, channel] += other[1, channel]


@kernel_part
def note_run(
    counters: Integers, runs: Integers, index: int, line: int, start: int, stop: int
) -> None:
    run = runs[counters[DECIDED_RUNS]]
    run[0], run[1], run[2], run[3] = index, line, start, stop
    counters[DECIDED_RUNS] += 1


@kernel_part
def settle(belt: Belt) -> tuple[int, int, int, int]:
    """Hand over the numbers of decided objects and their runs, and the rows that became final."""
    counters = belt.counters
    stop = counters[SEEN]
    for record in belt.objects[(stop - 1) % 2, : counters[OPEN]]:
        stop = min(stop, record[FIRST_ROW])
    result = (counters[DECIDED], counters[DECIDED_RUNS], counters[SETTLED], stop)
    counters[DECIDED], counters[DECIDED_RUNS], counters[SETTLED] = 0, 0, stop
    return result
