"""The producer's queue of frames, and what each of them holds."""

from operator import attrgetter
from typing import Any

import numpy as np
from genicam import gentl

from sorter_drivers.cameras import pixel_formats
from sorter_drivers.cameras.camera import Camera
from sorter_drivers.cameras.counters import EncoderCounter, LineCounter, Taken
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
        self.is_drained = self._spoiled = False  # by the last fetch
        self._told: list[str] = []  # of the layout
        self._layout: list[int] | None = None  # as last checked
        self._doubt_us = 0  # when to check it again, where only the camera knows it
        self._offset = self._bytes = 0
        self._unpack = pixel_formats.unpacker(self._format, shape.bands, shape.pixels, 0)

    def fetch(self, timeout_ms: int, most: int = 1) -> list[Any]:
        """Buffers of whole frames, which must go to `read`. An incomplete one ends the list."""
        event, buffers = self._event, list[Any]()
        if self._spoiled:  # it came after the last buffers, which have their numbers now
            self.lines.count_incomplete()
        self._spoiled = self.is_drained = False
        try:
            while len(buffers) < most:
                event.update_event_data(timeout_ms)
                if not _is_complete(buffer := event.buffer):
                    self._give_back(buffer)
                    if buffers:
                        self._spoiled = True
                    else:
                        self.lines.count_incomplete()
                    break
                buffers.append(buffer)
        except gentl.TimeoutException:
            self.is_drained = True
        return buffers

    def read(self, buffers: list[Any], out: Array, taken: Taken) -> None:
        """Copy them and give them back. `taken` also gets those before one that fails."""
        try:
            # A camera cannot change and change back within a block; only the offset could.
            offsets = set(self._of_each(buffers, "image_offset"))
            if len(offsets) == 1 and self._is_as_before(buffers[-1]):
                self._copy(buffers, out, taken)
            else:
                for number, buffer in enumerate(buffers):
                    if not self._is_as_before(buffer):
                        self._examine(buffer)
                    self._copy([buffer], out[number:], taken)
        finally:
            for buffer in buffers:
                self._give_back(buffer)

    def _copy(self, buffers: list[Any], out: Array, taken: Taken) -> None:
        parts = [buffer.raw_buffer for buffer in buffers]
        if len(parts[0]) < self._offset + self._bytes:
            raise DeviceLostError("the camera sent a frame that is shorter than its size says")
        data = np.frombuffer(b"".join(parts), np.uint8, -1, self._offset)
        self._unpack(data, len(parts[0]), out[: len(parts)])  # harvesters makes them all alike
        lines = [*map(self.lines.number, self._of_each(buffers, "frame_id"))]
        positions = lines if self._encoder_node is None else [*map(self._position, buffers)]
        ticks = self._of_each(buffers, "timestamp_ns")
        taken.ticks += ticks if ticks[-1] else self._of_each(buffers, "timestamp")
        taken.lines += lines
        taken.positions += positions

    def _position(self, buffer: Any) -> int:
        self._acquirer._update_chunk_data(buffer=buffer, is_manual=False)
        return self._encoder.position(self._camera.read_encoder(self._encoder_node))

    def _is_as_before(self, buffer: Any) -> bool:
        if self._doubt_us and now_us() > self._doubt_us:
            return False
        try:
            return [getattr(buffer, name) for name in self._told] == self._layout
        except gentl.GenericException:
            return False

    def _examine(self, buffer: Any) -> None:
        """Check a new layout. What the producer does not tell is asked of the camera."""
        told = {name: self._optional(buffer, name) for name in _LAYOUT}
        (height, width, code, padding, offset), self._doubt_us = told.values(), 0
        if not (height and width and code):
            asked = self._camera.frame_layout()
            height, width, code = height or asked[0], width or asked[1], code or asked[2]
            told["size_filled"] = self._optional(buffer, "size_filled")
            self._doubt_us = now_us() + _ASK_CAMERA_US
        format, bands, pixels = self._format, self._shape.bands, self._shape.pixels
        sent = pixel_formats.PIXEL_FORMATS.get(code)
        if (height, width, sent) != (bands, pixels, format):
            raise DeviceLostError(
                f"the camera changed its frames from {pixels} by {bands} {format.name} to "
                f"{width} by {height} {sent.name if sent else hex(code)}"
            )
        self._offset = offset
        self._bytes = pixel_formats.frame_bytes(format, bands, pixels, padding)
        self._unpack = pixel_formats.unpacker(format, bands, pixels, padding)
        self._told = [name for name in told if name not in self._missing]
        self._layout = [told[name] for name in self._told]

    def _of_each(self, buffers: list[Any], name: str) -> list[int]:
        if name not in self._missing:
            try:
                return [*map(attrgetter(name), buffers)]
            except gentl.GenericException:
                self._missing.add(name)
        return [0] * len(buffers)

    def _optional(self, buffer: Any, name: str) -> int:
        return self._of_each([buffer], name)[0]


def _is_complete(buffer: Any) -> bool:
    try:
        return bool(buffer.is_complete())
    except gentl.GenericException:
        return False
