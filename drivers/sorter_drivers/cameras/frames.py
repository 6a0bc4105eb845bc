"""The producer's queue of frames, and what each of them holds."""

from collections.abc import Callable
from contextlib import suppress
from operator import attrgetter
from typing import Any

import numpy as np
from genicam import gentl

from sorter_drivers.cameras import pixel_formats
from sorter_drivers.cameras.camera import Camera
from sorter_drivers.cameras.counters import EncoderCounter, LineCounter
from sorter_drivers.cameras.settings import CameraSettings
from sorter_drivers.errors import DeviceLostError
from sorter_drivers.lines import Array, LineFormat, now_us

_LAYOUT = ("height", "width", "pixel_format", "padding_x", "image_offset")
_ASK_CAMERA_US = 250_000


class Frames:
    """Starts the camera. It uses harvesters' own event: `try_fetch` costs three times as much."""

    def __init__(self, camera: Camera, shape: LineFormat, settings: CameraSettings) -> None:
        self.lines, self._encoder = LineCounter(), EncoderCounter(settings.encoder_bits)
        self._encoder_node = camera.node(settings.encoder_node) if settings.encoder_node else None
        self._camera, self._shape, self._format = camera, shape, camera.pixel_format()
        self._acquirer = acquirer = camera.start()
        self._event = next(iter(acquirer._new_buffer_event_monitor_dict.values()))
        self._give_back = acquirer.data_streams[0].module.queue_buffer
        self._missing: set[str] = set()  # not every producer tells everything
        self._ask: Callable[[Any], tuple[int, ...]] = lambda _: ()
        self._layout: tuple[int, ...] | None = None  # as last checked
        self._doubt_us = 0  # when to check it again, where only the camera knows it
        self._offset = self._bytes = 0
        self._unpack = pixel_formats.unpacker(self._format, shape.bands, shape.pixels, 0)

    def fetch(self, timeout_ms: int) -> Any:
        """A whole frame's buffer, which must go to `read`; or None."""
        try:
            self._event.update_event_data(timeout_ms)
        except gentl.TimeoutException:
            return None
        buffer = self._event.buffer
        try:
            if buffer.is_complete():
                return buffer
        except gentl.GenericException:
            pass
        self._give_back(buffer)
        self.lines.count_incomplete()
        return None

    def read(self, buffer: Any, out: Array) -> tuple[int, int, int]:
        """Copy it and give it back. Gives its line, the camera's time or 0, and its position."""
        try:
            try:
                told = self._ask(buffer)
            except gentl.GenericException:
                told = ()
            if told[2:] != self._layout or (self._doubt_us and now_us() > self._doubt_us):
                told = self._examine(buffer)
            data = buffer.raw_buffer
            if len(data) < self._offset + self._bytes:
                raise DeviceLostError("the camera sent a frame that is shorter than its size says")
            self._unpack(np.frombuffer(data, np.uint8, self._bytes, self._offset), out)
            position = line = self.lines.number(told[0])
            if self._encoder_node is not None:
                self._acquirer._update_chunk_data(buffer=buffer, is_manual=False)
                position = self._encoder.position(self._camera.read_encoder(self._encoder_node))
        finally:
            self._give_back(buffer)
        return line, told[1], position

    def _examine(self, buffer: Any) -> tuple[int, ...]:
        """Check a new layout. What the producer does not tell is asked of the camera."""
        height, width, code, padding, offset = (self._optional(buffer, name) for name in _LAYOUT)
        names, self._doubt_us = [*_LAYOUT], 0
        if not (height and width and code):
            asked = self._camera.frame_layout()
            height, width, code = height or asked[0], width or asked[1], code or asked[2]
            self._optional(buffer, "size_filled")
            names, self._doubt_us = [*_LAYOUT, "size_filled"], now_us() + _ASK_CAMERA_US
        format, bands, pixels = self._format, self._shape.bands, self._shape.pixels
        if (height, width, sent := pixel_formats.PIXEL_FORMATS.get(code)) != (
            bands,
            pixels,
            format,
        ):
            raise DeviceLostError(
                f"the camera changed its frames from {pixels} by {bands} {format.name} to "
                f"{width} by {height} {sent.name if sent else hex(code)}"
            )
        self._offset, self._bytes = (
            offset,
            pixel_formats.frame_bytes(format, bands, pixels, padding),
        )
        self._unpack = pixel_formats.unpacker(format, bands, pixels, padding)
        clock = "timestamp_ns" if self._optional(buffer, "timestamp_ns") else "timestamp"
        told = (self._optional(buffer, "frame_id"), self._optional(buffer, clock))
        names = [name for name in names if name not in self._missing]
        self._layout = tuple(self._optional(buffer, name) for name in names)
        names = ["frame_id", clock, *names]
        if self._missing.isdisjoint(names):
            self._ask = attrgetter(*names)
        else:
            self._ask = lambda buffer: tuple([self._optional(buffer, name) for name in names])
        return told

    def _optional(self, buffer: Any, name: str) -> int:
        if name not in self._missing:
            with suppress(gentl.GenericException):
                return int(getattr(buffer, name))
            self._missing.add(name)
        return 0
