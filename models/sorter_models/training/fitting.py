"""From labelled spectra to a model that labels pixels."""

import warnings
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import replace

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.classifiers import CLASSIFIERS, Lesson
from sorter_models.classifiers.targets import MIXTURES
from sorter_models.errors import ModelError, require
from sorter_models.foreground import Foreground, fit_thresholds
from sorter_models.grading import GRADERS, Grader
from sorter_models.labelling.chain import Chain
from sorter_models.labelling.pixel_labeller import label_spectra
from sorter_models.labels import check_class_names
from sorter_models.model import Model
from sorter_models.preprocessing import fit_steps, kept_bands
from sorter_models.preprocessing.reduction import REDUCTIONS, variance_shares
from sorter_models.samples import Samples
from sorter_models.sensor.calibration import Calibration
from sorter_models.stages import Linear, apply_all, fold
from sorter_models.training import changes
from sorter_models.training.choices import AUTO, OFF, Choices
from sorter_models.unknown import fit_detector

_SIDE_SAMPLES = 5000  # of a class, for the unknown detector and the grader


@contextmanager
def without_warnings() -> Iterator[None]:
    """scikit-learn warns of searches that end at a bound. The scores tell whether that mattered."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def fit_model(samples: Samples, choices: Choices, *, quick: bool = False) -> Model:
    """Preprocessing, reduction, foreground and classifier. `complete` adds the rest."""
    choices, goods = choices.with_defaults(), samples.goods()
    check_class_names(goods.names)
    require(
        samples.has_belt or choices.foreground == "none",
        f"the foreground {choices.foreground!r} needs pixels of the empty belt; label a class "
        "named 'background', or give a recording of the belt with --background",
    )
    grid = samples.wavelengths_nm
    kept = kept_bands(choices.preprocess, samples.spectra.shape[1], grid)
    spectra = [goods.of(target) for target in range(len(goods.names))]
    foreground = Foreground(choices.foreground)
    if choices.foreground == "mean":
        means = [pixels[:, kept].mean(axis=1) for pixels in spectra]
        foreground = fit_thresholds(samples.of(0)[:, kept].mean(axis=1), means)
    taught = goods if choices.foreground == "mean" else samples
    require(
        len(taught.names) > 1 or choices.classifier == "gml",
        f"{choices.classifier} needs at least two classes; add one, or use gml",
    )

    taught = changes.varied(taught, choices.seed) if choices.varied else taught
    stages, features = fit_steps(choices.preprocess, taught.spectra.astype(float), grid)
    shares, method = variance_shares(features), CLASSIFIERS[choices.classifier]
    own_count = choices.classifier == "pls-da" and choices.reduce == "none"
    reduction = REDUCTIONS[choices.reduce or "none"](
        features, None if own_count else choices.components
    )
    stages = fold([*stages, reduction])
    drawn = taught.at_most(method.per_class, method.in_all, choices.seed)

    def mixtures() -> tuple[Floats, Floats]:
        mixed, abundances = drawn.mixtures(MIXTURES, choices.seed)
        return apply_all(stages, mixed), abundances

    lesson = Lesson(
        features=apply_all(stages, drawn.spectra.astype(float)),
        targets=drawn.targets,
        folds=drawn.folds(),
        kernel=choices.kernel or "rbf",
        components=int(choices.components or 0) if own_count else None,
        seed=choices.seed,
        quick=quick,
        mixtures=mixtures,
    )
    with without_warnings():
        classifier = method.fit(lesson)
    return Model(
        classes=goods.names,
        method=_describe(choices, int(kept.sum()), len(reduction.matrix)),
        wavelengths_nm=grid,
        used_bands=kept.astype(np.int64),
        from_library=samples.from_library,
        stages=stages,
        foreground=foreground,
        classifier=classifier,
        knows_background=taught.has_belt,
        class_spectra=np.array([[pixels.mean(0), pixels.std(0)] for pixels in spectra]),
        variance_shares=shares,
        training={
            "components": len(reduction.matrix) if choices.reduce == "pca" else None,
            "belt_level": float(np.median(samples.of(0).mean(axis=1)))
            if samples.has_belt
            else None,
        },
    )


def complete(model: Model, samples: Samples, choices: Choices) -> Model:
    """Add the grader and the detector of unknown material, and score it on its own samples."""
    few, training = samples.at_most(_SIDE_SAMPLES, 10**6, choices.seed), dict(model.training)
    if choices.grade != OFF:
        require(len(model.classes) > 1, "a grade needs at least two classes of goods")
        model, training["grading"] = _with_grader(model, few, choices)
    if choices.unknown:
        with without_warnings():
            detector = fit_detector(few, model.kept, choices.unknown, _principal(model, choices))
        model = replace(model, unknown=detector)
    training["kept_in_other_light"] = _kept_in_other_light(model, few)
    right = label_spectra(model, samples.spectra) == samples.targets + (not samples.has_belt)
    recalls = np.bincount(samples.targets, right) / samples.counts
    for key, values in (("pixels", samples.counts), ("recall", recalls)):
        training[key] = dict(zip(samples.names, values.tolist(), strict=True))
    return replace(model, training=training)


def _kept_in_other_light(model: Model, samples: Samples) -> float:
    """The share of the goods that keep their label in less light or in more: the lower."""
    goods = samples.goods().spectra
    usual, *others = (label_spectra(model, goods * (1 + changes.LIGHT * n)) for n in (0, -1, 1))
    return round(min(float(np.mean(other == usual)) for other in others), 4)


def _principal(model: Model, choices: Choices) -> Floats | None:
    """The model's principal components, where they are those of plain reflectance."""
    choices = choices.with_defaults()
    if choices.reduce != "pca" or choices.names_a_transform:
        return None
    (stage,) = model.stages
    return stage.matrix if isinstance(stage, Linear) else None


