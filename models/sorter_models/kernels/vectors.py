"""Explicit SIMD for kernels: a vector of `LANES` float32 values, one a pixel.

LLVM lowers these to whatever the CPU has. Vectors take `+ - * /`, and a number stands for a
vector full of it. A tile is a tuple of vectors that stays in registers while sums are added to it.
Indices count elements from the start of a C-contiguous array. Like numba's own, they are
**not checked** unless NUMBA_BOUNDSCHECK is set.
"""

import operator
from collections.abc import Callable
from typing import Any

import numba
from llvmlite import ir
from numba import types
from numba.core import cgutils
from numba.core.codegen import get_host_cpu_features
from numba.extending import intrinsic, models, overload, register_model


def _register_floats() -> int:
    chosen = numba.config.CPU_FEATURES
    features = (get_host_cpu_features() if chosen is None else chosen).split(",")
    return 16 if "+avx512f" in features else 8 if "+avx" in features else 4


# Two registers a vector: each weight that is loaded serves two multiplications.
LANES = 2 * _register_floats()
# Three quarters of the registers at most: AVX-512 has 32 of them, and the others 16.
TILE_HEIGHTS = (4, 6, 8, 10, 12) if LANES == 32 else (4, 5, 6)
BYTES = 32

_FLOATS = ir.VectorType(ir.FloatType(), LANES)
_INT = ir.IntType(32)
_INTS = ir.VectorType(_INT, LANES)
_FMA = f"llvm.fmuladd.v{LANES}f32"


def padded(pixels: int) -> int:
    """The width rounded up to whole vectors."""
    return -(-pixels // LANES) * LANES


class _VectorType(types.Type):  # type: ignore[misc]
    pass


@register_model(_VectorType)
class _VectorModel(models.PrimitiveModel):  # type: ignore[misc]
    def __init__(self, manager: Any, numba_type: Any) -> None:
        super().__init__(manager, numba_type, _FLOATS)


_vector = _VectorType(f"float32x{LANES}")


def _as_vector(context: Any, builder: Any, value: Any, numba_type: Any) -> Any:
    if numba_type == _vector:
        return value
    number = context.cast(builder, value, numba_type, types.float32)
    first = builder.insert_element(_FLOATS(ir.Undefined), number, _INT(0))
    return builder.shuffle_vector(first, first, _INTS(None))


def _lanewise(emit: Callable[..., Any], *operands: Any, result: Any = _vector) -> Any:
    """What an intrinsic returns, given `emit(builder, *vectors)`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pairs = zip(values, signature.args, strict=True)
        return emit(builder, *(_as_vector(context, builder, *pair) for pair in pairs))

    return result(*operands), generate


def _call(builder: Any, name: str, result: Any, *values: Any) -> Any:
    signature = ir.FunctionType(result, [value.type for value in values])
    return builder.call(cgutils.get_or_insert_function(builder.module, signature, name), values)


def _element(context: Any, builder: Any, array: Any, value: Any, index: Any, count: int) -> Any:
    """Pointer to `array[index]`, from where `count` elements will be used."""
    if array.layout != "C":
        raise TypeError(f"vectors need a C-contiguous array, not {array}")
    fields = context.make_array(array)(context, builder, value)
    for step in {0, count - 1} if numba.config.BOUNDSCHECK and count else ():
        cgutils.do_boundscheck(
            context, builder, builder.add(index, index.type(step)), fields.nitems
        )
    return builder.gep(fields.data, [index])


def _address(context: Any, builder: Any, signature: Any, values: Any) -> tuple[Any, Any]:
    """Pointer to `array[index]`, the first two arguments, and the type of a vector there."""
    array = signature.args[0]
    first = _element(context, builder, array, values[0], values[1], LANES)
    stored = ir.VectorType(context.get_data_type(array.dtype), LANES)
    return builder.bitcast(first, stored.as_pointer()), stored


@intrinsic
def load(_: Any, array: Any, index: Any) -> Any:
    """`array[index : index + LANES]`, from float32 or any integer type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        pointer, stored = _address(context, builder, signature, values)
        value = builder.load(pointer, align=1, typ=stored)
        if array.dtype == types.float32:
            return value
        return (builder.sitofp if array.dtype.signed else builder.uitofp)(value, _FLOATS)

    return _vector(array, types.intp), generate


@intrinsic
def load_fours(_: Any, array: Any, index: Any, stride: Any) -> Any:
    """Lane n is the sum of the four elements from `array[index + n * stride]` on."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        four = ir.VectorType(context.get_data_type(array.dtype), 4)

        def picked(a: Any, b: Any, lanes: range) -> Any:
            return builder.shuffle_vector(a, b, ir.VectorType(_INT, len(lanes))([*lanes]))

        parts = []
        for lane in range(LANES):
            at = builder.add(values[1], builder.mul(values[2], values[2].type(lane)))
            first = _element(context, builder, array, values[0], at, 4)
            parts.append(builder.load(builder.bitcast(first, four.as_pointer()), align=1, typ=four))
        while len(parts) > 1:
            pairs = zip(parts[::2], parts[1::2], strict=True)
            parts = [picked(a, b, range(2 * a.type.count)) for a, b in pairs]
        [sums] = parts
        if array.dtype != types.float32:
            widen = builder.sext if array.dtype.signed else builder.zext
            sums = widen(sums, ir.VectorType(_INT, 4 * LANES))
        add = builder.fadd if array.dtype == types.float32 else builder.add
        for count in (4 * LANES, 2 * LANES):
            sums = add(*(picked(sums, sums, range(odd, count, 2)) for odd in (0, 1)))
        return sums if array.dtype == types.float32 else builder.sitofp(sums, _FLOATS)

    return _vector(array, types.intp, types.intp), generate


@intrinsic
def store(_: Any, array: Any, index: Any, value: Any) -> Any:
    """`array[index : index + LANES] = value`, to float32 or an unsigned integer type."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer, stored = _address(context, builder, signature, values)
        vector = _as_vector(context, builder, values[2], value)
        builder.store(vector if stored == _FLOATS else builder.fptoui(vector, stored), pointer, 1)

    return types.void(array, types.intp, value), generate


@intrinsic
def prefetch(_: Any, array: Any, index: Any) -> Any:
    """Start fetching `array[index]` into the cache. Harmless past the array's end."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        pointer = _element(context, builder, array, values[0], values[1], 0)
        pointer = builder.bitcast(pointer, cgutils.voidptr_t)
        read, keep_close, data = _INT(0), _INT(3), _INT(1)
        _call(builder, "llvm.prefetch.p0", ir.VoidType(), pointer, read, keep_close, data)

    return types.void(array, types.intp), generate


@intrinsic
def splat_tile(_: Any, numbers: Any) -> Any:
    """A tile with a row for each of a tuple of numbers."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = cgutils.unpack_tuple(builder, values[0])
        rows = [_as_vector(context, builder, number, numbers.dtype) for number in each]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_vector, len(numbers))(numbers), generate


