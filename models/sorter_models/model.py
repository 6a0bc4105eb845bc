"""A trained model: every step from reflectance to a pixel's label."""

from dataclasses import dataclass
from typing import Any

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.classifiers import Classifier
from sorter_models.errors import ModelError, require
from sorter_models.foreground import Foreground
from sorter_models.grading import Grader
from sorter_models.labels import check_class_names
from sorter_models.object_classifier import ObjectClassifier
from sorter_models.preprocessing.grids import covered, resampling
from sorter_models.sensor.bands import band_mismatch, matching_order, places_among
from sorter_models.splitting.pieces import Pieces
from sorter_models.stages import MAX_FEATURES, Linear, Stage, output_size
from sorter_models.unknown import BeltTest, NoveltyTest, UnknownDetector
from sorter_models.values.parts import Values


@dataclass(frozen=True, eq=False, repr=False)
class Model:
    """Public are `classes`, `value_names`, `bands`, `wavelengths_nm`, `method` and `training`."""

    classes: tuple[str, ...]  # the names of labels 1 to K
    method: str  # such as "snv + pca(8) + svm(rbf)"
    wavelengths_nm: Floats | None
    used_bands: Integers  # 1 for each band that its ranges keep, else 0
    from_library: bool  # then other bands are resampled to its own
    stages: tuple[Stage, ...]  # preprocessing and reduction
    foreground: Foreground
    classifier: Classifier
    knows_background: bool  # the classifier's first class is the belt
    class_spectra: Floats  # (classes, 2, bands): mean and standard deviation in training
    variance_shares: Floats  # of the training pixels' principal components
    training: dict[str, Any]  # how it was trained and scored, as JSON values
    unknown: UnknownDetector | None = None
    object_classifier: ObjectClassifier | None = None
    grader: Grader | None = None
    pieces: Pieces | None = None  # with these it splits what touches
    values: Values | None = None
    splits_by_class: bool = False  # splitting also cuts out a class's patch of a piece's size
    belt_test: BeltTest | None = None  # it runs only together with `unknown`
    novelty_test: NoveltyTest | None = None

    def __post_init__(self) -> None:
        check_class_names(self.classes)
        bands, classes, objects = self.bands, len(self.classes), self.object_classifier
        grader, values = self.grader, self.values
        require(
            self.classifier.shape == (len(self.codes), output_size(self.stages, bands))
            and self.used_bands.shape == (bands,)
            and self.used_bands.any()
            and self.class_spectra.shape == (classes, 2, bands)
            and self.variance_shares.ndim == 1
            and (self.wavelengths_nm is None or self.wavelengths_nm.shape == (bands,))
            and (not self.unknown or self.unknown.basis.shape[1] == bands)
            and (not self.belt_test or self.belt_test.rows.shape[1] == bands)
            and (not self.novelty_test or self.novelty_test.front.size == bands)
            and (not grader or grader.shape == (classes, output_size(grader.stages, bands)))
            and (not self.pieces or self.foreground.kind != "none")
            and (
                not values
                or (values.front.size == bands if values.front else values.bands == self.kept.sum())
            )
            and (not objects or objects.channels.size == bands)
            and (not objects or 1 <= objects.labels.min() <= objects.labels.max() <= classes),
            "the model's parts do not fit each other",
        )
        require(bands <= MAX_FEATURES, f"the model has more than {MAX_FEATURES} bands")
        level = self.training.get("belt_level")
        require(isinstance(level, float | None), "the model's belt level is not a number")

    def __repr__(self) -> str:
        return f"<Model: {self.method}; {', '.join(self.classes)}; {self.bands} bands>"

    @property
    def bands(self) -> int:
        return len(self.used_bands)

    @property
    def kept(self) -> Array:
        return self.used_bands.astype(bool)

    @property
    def value_names(self) -> tuple[str, ...]:
        return self.values.names if self.values else ()

    @property
    def to_values(self) -> Linear:
        """From reflectance to the bands that its values work on."""
        front = self.values and self.values.front
        return front or Linear.of(np.eye(self.bands)[self.kept])

    @property
    def codes(self) -> Floats:
        """The label for each of the classifier's classes."""
        return np.arange(0 if self.knows_background else 1, len(self.classes) + 1, dtype=np.float32)


def adapter_for(
    model: Model,
    bands: int,
    wavelengths_nm: Floats | None,
    *,
    of_library: bool = False,
    needed: Array | None = None,
) -> Linear | None:
    """What resamples other bands to the model's; None where they are the same.

    Unless they are its own, in another order or only some, one side must be a library: between
    cameras, it is a mistake.
    They must cover the `needed` ones, by default those that it keeps.
    """
    ours = model.wavelengths_nm
    mismatch = band_mismatch(model.bands, ours, bands, wavelengths_nm)
    if not mismatch:
        return None
    if (order := matching_order(ours, wavelengths_nm)) is not None:
        return Linear.of(np.eye(bands)[order])
    needed = model.kept if needed is None else needed
    if (places := places_among(ours, wavelengths_nm)) is not None:
        picking = np.eye(model.bands)[:, places]
        if not (lacking := np.flatnonzero(needed & ~picking.any(axis=1))).size:
            return Linear.of(picking)
        if ours is not None and needed.sum() <= bands:
            mismatch = f"it uses {ours[lacking[0]]:g} nm, which is not among them"
    remedy = "train a model on this camera's recordings, or move it with `sorter adapt`"
    if (model.from_library or of_library) and ours is not None and wavelengths_nm is not None:
        if covered(wavelengths_nm, ours)[needed].all():
            return Linear.of(resampling(wavelengths_nm, ours))
        remedy = "they do not cover its bands; train with --camera RECORDING, or a range of bands"
    raise ModelError(f"the model is for other wavelengths than these ({mismatch}); {remedy}")
