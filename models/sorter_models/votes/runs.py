"""What both votes share: runs of foreground, their contacts, and the rule for winning.

A run is a row of integers: its first pixel, the pixel after its last, then a count for each of
the K classes and one for unknown.
"""

from sorter_models.arrays import Integers, Labels
from sorter_models.kernels.compiled import inlined_part, kernel_part
from sorter_models.kernels.vectors import BYTES, count_alike
from sorter_models.labels import BACKGROUND, UNKNOWN

START, STOP, COUNTS = 0, 1, 2
NO_WINNER = 0


def most_runs(pixels: int) -> int:
    return (pixels + 1) // 2


def run_size(classes: int) -> int:
    return COUNTS + classes + 1


@kernel_part
def find_runs(labels: Labels, runs: Integers) -> int:
    """Fill `runs` from one line, and return how many there are."""
    last_column = runs.shape[1] - 1
    found = pixel = 0
    while pixel < len(labels):
        if labels[pixel] == BACKGROUND:
            pixel = next_other(labels, pixel)
            continue
        run = runs[found]
        run[:] = 0
        run[START] = pixel
        while pixel < len(labels) and labels[pixel] != BACKGROUND:
            label, first, pixel = labels[pixel], pixel, next_other(labels, pixel)
            run[min(COUNTS + label - 1, last_column)] += pixel - first
        run[STOP] = pixel
        found += 1
    return found


@inlined_part
def next_other(labels: Labels, pixel: int) -> int:
    label = labels[pixel]
    while pixel < len(labels) and labels[pixel] == label:
        pixel += count_alike(labels, pixel) if pixel + BYTES <= len(labels) else 1
    return pixel


@kernel_part
def find_contacts(earlier: Integers, later: Integers, contacts: Integers) -> int:
    """List the pairs of runs in neighbouring lines that touch, corners included."""
    found = a = b = 0
    while a < len(earlier) and b < len(later):
        if earlier[a, START] <= later[b, STOP] and later[b, START] <= earlier[a, STOP]:
            contacts[found, 0], contacts[found, 1] = a, b
            found += 1
        if earlier[a, STOP] < later[b, STOP]:
            a += 1
        else:
            b += 1
    return found


@kernel_part
def find_winner(counts: Integers, share: float) -> int:
    """The label with more than `share` of the pixels, or `NO_WINNER`."""
    area = best = 0
    for index in range(len(counts)):
        area += counts[index]
        if counts[index] > counts[best]:
            best = index
    # Dividing rounds an exact 3/5 to the same float as 0.6; multiplying by the area may not.
    if counts[best] / area > share:
        return UNKNOWN if best == len(counts) - 1 else best + 1
    return NO_WINNER
