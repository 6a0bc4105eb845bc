"""From a frame's bytes to counts."""

from collections.abc import Callable
from functools import cache
from typing import NamedTuple

import numpy as np

from sorter_drivers.lines import Array


class PixelFormat(NamedTuple):
    name: str
    bits: int
    stored_bits: int
    # Unpacks `groups` whole groups of pixels from bytes. Compiled when first needed.
    unpack: Callable[[Array, Array, int], None] | None = None


def _mono10p(data: Array, out: Array, groups: int) -> None:
    for group in range(groups):
        at, to = 5 * group, 4 * group
        out[to] = data[at] | (data[at + 1] & 3) << 8
        out[to + 1] = data[at + 1] >> 2 | (data[at + 2] & 15) << 6
        out[to + 2] = data[at + 2] >> 4 | (data[at + 3] & 63) << 4
        out[to + 3] = data[at + 3] >> 6 | data[at + 4] << 2


def _mono12p(data: Array, out: Array, groups: int) -> None:
    for group in range(groups):
        out[2 * group] = data[3 * group] | (data[3 * group + 1] & 15) << 8
        out[2 * group + 1] = data[3 * group + 1] >> 4 | data[3 * group + 2] << 4


def _mono10_packed(data: Array, out: Array, groups: int) -> None:
    for group in range(groups):
        out[2 * group] = data[3 * group] << 2 | data[3 * group + 1] & 3
        out[2 * group + 1] = data[3 * group + 2] << 2 | data[3 * group + 1] >> 4 & 3


def _mono12_packed(data: Array, out: Array, groups: int) -> None:
    for group in range(groups):
        out[2 * group] = data[3 * group] << 4 | data[3 * group + 1] & 15
        out[2 * group + 1] = data[3 * group + 2] << 4 | data[3 * group + 1] >> 4


# By their codes in the Pixel Format Naming Convention and GigE Vision.
PIXEL_FORMATS = {
    0x01080001: PixelFormat("Mono8", 8, 8),
    0x01100003: PixelFormat("Mono10", 10, 16),
    0x01100005: PixelFormat("Mono12", 12, 16),
    0x01100025: PixelFormat("Mono14", 14, 16),
    0x01100007: PixelFormat("Mono16", 16, 16),
    0x010A0046: PixelFormat("Mono10p", 10, 10, _mono10p),
    0x010C0047: PixelFormat("Mono12p", 12, 12, _mono12p),
    0x010C0004: PixelFormat("Mono10Packed", 10, 12, _mono10_packed),
    0x010C0006: PixelFormat("Mono12Packed", 12, 12, _mono12_packed),
}


def frame_bytes(format: PixelFormat, bands: int, pixels: int, padding: int) -> int:
    """Without padding, packed pixels run on from row to row. With it, rows start on a byte."""
    if padding:
        return bands * (_bytes(format, pixels) + padding) - padding
    return _bytes(format, bands * pixels)


def unpack(format: PixelFormat, data: Array, padding: int, out: Array) -> None:
    """Fill `out`, C-contiguous uint16 (bands, pixels), from at least `frame_bytes` of `data`."""
    rows = out if padding else out.reshape(1, -1)
    size = _bytes(format, rows.shape[1])
    if format.unpack is None:
        step = format.stored_bits // 8
        rows[:] = np.ndarray(rows.shape, f"<u{step}", data, strides=(size + padding, step))
        return
    kernel = _compiled(format.unpack)
    group_pixels = 4 if format.stored_bits == 10 else 2
    groups, rest = divmod(rows.shape[1], group_pixels)
    for number, row in enumerate(rows):
        start = number * (size + padding)
        kernel(data[start:], row, groups)
        if rest:
            tail = data[start + _bytes(format, groups * group_pixels) : start + size]
            last = np.empty(group_pixels, np.uint16)
            kernel(np.frombuffer(tail.tobytes() + bytes(5), np.uint8), last, 1)
            row[-rest:] = last[:rest]


def prepare(format: PixelFormat) -> None:
    """Compile before frames start to queue up."""
    unpack(format, np.frombuffer(bytes(8), np.uint8), 0, np.empty((1, 4), np.uint16))


def _bytes(format: PixelFormat, pixels: int) -> int:
    return -(-pixels * format.stored_bits // 8)


@cache
def _compiled(function: Callable[[Array, Array, int], None]) -> Callable[[Array, Array, int], None]:
    import numba

    compiled: Callable[[Array, Array, int], None]
    try:
        compiled = numba.njit(function, cache=True)
    except RuntimeError:  # there is no folder that it could write to
        compiled = numba.njit(function)
    return compiled
