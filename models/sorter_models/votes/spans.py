"""Counting some labels in spans across the belt, such as those of the nozzles."""

import numpy as np

from sorter_models.arrays import Array, Integers, Labels
from sorter_models.kernels.compiled import kernel
from sorter_models.labels import BACKGROUND
from sorter_models.votes.runs import next_other


def count_in_spans(labels: Labels, wanted: Array, spans: Integers) -> Integers:
    """(lines, spans), where `wanted` tells by label what counts, and a span is start and stop."""
    counts = np.zeros((len(labels), len(spans)), np.int64)
    _count(np.ascontiguousarray(labels), wanted, spans, counts)
    return counts


def count_outvoted(before: Labels, after: Labels, wanted: Array) -> tuple[int, int, int]:
    """Pixels of goods, wanted ones among them, and those of these that a vote has changed."""
    return _outvoted(np.ascontiguousarray(before), np.ascontiguousarray(after), wanted)


@kernel
def _count(labels: Labels, wanted: Array, spans: Integers, counts: Integers) -> None:
    for line in range(len(labels)):
        row, stop = labels[line], 0
        while stop < len(row):
            start, stop = stop, next_other(row, stop)
            for span in range(len(spans) * wanted[row[start]]):
                counts[line, span] += max(0, min(stop, spans[span, 1]) - max(start, spans[span, 0]))


@kernel
def _outvoted(before: Labels, after: Labels, wanted: Array) -> tuple[int, int, int]:
    goods = own = outvoted = 0
    for line in range(len(before)):
        row, stop = before[line], 0
        while stop < len(row):
            start, stop = stop, next_other(row, stop)
            goods += (stop - start) * (row[start] != BACKGROUND)
            if wanted[row[start]]:
                own += stop - start
                for label in after[line, start:stop]:
                    outvoted += not wanted[label]
    return goods, own, outvoted