@intrinsic
def fma_tile(_: Any, weights: Any, index: Any, vector: Any, tile: Any) -> Any:
    """Row r of the result is `weights[index + r] * vector + tile[r]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        sums = []
        numbers = _numbers(context, builder, weights, values[0], values[1], len(tile))
        for row, weight in enumerate(numbers):
            factors = _as_vector(context, builder, weight, weights.dtype), values[2]
            before = builder.extract_value(values[3], row)
            sums.append(_call(builder, _FMA, _FLOATS, *factors, before))
        return context.make_tuple(builder, tile, sums)

    return tile(weights, types.intp, _vector, tile), generate


@intrinsic
def load_tile(_: Any, numbers: Any, index: Any, like: Any) -> Any:
    """Row r is full of `numbers[index + r]`. It has as many rows as the tuple `like`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        each = _numbers(context, builder, numbers, values[0], values[1], len(like))
        rows = [_as_vector(context, builder, number, numbers.dtype) for number in each]
        return context.make_tuple(builder, signature.return_type, rows)

    return types.UniTuple(_vector, len(like))(numbers, types.intp, like), generate


@intrinsic
def fma_triangle(_: Any, x: Any, starts: Any, weights: Any, index: Any, tile: Any) -> Any:
    """`fma_tile` with a lower triangle's columns, and the vectors of `x` that go with them.

    `starts` is where the first vector starts, the step, and the last start, which may repeat.
    """

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        start, step, last = cgutils.unpack_tuple(builder, values[1])
        sums, height = cgutils.unpack_tuple(builder, values[4]), len(tile)
        numbers = _numbers(context, builder, weights, values[2], values[3], height**2)
        for column in range(height):
            start = builder.select(builder.icmp_signed("<", start, last), start, last)
            pointer, _ = _address(context, builder, signature, (values[0], start))
            vector, start = builder.load(pointer, align=1, typ=_FLOATS), builder.add(start, step)
            for row in range(column, height):
                weight = _as_vector(context, builder, numbers[column * height + row], weights.dtype)
                sums[row] = _call(builder, _FMA, _FLOATS, weight, vector, sums[row])
        return context.make_tuple(builder, tile, sums)

    return tile(x, types.UniTuple(types.intp, 3), weights, types.intp, tile), generate


