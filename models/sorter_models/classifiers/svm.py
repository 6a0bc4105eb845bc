"""Support vector machine: trained by scikit-learn, one against one."""

from dataclasses import dataclass, replace
from itertools import combinations
from typing import Any, Self

import numpy as np

from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.classifiers.base import Assessment, Classifier, Lesson, store_winners
from sorter_models.classifiers.similarity import References, Shape, compare
from sorter_models.errors import require
from sorter_models.kernels.compiled import kernel, kernel_part
from sorter_models.kernels.vectors import LANES, all_zero, fma, load, splat, store, where_less

KERNELS = ("linear", "poly", "rbf", "sigmoid")

_PENALTY, _OAD_PENALTY = 10.0, 1000.0  # angles are small, so their kernel is nearly flat


@dataclass(frozen=True, eq=False)
class SupportVectorMachine(Classifier):
    """Arrays in libsvm's layout."""

    support: References  # grouped by class
    starts: Integers  # class c has the vectors starts[c] to starts[c + 1]
    dual: Floats  # (classes - 1, vectors): the weight against each other class
    intercept: Floats  # (pairs,) in the order (0, 1), (0, 2), ... (1, 2), ...
    platt: Floats | None = None  # (pairs, 2): slope and intercept of the log-odds, by margin

    def __post_init__(self) -> None:
        classes, vectors = len(self.starts) - 1, len(self.support.vectors)
        require(
            self.starts.shape == (classes + 1,)
            and self.starts.dtype.kind == "i"
            and (self.starts[0], self.starts[-1]) == (0, vectors)
            and (self.starts[1:] >= self.starts[:-1]).all()
            and self.dual.shape == (classes - 1, vectors)
            and self.intercept.shape == (classes * (classes - 1) // 2,)
            and (self.platt is None or self.platt.shape == (len(self.intercept), 2)),
            "the SVM's arrays do not fit each other",
        )

    @classmethod
    def fit(cls, lesson: Lesson) -> Self:
        centre = lesson.features.mean(axis=0)
        centred = lesson.features - centre
        svc = make_estimator(centred, lesson.kernel).fit(centred, lesson.targets)
        support = References.of(svc.kernel, svc.support_vectors_, centre, svc.gamma, svc.coef0)
        machine = cls._from_sklearn(svc, support)
        return machine._collapsed() if lesson.kernel == "linear" else machine

    @classmethod
    def fit_oad(cls, lesson: Lesson) -> Self:
        from sklearn.svm import SVC

        every = References.for_angles(lesson.features)
        svc = SVC(C=_OAD_PENALTY, kernel="precomputed", class_weight="balanced")
        svc.fit(every.between(lesson.features), lesson.targets)
        machine = cls._from_sklearn(svc, replace(every, vectors=every.vectors[svc.support_]))
        margins = machine.margins(lesson.features)
        pairs = enumerate(combinations(range(lesson.classes), 2))
        platt = [_platt(*(margins[lesson.targets == c, n] for c in pair)) for n, pair in pairs]
        return replace(machine, platt=np.array(platt))

    @classmethod
    def _from_sklearn(cls, svc: Any, support: References) -> Self:
        sign = -1 if len(svc.n_support_) == 2 else 1  # scikit-learn flips libsvm's in this case
        starts = np.concatenate([[0], np.cumsum(svc.n_support_)]).astype(np.int64)
        dual = np.ascontiguousarray(sign * svc.dual_coef_, np.float32)
        return cls(support, starts, dual, (sign * svc.intercept_).astype(np.float32))

    def _collapsed(self) -> Self:
        """With a linear kernel, a class's vectors add up to one against each other class."""
        classes, vectors = self.shape[0], self.support.vectors.astype(float)
        spans = [slice(*self.starts[index : index + 2]) for index in range(classes)]
        summed = np.concatenate([self.dual[:, span] @ vectors[span] for span in spans])
        return replace(
            self,
            support=replace(self.support, vectors=summed.astype(np.float32)),
            starts=np.arange(classes + 1) * (classes - 1),
            dual=np.tile(np.eye(classes - 1, dtype=np.float32), classes),
        )

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.starts) - 1, len(self.support.centre)

    def scratch_vectors(self) -> int:
        return self.shape[0] + self.support.scratch_vectors

    def classify(self, features: Floats, codes: Floats, scratch: Floats, labels: Labels) -> None:
        duels = (self.starts, self.dual, self.intercept)
        _classify(features, self.support.arrays, duels, codes, scratch, labels)

    def margins(self, features: Floats) -> Floats:
        """(samples, pairs); positive for the pair's first class."""
        similarity = self.support.between(features)
        spans = [slice(*self.starts[index : index + 2]) for index in range(self.shape[0])]
        sums = [similarity[:, span] @ self.dual[:, span].T for span in spans]
        pairs = combinations(range(self.shape[0]), 2)
        return np.stack([sums[a][:, b - 1] + sums[b][:, a] for a, b in pairs], 1) + self.intercept

    @property
    def rates_objects(self) -> bool:
        return self.platt is not None

    def assess(self, features: Floats) -> Assessment | None:
        """Pairs are coupled by Price's rule: 1 / p is 1 plus the odds of each rival against it."""
        if self.platt is None:
            return None
        odds = np.exp((self.margins(features) * self.platt[:, 0] + self.platt[:, 1]).clip(-30, 30))
        inverse = np.ones((len(features), self.shape[0]))
        for pair, (first, second) in enumerate(combinations(range(self.shape[0]), 2)):
            inverse[:, first] += 1 / odds[:, pair]
            inverse[:, second] += odds[:, pair]
        return Assessment(1 / inverse / (1 / inverse).sum(axis=1, keepdims=True))


