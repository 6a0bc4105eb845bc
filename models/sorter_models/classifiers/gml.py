"""Gaussian maximum likelihood: one full covariance a class, and equal priors."""

from dataclasses import dataclass
from functools import cached_property
from typing import Self

import numpy as np

from sorter_models.arrays import Floats, Labels
from sorter_models.classifiers.base import Classifier, Lesson
from sorter_models.errors import require
from sorter_models.kernels.compiled import kernel
from sorter_models.kernels.mahalanobis import in_tiles, squared_distance
from sorter_models.kernels.vectors import LANES, all_zero, load, splat, store, where_less

# No variance falls under this share of the features' mean square, near float32's resolution.
_VARIANCE_FLOOR = 1e-10
_SURELY = 1.0  # a class that is so far behind has lost, however the sums round


@dataclass(frozen=True, eq=False)
class GaussianMaximumLikelihood(Classifier):
    """The winner has the least `|whitening @ x + shift|² + log_determinant`."""

    whitening: Floats  # (classes, features, features), lower triangular
    shift: Floats  # (classes, features)
    log_determinant: Floats  # (classes,)

    def __post_init__(self) -> None:
        classes, features = self.shape
        require(
            self.whitening.shape == (classes, features, features)
            and self.log_determinant.shape == (classes,),
            "the GML classifier's arrays do not fit each other",
        )

    @classmethod
    def fit(cls, lesson: Lesson) -> Self:
        features = lesson.features
        groups = [features[lesson.targets == target] for target in range(lesson.classes)]
        covariances = [np.atleast_2d(np.cov(group.T, bias=True)) for group in groups]
        identity = np.eye(features.shape[1])
        pooled = np.mean(covariances, axis=0)
        pooled = shrink(pooled, identity * np.diag(pooled).mean(), len(features))
        floor = identity * _VARIANCE_FLOOR * np.square(features).mean()
        roots = np.linalg.cholesky(
            [
                shrink(covariance, pooled, len(group)) + floor
                for covariance, group in zip(covariances, groups, strict=True)
            ]
        )
        whitening = np.tril(np.linalg.inv(roots))
        means = np.array([group.mean(axis=0) for group in groups])
        return cls(
            whitening.astype(np.float32),
            -np.einsum("cij,cj->ci", whitening, means).astype(np.float32),
            2 * np.log(np.diagonal(roots, axis1=1, axis2=2)).sum(axis=1).astype(np.float32),
        )

    @property
    def shape(self) -> tuple[int, int]:
        classes, features = self.shift.shape
        return classes, features

    def classify(self, features: Floats, codes: Floats, scratch: Floats, labels: Labels) -> None:
        _classify(
            features, self.shift.shape[1], self._gaussians, self.log_determinant, codes, labels
        )

    @cached_property
    def _gaussians(self) -> Floats:
        return in_tiles(self.whitening, self.shift)


def shrinkage(dimensions: int, samples: int) -> float:
    """Much while samples are few for the dimension, and hardly any once they are many."""
    return (dimensions / (dimensions + samples)) ** 2


def shrink(covariance: Floats, target: Floats, samples: int) -> Floats:
    weight = shrinkage(len(covariance), samples)
    return (1 - weight) * covariance + weight * target


@kernel
def _classify(
    features: Floats,
    count: int,
    gaussians: Floats,
    log_determinant: Floats,
    codes: Floats,
    labels: Labels,
) -> None:
    lines, width = labels.shape
    for line in range(lines):
        x, out = features[line][:count], labels[line]
        for pixel in range(0, width, LANES):
            wanted = load(out, pixel)
            if all_zero(wanted):
                continue
            least, winner = splat(np.inf), splat(0)
            for index in range(len(gaussians)):
                own = log_determinant[index]
                cost = squared_distance(x, pixel, gaussians, index, least - own + _SURELY) + own
                winner = where_less(cost, least, codes[index], winner)
                least = where_less(cost, least, cost, least)
            store(out, pixel, where_less(0, wanted, winner, 0))
