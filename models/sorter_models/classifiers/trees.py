"""Sums of shallow regression trees. Also gradient boosting, from scikit-learn."""

from dataclasses import dataclass
from functools import cached_property
from typing import Any, Self

import numpy as np

from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.classifiers.base import Classifier, Lesson, store_winners
from sorter_models.errors import require
from sorter_models.kernels.compiled import kernel
from sorter_models.kernels.vectors import LANES, all_zero, load, splat, store, where_less
from sorter_models.stages import Linear

_DEPTH, _ROUNDS = 3, 50


@dataclass(frozen=True, eq=False)
class Trees(Classifier):
    """Complete trees: node n has the children 2n + 1 and, above its threshold, 2n + 2.

    Lanes cannot branch apart, so every node is evaluated, from the leaves up.
    """

    features: int
    tested: Integers  # (classes, trees, nodes): each node's feature
    thresholds: Floats  # the same shape
    leaves: Floats  # (classes, trees, nodes + 1)

    def __post_init__(self) -> None:
        classes, trees, nodes = self.tested.shape
        require(
            self.tested.dtype.kind == "i"
            and 0 <= self.tested.min() <= self.tested.max() < self.features <= 1 << 16
            and self.thresholds.shape == self.tested.shape
            and self.leaves.shape == (classes, trees, nodes + 1),
            "the trees' arrays do not fit each other",
        )

    @classmethod
    def of(cls, features: int, tested: Any, thresholds: Any, leaves: Any) -> Self:
        floats = (np.ascontiguousarray(values, np.float32) for values in (thresholds, leaves))
        return cls(features, np.ascontiguousarray(tested, np.int64), *floats)

    @classmethod
    def fit_gradient_boosting(cls, lesson: Lesson) -> Self:
        booster = make_booster(lesson.seed).fit(lesson.features, lesson.targets)
        trees = [[_complete(tree.tree_) for tree in column] for column in booster.estimators_.T]
        tested, thresholds, leaves = (
            np.array([[t[n] for t in c] for c in trees]) for n in range(3)
        )
        if lesson.classes == 2:  # one sum, for the second class's lead
            tested, thresholds = np.repeat(tested, 2, 0), np.repeat(thresholds, 2, 0)
            leaves = np.concatenate([0 * leaves, leaves])
        return cls.of(lesson.features.shape[1], tested, thresholds, leaves)

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.tested), self.features

    @cached_property
    def _used(self) -> tuple[Integers, Integers]:
        used, renumbered = np.unique(self.tested, return_inverse=True)
        return used, renumbered.reshape(self.tested.shape)

    def front(self) -> Linear:
        return Linear.of((self._used[0][:, None] == np.arange(self.features)).astype(float))

    def scratch_vectors(self) -> int:
        return len(self.tested) + 2 * int(self.leaves.shape[2])

    def classify(self, features: Floats, codes: Floats, scratch: Floats, labels: Labels) -> None:
        _classify(features, self._used[1], self.thresholds, self.leaves, codes, scratch, labels)


def make_booster(seed: int) -> Any:
    from sklearn.ensemble import GradientBoostingClassifier

    return GradientBoostingClassifier(
        n_estimators=_ROUNDS,
        learning_rate=0.2,
        max_depth=_DEPTH,
        max_features="sqrt",
        init="zero",  # equal priors
        random_state=seed,
    )


def _complete(tree: Any) -> tuple[Integers, Floats, Floats]:
    """An early leaf is repeated down to the last level."""
    inner, nodes = 2**_DEPTH - 1, [0]
    for index in range(inner):
        children = tree.children_left[nodes[index]], tree.children_right[nodes[index]]
        nodes += [nodes[index] if child < 0 else child for child in children]
    tests = nodes[:inner]
    return tree.feature[tests].clip(min=0), tree.threshold[tests], tree.value[nodes[inner:], 0, 0]


@kernel
def _classify(
    features: Floats,
    tested: Integers,
    thresholds: Floats,
    leaves: Floats,
    codes: Floats,
    scratch: Floats,
    labels: Labels,
) -> None:
    classes, trees, inner = tested.shape
    scores, values = scratch[:classes], scratch[classes:]
    for line in range(len(labels)):
        for pixel in range(0, labels.shape[1], LANES):
            if all_zero(load(labels[line], pixel)):
                continue
            for index in range(classes):
                score = splat(0)
                for tree in range(trees):
                    for leaf in range(inner + 1):
                        store(values, (inner + leaf) * LANES, leaves[index, tree, leaf])
                    for node in range(inner - 1, -1, -1):
                        x = load(features[line, tested[index, tree, node]], pixel)
                        low, high = (2 * node + 1) * LANES, (2 * node + 2) * LANES
                        limit = thresholds[index, tree, node]
                        chosen = where_less(limit, x, load(values, high), load(values, low))
                        store(values, node * LANES, chosen)
                    score = score + load(values, 0)
                store(scores, index * LANES, score)
            store_winners(scores, codes, labels[line], pixel)
