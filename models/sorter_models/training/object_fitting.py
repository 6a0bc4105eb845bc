"""Training object classifiers, and judging them against the vote."""

from dataclasses import dataclass

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.classifiers import CLASSIFIERS, Lesson
from sorter_models.object_classifier import Moments, ObjectClassifier
from sorter_models.preprocessing.reduction import REDUCTIONS
from sorter_models.preprocessing.scalings import standardising
from sorter_models.samples import Samples
from sorter_models.stages import Linear
from sorter_models.training.fitting import without_warnings

MIN_CLASS_OBJECTS = 5

_CHANNELS = 12


@dataclass(frozen=True, eq=False)
class TrainingObjects:
    channels: Linear
    moments: Moments
    labels: Integers  # as the model numbers the classes
    groups: Integers  # as in the samples

    def take(self, rows: Array) -> "TrainingObjects":
        moments = Moments(self.moments.mean[rows], self.moments.energy[rows])
        return TrainingObjects(self.channels, moments, self.labels[rows], self.groups[rows])

    def as_samples(self, features: Floats) -> Samples:
        labels, targets = np.unique(self.labels, return_inverse=True)
        return Samples(tuple(map(str, labels)), features, targets, self.groups)


def object_channels(samples: Samples, kept: Array) -> Linear:
    """The goods' first principal components."""
    spectra = samples.goods().spectra[:, kept].astype(float)
    pca = REDUCTIONS["pca"](spectra, min(_CHANNELS, *spectra.shape))
    return Linear.of(np.eye(len(kept))[kept]).then(pca)


def fit_object_classifier(
    objects: TrainingObjects, name: str, kind: str, seed: int
) -> ObjectClassifier:
    features, method = objects.moments.features(kind), CLASSIFIERS[name]
    scaling = standardising(features)
    drawn = objects.as_samples(scaling.apply(features)).at_most(
        method.per_class, method.in_all, seed
    )
    with without_warnings():
        lesson = Lesson(drawn.spectra, drawn.targets, drawn.folds(), kernel="linear", seed=seed)
        classifier = method.fit(lesson)
    labels = np.unique(objects.labels).astype(np.int64)
    return ObjectClassifier(objects.channels, kind, scaling, classifier, labels)


def cross_validate_objects(objects: TrainingObjects, name: str, kind: str, seed: int) -> Array:
    """Whether each object is labelled right when its fold is held out."""
    folds, right = (
        objects.as_samples(objects.moments.mean).folds(),
        np.zeros(len(objects.labels), bool),
    )
    for fold in set(folds.tolist()) - {-1}:
        held = objects.take(folds == fold)
        trial = fit_object_classifier(objects.take(folds != fold), name, kind, seed)
        right[folds == fold] = trial.decide(held.moments)[0] == held.labels
    return right
