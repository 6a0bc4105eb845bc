"""The source that plays stored or simulated lines, at a camera's pace or flat out."""

import itertools
import math
import time
from collections.abc import Iterator
from dataclasses import dataclass
from pathlib import Path

from sorter_drivers.envi.sidecars import read_timing
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import LineFormat, LineStore, Sink, Stamp, now_us

_BATCH_LINES, _BATCH_BYTES = 16, 1 << 20


@dataclass(frozen=True)
class Playback:
    store: LineStore
    lines_per_second: float | None = None
    passes: int = 1
    timing: Path | None = None  # a recording's sidecar, for its gaps and encoder positions
    as_camera: bool = False  # lines count as captured when they were due, not when they came

    def __post_init__(self) -> None:
        if self.lines_per_second is not None and not 0 < self.lines_per_second < math.inf:
            raise DriverError(f"the rate must be above 0 lines/s, not {self.lines_per_second:g}")
        if self.passes < 1:
            raise DriverError(f"the number of passes must be 1 or more, not {self.passes}")

    @property
    def format(self) -> LineFormat:
        return self.store.format

    @property
    def live(self) -> bool:
        return self.lines_per_second is not None

    @property
    def lines(self) -> int:
        return self.store.lines * self.passes

    def stream(self, sink: Sink) -> None:
        sink.await_reader()
        rate, started_us, sent = self.lines_per_second, now_us(), 0
        places = self._places()
        most = min(_BATCH_LINES, math.ceil(_BATCH_BYTES / self.format.line_bytes))
        while sent < self.lines:
            start = sent % self.store.lines
            count = min(most, self.store.lines - start)
            if rate:  # one line ahead of its time, or all that are overdue
                count = min(count, max(1, int((now_us() - started_us) * rate / 1e6) - sent))
            room = sink.reserve(count)
            self.store.read_into(start, room)
            numbers = range(sent, sent := sent + len(room))
            due_us = [started_us + round((n + 1) * 1e6 / rate) for n in numbers] if rate else []
            if rate:
                time.sleep(max(0, due_us[-1] - now_us()) / 1e6)
            t_us = now_us()
            captured = due_us if self.as_camera and rate else [t_us] * len(room)
            pairs = zip(captured, places, strict=False)
            sink.commit(
                [Stamp(line, t_us, capture, position) for capture, (line, position) in pairs]
            )

    def _places(self) -> Iterator[tuple[int, int]]:
        """Each line's number and encoder position."""
        if self.timing:
            return ((stamp.line, stamp.position) for stamp in read_timing(self.timing))
        return ((line, line) for line in itertools.count())
