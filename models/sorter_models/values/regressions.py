"""The regressions. Each is fitted for all its settings at once, and the caller picks one."""

import warnings
from collections.abc import Callable, Iterator
from functools import cached_property
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.stages import Linear

MOST_COMPONENTS = 25

_RIDGES = 10.0 ** np.arange(-1, -9.1, -0.5)  # of the largest variance
_KERNEL_RIDGES = 10.0 ** np.arange(1, -5.1, -0.5)
_GAMMAS = (0.02, 0.1, 0.5)
_MOST_REFERENCES = 400


class Fits(NamedTuple):
    """Regressions that share a kernel, if they have one, and so are cheap together."""

    settings: list[str]
    linear: Linear  # a row for each setting
    features: Linear | None = None  # the kernel's
    references: Floats | None = None  # (references, features)
    weights: Floats | None = None  # (settings, references)

    def predict(self, points: Floats) -> Floats:
        """(settings, points)."""
        results = self.linear.apply(points).T
        if self.features and self.references is not None and self.weights is not None:
            results = results + self.weights @ _gaussian(
                self.references, self.features.apply(points)
            )
        return results


class Lesson:
    def __init__(self, points: Floats, results: Floats, most_components: int) -> None:
        self._centre, self._mean = points.mean(axis=0), float(results.mean())
        self._x, self._y = points - self._centre, results - self._mean
        self._most = most_components

    def pls(self) -> Iterator[Fits]:
        rotations, loadings = self._pls
        counts = np.arange(1, self._most + 1)
        weights = np.cumsum(rotations * loadings[:, None], axis=0)[
            counts.clip(max=len(loadings)) - 1
        ]
        yield Fits([f"pls({count})" for count in counts], self._line(weights))

    def ridge(self) -> Iterator[Fits]:
        left, sizes, right = self._svd
        factors = sizes / (sizes**2 + _RIDGES[:, None] * sizes[0] ** 2 + 1e-300)
        weights = (factors * (self._y @ left)) @ right
        yield Fits([f"ridge({ridge:.0e})" for ridge in _RIDGES], self._line(weights))

    def kernel_on_pls(self) -> Iterator[Fits]:
        for count in dict.fromkeys(min(count, self._most) for count in (5, 10, 16)):
            yield from self._kernel(f"pls({count})", self._pls[0][:count])

    def kernel_on_pca(self) -> Iterator[Fits]:
        for count in dict.fromkeys(min(count, self._most) for count in (10, 20)):
            yield from self._kernel(f"pca({count})", self._svd[2][: min(count, self._rank)])

    def _kernel(self, name: str, directions: Floats) -> Iterator[Fits]:
        """Least squares on the scores; and kernel ridge, Gaussian plus linear, on what is left."""
        spreads = (self._x @ directions.T).std(axis=0) * np.sqrt(len(directions))
        directions = directions / np.where(spreads > 0, spreads, 1)[:, None]
        scores = self._x @ directions.T
        slopes = np.linalg.lstsq(scores, self._y)[0]
        some = np.linspace(0, len(scores) - 1, min(len(scores), _MOST_REFERENCES)).astype(int)
        scores, rest = scores[some], (self._y - scores @ slopes)[some]
        for gamma in _GAMMAS:
            references = scores * np.sqrt(gamma)
            sizes, vectors = np.linalg.eigh(
                _gaussian(references, references) + scores @ scores.T + 1
            )
            weights = (rest @ vectors / (sizes + _KERNEL_RIDGES[:, None])) @ vectors.T
            line = self._line((slopes + weights @ scores) @ directions)
            features = directions * np.sqrt(gamma)
            yield Fits(
                [f"{name} + kernel({gamma:g}, {ridge:.0e})" for ridge in _KERNEL_RIDGES],
                Linear(line.matrix, line.offset + weights.sum(axis=1)),
                Linear(features, -features @ self._centre),
                references,
                weights,
            )

    def _line(self, weights: Floats) -> Linear:
        return Linear(weights, self._mean - weights @ self._centre)

    @cached_property
    def _svd(self) -> tuple[Floats, Floats, Floats]:
        left, sizes, right = np.linalg.svd(self._x, full_matrices=False)
        return left, sizes, right

    @property
    def _rank(self) -> int:
        sizes = self._svd[1]
        return max(1, int(np.count_nonzero(sizes > 1e-9 * sizes[0])))

    @cached_property
    def _pls(self) -> tuple[Floats, Floats]:
        """The rotations (components, columns), and the results' loadings."""
        from sklearn.cross_decomposition import PLSRegression

        if not (self._y @ self._x).any():
            return np.zeros((1, self._x.shape[1])), np.zeros(1)
        scale = self._y.std()  # it stops where what is left of the results is tiny
        with warnings.catch_warnings():
            warnings.filterwarnings("ignore", "y residual is constant")
            pls = PLSRegression(min(self._most, self._rank), scale=False)
            pls.fit(self._x, self._y / scale)
        return pls.x_rotations_.T, pls.y_loadings_[0] * scale


REGRESSIONS: dict[str, Callable[[Lesson], Iterator[Fits]]] = {
    "pls": Lesson.pls,
    "ridge": Lesson.ridge,
    "pls-kernel": Lesson.kernel_on_pls,
    "pca-kernel": Lesson.kernel_on_pca,
}


def _gaussian(a: Floats, b: Floats) -> Floats:
    from scipy.spatial.distance import cdist

    kernel: Floats = np.exp(-cdist(a, b, "sqeuclidean"))
    return kernel
