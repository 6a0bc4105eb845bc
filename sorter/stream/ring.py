"""A ring of lines in shared memory, with one writer and one reader in different processes.

The memory has no name, so the system frees it when its processes are gone, however they end.
Each side sleeps on a socket that the other writes a byte to; its closing tells of the other's end.
Onlookers may read too. Nobody waits for them or wakes them.
"""

import mmap
import os
import select
import socket
import struct
import tempfile
import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sorter_drivers.lines import Array, LineFormat, Stamp, as_stamp

# Counts of slots since the start; slot n is stored at n % slots. Each side has a cache line.
_RESERVED, _WRITTEN, _BEATS, _READ = 0, 1, 2, 16
_COMING = 4  # what _WRITTEN is about to reach
_WANTED = 17  # 1 once the reader is ready for lines
_SHUTTER, _DARKNESS_WANTED = 3, 18
_SHUTTER_STATES = (None, False, True)
_COUNTER_BYTES = 256
_MOST_SPIN_S = 0.0005
_BATCH_LINES, _MOST_BATCH_LINES, _BATCH_BYTES = 16, 64, 1 << 20
_STAMP = struct.Struct(f"{len(Stamp._fields)}q")


@dataclass(frozen=True)
class RingLayout:
    format: LineFormat
    slots: int
    lossless: bool  # the writer waits for room; otherwise it overwrites what is unread

    @cached_property
    def batch_lines(self) -> int:
        """A part of the ring, so that both sides have slots to work on."""
        lines = min(max(_BATCH_LINES, _BATCH_BYTES // self.format.line_bytes), _MOST_BATCH_LINES)
        return max(1, min(lines, self.slots // 4))

    @property
    def frames_offset(self) -> int:
        return -(-(_COUNTER_BYTES + self.slots * _STAMP.size) // 4096) * 4096

    @property
    def size(self) -> int:
        return self.frames_offset + self.slots * self.format.line_bytes


def allocate(size: int) -> int:
    """A descriptor of zeroed memory to share."""
    if hasattr(os, "memfd_create"):
        memory = os.memfd_create("sorter-ring")
    else:
        with tempfile.TemporaryFile() as file:
            memory = os.dup(file.fileno())
    os.ftruncate(memory, size)
    return memory


class PeerGoneError(Exception):
    """The process at the ring's other end has ended."""


class Bell:
    """Waiting also ends when one of the descriptors `others` becomes readable."""

    def __init__(self, link: socket.socket, others: Sequence[int] = ()) -> None:
        self._link = link
        self._poller = select.poll()
        for descriptor in (link.fileno(), *others):
            self._poller.register(descriptor, select.POLLIN)
        link.setblocking(False)

    def ring(self) -> None:
        try:
            self._link.send(b".")
        except BlockingIOError:
            pass  # it is full of unheard rings already
        except ConnectionError as error:
            raise PeerGoneError from error

    def wait(self, timeout_s: float | None) -> None:
        if self._poller.poll(None if timeout_s is None else timeout_s * 1000):
            try:
                if not self._link.recv(4096):
                    raise PeerGoneError
            except BlockingIOError:
                pass
            except ConnectionError as error:
                raise PeerGoneError from error


class _Memory:
    """With `claim` it is mapped at once; page by page, the first lap would lag the camera."""

    def __init__(self, layout: RingLayout, memory: int, *, claim: bool = False) -> None:
        flags = mmap.MAP_SHARED | getattr(mmap, "MAP_POPULATE", 0) * claim
        shared, format = mmap.mmap(memory, layout.size, flags), layout.format
        shape = (layout.slots, format.bands, format.pixels)
        self._layout = layout
        self._stamp_bytes = memoryview(shared)[_COUNTER_BYTES:]
        self._counters = memoryview(shared)[:_COUNTER_BYTES].cast("q")
        self._stamps: Array = np.ndarray(
            (layout.slots, len(Stamp._fields)), np.int64, shared, _COUNTER_BYTES
        )
        self._frames: Array = np.ndarray(shape, format.dtype, shared, layout.frames_offset)


class RingWriter(_Memory):
    """The `Sink` that sources write to. It counts on from where an earlier writer left off."""

    def __init__(self, layout: RingLayout, memory: int, bell: Bell) -> None:
        super().__init__(layout, memory, claim=True)
        self._bell = bell
        self._counters[_COMING] = 0
        self._first_line = self._first_position = 0
        if written := self._counters[_WRITTEN]:
            last = Stamp(*self._stamps[(written - 1) % layout.slots].tolist())
            self._first_line, self._first_position = last.line + 1, last.position + 1

    def await_reader(self) -> None:
        while not self._counters[_WANTED]:
            self._bell.wait(None)

    def reserve(self, lines: int) -> Array:
        counters, slots = self._counters, self._layout.slots
        written = counters[_WRITTEN]
        if self._layout.lossless:
            while (free := slots - (written - counters[_READ])) == 0:
                self._bell.wait(None)
            lines = min(lines, free)
        first = written % slots
        lines = min(lines, slots - first)
        counters[_RESERVED] = max(counters[_RESERVED], written + lines)
        return self._frames[first : first + lines]

    def commit(self, stamps: Sequence[Stamp]) -> None:
        written, memory = self._counters[_WRITTEN], self._stamp_bytes
        at = written % self._layout.slots * _STAMP.size
        for line, t_us, capture_us, position in stamps:
            line, position = self._first_line + line, self._first_position + position
            _STAMP.pack_into(memory, at, line, t_us, capture_us, position)
            at += _STAMP.size
        self._counters[_WRITTEN] = written + len(stamps)
        self.beat()

    @property
    def darkness_is_wanted(self) -> bool:
        return bool(self._counters[_DARKNESS_WANTED])

    def tell_of_shutter(self, *, closed: bool) -> None:
        self._counters[_SHUTTER] = _SHUTTER_STATES.index(closed)

    def herald(self) -> None:
        self._counters[_COMING] = self._counters[_WRITTEN] + 1
        self._bell.ring()

    def beat(self) -> None:
        self._counters[_BEATS] += 1
        self._bell.ring()


class Batch(NamedTuple):
    """Lines with consecutive numbers. `frames` is the ring's own memory."""

    frames: Array
    stamps: list[Stamp]

    def head(self, lines: int) -> "Batch":
        return Batch(self.frames[:lines], self.stamps[:lines])


class RingReader(_Memory):
    """Lost lines show as a jump in the line numbers."""

    _read = 0
    overrun_lines = 0

    @property
    def beats(self) -> int:
        return self._counters[_BEATS]

    @property
    def unread(self) -> int:
        return self._counters[_WRITTEN] - self._read

    def await_heralded(self) -> None:
        """Spin for a line that is being written: going back to sleep would take longer."""
        counters, until = self._counters, time.monotonic() + _MOST_SPIN_S
        while counters[_COMING] > counters[_WRITTEN] and time.monotonic() < until:
            pass

    def want_lines(self) -> None:
        self._counters[_WANTED] = 1

    @property
    def shutter_closed(self) -> bool | None:
        """None where the source has no shutter."""
        return _SHUTTER_STATES[self._counters[_SHUTTER]]

    def want_darkness(self, wanted: bool) -> None:
        self._counters[_DARKNESS_WANTED] = wanted

    def look_back(self, lines: range, pixels: slice) -> Array | None:
        """A copy of what the ring holds of these lines, or None if the first has left it."""
        counters, slots = self._counters, self._layout.slots
        held = np.arange(max(0, counters[_RESERVED] - slots), counters[_WRITTEN])
        numbers = self._stamps[held % slots, 0]
        wanted = held[(numbers >= lines.start) & (numbers < lines.stop)]
        if not len(wanted) or numbers[0] > lines.start:
            return None
        copy: Array = self._frames[wanted % slots, :, pixels]
        return copy if counters[_RESERVED] - wanted[0] <= slots else None

    def next_lines(self, count: int, patience_s: float) -> Iterator[Batch]:
        """For an onlooker: copies of the lines from now on. It ends early if none comes so long."""
        self.skip_unread()
        deadline = time.monotonic() + patience_s
        while count and time.monotonic() < deadline:
            if not (batch := self.take(min(_BATCH_LINES, count))):
                time.sleep(0.02)
                continue
            frames, deadline = batch.frames.copy(), time.monotonic() + patience_s
            if self.release(batch):
                count -= len(frames)
                yield Batch(frames, batch.stamps)

    def skip_unread(self) -> None:
        self._read = self._counters[_WRITTEN]

    def take(self, most: int) -> Batch | None:
        """The oldest unread lines, if there are any."""
        written, slots = self._counters[_WRITTEN], self._layout.slots
        if self._overrun():  # resume at the newest lines: the oldest are the next to be overwritten
            skipped = max(0, written - max(1, slots // 4) - self._read)
            self.overrun_lines += skipped
            self._read += skipped
        first = self._read % slots
        span = slice(first, first + min(most, written - self._read, slots - first))
        stored = self._stamp_bytes[span.start * _STAMP.size : span.stop * _STAMP.size]
        stamps = [*map(as_stamp, _STAMP.iter_unpack(stored))]
        if not stamps or self._overrun():
            return None
        batch = Batch(self._frames[span], stamps)
        if stamps[-1].line - stamps[0].line >= len(stamps):
            return batch.head(sum(s.line == n for n, s in enumerate(stamps, stamps[0].line)))
        return batch

    def release(self, batch: Batch) -> bool:
        """Give the slots back. False means that the writer got to them, so the batch is void."""
        if self._overrun():
            return False
        self._read += len(batch.stamps)
        if self._layout.lossless:
            self._counters[_READ] = self._read
        return True

    def _overrun(self) -> bool:
        return self._counters[_RESERVED] - self._read > self._layout.slots
