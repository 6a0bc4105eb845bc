"""Telling goods from the belt."""

import math
from dataclasses import dataclass

import numpy as np

from sorter_models.arrays import Floats, Labels
from sorter_models.errors import require
from sorter_models.kernels.compiled import kernel
from sorter_models.kernels.vectors import LANES, load, store, where_less

FOREGROUNDS = ("mean", "class", "none")


@dataclass(frozen=True)
class Foreground:
    """With `kind` "mean", goods have a mean reflectance under `below` or over `above`."""

    kind: str
    below: float | None = None
    above: float | None = None

    def __post_init__(self) -> None:
        require(self.kind in FOREGROUNDS, f"there is no foreground called {self.kind!r}")

    def mark(self, features: Floats, row: int, labels: Labels) -> None:
        """Set `labels` to 1 where pixels need classifying. Feature `row` is the mean."""
        if self.kind == "mean":
            below = -math.inf if self.below is None else self.below
            _mark_goods(
                features, row, below, math.inf if self.above is None else self.above, labels
            )
        else:
            labels.fill(1)


@kernel
def _mark_goods(features: Floats, row: int, below: float, above: float, labels: Labels) -> None:
    for line in range(len(labels)):
        means, marks = features[line, row], labels[line]
        for pixel in range(0, len(marks), LANES):
            mean = load(means, pixel)
            store(marks, pixel, where_less(mean, below, 1, where_less(above, mean, 1, 0)))


def fit_thresholds(belt: Floats, goods: list[Floats]) -> Foreground:
    """Learn thresholds from the mean reflectances of belt pixels and of each class's pixels.

    A belt can be darker than some goods and brighter than others, so each side gets its own.
    """
    level = np.median(belt)
    brighter = [means for means in goods if np.median(means) > level]
    darker = [-means for means in goods if np.median(means) <= level]
    return Foreground(
        "mean",
        below=-_best_cut(-belt, darker) if darker else None,
        above=_best_cut(belt, brighter) if brighter else None,
    )


def _best_cut(belt: Floats, brighter: list[Floats]) -> float:
    """The level that loses the least share of the belt plus that of the worst-hit class."""
    cuts = np.linspace(np.median(belt), min(np.median(means) for means in brighter), 1024)

    def share_under(means: Floats) -> Floats:
        return np.searchsorted(np.sort(means), cuts, side="right") / len(means)

    loss = 1 - share_under(belt) + np.max([share_under(means) for means in brighter], axis=0)
    return float(np.median(cuts[loss == loss.min()]))
