import os
import socket
from contextlib import contextmanager
from types import SimpleNamespace

import numpy as np
import pytest

from sorter.stream.ring import Bell, RingLayout, RingReader, RingWriter, allocate
from sorter_drivers.lines import LineFormat, Stamp


@contextmanager
def ring(slots):
    layout = RingLayout(LineFormat(2, 3, np.dtype(np.uint16)), slots, lossless=False)
    memory, (here, there) = allocate(layout.size), socket.socketpair()
    with here, there:
        yield RingWriter(layout, memory, Bell(there)), RingReader(layout, memory)
    os.close(memory)


def write(writer, numbers):
    for number in numbers:
        writer.reserve(1)[:] = number
        writer.commit([Stamp(number, 0, 0, number)])


@pytest.mark.parametrize("seed", range(10))
def test_a_released_batch_is_whole_however_the_two_sides_interleave(seed):
    random, written, read, void = np.random.default_rng(seed), 0, [], 0
    with ring(8) as (writer, reader):
        for _ in range(300):
            batch = reader.take(4)
            write(writer, range(written, written := written + random.choice([0, 1, 1, 2, 3, 9])))
            if batch:
                seen = batch.frames[:, 0, 0].tolist()
                if reader.release(batch):
                    assert seen == [stamp.line for stamp in batch.stamps]
                    read += seen
                else:
                    void += 1
        while batch := reader.take(4):
            assert reader.release(batch)
            read += [stamp.line for stamp in batch.stamps]
    assert read == sorted(set(read))
    assert read[-1] == written - 1
    assert void > 0
    assert len(read) + reader.overrun_lines == written


def test_a_slot_that_is_being_written_voids_its_batch():
    with ring(4) as (writer, reader):
        write(writer, range(4))
        batch = reader.take(4)
        writer.reserve(1)
        assert not reader.release(batch)


def test_a_batch_ends_at_a_gap():
    with ring(8) as (writer, reader):
        write(writer, [0, 1, 5, 6])
        for expected in ([0, 1], [5, 6]):
            batch = reader.take(4)
            assert [stamp.line for stamp in batch.stamps] == expected
            assert reader.release(batch)


def test_an_onlooker_can_begin_with_the_next_line():
    with ring(8) as (writer, reader):
        write(writer, range(20))
        reader.skip_unread()
        write(writer, [20])
        assert [stamp.line for stamp in reader.take(4).stamps] == [20]


def test_the_reader_spins_only_for_a_heralded_line_and_not_for_ever(monkeypatch):
    looks = []
    clock = SimpleNamespace(monotonic=lambda: looks.append(1) or len(looks) * 1e-5)
    monkeypatch.setattr("sorter.stream.ring.time", clock)

    def spins():
        looks.clear()
        reader.await_heralded()
        return len(looks) - 1

    with ring(8) as (writer, reader):
        assert spins() == 0
        writer.herald()
        assert 40 < spins() < 60
        write(writer, [0])
        assert spins() == 0
        assert reader.take(4).stamps == [Stamp(0, 0, 0, 0)]
