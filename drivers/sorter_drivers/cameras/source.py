"""The source that takes its lines from a GenICam camera."""

import logging
import os
import threading
from collections.abc import Iterator, Mapping
from contextlib import ExitStack, contextmanager, suppress
from dataclasses import dataclass, field
from typing import TYPE_CHECKING, Any

import numpy as np

from sorter_drivers.cameras import pixel_formats
from sorter_drivers.cameras.capture_clock import CaptureClock
from sorter_drivers.cameras.counters import EncoderCounter, LineCounter
from sorter_drivers.cameras.settings import CameraSettings
from sorter_drivers.collector import rest_collector
from sorter_drivers.errors import DeviceLostError, DriverError
from sorter_drivers.lines import Array, LineFormat, ShutterSink, Sink, Stamp, now_us

if TYPE_CHECKING:
    from sorter_drivers.cameras.camera import Camera

_AWAITED_US = 150  # a fetch from a queue that is not empty takes far less
_MANY_INCOMPLETE = 10
_ALIVE_CHECK_US = 250_000
_NICENESS = -10
_SHUTTER_POLL_S = 0.25
_BURST_BYTES, _BURST_LINES = 256 << 10, 16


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

        with open_camera(self.settings) as camera:
            (facts := camera.facts()).require(self.format, self.conditions)
            pixel_formats.prepare(pixel_format := camera.pixel_format())
            camera.set_shutter(closed=self.shutter_closed)
            with ExitStack() as stack:
                if self.shutter_closed:
                    stack.callback(camera.set_shutter, closed=False)
                elif facts.has_shutter and isinstance(sink, ShutterSink):
                    stack.enter_context(_shutter_at_call(camera, sink))
                _Stream(self, camera, pixel_format).run(sink)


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
    def __init__(
        self, source: CameraSource, camera: "Camera", pixel_format: pixel_formats.PixelFormat
    ) -> None:
        settings = source.settings
        self._source, self._camera, self._pixel_format = source, camera, pixel_format
        self._lines, self._clock = LineCounter(), CaptureClock()
        self._encoder = EncoderCounter(settings.encoder_bits)
        self._encoder_node = camera.node(settings.encoder_node) if settings.encoder_node else None
        self._latency_us = round(settings.latency_ms * 1000)
        self._steps = (-1 if settings.flip_bands else 1, -1 if settings.flip_pixels else 1)
        self._missing: set[str] = set()
        self._last_capture_us = self._layout_due_us = self._size = 0
        self._layout = (0, 0, 0)
        self._stamps: list[Stamp] = []  # of the frames in `_room`
        self._room = source.format.empty(0)
        self._burst = min(max(1, _BURST_BYTES // source.format.line_bytes), _BURST_LINES)

    def run(self, sink: Sink) -> None:
        rest_collector()
        sink.await_reader()
        try:  # a late sorter catches up from the ring; a late fetch loses frames
            os.setpriority(os.PRIO_PROCESS, 0, _NICENESS)
        except OSError:
            logging.getLogger("sorter.drivers").warning(
                "the camera's process is refused a niceness of %d, so a busy machine may lose "
                "frames; raise its `nice` limit",
                _NICENESS,
            )
        self._camera.start(self._lines.count_incomplete)
        try:
            self._follow(sink)
        finally:
            self._hand_over(sink)

    def _follow(self, sink: Sink) -> None:
        heard_us = now_us()
        while True:
            asked_us, incomplete = now_us(), self._lines.incomplete
            buffer = self._camera.fetch()
            t_us = now_us()
            if buffer is None:
                self._hand_over(sink)
                heard_us = self._endure_silence(heard_us, asked_us)
                spoiled = self._lines.incomplete > incomplete
                if self._last_capture_us or (self._source.triggered and not spoiled):
                    sink.beat()
                continue
            try:
                self._take(buffer, sink, t_us, awaited=t_us - asked_us > _AWAITED_US)
            finally:
                buffer.parent.queue_buffer(buffer)
            heard_us = t_us

    def _take(self, buffer: Any, sink: Sink, t_us: int, *, awaited: bool) -> None:
        """Small frames that have queued up are handed over together, to wake the reader once."""
        before_us = self._last_capture_us
        stamp = self._stamp(buffer, t_us, awaited=awaited)
        waited_us = t_us - self._latency_us - stamp.capture_us
        period_us = stamp.capture_us - before_us
        more_wait = not awaited and waited_us > 2 * period_us > 0
        if not self._stamps:
            self._room = sink.reserve(self._burst if more_wait else 1)
        self._copy(buffer, self._room[len(self._stamps)])
        self._stamps.append(stamp)
        if not more_wait or len(self._stamps) == len(self._room):
            self._hand_over(sink)

    def _hand_over(self, sink: Sink) -> None:
        if stamps := self._stamps:
            self._stamps = []
            sink.commit(stamps)

    def _endure_silence(self, heard_us: int, asked_us: int) -> int:
        """Return when the camera was last heard of. A pulled cable looks like a timeout."""
        timeout_s = self._source.settings.timeout_s
        # Incomplete frames show that the belt is moving.
        if self._source.triggered and self._lines.incomplete < _MANY_INCOMPLETE:
            if asked_us - heard_us > _ALIVE_CHECK_US:
                self._camera.check_alive()
                return asked_us
        elif asked_us - heard_us > timeout_s * 1e6:
            raise DeviceLostError(
                f"the camera has sent no whole frame for {timeout_s:g} s; check its cable, its "
                "trigger and the network's packet size"
            )
        return heard_us

    def _copy(self, buffer: Any, out: Array) -> None:
        format = self._pixel_format
        height, width, code = self._layout_of(buffer)
        sent = pixel_formats.PIXEL_FORMATS.get(code)
        if (height, width, sent) != (*out.shape, format):
            raise DeviceLostError(
                f"the camera changed its frames from {out.shape[1]} by {out.shape[0]} "
                f"{format.name} to {width} by {height} "
                f"{sent.name if sent else hex(code)}"
            )
        padding = self._optional(buffer, "padding_x")
        data = np.frombuffer(buffer.raw_buffer, np.uint8)[self._optional(buffer, "image_offset") :]
        if len(data) < pixel_formats.frame_bytes(format, out.shape[0], out.shape[1], padding):
            raise DeviceLostError("the camera sent a frame that is shorter than its size says")
        pixel_formats.unpack(format, data, padding, out)
        if self._steps != (1, 1):
            out[:] = out[:: self._steps[0], :: self._steps[1]]

    def _layout_of(self, buffer: Any) -> tuple[int, int, int]:
        """What the producer does not tell is asked of the camera, which is slow, and so seldom."""
        height, width = self._optional(buffer, "height"), self._optional(buffer, "width")
        code = self._optional(buffer, "pixel_format")
        if height and width and code:
            return height, width, code
        size = self._optional(buffer, "size_filled")
        if size != self._size or now_us() > self._layout_due_us:
            self._layout, self._size = self._camera.frame_layout(), size
            self._layout_due_us = now_us() + _ALIVE_CHECK_US
        return height or self._layout[0], width or self._layout[1], code or self._layout[2]

    def _stamp(self, buffer: Any, t_us: int, *, awaited: bool) -> Stamp:
        line = self._lines.number(self._optional(buffer, "frame_id"))
        tick = self._optional(buffer, "timestamp_ns") or self._optional(buffer, "timestamp")
        sent_us = t_us
        if tick or not self._source.triggered:  # line numbers are a clock only at a steady rate
            sent_us = self._clock.capture_us(tick or line, t_us, awaited=awaited)
        self._last_capture_us = max(sent_us - self._latency_us, self._last_capture_us)
        node = self._encoder_node
        position = line if node is None else self._encoder.position(self._camera.read_encoder(node))
        return Stamp(line, t_us, self._last_capture_us, position)

    def _optional(self, buffer: Any, name: str) -> int:
        """Information that not every producer gives; then 0."""
        if name not in self._missing:
            with suppress(Exception):  # genicam's errors, which only this process imports
                return int(getattr(buffer, name))
            self._missing.add(name)
        return 0
