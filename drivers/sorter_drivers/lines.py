"""The interfaces between whatever makes lines and whatever takes them."""

import time
from collections.abc import Iterator, Sequence
from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple, Protocol, Self, runtime_checkable

import numpy as np
from numpy.typing import NDArray

from sorter_drivers.errors import DriverError

Array = NDArray[Any]

MAX_BANDS, MAX_PIXELS, MAX_LINE_VALUES = 8192, 16_384, 1 << 24
MOST_REFLECTANCE = 3  # as a fraction, or an absorbance; more is percent or counts

_BLOCK_BYTES = 4 << 20
_KEPT_TYPES = (np.uint8, np.uint16, np.int16)  # the rest become float32


def now_us() -> int:
    """The clock of every timestamp. All processes of a host share it."""
    return time.monotonic_ns() // 1000


@dataclass(frozen=True)
class LineFormat:
    bands: int
    pixels: int
    dtype: np.dtype[Any]

    @classmethod
    def for_file(cls, path: object, bands: int, pixels: int, stored: np.dtype[Any]) -> Self:
        if bands > MAX_BANDS or pixels > MAX_PIXELS or bands * pixels > MAX_LINE_VALUES:
            raise DriverError(
                f"{path} has lines of {pixels:,} pixels by {bands:,} bands, and the limits are "
                f"{MAX_PIXELS:,} pixels, {MAX_BANDS:,} bands and {MAX_LINE_VALUES:,} values"
            )
        return cls(bands, pixels, np.dtype(stored.type if stored.type in _KEPT_TYPES else "f4"))

    @property
    def line_bytes(self) -> int:
        return self.bands * self.pixels * self.dtype.itemsize

    def empty(self, lines: int) -> Array:
        return np.empty((lines, self.bands, self.pixels), self.dtype)


class Stamp(NamedTuple):
    line: int  # counts lost lines too
    t_us: int  # when it reached the host
    capture_us: int  # when it was exposed
    position: int  # encoder steps; the line number where frames carry no counter


as_stamp = partial(tuple.__new__, Stamp)  # from a tuple, three times as fast as `Stamp._make`


class LineStore(Protocol):
    """Lines that can be read in any order: a file, or a simulated belt. Can be pickled."""

    @property
    def format(self) -> LineFormat: ...

    @property
    def lines(self) -> int: ...

    def read_into(self, start: int, out: Array) -> None:
        """Fill `out`, C-contiguous (lines, bands, pixels), with the lines from `start` on."""


class Sink(Protocol):
    """Where a source puts its lines."""

    def await_reader(self) -> None:
        """Call it when all is set up, before the first line is made."""

    def reserve(self, lines: int) -> Array:
        """Room for at least one line and at most `lines`, as (lines, bands, pixels)."""

    def commit(self, stamps: Sequence[Stamp]) -> None:
        """Hand over as many lines of the room as there are stamps. A source counts from 0."""

    def herald(self) -> None:
        """Say that a line will be committed at once, so that its reader wakes up meanwhile."""

    def beat(self) -> None:
        """Show that the source works although it has no line to give."""


@runtime_checkable
class ShutterSink(Sink, Protocol):
    """One that may want dark lines for a while. A source without a shutter need not know."""

    @property
    def darkness_is_wanted(self) -> bool: ...

    def tell_of_shutter(self, *, closed: bool) -> None: ...


class Source(Protocol):
    """Makes lines. It is pickled, and runs in a process of its own."""

    @property
    def format(self) -> LineFormat: ...

    @property
    def live(self) -> bool:
        """Whether it keeps its own pace, so that a slow reader loses lines."""

    def stream(self, sink: Sink) -> None:
        """Write lines until there are no more."""


@dataclass(frozen=True, eq=False)
class MemoryStore:
    array: Array

    @property
    def format(self) -> LineFormat:
        return LineFormat(self.array.shape[1], self.array.shape[2], self.array.dtype)

    @property
    def lines(self) -> int:
        return len(self.array)

    def read_into(self, start: int, out: Array) -> None:
        out[:] = self.array[start : start + len(out)]


@dataclass(frozen=True, eq=False)
class Span:
    """Some lines of another store."""

    store: LineStore
    first: int
    lines: int

    @property
    def format(self) -> LineFormat:
        return self.store.format

    def read_into(self, start: int, out: Array) -> None:
        self.store.read_into(self.first + start, out)


def read_lines(store: LineStore, start: int, count: int) -> Array:
    lines = store.format.empty(count)
    store.read_into(start, lines)
    return lines


def block_spans(store: LineStore, stop: int | None = None, start: int = 0) -> Iterator[slice]:
    """Ranges of lines, a few megabytes each, that cover the store from `start` to `stop`."""
    stop = store.lines if stop is None else stop
    step = max(1, _BLOCK_BYTES // store.format.line_bytes)
    return (slice(at, min(at + step, stop)) for at in range(start, stop, step))


def read_blocks(store: LineStore) -> Iterator[Array]:
    return (read_lines(store, span.start, span.stop - span.start) for span in block_spans(store))
