"""Functions of vectors, made of the operations in `vectors`."""

from typing import Any

from sorter_models.kernels.compiled import kernel_part
from sorter_models.kernels.vectors import fma, power_of_two, splat, sqrt, where_less


@kernel_part
def maximum(a: Any, b: Any) -> Any:
    return where_less(a, b, b, a)


@kernel_part
def minimum(a: Any, b: Any) -> Any:
    return where_less(a, b, a, b)


@kernel_part
def angle(squared_chord: Any) -> Any:
    """Between two unit vectors, from their squared distance, which keeps small angles exact.

    The arc cosine is formula 4.4.46 of Abramowitz and Stegun.
    """
    versine = squared_chord * 0.5
    near = maximum(minimum(versine, 2.0 - versine), 0.0)
    series = splat(-0.0012624911)
    for coefficient in (
        0.0066700901,
        -0.0170881256,
        0.030891881,
        -0.0501743046,
        0.0889789874,
        -0.2145988016,
        1.570796305,
    ):
        series = fma(series, 1.0 - near, coefficient)
    acute = sqrt(near) * series
    return where_less(versine, 1.0, acute, 3.14159265 - acute)


@kernel_part
def exp(x: Any) -> Any:
    """`e ** x` to float32 precision, with x held within ±60 so that nothing goes subnormal."""
    x = where_less(-60.0, x, x, -60.0)
    x = where_less(x, 60.0, x, 60.0)
    # Adding 1.5 * 2**23 pushes the fraction out of a float32, which rounds to a whole number.
    twos = fma(x, 1.4426950408889634, 12582912.0) - 12582912.0
    rest = fma(twos, 2.1219444e-4, fma(twos, -0.693359375, x))  # x - twos * ln 2, in two parts
    series = splat(1 / 720)
    for coefficient in (1 / 120, 1 / 24, 1 / 6, 1 / 2, 1.0, 1.0):
        series = fma(series, rest, coefficient)
    return series * power_of_two(twos)
