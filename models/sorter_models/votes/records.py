"""An object's running totals, kept as one row of integers while its lines pass."""

from sorter_models.arrays import Integers, Labels
from sorter_models.kernels.compiled import kernel_part
from sorter_models.votes.runs import COUNTS, START, STOP

(
    AREA,
    FIRST_LINE,
    FIRST_PIXEL,
    LAST_LINE,
    LAST_PIXEL,
    LINE_SUM,
    PIXEL_SUM,
    FLAGS,
    WINNER,
    FIRST_ROW,  # rows count the lines that were seen; line numbers count lost ones too
    NEXT_LOOK,  # the row before which it is not looked at again for splitting
    HEAD,  # the ends of the linked list of its runs
    TAIL,
    TALLY,  # from here on, one count a class and one for unknown
) = range(14)

FLAG_NAMES = ("length_limit", "continued", "gap", "end_of_stream", "deadline", "model_changed")
LENGTH_LIMIT, CONTINUED, GAP, END_OF_STREAM, DEADLINE, MODEL_CHANGED = (1 << n for n in range(6))

END_OF_LIST = -1
NEVER = 1 << 62


def record_size(classes: int) -> int:
    return TALLY + classes + 1


@kernel_part
def clear(record: Integers, flags: int) -> None:
    record[:] = 0
    record[FIRST_LINE] = record[FIRST_PIXEL] = record[FIRST_ROW] = NEVER
    record[HEAD] = record[TAIL] = END_OF_LIST
    record[FLAGS] = flags


@kernel_part
def describe_run(record: Integers, run: Integers, line: int, row: int, node: int) -> None:
    """Make `record` that of an object which is this one run."""
    area = run[STOP] - run[START]
    record[AREA] = area
    record[FIRST_LINE] = record[LAST_LINE] = line
    record[FIRST_PIXEL], record[LAST_PIXEL] = run[START], run[STOP] - 1
    record[LINE_SUM] = line * area
    record[PIXEL_SUM] = (run[START] + run[STOP] - 1) * area // 2
    record[FLAGS] = record[NEXT_LOOK] = 0
    record[FIRST_ROW] = row
    record[HEAD] = record[TAIL] = node
    for index in range(len(record) - TALLY):
        record[TALLY + index] = run[COUNTS + index]


@kernel_part
def merge(record: Integers, other: Integers, following: Integers) -> None:
    """Add `other` into `record`. `following[node]` is the next node in a list of runs."""
    record[FLAGS] |= other[FLAGS]
    if other[AREA] == 0:
        return
    for field in (AREA, LINE_SUM, PIXEL_SUM):
        record[field] += other[field]
    for field in (FIRST_LINE, FIRST_PIXEL, FIRST_ROW):
        record[field] = min(record[field], other[field])
    for field in (LAST_LINE, LAST_PIXEL, NEXT_LOOK):
        record[field] = max(record[field], other[field])
    for field in range(TALLY, len(record)):
        record[field] += other[field]
    if record[HEAD] == END_OF_LIST:
        record[TAIL] = other[TAIL]
    following[other[TAIL]] = record[HEAD]
    record[HEAD] = other[HEAD]


@kernel_part
def add_pixels(record: Integers, labels: Labels, line: int, start: int, stop: int) -> None:
    """Add a run of one line's `labels`."""
    area = stop - start
    record[AREA] += area
    record[LINE_SUM] += line * area
    record[PIXEL_SUM] += (start + stop - 1) * area // 2
    record[FIRST_LINE], record[LAST_LINE] = min(record[FIRST_LINE], line), line
    record[FIRST_PIXEL] = min(record[FIRST_PIXEL], start)
    record[LAST_PIXEL] = max(record[LAST_PIXEL], stop - 1)
    run, first = labels[start:stop], 0
    for pixel in range(1, area + 1):
        if pixel == area or run[pixel] != run[first]:
            record[min(TALLY + run[first] - 1, len(record) - 1)] += pixel - first
            first = pixel