@intrinsic
def squared_length(_: Any, tile: Any) -> Any:
    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        total = _FLOATS(None)
        for row in cgutils.unpack_tuple(builder, values[0]):
            total = _call(builder, _FMA, _FLOATS, row, row, total)
        return total

    return _vector(tile), generate


@intrinsic
def add_tile(_: Any, array: Any, starts: Any, shift: Any, tile: Any) -> Any:
    """Add row r of `tile` to the vector at `array[starts[r] + shift]`."""

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> None:
        places = _numbers(context, builder, starts, values[1], values[2].type(0), len(tile))
        for row, start in enumerate(places):
            place = values[0], builder.add(start, values[2])
            pointer, _ = _address(context, builder, signature, place)
            before = builder.load(pointer, align=1, typ=_FLOATS)
            builder.store(builder.fadd(before, builder.extract_value(values[3], row)), pointer, 1)

    return types.void(array, starts, types.intp, tile), generate


def _numbers(context: Any, builder: Any, array: Any, value: Any, index: Any, count: int) -> Any:
    first = _element(context, builder, array, value, index, count)
    return [builder.load(builder.gep(first, [_INT(step)])) for step in range(count)]


@intrinsic
def splat(_: Any, number: Any) -> Any:
    return _lanewise(lambda builder, vector: vector, number)


@intrinsic
def fma(_: Any, a: Any, b: Any, c: Any) -> Any:
    """`a * b + c`."""
    return _lanewise(lambda builder, *abc: _call(builder, _FMA, _FLOATS, *abc), a, b, c)


@intrinsic
def sqrt(_: Any, x: Any) -> Any:
    return _lanewise(lambda builder, x: _call(builder, f"llvm.sqrt.v{LANES}f32", _FLOATS, x), x)


@intrinsic
def where_less(_: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
    """`then` in the lanes where `a < b`, and `otherwise` in the rest."""

    def emit(builder: Any, a: Any, b: Any, then: Any, otherwise: Any) -> Any:
        return builder.select(builder.fcmp_ordered("<", a, b), then, otherwise)

    return _lanewise(emit, a, b, then, otherwise)


@intrinsic
def all_zero(_: Any, vector: Any) -> Any:
    def emit(builder: Any, vector: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("!=", vector, _FLOATS(None)), ir.IntType(LANES))
        return builder.icmp_unsigned("==", bits, bits.type(0))

    return _lanewise(emit, vector, result=types.boolean)


@intrinsic
def all_less(_: Any, a: Any, b: Any) -> Any:
    def emit(builder: Any, a: Any, b: Any) -> Any:
        bits = builder.bitcast(builder.fcmp_ordered("<", a, b), ir.IntType(LANES))
        return builder.icmp_unsigned("==", bits, bits.type(-1))

    return _lanewise(emit, a, b, result=types.boolean)


@intrinsic
def count_alike(_: Any, array: Any, index: Any) -> Any:
    """How many of the `BYTES` bytes from `array[index]` on equal it, before one that does not."""
    octets, bits = ir.VectorType(ir.IntType(8), BYTES), ir.IntType(BYTES)

    def generate(context: Any, builder: Any, signature: Any, values: Any) -> Any:
        first = _element(context, builder, array, values[0], values[1], BYTES)
        loaded = builder.load(builder.bitcast(first, octets.as_pointer()), align=1, typ=octets)
        alike = builder.shuffle_vector(loaded, loaded, ir.VectorType(_INT, BYTES)(None))
        others = builder.bitcast(builder.icmp_unsigned("!=", loaded, alike), bits)
        return builder.zext(builder.cttz(others, ir.IntType(1)(0)), ir.IntType(64))

    return types.intp(array, types.intp), generate


@intrinsic
def power_of_two(_: Any, exponent: Any) -> Any:
    def emit(builder: Any, exponent: Any) -> Any:
        biased = builder.add(builder.fptosi(exponent, _INTS), _INTS([127] * LANES))
        return builder.bitcast(builder.shl(biased, _INTS([23] * LANES)), _FLOATS)

    return _lanewise(emit, exponent)


def _define_operator(symbol: Any, instruction: str) -> None:
    @intrinsic
    def apply(_: Any, a: Any, b: Any) -> Any:
        return _lanewise(lambda builder, a, b: getattr(builder, instruction)(a, b), a, b)

    overload(symbol)(lambda a, b: (lambda a, b: apply(a, b)) if _vector in (a, b) else None)


_define_operator(operator.add, "fadd")
_define_operator(operator.sub, "fsub")
_define_operator(operator.mul, "fmul")
_define_operator(operator.truediv, "fdiv")
