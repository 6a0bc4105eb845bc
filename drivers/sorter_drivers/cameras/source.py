"""The source that takes its lines from a GenICam camera."""

import logging
import math
import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from itertools import accumulate, repeat
from typing import TYPE_CHECKING, Any

from sorter_drivers.cameras import pixel_formats
from sorter_drivers.cameras.capture_clock import CaptureClock
from sorter_drivers.cameras.counters import Taken
from sorter_drivers.cameras.settings import CameraSettings
from sorter_drivers.collector import rest_collector
from sorter_drivers.errors import DeviceLostError, DriverError
from sorter_drivers.lines import LineFormat, ShutterSink, Sink, Stamp, as_stamp, now_us

if TYPE_CHECKING:
    from sorter_drivers.cameras.camera import Camera
    from sorter_drivers.cameras.frames import Frames

log = logging.getLogger("sorter.drivers")

_LEAST_HELD_US = 50_000
_FETCH_TIMEOUT_MS = 50
_MANY_INCOMPLETE = 10
_ALIVE_CHECK_US = 250_000
_NICENESS = -10
_SHUTTER_POLL_S = 0.25
_BLOCK_BYTES, _BLOCK_LINES, _LEAST_BLOCK = 1 << 20, 128, 4
_GATHER_US, _PACING_US = 2_000, 50_000


@dataclass(frozen=True)
class CameraSource:
    """Streams until the camera fails, which raises. Whoever runs it starts it again."""

    settings: CameraSettings
    format: LineFormat
    conditions: Mapping[str, str] = field(default_factory=dict)  # those of the references
    triggered: bool = False  # by an encoder, so that a stopped belt sends nothing
    shutter_closed: bool = False

    @property
    def live(self) -> bool:
        return True

    def stream(self, sink: Sink) -> None:
        from sorter_drivers.cameras.camera import open_camera
        from sorter_drivers.cameras.frames import Frames

        with open_camera(self.settings) as camera:
            (facts := camera.facts()).require(self.format, self.conditions)
            pixel_formats.prepare(camera.pixel_format())
            camera.set_shutter(closed=self.shutter_closed)
            with ExitStack() as stack:
                if self.shutter_closed:
                    stack.callback(camera.set_shutter, closed=False)
                elif facts.has_shutter and isinstance(sink, ShutterSink):
                    stack.enter_context(_shutter_at_call(camera, sink))
                rest_collector()
                sink.await_reader()
                _raise_priority()
                _Stream(self, camera, Frames(camera, self.format, self.settings)).follow(sink)


def _raise_priority() -> None:
    """A late sorter catches up from the ring; a late fetch loses frames."""
    try:
        os.setpriority(os.PRIO_PROCESS, 0, _NICENESS)
    except OSError:
        log.warning(
            "the camera's process is refused a niceness of %d, so a busy machine may lose "
            "frames; raise its `nice` limit",
            _NICENESS,
        )


@contextmanager
def _shutter_at_call(camera: "Camera", sink: ShutterSink) -> Iterator[None]:
    """It takes most of a second to move, and frames must be fetched meanwhile."""

    def serve() -> None:
        closed = False
        while not over.wait(_SHUTTER_POLL_S):
            if sink.darkness_is_wanted != closed:
                with suppress(DriverError):  # whoever waits for it says that it has not moved
                    camera.set_shutter(closed=not closed)
                    sink.tell_of_shutter(closed=(closed := not closed))

    sink.tell_of_shutter(closed=False)
    over, thread = threading.Event(), threading.Thread(target=serve, daemon=True)
    thread.start()
    try:
        yield
    finally:
        over.set()
        thread.join()


