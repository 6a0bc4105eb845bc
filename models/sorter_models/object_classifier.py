"""Classifying a whole object by the mean, deviation and energy of its pixels."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from sorter_models.arrays import Floats, Integers, aligned_zeros
from sorter_models.classifiers import Classifier
from sorter_models.errors import require
from sorter_models.kernels.vectors import LANES, padded
from sorter_models.stages import Linear

OBJECT_FEATURES = ("mean", "all")


class Moments(NamedTuple):
    """Of each object's pixels: (objects, channels)."""

    mean: Floats
    energy: Floats  # the mean square

    def features(self, kind: str) -> Floats:
        if kind == "mean":
            return self.mean
        deviation = np.sqrt((self.energy - self.mean**2).clip(min=0))
        return np.hstack([self.mean, deviation, self.energy])


@dataclass(frozen=True, eq=False)
class ObjectClassifier:
    channels: Linear  # from reflectance to what is added up over an object
    kind: str  # of OBJECT_FEATURES
    scaling: Linear
    classifier: Classifier
    labels: Integers  # the model's label for each of the classifier's classes

    def __post_init__(self) -> None:
        features = len(self.channels.matrix) * (1 if self.kind == "mean" else 3)
        require(
            self.kind in OBJECT_FEATURES
            and self.scaling.size == features
            and self.labels.ndim == 1
            and self.labels.dtype.kind == "i"
            and self.classifier.shape == (len(self.labels), len(self.scaling.matrix)),
            "the object classifier's arrays do not fit each other",
        )

    def decide(self, moments: Moments) -> tuple[Integers, Floats | None, Floats | None]:
        """Each object's label and, where the method has them, its probability and variance."""
        features = self.scaling.apply(moments.features(self.kind))
        winners = predict(self.classifier, features)
        rating, rows = self.classifier.assess(features), np.arange(len(features))
        chances, variances = (
            None if values is None else values[rows, winners] for values in rating or (None, None)
        )
        return self.labels[winners], chances, variances


def predict(classifier: Classifier, features: Floats) -> Integers:
    """Class indices for (samples, features), through the compiled kernel."""
    if front := classifier.front():
        features = front.apply(features)
    line = aligned_zeros(1, features.shape[1], padded(len(features)))
    line[0, :, : len(features)] = features.T
    labels = np.ones((1, line.shape[2]), np.uint8)
    codes = np.arange(classifier.shape[0], dtype=np.float32)
    classifier.classify(line, codes, aligned_zeros(classifier.scratch_vectors(), LANES), labels)
    return labels[0, : len(features)].astype(np.int64)
