"""Unpacking pixels of 10 and 12 bits, a vector at a time."""

from collections.abc import Callable
from contextlib import suppress
from functools import cache
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.extending import intrinsic

from sorter_drivers.lines import Array

Kernel = Callable[[Array, int, int, int, Array], None]

# Each format repeats after a few bytes. A pixel lies within two of them. Of the word that they
# make, it is `word >> shift & mask | word >> low_shift & low_mask`.
# A row is: the word's low byte, its high byte, shift, mask, low_shift, low_mask.
_LAYOUTS = {
    "Mono10p": (5, [(n, n + 1, 2 * n, 0x3FF, 0, 0) for n in range(4)]),
    "Mono12p": (3, [(0, 1, 0, 0xFFF, 0, 0), (1, 2, 4, 0xFFF, 0, 0)]),
    "Mono10Packed": (3, [(1, 0, 6, 0x3FC, 0, 3), (1, 2, 6, 0x3FC, 4, 3)]),
    "Mono12Packed": (3, [(1, 0, 4, 0xFF0, 0, 15), (1, 2, 4, 0xFF0, 4, 15)]),
}
_NAMES = tuple(_LAYOUTS)
_PIXELS, _LOADED = 16, 32  # a step makes so many pixels, and may read so many bytes


@cache
def compiled(name: str) -> Kernel:
    """Takes bytes, those from frame to frame and from row to row, a row's pixels, and the room."""
    kind, (size, pixels) = _NAMES.index(name), _LAYOUTS[name]
    rows, period = tuple(pixels), len(pixels)
    advance = size * _PIXELS // period

    def unpack(data: Array, frame_bytes: int, stride: int, count: int, frames: Array) -> None:
        height = frames[0].size // count
        for row in range(len(frames) * height):
            source = data[row // height * frame_bytes + row % height * stride :]
            out = frames.reshape(-1)[row * count :]
            steps = max(0, min(count // _PIXELS, (len(source) - _LOADED) // advance + 1))
            for step in range(steps):
                _step(kind, source, step * advance, out, step * _PIXELS)
            for pixel in range(steps * _PIXELS, count):
                low, high, shift, mask, low_shift, low_mask = rows[pixel % period]
                at = pixel // period * size
                word = source[at + low] | source[at + high] << 8
                out[pixel] = word >> shift & mask | word >> low_shift & low_mask

    data = types.Array(types.uint8, 1, "C", readonly=True)
    signature = types.void(data, types.intp, types.intp, types.intp, types.uint16[:, :, ::1])
    kernel: Kernel
    with suppress(RuntimeError):  # there is no folder that it could write to
        kernel = numba.njit(signature, cache=True)(unpack)
        return kernel
    kernel = numba.njit(signature)(unpack)
    return kernel


@intrinsic(prefer_literal=True)  # type: ignore[untyped-decorator]
def _step(_: Any, kind: Any, data: Any, at: Any, out: Any, to: Any) -> Any:
    size, rows = _LAYOUTS[_NAMES[kind.literal_value]]
    lanes = [(lane // len(rows) * size, rows[lane % len(rows)]) for lane in range(_PIXELS)]
    octets, words = ir.VectorType(ir.IntType(8), _LOADED), ir.VectorType(ir.IntType(16), _PIXELS)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        def pointer(argument: int, vector: Any) -> Any:
            array = context.make_array(signature.args[argument])(context, builder, values[argument])
            first = builder.gep(array.data, [values[argument + 1]])
            return builder.bitcast(first, vector.as_pointer())

        def part(word: Any, column: int) -> Any:
            shifts, masks = (words([row[n] for _, row in lanes]) for n in (column, column + 1))
            return builder.and_(builder.lshr(word, shifts), masks)

        loaded = builder.load(pointer(1, octets), align=1, typ=octets)
        order = ir.VectorType(ir.IntType(32), _LOADED)(
            [start + byte for start, row in lanes for byte in row[:2]]
        )
        word = builder.bitcast(builder.shuffle_vector(loaded, loaded, order), words)
        builder.store(builder.or_(part(word, 2), part(word, 4)), pointer(3, words), 1)

    return types.void(kind, data, types.intp, out, types.intp), generate