class _Stream:
    """A slow camera's frames are handed over one by one, and a fast one's in blocks."""

    def __init__(self, source: CameraSource, camera: "Camera", frames: "Frames") -> None:
        settings = source.settings
        self._source, self._camera, self._frames = source, camera, frames
        self._clock = CaptureClock()
        self._latency_us = round(settings.latency_ms * 1000)
        self._steps = (-1 if settings.flip_bands else 1, -1 if settings.flip_pixels else 1)
        fitting = _BLOCK_BYTES // source.format.line_bytes
        self._most = max(1, min(fitting, _BLOCK_LINES, settings.buffers // 4))
        self._last: Stamp | None = None
        self._paced: Stamp | None = None  # where the rate was last measured
        self._has_warned = False
        self._gather_us = 0  # how long frames are left to queue up

    def follow(self, sink: Sink) -> None:
        frames, is_drained, heard_us = self._frames, False, now_us()
        while True:
            asked_us, incomplete = now_us(), frames.lines.incomplete
            buffers = [] if is_drained else frames.fetch(0, self._most)
            if not buffers and self._gather_us and frames.is_drained:
                time.sleep(max(0, heard_us + self._gather_us - now_us()) / 1e6)
                buffers = frames.fetch(0, self._most)
            is_fresh = is_drained = frames.is_drained
            if is_drained and not buffers:
                buffers, is_drained = frames.fetch(_FETCH_TIMEOUT_MS), False
            if buffers:
                heard_us = now_us()
                if is_fresh and not self._gather_us:
                    sink.herald()
                self._take(buffers, sink, heard_us, is_fresh=is_fresh)
                continue
            heard_us = self._endure_silence(heard_us, asked_us)
            spoiled = frames.lines.incomplete > incomplete
            if self._last or (self._source.triggered and not spoiled):
                sink.beat()

    def _take(self, buffers: list[Any], sink: Sink, t_us: int, *, is_fresh: bool) -> None:
        """`is_fresh` says that the last of them has not waited in the queue."""
        while buffers:
            room, taken = sink.reserve(len(buffers)), Taken()
            some, buffers = buffers[: len(room)], buffers[len(room) :]
            try:
                self._frames.read(some, room, taken)
            finally:
                if taken.lines:
                    if self._steps != (1, 1):
                        room[:] = room[:, :: self._steps[0], :: self._steps[1]]
                    times = self._capture_times(taken, t_us, is_fresh=is_fresh and not buffers)
                    fields = zip(taken.lines, repeat(t_us), times, taken.positions)
                    sink.commit(stamps := [*map(as_stamp, fields)])
                    self._pace(stamps[-1])

    def _capture_times(self, taken: Taken, t_us: int, *, is_fresh: bool) -> list[int]:
        """The last frame has waited least, so it sets the clock for all."""
        before_us, count = self._last.capture_us if self._last else 0, len(taken.lines)
        if taken.ticks[-1] or not self._source.triggered:
            # Line numbers are a clock only at a steady rate.
            *earlier, tick = taken.ticks if taken.ticks[-1] else taken.lines
            sent_us = self._clock.capture_us(tick, t_us, awaited=is_fresh)
            times = [*self._clock.earlier(earlier, sent_us), sent_us]
        else:  # they came since the last look at the queue
            span_us = min(self._gather_us, t_us - self._latency_us - before_us)
            times = [t_us - span_us * after // count for after in reversed(range(count))]
        return [*accumulate([at - self._latency_us for at in times], max, initial=before_us)][1:]

    def _pace(self, last: Stamp) -> None:
        self._last, first = last, self._paced or last
        self._paced = first
        if (elapsed_us := last.capture_us - first.capture_us) > _PACING_US:
            period_us, self._paced = elapsed_us / (last.line - first.line), last
            self._check_buffers(period_us)
            gather_us = min(_GATHER_US, round(period_us * self._most / 2))
            self._gather_us = gather_us if gather_us >= _LEAST_BLOCK * period_us else 0

    def _check_buffers(self, period_us: float) -> None:
        held_us = period_us * self._source.settings.buffers
        if self._gather_us and held_us < _LEAST_HELD_US and not self._has_warned:
            self._has_warned = True
            log.warning(
                "at %.0f lines/s the camera's buffers last only %.0f ms, and a longer stall loses "
                "lines; set `buffers = %d` under [source]",
                1e6 / period_us,
                held_us / 1000,
                math.ceil(4 * _LEAST_HELD_US / period_us / 100) * 100,
            )

    def _endure_silence(self, heard_us: int, asked_us: int) -> int:
        """Return when the camera was last heard of. A pulled cable looks like a timeout."""
        timeout_s = self._source.settings.timeout_s
        # Incomplete frames show that the belt is moving.
        if self._source.triggered and self._frames.lines.incomplete < _MANY_INCOMPLETE:
            if asked_us - heard_us > _ALIVE_CHECK_US:
                self._camera.check_alive()
                return asked_us
        elif asked_us - heard_us > timeout_s * 1e6:
            raise DeviceLostError(
                f"the camera has sent no whole frame for {timeout_s:g} s; check its cable, its "
                "trigger and the network's packet size"
            )
        return heard_us