def _platt(first: Floats, second: Floats) -> tuple[float, float]:
    """A sigmoid through two classes' margins, with Platt's softened targets."""
    from sklearn.linear_model import LogisticRegression

    margins = np.concatenate([first, second])
    soft = np.repeat([1 - 1 / (len(first) + 2), 1 / (len(second) + 2)], [len(first), len(second)])
    sigmoid = LogisticRegression(C=1e4).fit(
        np.tile(margins, 2)[:, None], np.repeat([1, 0], len(margins)), np.r_[soft, 1 - soft]
    )
    return sigmoid.coef_[0, 0], sigmoid.intercept_[0]


def make_estimator(centred: Floats, kernel_name: str) -> Any:
    """An unfitted `SVC` whose settings do not depend on the unit of the features."""
    from sklearn.svm import SVC

    gamma = 1 / max(float(centred.var(axis=0).sum()), 1e-30)
    penalty, coef0 = _PENALTY, 0.0
    if kernel_name == "linear":
        penalty *= gamma
    elif kernel_name == "poly":
        coef0 = 1.0
    elif kernel_name == "sigmoid":  # a proper kernel only for a small gain and a negative offset
        gamma, coef0 = gamma / 10, -1.0
    return SVC(
        C=penalty, kernel=kernel_name, degree=3, gamma=gamma, coef0=coef0, class_weight="balanced"
    )


@kernel
def _classify(
    features: Floats,
    support: Shape,
    duels: tuple[Integers, Floats, Floats],
    codes: Floats,
    scratch: Floats,
    labels: Labels,
) -> None:
    wins, similarity = scratch[: len(codes)], scratch[len(codes) :]
    for line in range(len(labels)):
        for pixel in range(0, labels.shape[1], LANES):
            if not all_zero(load(labels[line], pixel)):
                compare(features[line], pixel, support, similarity)
                _hold_duels(similarity, duels[0], duels[1], duels[2], wins)
                store_winners(wins, codes, labels[line], pixel)


@kernel_part
def _hold_duels(
    similarity: Floats, starts: Integers, dual: Floats, intercept: Floats, wins: Floats
) -> None:
    for index in range(len(wins)):
        store(wins, index * LANES, 0)
    pair = 0
    for first in range(len(wins)):
        for second in range(first + 1, len(wins)):
            margin = splat(intercept[pair])
            for index, row in ((first, second - 1), (second, first)):
                weights = dual[row, starts[index] : starts[index + 1]]
                values = similarity[starts[index] :]
                for vector in range(len(weights)):
                    margin = fma(load(values, vector * LANES), weights[vector], margin)
            store(wins, first * LANES, load(wins, first * LANES) + where_less(0, margin, 1, 0))
            store(wins, second * LANES, load(wins, second * LANES) + where_less(0, margin, 0, 1))
            pair += 1
