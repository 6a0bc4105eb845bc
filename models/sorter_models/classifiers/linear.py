"""Classifiers whose scores are linear, and so fold into the pass over the raw counts."""

from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sorter_models.arrays import Floats, Labels
from sorter_models.classifiers.base import Assessment, Classifier, Lesson, highest
from sorter_models.classifiers.gml import shrinkage
from sorter_models.errors import require
from sorter_models.kernels.compiled import kernel
from sorter_models.kernels.vectors import LANES, load, store, where_less
from sorter_models.preprocessing.scalings import standardising
from sorter_models.stages import Linear

_MOST_PLS_COMPONENTS = 20


@dataclass(frozen=True, eq=False)
class LinearClassifier(Classifier):
    scores: Linear
    log_odds: bool = False  # the scores are log-probabilities, but for a constant

    @classmethod
    def fit_lda(cls, lesson: Lesson) -> Self:
        from sklearn.discriminant_analysis import LinearDiscriminantAnalysis

        samples, dimensions = lesson.features.shape
        require(samples > lesson.classes, "LDA needs more than one sample of some class")
        lda = LinearDiscriminantAnalysis(
            solver="lsqr",
            shrinkage=shrinkage(dimensions, samples),
            priors=np.full(lesson.classes, 1 / lesson.classes),
        )
        return cls(_scores_of(lda.fit(lesson.features, lesson.targets)), log_odds=True)

    @classmethod
    def fit_perceptron(cls, lesson: Lesson) -> Self:
        from sklearn.linear_model import Perceptron

        scaling = standardising(lesson.features)
        perceptron = Perceptron(tol=1e-5, class_weight="balanced", random_state=lesson.seed)
        perceptron.fit(scaling.apply(lesson.features), lesson.targets)
        return cls(scaling.then(_scores_of(perceptron)))

    @classmethod
    def fit_pls(cls, lesson: Lesson) -> Self:
        """Regression on ±1, with the fewest components that cross-validate best."""
        errors = np.zeros(_MOST_PLS_COMPONENTS)
        for fold in () if lesson.components else set(lesson.folds.tolist()) - {-1}:
            held = lesson.folds == fold
            maps = _pls(lesson.features[~held], lesson.signs[~held], _MOST_PLS_COMPONENTS)
            for count in range(_MOST_PLS_COMPONENTS):
                guesses = (
                    maps[min(count, len(maps) - 1)].apply(lesson.features[held]).argmax(axis=1)
                )
                errors[count] += np.count_nonzero(guesses != lesson.targets[held])
        count = max(int(errors.argmin()) + 1, lesson.classes - 1)
        return cls(_pls(lesson.features, lesson.signs, lesson.components or count)[-1])

    @property
    def shape(self) -> tuple[int, int]:
        return len(self.scores.matrix), self.scores.size

    def front(self) -> Linear:
        # Only differences count, and without what the scores share float32 keeps more of those.
        matrix, offset = self.scores.matrix, self.scores.offset
        return Linear(matrix - matrix.mean(axis=0), offset - offset.mean())

    def classify(self, features: Floats, codes: Floats, scratch: Floats, labels: Labels) -> None:
        _classify(features, codes, labels)

    def assess(self, features: Floats) -> Assessment | None:
        scores = self.scores.apply(features)
        odds = np.exp(scores - scores.max(axis=1, keepdims=True))
        return Assessment(odds / odds.sum(axis=1, keepdims=True)) if self.log_odds else None


def _scores_of(estimator: Any) -> Linear:
    """For two classes scikit-learn keeps only the second one's lead."""
    before = int(len(estimator.coef_) == 1)
    matrix = np.pad(estimator.coef_, ((before, 0), (0, 0)))
    return Linear(matrix.astype(float), np.pad(estimator.intercept_, (before, 0)).astype(float))


def _pls(features: Floats, signs: Floats, most: int) -> list[Linear]:
    """The regressions with 1, 2, ... components, as far as the data's rank allows."""
    from sklearn.cross_decomposition import PLSRegression

    centre = features.mean(axis=0)
    count = max(1, min(most, int(np.linalg.matrix_rank(features - centre))))
    pls = PLSRegression(count, scale=False).fit(features, signs)
    matrices = [pls.y_loadings_[:, :n] @ pls.x_rotations_[:, :n].T for n in range(1, count + 1)]
    return [Linear(matrix, signs.mean(axis=0) - matrix @ centre) for matrix in matrices]


@kernel
def _classify(scores: Floats, codes: Floats, labels: Labels) -> None:
    width = labels.shape[1]
    for line in range(len(labels)):
        for pixel in range(0, width, LANES):
            winner = highest(scores[line], pixel, width, codes)
            store(labels[line], pixel, where_less(0, load(labels[line], pixel), winner, 0))
