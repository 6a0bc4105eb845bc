"""Spectral angle mapper: the class of the reference spectrum at the smallest angle."""

from dataclasses import dataclass
from typing import Self

import numpy as np

from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.classifiers.base import Classifier, Lesson, store_winners
from sorter_models.classifiers.similarity import References, Shape, compare
from sorter_models.errors import require
from sorter_models.kernels.compiled import kernel
from sorter_models.kernels.vectors import LANES, all_zero, load


@dataclass(frozen=True, eq=False)
class SpectralAngleMapper(Classifier):
    references: References
    targets: Integers  # each reference's class

    def __post_init__(self) -> None:
        require(
            self.targets.shape == (len(self.references.vectors),)
            and self.targets.dtype.kind == "i"
            and self.targets.min() == 0,
            "the angle mapper's arrays do not fit each other",
        )

    @classmethod
    def fit(cls, lesson: Lesson) -> Self:
        return cls(References.for_angles(lesson.features), lesson.targets.astype(np.int64))

    @property
    def shape(self) -> tuple[int, int]:
        return int(self.targets.max()) + 1, len(self.references.centre)

    def scratch_vectors(self) -> int:
        return self.references.scratch_vectors

    def classify(self, features: Floats, codes: Floats, scratch: Floats, labels: Labels) -> None:
        _classify(features, self.references.for_ranking, codes[self.targets], scratch, labels)


@kernel
def _classify(
    features: Floats, references: Shape, codes: Floats, scratch: Floats, labels: Labels
) -> None:
    for line in range(len(labels)):
        for pixel in range(0, labels.shape[1], LANES):
            if not all_zero(load(labels[line], pixel)):
                compare(features[line], pixel, references, scratch)
                store_winners(scratch, codes, labels[line], pixel)
