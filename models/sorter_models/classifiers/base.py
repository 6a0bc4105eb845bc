"""What every pixel classifier offers."""

from abc import ABC, abstractmethod
from collections.abc import Callable
from dataclasses import dataclass
from typing import Any, NamedTuple

import numpy as np

from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.kernels.compiled import kernel_part
from sorter_models.kernels.vectors import LANES, load, splat, store, where_less
from sorter_models.stages import Linear


@dataclass(frozen=True, eq=False)
class Lesson:
    """What a classifier is trained on. Each reads the settings that concern it."""

    features: Floats  # (samples, features)
    targets: Integers  # number the classes from 0
    folds: Integers  # for cross-validation; -1 is never held out
    kernel: str = "rbf"
    components: int | None = None
    seed: int = 0
    quick: bool = False  # a trial, which may cut searches short
    # Gives linear mixtures of the classes as features, and their abundances (mixtures, classes).
    mixtures: Callable[[], tuple[Floats, Floats]] | None = None

    @property
    def classes(self) -> int:
        return int(self.targets.max()) + 1

    @property
    def signs(self) -> Floats:
        """(samples, classes): +1 for the sample's class, -1 for the others."""
        return np.where(self.targets[:, None] == np.arange(self.classes), 1.0, -1.0)


class Assessment(NamedTuple):
    probabilities: Floats  # (samples, classes)
    variances: Floats | None = None  # (samples, classes), from a Gaussian process


class Classifier(ABC):
    """A frozen dataclass of arrays and JSON values, which the model file stores field by field.

    Construction checks that the fields fit each other, because kernels do not check indices.
    """

    @property
    @abstractmethod
    def shape(self) -> tuple[int, int]:
        """The numbers of classes and of features."""

    def front(self) -> Linear | None:
        """A linear first step, to be folded into those before. `classify` gets its output."""
        return None

    def scratch_vectors(self) -> int:
        """How many vectors of working memory `classify` needs."""
        return 0

    @abstractmethod
    def classify(self, features: Floats, codes: Floats, scratch: Floats, labels: Labels) -> None:
        """Replace each non-zero of `labels` (lines, padded pixels) by `codes[class]`.

        `features` is float32 (lines, features, padded pixels); surplus features are ignored.
        """

    def assess(self, features: Floats) -> Assessment | None:
        """Probabilities for a few (samples, features), where the method has them."""
        return None

    @property
    def rates_objects(self) -> bool:
        """Whether an object's confidence is `assess` at its mean, rather than its vote's share."""
        return False


@kernel_part
def highest(scores: Floats, start: int, step: int, codes: Floats) -> Any:
    """The code of the first highest of the vectors at `start`, `start + step` and so on."""
    most, winner = splat(-np.inf), splat(codes[0])
    for index in range(len(codes)):
        score = load(scores, start + index * step)
        winner = where_less(most, score, codes[index], winner)
        most = where_less(most, score, score, most)
    return winner


@kernel_part
def store_winners(scores: Floats, codes: Floats, labels: Labels, pixel: int) -> None:
    """From `scores` (classes, LANES), for the wanted pixels of one line's `labels`."""
    winner = highest(scores, 0, LANES, codes)
    store(labels, pixel, where_less(0, load(labels, pixel), winner, 0))
