"""Target detection: a pixel matches a class by its distance over a few chosen features."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.classifiers.base import Classifier, Lesson, highest
from sorter_models.errors import require
from sorter_models.kernels.compiled import kernel, kernel_part
from sorter_models.kernels.vector_maths import maximum
from sorter_models.kernels.vectors import LANES, fma, load, splat, sqrt, store, where_less
from sorter_models.labels import UNKNOWN
from sorter_models.stages import Linear

MOST_FEATURES = 8
MIXTURES = 600  # to train on

_TOLERANCES = np.geomspace(0.05, 20, 16)  # tried, in units of the mean distance
_LEAST_GAIN = 1e-4  # of the area under the curve, for one more feature


@dataclass(frozen=True, eq=False)
class TargetDetector(Classifier):
    """The match is `max(0, 1 - distance / tolerance)`. With none at all, a pixel is unknown."""

    targets: Floats  # (classes, features)
    chosen: Integers  # (classes, MOST_FEATURES); -1 fills unused places
    tolerances: Floats  # (classes,)

    def __post_init__(self) -> None:
        classes, features = self.targets.shape
        require(
            self.chosen.shape == (classes, MOST_FEATURES)
            and self.chosen.dtype.kind == "i"
            and -1 <= self.chosen.min() <= self.chosen.max() < features
            and self.tolerances.shape == (classes,)
            and self.tolerances.min() > 0,
            "the target detector's arrays do not fit each other",
        )

    @classmethod
    def fit(cls, lesson: Lesson) -> Self:
        assert lesson.mixtures
        targets = [lesson.features[lesson.targets == c].mean(axis=0) for c in range(lesson.classes)]
        return cls.from_mixtures(np.array(targets), *lesson.mixtures())

    @classmethod
    def from_mixtures(cls, targets: Floats, mixtures: Floats, abundances: Floats) -> Self:
        chosen, tolerances = np.full((len(targets), MOST_FEATURES), -1), np.zeros(len(targets))
        for index, target in enumerate(targets):
            features, tolerances[index] = _select(
                np.square(mixtures - target).T, abundances[:, index]
            )
            chosen[index, : len(features)] = features
        return cls(targets, chosen, tolerances)

    @property
    def shape(self) -> tuple[int, int]:
        classes, features = self.targets.shape
        return classes, features

    def front(self) -> Linear:
        """For each class in turn, its chosen features' deviations in units of its tolerance."""
        rows = self.chosen[..., None] == np.arange(self.shape[1])
        matrix = rows / self.tolerances[:, None, None]
        offset = -np.einsum("cmf,cf->cm", matrix, self.targets)
        return Linear(matrix.reshape(-1, self.shape[1]), offset.ravel())

    def scratch_vectors(self) -> int:
        return len(self.targets)

    def classify(self, features: Floats, codes: Floats, scratch: Floats, labels: Labels) -> None:
        _classify(features, codes, scratch, labels)


def fuzzy_curve(distances: Floats, tolerances: Floats, truth: Floats) -> tuple[Floats, Floats]:
    """False and true positive rates (..., tolerances), for distances (..., samples)."""
    matches = (1 - distances[..., None, :] / tolerances[..., None]).clip(min=0)
    agreed = np.minimum(matches, truth).sum(axis=-1)
    return (matches.sum(axis=-1) - agreed) / (1 - truth).sum(), agreed / truth.sum()


def _select(squares: Floats, truth: Floats) -> tuple[list[int], float]:
    """Sequential forward selection among the rows of `squares` (features, samples)."""
    squares, truth = squares.astype(np.float32), truth.astype(np.float32)
    chosen: list[int] = []
    best, tolerance = -1.0, 1.0
    while len(chosen) < min(MOST_FEATURES, len(squares)):
        distances = np.sqrt(squares + squares[chosen].sum(axis=0))
        tolerances = ((distances.mean(axis=1, keepdims=True) + 1e-12) * _TOLERANCES).astype("f4")
        false, true = fuzzy_curve(distances, tolerances, truth)
        ends = [np.pad(rate, ((0, 0), (1, 1)), constant_values=(0, 1)) for rate in (true, false)]
        areas = np.array(np.trapezoid(ends[0], ends[1]))
        areas[chosen] = -1
        feature = int(areas.argmax())
        if areas[feature] < best + _LEAST_GAIN:
            break
        chosen.append(feature)
        best, tolerance = areas[feature], tolerances[feature, (true - false)[feature].argmax()]
    return chosen, tolerance


@kernel_part
def match(deviations: Floats, pixel: int, classes: int, out: Floats, start: int, step: int) -> None:
    """Store each class's matches at `start`, `start + step`, ... from one line of `front`."""
    for index in range(classes):
        total = splat(0)
        for row in range(index * MOST_FEATURES, (index + 1) * MOST_FEATURES):
            total = fma(load(deviations[row], pixel), load(deviations[row], pixel), total)
        store(out, start + index * step, maximum(1.0 - sqrt(total), 0.0))


@kernel
def _classify(features: Floats, codes: Floats, matches: Floats, labels: Labels) -> None:
    for line in range(len(labels)):
        for pixel in range(0, labels.shape[1], LANES):
            match(features[line], pixel, len(codes), matches, 0, LANES)
            total = splat(0)
            for index in range(len(codes)):
                total = total + load(matches, index * LANES)
            winner = where_less(0, total, highest(matches, 0, LANES, codes), UNKNOWN)
            store(labels[line], pixel, where_less(0, load(labels[line], pixel), winner, 0))
