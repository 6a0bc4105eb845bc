"""From a frame's bytes to counts."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sorter_drivers.lines import Array

Unpacker = Callable[[Array, int, Array], None]


class PixelFormat(NamedTuple):
    name: str
    bits: int
    stored_bits: int


# By their codes in the Pixel Format Naming Convention and GigE Vision.
PIXEL_FORMATS = {
    0x01080001: PixelFormat("Mono8", 8, 8),
    0x01100003: PixelFormat("Mono10", 10, 16),
    0x01100005: PixelFormat("Mono12", 12, 16),
    0x01100025: PixelFormat("Mono14", 14, 16),
    0x01100007: PixelFormat("Mono16", 16, 16),
    0x010A0046: PixelFormat("Mono10p", 10, 10),
    0x010C0047: PixelFormat("Mono12p", 12, 12),
    0x010C0004: PixelFormat("Mono10Packed", 10, 12),
    0x010C0006: PixelFormat("Mono12Packed", 12, 12),
}


def frame_bytes(format: PixelFormat, bands: int, pixels: int, padding: int) -> int:
    """Without padding, packed pixels run on from row to row. With it, rows start on a byte."""
    if padding:
        return bands * (_bytes(format, pixels) + padding) - padding
    return _bytes(format, bands * pixels)


@cache
def unpacker(format: PixelFormat, bands: int, pixels: int, padding: int) -> Unpacker:
    """It takes read-only bytes, those from frame to frame, and uint16 (lines, bands, pixels)."""
    stride, step = _bytes(format, pixels) + padding, format.stored_bits // 8
    if format.stored_bits % 8:
        from sorter_drivers.cameras.packed import compiled  # numba takes a second to import

        kernel = compiled(format.name)
        count = pixels if padding else bands * pixels
        return lambda data, size, out: kernel(data, size, stride, count, out)
    stored = np.dtype(f"<u{step}")

    def copy(data: Array, size: int, out: Array) -> None:
        out[:] = np.ndarray(out.shape, stored, data, 0, (size, stride, step))

    return copy


def prepare(format: PixelFormat) -> None:
    """Compile before frames start to queue up."""
    unpacker(format, 1, 4, 0)


def _bytes(format: PixelFormat, pixels: int) -> int:
    return -(-pixels * format.stored_bits // 8)
