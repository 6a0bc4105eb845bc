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
from sorter_models.training.choices import AUTO, OFF, Recipe
from sorter_models.unknown import fit_detector

_SIDE_SAMPLES = 5000  # of a class, for the unknown detector and the grader


@contextmanager
def without_warnings() -> Iterator[None]:
    """scikit-learn warns of searches that end at a bound. The scores tell whether that mattered."""
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", UserWarning)
        yield


def fit_model(samples: Samples, recipe: Recipe, *, quick: bool = False) -> Model:
    """Preprocessing, reduction, foreground and classifier. `complete` adds the rest."""
    recipe, goods = recipe.with_defaults(), samples.goods()
    check_class_names(goods.names)
    require(
        samples.has_belt or recipe.foreground == "none",
        f"the foreground {recipe.foreground!r} needs pixels of the empty belt; label a class "
        "named 'background', or give a recording of the belt with --background",
    )
    grid = samples.wavelengths_nm
    kept = kept_bands(recipe.preprocess, samples.spectra.shape[1], grid)
    spectra = [goods.of(target) for target in range(len(goods.names))]
    foreground = Foreground(recipe.foreground)
    if recipe.foreground == "mean":
        means = [pixels[:, kept].mean(axis=1) for pixels in spectra]
        foreground = fit_thresholds(samples.of(0)[:, kept].mean(axis=1), means)
    taught = goods if recipe.foreground == "mean" else samples
    require(
        len(taught.names) > 1 or recipe.classifier == "gml",
        f"{recipe.classifier} needs at least two classes; add one, or use gml",
    )

    stages, features = fit_steps(recipe.preprocess, taught.spectra.astype(float), grid)
    shares, method = variance_shares(features), CLASSIFIERS[recipe.classifier]
    own_count = recipe.classifier == "pls-da" and recipe.reduce == "none"
    reduction = REDUCTIONS[recipe.reduce or "none"](
        features, None if own_count else recipe.components
    )
    stages = fold([*stages, reduction])
    drawn = taught.at_most(method.per_class, method.in_all, recipe.seed)

    def mixtures() -> tuple[Floats, Floats]:
        mixed, abundances = drawn.mixtures(MIXTURES, recipe.seed)
        return apply_all(stages, mixed), abundances

    lesson = Lesson(
        features=apply_all(stages, drawn.spectra.astype(float)),
        targets=drawn.targets,
        folds=drawn.folds(),
        kernel=recipe.kernel or "rbf",
        components=int(recipe.components or 0) if own_count else None,
        seed=recipe.seed,
        quick=quick,
        mixtures=mixtures,
    )
    with without_warnings():
        classifier = method.fit(lesson)
    return Model(
        classes=goods.names,
        method=_describe(recipe, len(reduction.matrix)),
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
            "components": len(reduction.matrix) if recipe.reduce == "pca" else None,
            "belt_level": float(np.median(samples.of(0).mean(axis=1)))
            if samples.has_belt
            else None,
        },
    )


def complete(model: Model, samples: Samples, recipe: Recipe) -> Model:
    """Add the grader and the detector of unknown material, and score it on its own samples."""
    few, training = samples.at_most(_SIDE_SAMPLES, 10**6, recipe.seed), dict(model.training)
    if recipe.grade != OFF:
        require(len(model.classes) > 1, "a grade needs at least two classes of goods")
        model, training["grading"] = _with_grader(model, few, recipe)
    if recipe.unknown:
        with without_warnings():
            detector = fit_detector(few, model.kept, recipe.unknown, _principal(model, recipe))
        model = replace(model, unknown=detector)
    right = label_spectra(model, samples.spectra) == samples.targets + (not samples.has_belt)
    recalls = np.bincount(samples.targets, right) / samples.counts
    for key, values in (("pixels", samples.counts), ("recall", recalls)):
        training[key] = dict(zip(samples.names, values.tolist(), strict=True))
    return replace(model, training=training)


def _principal(model: Model, recipe: Recipe) -> Floats | None:
    """The model's principal components, where they are those of plain reflectance."""
    recipe = recipe.with_defaults()
    if recipe.reduce != "pca" or recipe.names_a_transform:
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


def _with_grader(model: Model, samples: Samples, recipe: Recipe) -> tuple[Model, dict[str, object]]:
    """Each way is judged by its root mean square error on fresh mixtures of the samples."""
    mixtures, truth = samples.goods().mixtures(MIXTURES, recipe.seed + 1)
    graders, errors = {}, {}
    for name, kind in GRADERS.items():
        try:
            graders[name] = kind.fit(samples, model.kept, recipe.preprocess, recipe.seed)
        except ModelError:
            if name == recipe.grade:
                raise
        else:
            errors[name] = float(
                np.sqrt(np.square(unmix_spectra(graders[name], mixtures) - truth).mean())
            )
    chosen = min(errors, key=errors.__getitem__) if recipe.grade == AUTO else recipe.grade
    return replace(model, grader=graders[chosen]), {"method": chosen, "mixture_errors": errors}


def _describe(recipe: Recipe, features: int) -> str:
    steps = [*recipe.preprocess, *[f"{recipe.reduce}({features})"] * (recipe.reduce != "none")]
    classifier = recipe.classifier + (f"({recipe.kernel})" if recipe.kernel else "")
    return " + ".join([*steps, "target detection" if classifier == "wavelet" else classifier])
