import os

import numpy as np

from sorter.stream.ring import allocate
from sorter.web.live.label_ring import LabelRing


def test_a_reader_gets_stretches_of_lines_and_after_a_stall_the_newest():
    memory = allocate(LabelRing.size(3))
    writer, reader = LabelRing(memory, 3), LabelRing(memory, 3)
    os.close(memory)
    labels = np.random.default_rng(0).integers(0, 256, (10_000, 3)).astype(np.uint8)

    def read():
        stretches = list(reader.unread())
        assert all((rows == labels[first : first + len(rows)]).all() for first, rows in stretches)
        return [(first, len(rows)) for first, rows in stretches]

    assert read() == []
    for first, stop in ((0, 5), (5, 6), (9, 12)):
        writer.add(first, labels[first:stop])
    assert read() == [(0, 6), (9, 3)]
    for first in range(100, 10_000, 50):
        writer.add(first, labels[first : first + 50])
    assert read() == [(10_000 - 4096, 4096)]
    assert read() == []
