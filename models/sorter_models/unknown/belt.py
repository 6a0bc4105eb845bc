"""The test of the belt: a pixel is belt if it has the belt's colour, in any shade.

A classifier only finds the nearest class. It may call a shadow goods, and a dark piece belt.
"""

from dataclasses import dataclass
from functools import partial
from typing import Any, NamedTuple

import numpy as np

from sorter_models.arrays import Array, Floats, Labels
from sorter_models.errors import require
from sorter_models.kernels.compiled import inlined_part, kernel, unchecked
from sorter_models.kernels.vector_maths import maximum
from sorter_models.kernels.vectors import LANES, all_zero, fma, load, splat, store, where_less
from sorter_models.labels import UNKNOWN
from sorter_models.stages import Linear, unit
from sorter_models.unknown.detector import squared_reflectance

ROWS = 3
# Of `BeltTest.limits`. Between the sure and the unlike ones, the classifier decides.
SURE, UNLIKE = range(2)
STRAY, DARKEST, BRIGHTEST = range(3)

_NEGLIGIBLE = 1e-5
_SAME_COLOUR = 0.9  # the cosine within which a pixel may be a class's edge, or its shaded side


@dataclass(frozen=True, eq=False)
class BeltTest:
    """A pixel's stray is its squared length, less the squares of `rows @ reflectance`.

    The first row is the belt's direction, and gives the pixel's brightness. The others take out
    most of the belt's own variation.
    """

    rows: Floats  # (ROWS, bands)
    limits: Floats  # (2, 3)
    marks: Floats | None = None  # (marks, bands): taught belt of another colour, such as a seam
    mark_radii: Floats | None = None

    def __post_init__(self) -> None:
        marks, radii = self.marks, self.mark_radii
        require(
            self.rows.ndim == 2
            and len(self.rows) == ROWS
            and self.limits.shape == (2, 3)
            and (marks is None) == (radii is None)
            and (marks is None or radii is None or marks.shape == (radii.size, self.rows.shape[1]))
            and (radii is None or radii.ndim == 1),
            "the arrays for the belt do not fit each other",
        )

    def projection(self, basis: Floats) -> Linear:
        """The orthonormal `basis`, and what `rows` need beside it. That is mostly nothing."""
        _, sizes, others = np.linalg.svd(self.rows - self.rows @ basis.T @ basis, False)
        return Linear.of(np.vstack([basis, others[sizes > _NEGLIGIBLE]]))

    def measure(self, spectra: Floats) -> tuple[Floats, Floats]:
        """Strays and brightnesses, of spectra that are 0 in the bands which the model drops."""
        scores = spectra @ self.rows.T
        return np.square(spectra.astype(float)).sum(1) - np.square(scores).sum(1), scores[:, 0]

    def is_within(self, spectra: Floats, zone: int) -> Array:
        (stray, brightness), limits = self.measure(spectra), self.limits[zone]
        within: Array = (limits[DARKEST] < brightness) & (brightness < limits[BRIGHTEST])
        within &= stray < limits[STRAY]
        return within


class _Tables(NamedTuple):
    basis_row: int  # this and the next are rows of `Chain.first`
    squares_row: int
    blends: Floats  # (rows of the projection, ROWS): they give the test's own rows
    limits: Floats
    marks: Floats  # (marks, 1 + components): the squared radius, and the place in the basis
    belt: Floats  # (components,): its direction
    colours: Floats  # (classes, components): how each class differs from the belt


class BeltMarker:
    """Runs a `BeltTest` on lines. `basis` is that of the test for unknown pixels.

    `rows` tell where its `projection` and the squares start in `Chain.first`.
    """

    def __init__(
        self, test: BeltTest, basis: Floats, class_means: Floats, rows: tuple[int, int]
    ) -> None:
        belt, classes = unit(basis @ test.rows[0]), class_means @ basis.T
        marks = np.zeros((0, 1 + len(basis)))
        if test.marks is not None and test.mark_radii is not None:
            marks = np.column_stack([test.mark_radii**2, test.marks @ basis.T])
        colours = unit(classes - np.outer(classes @ belt, belt))
        parts = test.projection(basis).matrix @ test.rows.T, test.limits, marks, belt, colours
        arrays = (np.ascontiguousarray(part, np.float32) for part in parts)
        tables, labels = _Tables(*rows, *arrays), np.zeros((1, 1), np.uint8)
        code = unchecked(_mark, tables, np.zeros((1, 1, 1), np.float32), labels, labels, labels)
        self._mark = partial(code, tables)

    def mark(self, rows: Floats, labels: Labels, wanted: Labels, unlike: Labels) -> None:
        """Clear `labels` on the sure belt, and copy them to `wanted`.

        Where a pixel is surely not belt, `unlike` gets the class of that colour, or unknown.
        """
        self._mark(rows, labels, wanted, unlike)


@kernel
def _mark(tables: _Tables, rows: Floats, labels: Labels, wanted: Labels, unlike: Labels) -> None:
    sure, other = tables.limits[SURE], tables.limits[UNLIKE]
    for line in range(len(labels)):
        own, points = rows[line], rows[line][tables.basis_row :]
        for pixel in range(0, labels.shape[1], LANES):
            level, first, second = splat(0), splat(0), splat(0)
            for row in range(len(tables.blends)):
                x, weights = load(points[row], pixel), tables.blends[row]
                level, first = fma(x, weights[0], level), fma(x, weights[1], first)
                second = fma(x, weights[2], second)
            within = fma(level, level, fma(first, first, second * second))
            stray = squared_reflectance(own, tables.squares_row, pixel) - within
            doubted = where_less(level, sure[BRIGHTEST], where_less(sure[DARKEST], level, 0, 1), 1)
            doubted = where_less(stray, sure[STRAY], doubted, 1)
            if all_zero(doubted):
                for out in (labels, wanted, unlike):
                    store(out[line], pixel, splat(0))
                continue
            for mark in tables.marks:
                distance = splat(0)
                for row in range(len(mark) - 1):
                    step = load(points[row], pixel) - mark[row + 1]
                    distance = fma(step, step, distance)
                doubted = where_less(distance, mark[0], 0, doubted)
            odd = where_less(level, other[DARKEST], doubted, 0)
            odd = where_less(other[BRIGHTEST], level, doubted, odd)
            odd = where_less(other[STRAY], stray, doubted, odd)
            if not all_zero(odd):
                odd = odd * _class_by_colour(tables, points, pixel)
            label = doubted * load(labels[line], pixel)
            store(labels[line], pixel, label)
            store(wanted[line], pixel, label)
            store(unlike[line], pixel, odd)


@inlined_part
def _class_by_colour(tables: _Tables, points: Floats, pixel: int) -> Any:
    along, length, nearest, most = splat(0), splat(0), splat(1), splat(0)
    for row in range(len(tables.belt)):
        x = load(points[row], pixel)
        along, length = fma(x, tables.belt[row], along), fma(x, x, length)
    for index in range(len(tables.colours)):
        score = splat(0)
        for row in range(len(tables.belt)):
            score = fma(load(points[row], pixel), tables.colours[index, row], score)
        nearest, most = where_less(most, score, index + 1, nearest), maximum(most, score)
    missed = (length - along * along) * _SAME_COLOUR**2 - most * most
    return where_less(missed, tables.limits[SURE, STRAY], nearest, UNKNOWN)
