"""The three kinds of step that every preprocessing and reduction is made of.

`apply` works on (samples, features), for training. `run` works in place on float32
(lines, rows, padded pixels), of which the first `size` rows are its own.
"""

import math
from collections.abc import Iterable
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.errors import require
from sorter_models.kernels.compiled import kernel, kernel_part
from sorter_models.kernels.vector_maths import maximum, minimum
from sorter_models.kernels.vectors import LANES, fma, load, splat, sqrt, store, where_less

TINY = 1e-30
MAX_STAGES, MAX_FEATURES = 64, 10_000
_MEDIAN_TO_DEVIATION = 1 / 0.6745
_BISECTIONS = 16


@dataclass(frozen=True, eq=False)
class Linear:
    """`matrix @ x + offset`."""

    matrix: Floats
    offset: Floats

    def __post_init__(self) -> None:
        require(
            self.matrix.ndim == 2 and self.matrix.size and self.offset.shape == (len(self.matrix),),
            "a step's matrix and offset do not fit each other",
        )
        require(max(self.matrix.shape) <= MAX_FEATURES, f"a step has over {MAX_FEATURES} features")

    @classmethod
    def of(cls, matrix: Floats) -> Self:
        return cls(matrix, np.zeros(len(matrix)))

    @property
    def size(self) -> int:
        return int(self.matrix.shape[1])

    def then(self, later: "Linear") -> "Linear":
        return Linear(later.matrix @ self.matrix, later.matrix @ self.offset + later.offset)

    def apply(self, x: Floats) -> Floats:
        return x @ self.matrix.T + self.offset


@dataclass(frozen=True)
class Normalise:
    """To unit length; if `centred`, after taking off the mean."""

    size: int
    centred: bool = False

    def apply(self, x: Floats) -> Floats:
        return unit(x - x.mean(axis=1, keepdims=True) if self.centred else x)

    def run(self, features: Floats) -> None:
        _normalise(features, int(self.size), bool(self.centred))


@dataclass(frozen=True)
class Threshold:
    """The hard universal threshold, on the wavelet details of a spectrum of `bands` bands."""

    size: int
    first_detail: int
    first_finest: int
    bands: int

    def __post_init__(self) -> None:
        require(
            0 < self.first_detail <= self.first_finest < self.size and self.bands > 1,
            "a wavelet step's sizes do not fit each other",
        )

    @property
    def _factor(self) -> float:
        return _MEDIAN_TO_DEVIATION * math.sqrt(2 * math.log(self.bands))

    def apply(self, x: Floats) -> Floats:
        limit = self._factor * np.median(np.abs(x[:, self.first_finest :]), axis=1, keepdims=True)
        return np.where((np.abs(x) < limit) & (np.arange(self.size) >= self.first_detail), 0, x)

    def run(self, features: Floats) -> None:
        _threshold(features, self.first_detail, self.first_finest, self.size, self._factor)


Stage = Linear | Normalise | Threshold


def unit(x: Floats) -> Floats:
    scaled: Floats = x / np.sqrt(np.square(x).sum(axis=-1, keepdims=True) + TINY)
    return scaled


def apply_all(stages: Iterable[Stage], x: Floats) -> Floats:
    for stage in stages:
        x = stage.apply(x)
    return x


def fold(stages: Iterable[Stage]) -> tuple[Stage, ...]:
    """The same, with neighbouring linear stages made one."""
    folded: list[Stage] = []
    for stage in stages:
        if folded and isinstance(stage, Linear) and isinstance(last := folded[-1], Linear):
            folded[-1] = last.then(stage)
        else:
            folded.append(stage)
    return tuple(folded)


def output_size(stages: Iterable[Stage], size: int) -> int:
    """Checks that each stage takes what the one before gives."""
    for number, stage in enumerate(stages):
        require(isinstance(stage, Stage) and stage.size == size, "the model's steps do not fit")
        require(number < MAX_STAGES, f"the model has more than {MAX_STAGES} steps")
        size = len(stage.matrix) if isinstance(stage, Linear) else size
    return size


@kernel
def _normalise(features: Floats, size: int, centred: bool) -> None:
    width = features.shape[2]
    for number in range(len(features)):
        line = features[number]
        for pixel in range(0, width, LANES):
            mean, squares = splat(0), splat(TINY)
            for at in range(pixel, size * width * centred, width):
                mean = fma(load(line, at), 1 / size, mean)
            for at in range(pixel, size * width, width):
                squares = fma(load(line, at) - mean, load(line, at) - mean, squares)
            scale = 1.0 / sqrt(squares)
            for at in range(pixel, size * width, width):
                store(line, at, (load(line, at) - mean) * scale)


@kernel
def _threshold(features: Floats, first: int, finest: int, size: int, factor: float) -> None:
    width = features.shape[2]
    for number in range(len(features)):
        line = features[number]
        for pixel in range(0, width, LANES):
            limit = _median_size(line[finest:size], pixel) * factor
            for at in range(first * width + pixel, size * width, width):
                store(line, at, where_less(_size(line, at), limit, 0, load(line, at)))


@kernel_part
def _size(rows: Floats, at: int) -> Any:
    return maximum(load(rows, at), 0.0 - load(rows, at))


@kernel_part
def _median_size(rows: Floats, pixel: int) -> Any:
    """Lanes cannot sort, so this bisects: each round drops what is on one side of a pivot."""
    count, width = rows.shape
    low, high = splat(0), splat(0)
    for at in range(pixel, rows.size, width):
        high = maximum(high, _size(rows, at))
    for _ in range(_BISECTIONS):
        pivot, within = (low + high) * 0.5, splat(0)
        below, above = splat(0), high
        for at in range(pixel, rows.size, width):
            value = _size(rows, at)
            within = within + where_less(pivot, value, 0, 1)
            below = where_less(pivot, value, below, maximum(below, value))
            above = where_less(pivot, value, minimum(above, value), above)
        too_few = (count + 1) // 2 - 0.5
        low, high = (
            where_less(within, too_few, above, low),
            where_less(within, too_few, high, below),
        )
    if count % 2:
        return high
    within, following = splat(0), splat(np.inf)
    for at in range(pixel, rows.size, width):
        value = _size(rows, at)
        within = within + where_less(high, value, 0, 1)
        following = where_less(high, value, minimum(following, value), following)
    return where_less(within, count // 2 + 0.5, (high + following) * 0.5, high)
