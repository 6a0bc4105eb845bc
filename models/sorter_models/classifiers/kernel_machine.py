"""One weighted sum of kernels for each class; the highest wins. Also the least-squares SVM."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sorter_models.arrays import Floats, Labels
from sorter_models.classifiers.base import Classifier, Lesson, store_winners
from sorter_models.classifiers.similarity import References, Shape, compare
from sorter_models.errors import require
from sorter_models.kernels.compiled import kernel
from sorter_models.kernels.vectors import LANES, all_zero, fma_tile, load, load_tile, store

_WIDTHS, _RIDGES = (0.1, 1, 10), (1e-3, 1e-2, 1e-1)
_HEIGHT = 5  # classes whose sums are made side by side
_ROWS = (0.0,) * _HEIGHT


@dataclass(frozen=True, eq=False)
class KernelMachine(Classifier):
    references: References
    weights: Floats  # (classes, vectors)
    bias: Floats  # (classes,)

    def __post_init__(self) -> None:
        require(
            self.weights.shape == (*self.bias.shape, len(self.references.vectors))
            and self.bias.ndim == 1,
            "the kernel machine's arrays do not fit each other",
        )

    @classmethod
    def fit_least_squares(cls, lesson: Lesson) -> Self:
        """One against all. Width and ridge are those with the least leave-one-out error."""
        count, signs, tries = len(lesson.targets), lesson.signs, []
        for references in (rbf_references(lesson.features, width) for width in _WIDTHS):
            system = np.pad(references.between(lesson.features), (0, 1), constant_values=1)
            system[-1, -1] = 0
            for ridge in _RIDGES:
                inverse = np.linalg.inv(system + np.diag([ridge] * count + [0]))
                solution = inverse[:, :count] @ signs
                error = np.square(solution[:count] / np.diag(inverse)[:count, None]).sum()
                tries.append((error, references, solution.T.astype(np.float32, order="C")))
        _, references, solution = min(tries, key=lambda entry: entry[0])
        return cls(references, solution[:, :count].copy(), solution[:, count].copy())

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.bias), len(self.references.centre)

    def scratch_vectors(self) -> int:
        return len(self._tiles) * _HEIGHT + self.references.scratch_vectors

    def classify(self, features: Floats, codes: Floats, scratch: Floats, labels: Labels) -> None:
        _classify(features, self.references.arrays, self._tiles, codes, scratch, labels)

    @cached_property
    def _tiles(self) -> Floats:
        """(tiles, 1 + vectors, height): the bias and the weights of a few classes each."""
        rows = np.pad(np.c_[self.bias, self.weights], ((0, -len(self.bias) % _HEIGHT), (0, 0)))
        tiles = rows.reshape(-1, _HEIGHT, rows.shape[1]).transpose(0, 2, 1)
        return np.ascontiguousarray(tiles, np.float32)


def rbf_references(features: Floats, sharpness: float) -> References:
    """`sharpness` is gamma in units of one over the features' total variance."""
    centre, variance = features.mean(axis=0), max(float(features.var(axis=0).sum()), 1e-30)
    return References.of("rbf", features - centre, centre, sharpness / variance)


@kernel
def _classify(
    features: Floats,
    references: Shape,
    tiles: Floats,
    codes: Floats,
    scratch: Floats,
    labels: Labels,
) -> None:
    scores, similarity = scratch[: len(tiles) * _HEIGHT], scratch[len(tiles) * _HEIGHT :]
    for line in range(len(labels)):
        for pixel in range(0, labels.shape[1], LANES):
            if all_zero(load(labels[line], pixel)):
                continue
            compare(features[line], pixel, references, similarity)
            for tile in range(len(tiles)):
                weights = tiles[tile]
                sums = load_tile(weights, 0, _ROWS)
                for vector in range(len(weights) - 1):
                    x = load(similarity, vector * LANES)
                    sums = fma_tile(weights, (1 + vector) * _HEIGHT, x, sums)
                for row in range(_HEIGHT):
                    store(scores, (tile * _HEIGHT + row) * LANES, sums[row])
            store_winners(scores, codes, labels[line], pixel)
