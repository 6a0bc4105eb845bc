"""The source that takes its lines from a GenICam camera."""

import logging
import os
import threading
import time
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

from sorter_drivers.cameras import pixel_formats
from sorter_drivers.cameras.capture_clock import CaptureClock
from sorter_drivers.cameras.settings import CameraSettings
from sorter_drivers.collector import rest_collector
from sorter_drivers.errors import DeviceLostError, DriverError
from sorter_drivers.lines import LineFormat, ShutterSink, Sink, Stamp, now_us

if TYPE_CHECKING:
    from sorter_drivers.cameras.camera import Camera
    from sorter_drivers.cameras.frames import Frames

_FETCH_TIMEOUT_MS = 50
_MANY_INCOMPLETE = 10
_ALIVE_CHECK_US = 250_000
_NICENESS = -10
_SHUTTER_POLL_S = 0.25
_BLOCK_BYTES, _BLOCK_LINES, _LEAST_BLOCK = 512 << 10, 64, 4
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
        logging.getLogger("sorter.drivers").warning(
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
        self._most = min(max(1, _BLOCK_BYTES // source.format.line_bytes), _BLOCK_LINES)
        self._last: Stamp | None = None
        self._paced: Stamp | None = None  # where the rate was last measured
        self._gather_us = 0  # how long frames are left to queue up

    def follow(self, sink: Sink) -> None:
        frames, is_drained, heard_us = self._frames, False, now_us()
        while True:
            asked_us, incomplete = now_us(), frames.lines.incomplete
            buffer = None if is_drained else frames.fetch(0)
            if buffer is None and self._gather_us:
                time.sleep(max(0, heard_us + self._gather_us - now_us()) / 1e6)
                buffer = frames.fetch(0)
            awaited = buffer is None and frames.lines.incomplete == incomplete
            buffer = frames.fetch(_FETCH_TIMEOUT_MS) if awaited else buffer
            if buffer is None:
                heard_us, is_drained = self._endure_silence(heard_us, asked_us), False
                spoiled = frames.lines.incomplete > incomplete
                if self._last or (self._source.triggered and not spoiled):
                    sink.beat()
            else:
                heard_us = now_us()
                is_drained = self._take(buffer, sink, heard_us, awaited=awaited)

    def _take(self, buffer: Any, sink: Sink, t_us: int, *, awaited: bool) -> bool:
        """With those that wait behind it. Tells whether the queue was found empty."""
        frames, is_drained = self._frames, False
        room, incomplete = sink.reserve(1 if awaited else self._most), frames.lines.incomplete
        taken: list[tuple[int, int, int, int]] = []  # line, tick, position and arrival
        try:
            while True:
                taken.append((*frames.read(buffer, room[len(taken)]), t_us))
                if len(taken) == len(room):
                    break
                if (buffer := frames.fetch(0)) is None:
                    is_drained = frames.lines.incomplete <= incomplete
                    break
                t_us = now_us()
        finally:
            if taken:
                if self._steps != (1, 1):
                    some = room[: len(taken)]
                    some[:] = some[:, :: self._steps[0], :: self._steps[1]]
                sink.commit(stamps := self._stamps(taken, is_fresh=awaited or is_drained))
                self._pace(stamps[-1])
        return is_drained

    def _stamps(self, taken: list[tuple[int, int, int, int]], *, is_fresh: bool) -> list[Stamp]:
        """The last frame has waited least, so it sets the clock for all."""
        line, tick, _, t_us = taken[-1]
        before_us = self._last.capture_us if self._last else 0
        if tick or not self._source.triggered:  # line numbers are a clock only at a steady rate
            sent_us = self._clock.capture_us(tick or line, t_us, awaited=is_fresh)
            times = self._clock.earlier([frame[1] or frame[0] for frame in taken[:-1]], sent_us)
        else:  # they came since the last look at the queue
            sent_us, count = t_us, len(taken)
            span_us = min(self._gather_us, t_us - self._latency_us - before_us)
            times = [t_us - span_us * (count - number) // count for number in range(1, count)]
        stamps = []
        for (line, _, position, t_us), at_us in zip(taken, [*times, sent_us], strict=True):
            before_us = max(min(at_us, t_us) - self._latency_us, before_us)
            stamps.append(Stamp(line, t_us, before_us, position))
        return stamps

    def _pace(self, last: Stamp) -> None:
        self._last, first = last, self._paced or last
        self._paced = first
        if (elapsed_us := last.capture_us - first.capture_us) > _PACING_US:
            period_us, self._paced = elapsed_us / (last.line - first.line), last
            lines = min(self._most, self._source.settings.buffers // 4)
            gather_us = min(_GATHER_US, round(period_us * lines))
            self._gather_us = gather_us if gather_us >= _LEAST_BLOCK * period_us else 0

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
