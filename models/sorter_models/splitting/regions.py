"""A region's totals, kept as one row of numbers, and what they tell of its shape."""

import math

from sorter_models.arrays import Floats
from sorter_models.kernels.compiled import kernel_part

(
    AREA,
    Y,  # this and the next four are sums over its cells
    X,
    YY,
    XX,
    XY,
    PEAK,  # the height of its summit in the relief
    TOP,  # the bounds hold it, but may be wider than it is
    BOTTOM,
    LEFT,
    RIGHT,
    IN_HEAP,  # it is a part of what has proved to be a heap
    MARK,  # this and the next are for whichever step is at work
    NOTE,
) = range(FIELDS := 14)

_LEAST_PAIR = 3  # times the least piece, which is both small and partly hidden


@kernel_part
def clear(region: Floats) -> None:
    for field in range(FIELDS):
        region[field] = 0
    region[TOP] = region[LEFT] = math.inf


@kernel_part
def add_run(region: Floats, row: int, start: int, stop: int) -> None:
    area, middle = float(stop - start), (start + stop - 1) / 2
    region[AREA] += area
    region[Y] += area * row
    region[X] += area * middle
    region[YY] += area * row * row
    region[XX] += area * (middle * middle + (area * area - 1) / 12)
    region[XY] += area * row * middle
    region[TOP], region[BOTTOM] = min(region[TOP], row), max(region[BOTTOM], row)
    region[LEFT], region[RIGHT] = min(region[LEFT], start), max(region[RIGHT], stop - 1)


@kernel_part
def add(region: Floats, other: Floats) -> None:
    for field in range(PEAK):
        region[field] += other[field]
    for field in (PEAK, BOTTOM, RIGHT):
        region[field] = max(region[field], other[field])
    for field in (TOP, LEFT):
        region[field] = min(region[field], other[field])


@kernel_part
def take_out(region: Floats, part: Floats) -> None:
    for field in range(PEAK):
        region[field] -= part[field]


@kernel_part
def moments(region: Floats, other: Floats, sign: float) -> tuple[float, float, float, float, float]:
    """Mean row and column, their variances, and their covariance. The arguments are as below."""
    area = region[AREA] + sign * other[AREA]
    y, x = (region[Y] + sign * other[Y]) / area, (region[X] + sign * other[X]) / area
    yy = (region[YY] + sign * other[YY]) / area - y * y + 1 / 12
    xx = (region[XX] + sign * other[XX]) / area - x * x + 1 / 12
    return y, x, yy, xx, (region[XY] + sign * other[XY]) / area - x * y


@kernel_part
def compactness(region: Floats, other: Floats, sign: float) -> float:
    """Of `region` with `other` added (1), left out of account (0) or taken away (-1).

    It is the area over that of the ellipse with the same second moments: 1 for any ellipse, 0.95
    for a rectangle, 0.89 for two discs that touch. Stretching a shape does not change it.
    """
    area = region[AREA] + sign * other[AREA]
    if area < 1:
        return 0.0
    _, _, yy, xx, xy = moments(region, other, sign)
    return float(area / (4 * math.pi * math.sqrt(max(yy * xx - xy * xy, 1e-9))))


@kernel_part
def gain(whole: Floats, part: Floats) -> float:
    """How much more compact `part` and the rest are than the whole."""
    share = part[AREA] / whole[AREA]
    parts = share * compactness(part, part, 0.0) + (1 - share) * compactness(whole, part, -1.0)
    return float(parts - compactness(whole, whole, 0.0))


@kernel_part
def may_be_two(area: float, other_area: float, least_piece: float) -> bool:
    """Whether parts of these sizes can be pieces of a heap."""
    return min(area, other_area) >= least_piece and area + other_area >= _LEAST_PAIR * least_piece
