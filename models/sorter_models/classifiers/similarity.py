"""Kernels between pixels and a set of reference vectors, for every method that keeps such a set."""

import math
from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.errors import require
from sorter_models.kernels.compiled import inlined_part, kernel_part
from sorter_models.kernels.vector_maths import angle, exp
from sorter_models.kernels.vectors import LANES, fma, load, splat, sqrt, store
from sorter_models.stages import TINY, unit

_KINDS = ("linear", "poly", "sigmoid", "rbf", "oad")
_LINEAR, _POLY, _SIGMOID, _RBF, _OAD, _CHORD = range(len(_KINDS) + 1)
_BLOCK = 4  # vectors at a time: independent sums keep the CPU's multipliers busy

Shape = tuple[int, float, float, Floats, Floats]


@dataclass(frozen=True, eq=False)
class References:
    """Features are taken relative to `centre`. The kind "oad" is `coef0 - gamma * angle`."""

    kind: str
    gamma: float
    coef0: float
    centre: Floats  # (features,)
    vectors: Floats  # (vectors, features); of unit length for "oad"

    def __post_init__(self) -> None:
        require(
            self.kind in _KINDS
            and np.isfinite([self.gamma, self.coef0]).all()
            and self.vectors.ndim == 2
            and self.centre.shape == self.vectors.shape[1:],
            "the classifier's reference vectors do not fit its kernel",
        )

    @classmethod
    def of(cls, kind: str, centred: Floats, centre: Floats, gamma: float, coef0: float = 0) -> Self:
        vectors = np.ascontiguousarray(centred, np.float32)
        return cls(kind, float(gamma), float(coef0), centre.astype(np.float32), vectors)

    @classmethod
    def for_angles(cls, features: Floats, sine: float = 0) -> Self:
        """The observation angle dependent kernel, `1 - (1 - sine) * angle / π`."""
        return cls.of("oad", unit(features), np.zeros(features.shape[1]), (1 - sine) / math.pi, 1)

    def between(self, features: Floats) -> Floats:
        """(samples, vectors), for training and for single objects. For "rbf" and "oad" only."""
        vectors = self.vectors.astype(float)
        if self.kind == "oad":
            cosines = unit(features.astype(float)) @ unit(vectors).T
            angles: Floats = np.arccos(cosines.clip(-1, 1))
            return self.coef0 - self.gamma * angles
        x = features - self.centre
        distances = np.square(x).sum(1)[:, None] - 2 * x @ vectors.T + np.square(vectors).sum(1)
        similarity: Floats = np.exp(-self.gamma * distances.clip(min=0))
        return similarity

    @cached_property
    def arrays(self) -> Shape:
        """What `compare` takes."""
        vectors = np.pad(self.vectors, ((0, -len(self.vectors) % _BLOCK), (0, 0)))
        blocks = vectors.reshape(-1, _BLOCK, vectors.shape[1]).transpose(0, 2, 1)
        numbers = (_KINDS.index(self.kind), float(self.gamma), float(self.coef0))
        return *numbers, self.centre.astype(np.float32), np.ascontiguousarray(blocks, np.float32)

    @cached_property
    def for_ranking(self) -> Shape:
        """Like `arrays`, where only the order counts: a shorter chord is a smaller angle."""
        return (_CHORD, *self.arrays[1:]) if self.kind == "oad" and self.gamma > 0 else self.arrays

    @property
    def scratch_vectors(self) -> int:
        return sum(self.vectors.shape) + _BLOCK


@kernel_part
def compare(features: Floats, pixel: int, references: Shape, out: Floats) -> None:
    """Start `out` with the kernel (vectors, LANES) of the pixels from `pixel` on."""
    kind, gamma, coef0, centre, blocks = references
    x = out[len(out) - len(centre) :]
    squares = splat(TINY)
    for feature in range(len(x)):
        value = load(features[feature], pixel) - centre[feature]
        squares = fma(value, value, squares)
        store(x, feature * LANES, value)
    if kind >= _OAD:
        scale = 1.0 / sqrt(squares)
        for at in range(0, x.size, LANES):
            store(x, at, load(x, at) * scale)
    for block in range(len(blocks)):
        _measure(x, blocks[block], kind >= _RBF, out[block * _BLOCK :])
    # A loop of its own overlaps better in the CPU than one long chain of dependent steps.
    for at in range(0, len(blocks) * _BLOCK * LANES * (kind != _LINEAR), LANES):
        store(out, at, _bend(load(out, at), kind, gamma, coef0))


@inlined_part
def _measure(x: Floats, block: Floats, by_distance: bool, out: Floats) -> None:
    a = b = c = d = splat(0)
    for feature in range(len(x)):
        value, row = load(x, feature * LANES), block[feature]
        if by_distance:
            da, db, dc, dd = value - row[0], value - row[1], value - row[2], value - row[3]
            a, b, c, d = fma(da, da, a), fma(db, db, b), fma(dc, dc, c), fma(dd, dd, d)
        else:
            a, b = fma(value, row[0], a), fma(value, row[1], b)
            c, d = fma(value, row[2], c), fma(value, row[3], d)
    store(out, 0, a)
    store(out, LANES, b)
    store(out, 2 * LANES, c)
    store(out, 3 * LANES, d)


@inlined_part
def _bend(value: Any, kind: int, gamma: float, coef0: float) -> Any:
    if kind == _RBF:
        return exp(value * -gamma)
    if kind == _CHORD:
        return value * -1.0
    if kind == _OAD:
        return fma(angle(value), -gamma, coef0)
    base = fma(value, gamma, coef0)
    return base * base * base if kind == _POLY else 1 - 2 / (exp(base * 2) + 1)
