"""The test of each pixel.

A pixel is unknown if it lies far outside the space of the taught spectra, or far from every class
within it. Shade, a share of belt and a glint are allowed for. A class's spread shrinks with the
pixel's brightness, down to the camera's noise, so a dark pixel must have the class's colour too.
"""

import math
from collections.abc import Callable
from dataclasses import dataclass, field
from functools import partial
from typing import Any

import numpy as np

from sorter_models.arrays import Array, Floats, Labels
from sorter_models.errors import require
from sorter_models.kernels.compiled import inlined_part, kernel, unchecked
from sorter_models.kernels.mahalanobis import in_tiles, squared_distance
from sorter_models.kernels.vector_maths import maximum, minimum
from sorter_models.kernels.vectors import LANES, all_zero, fma, load, splat, store, where_less
from sorter_models.labels import UNKNOWN
from sorter_models.stages import Linear

_LEAST_UNDER_GLINT = 0.6  # of the class's own spectrum
_STORED_NOISE_SHARE, _STORED_BRIGHTEST = 0.2, 1.0  # where a model has no `noise_shares`


@dataclass(frozen=True, eq=False)
class UnknownDetector:
    """It works on `basis @ reflectance`, which is not centred, and the squared reflectance.

    Its classes are clusters of the taught ones, and one more for blends of them.
    """

    basis: Floats  # (components, bands), orthonormal
    residual_limit: Floats  # (2,): a constant, and a share of the squared length
    # (classes, components + 3, components): a lower triangle, then rows that give the glint, the
    # class's own spectrum under it, and the pixel's brightness as a multiple of the class's.
    whitening: Floats
    shift: Floats  # (classes, components + 3)
    distance_limits: Floats  # (classes,)
    # (classes,): the share of a class's spread that does not shrink with brightness.
    noise_shares: Floats | None = field(default=None, metadata={"version": 5})

    def __post_init__(self) -> None:
        classes, components = len(self.distance_limits), len(self.basis)
        require(
            self.basis.ndim == 2
            and self.residual_limit.shape == (2,)
            and self.distance_limits.shape == (classes,)
            and self.whitening.shape == (classes, components + 3, components)
            and self.shift.shape == (classes, components + 3)
            and (self.noise_shares is None or self.noise_shares.shape == (classes,))
            and (self.noise_shares is None or self.noise_shares.min() > 0),
            "the arrays for unknown material do not fit each other",
        )

    def measure(self, spectra: Floats, kept: Array) -> tuple[Floats, Floats]:
        """Squared residuals (samples,) and squared distances (samples, classes)."""
        points = spectra @ self.basis.T
        residuals = np.square(spectra[:, kept].astype(float)).sum(1) - np.square(points).sum(1)
        white = np.einsum("crk,nk->ncr", self.whitening, points) + self.shift
        glint = white[..., -3].clip(min=0) * (white[..., -2] > _LEAST_UNDER_GLINT)
        noise, most = self._noise
        room = noise + (1 - noise) * white[..., -1].clip(0, most) ** 2
        return residuals.clip(min=0), (np.square(white[..., :-3]).sum(axis=2) - glint**2) / room

    @property
    def projection(self) -> Linear:
        return Linear.of(self.basis)

    def marker(self, first: int, squares: int) -> Callable[[Floats, Labels, Labels], None]:
        """It takes the rows of `Chain.first`, `wanted` and `labels`, which it overwrites."""
        gaussians = in_tiles(self.whitening[:, :-3], self.shift[:, :-3])
        rest = np.dstack([self.shift[:, -3:], self.whitening[:, -3:]]).transpose(0, 2, 1).copy()
        arrays = self.residual_limit, gaussians, rest, self.distance_limits, *self._noise
        labels, fixed = np.zeros((1, 1), np.uint8), (first, squares, *arrays)
        return partial(unchecked(_mark, *fixed, np.zeros((1, 1, 1), "f4"), labels, labels), *fixed)

    @property
    def _noise(self) -> tuple[Floats, float]:
        """Each class's share, and the brightness up to which its spread grows."""
        if self.noise_shares is None:
            return np.full(len(self.distance_limits), _STORED_NOISE_SHARE), _STORED_BRIGHTEST
        return self.noise_shares.astype(float), math.inf


@kernel
def _mark(
    first: int,
    squares: int,
    residual_limit: Floats,
    gaussians: Floats,
    rest: Floats,
    limits: Floats,
    noise: Floats,
    brightest: float,
    rows: Floats,
    wanted: Labels,
    labels: Labels,
) -> None:
    likeliest = 0  # the class that sufficed last
    for line in range(len(labels)):
        points = rows[line][first : first + rest.shape[1] - 1]
        for pixel in range(0, labels.shape[1], LANES):
            far = load(wanted[line], pixel)
            if all_zero(far):
                continue
            length, within = squared_reflectance(rows[line], squares, pixel), splat(0)
            for row in range(len(points)):
                value = load(points[row], pixel)
                within = fma(value, value, within)
            limit = maximum(length * residual_limit[1], residual_limit[0])
            outside = where_less(limit, length - within, far, 0)
            for turn in range(len(limits)):
                index = likeliest + turn - len(limits) * (likeliest + turn >= len(limits))
                distance, level = _distance(points, pixel, gaussians, index, rest[index])
                level = minimum(maximum(level, 0.0), brightest)
                room = fma(level * level, 1 - noise[index], noise[index])
                far = where_less(distance / room, limits[index], 0, far)
                if all_zero(far):
                    likeliest = index
                    break
            label = load(labels[line], pixel)
            store(labels[line], pixel, where_less(0, far + outside, UNKNOWN, label))


@inlined_part
def squared_reflectance(rows: Floats, squares: int, pixel: int) -> Any:
    """Summed over the bands. `rows` are one line's of `Chain.first`."""
    length = load(rows[-1], pixel)
    for row in range(squares, len(rows) - 1):
        length = fma(load(rows[row], pixel), load(rows[row], pixel), length)
    return length


@inlined_part
def _distance(points: Floats, pixel: int, gaussians: Floats, index: int, rest: Floats) -> Any:
    """Squared; and the pixel's brightness."""
    components, width = points.shape
    glint, own, level = splat(rest[0, 0]), splat(rest[0, 1]), splat(rest[0, 2])
    for column in range(components):
        x, weights = load(points, column * width + pixel), rest[column + 1]
        glint, own = fma(x, weights[0], glint), fma(x, weights[1], own)
        level = fma(x, weights[2], level)
    glint = where_less(_LEAST_UNDER_GLINT, own, maximum(glint, 0.0), 0)
    return squared_distance(points, pixel, gaussians, index, splat(np.inf)) - glint * glint, level