def unmix_spectra(grader: Grader, spectra: Floats) -> Floats:
    """Abundances (samples, classes) of spectra that each lie among their like."""
    pixels = 3 * len(spectra)
    chain = Chain(Calibration.from_scale(spectra.shape[1], pixels), grader.stages, 1)
    chain.run(np.ascontiguousarray(np.repeat(spectra, 3, axis=0).T[None], np.float32))
    out = np.zeros((1, grader.shape[0], pixels), np.float32)
    memory = np.zeros((2, grader.shape[0], chain.features.shape[2] + 2), np.float32)
    grader.unmix(chain.features, np.ones((1, pixels), np.uint8), memory, out)
    return out.reshape(-1, pixels).T[1::3]


def _with_grader(
    model: Model, samples: Samples, choices: Choices
) -> tuple[Model, dict[str, object]]:
    """Each way is judged by its root mean square error on fresh mixtures of the samples."""
    mixtures, truth = samples.goods().mixtures(MIXTURES, choices.seed + 1)
    graders, errors = {}, {}
    for name, kind in GRADERS.items():
        try:
            graders[name] = kind.fit(samples, model.kept, choices.preprocess, choices.seed)
        except ModelError:
            if name == choices.grade:
                raise
        else:
            errors[name] = float(
                np.sqrt(np.square(unmix_spectra(graders[name], mixtures) - truth).mean())
            )
    chosen = min(errors, key=errors.__getitem__) if choices.grade == AUTO else choices.grade
    return replace(model, grader=graders[chosen]), {"method": chosen, "mixture_errors": errors}


def _describe(choices: Choices, bands: int, features: int) -> str:
    named = (f"{bands} bands" if "+" in step else step for step in choices.preprocess)
    steps = [*named, *[f"{choices.reduce}({features})"] * (choices.reduce != "none")]
    classifier = choices.classifier + (f"({choices.kernel})" if choices.kernel else "")
    return " + ".join(
        [
            *["varied"] * choices.varied,
            *steps,
            "target detection" if classifier == "wavelet" else classifier,
        ]
    )
