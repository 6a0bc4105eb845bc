"""Accuracy figures from a confusion matrix."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Self

import numpy as np

from sorter_models.arrays import Integers


def _ratio(part: float, whole: float) -> float | None:
    return float(part / whole) if whole else None


@dataclass(frozen=True, eq=False)
class Scores:
    """Rows of `confusion` are the truth. A figure that would divide by zero is None."""

    classes: tuple[str, ...]
    confusion: Integers

    @classmethod
    def count(cls, classes: Sequence[str], truth: Integers, predicted: Integers) -> Self:
        """Tally pairs of indices into `classes`."""
        size = len(classes)
        cells = np.bincount(truth.astype(np.int64) * size + predicted, minlength=size * size)
        return cls(tuple(classes), cells.reshape(size, size))

    def without_unused(self, keep: Sequence[str]) -> "Scores":
        """Drop the classes, other than `keep`, that are neither true nor predicted anywhere."""
        used = (self.confusion + self.confusion.T).any(axis=0) | np.isin(self.classes, keep)
        names = tuple(name for name, kept in zip(self.classes, used, strict=True) if kept)
        return Scores(names, self.confusion[used][:, used])

    @property
    def total(self) -> int:
        return int(self.confusion.sum())

    @property
    def correct(self) -> int:
        return int(self.confusion.trace())

    @property
    def accuracy(self) -> float | None:
        return _ratio(self.correct, self.total)

    @property
    def kappa(self) -> float | None:
        chance = float(self.confusion.sum(axis=0).astype(float) @ self.confusion.sum(axis=1))
        return _ratio(self.total * self.correct - chance, self.total**2 - chance)

    @property
    def per_class(self) -> dict[str, dict[str, float | None]]:
        figures = {}
        for index, name in enumerate(self.classes):
            right = self.confusion[index, index]
            true, predicted = self.confusion[index].sum(), self.confusion[:, index].sum()
            figures[name] = {
                "producers_accuracy": _ratio(right, true),
                "users_accuracy": _ratio(right, predicted),
                "omission_error": _ratio(true - right, true),
                "commission_error": _ratio(predicted - right, predicted),
                "precision": _ratio(right, predicted),
                "recall": _ratio(right, true),
                "f_score": _ratio(2 * right, true + predicted),
            }
        return figures

    def to_dict(self) -> dict[str, Any]:
        return {
            "classes": list(self.classes),
            "confusion": self.confusion.tolist(),
            "total": self.total,
            "accuracy": self.accuracy,
            "kappa": self.kappa,
            "per_class": self.per_class,
        }
