"""Fitting the classifiers of pixels and of objects, which `auto` first has to choose."""

import logging
from dataclasses import replace

from sorter import defaults
from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.teaching import alternatives
from sorter.teaching.sampling import Sampler
from sorter_models.model import Model
from sorter_models.samples import Samples
from sorter_models.training import cost, selection
from sorter_models.training.choices import AUTO, VOTE, Choices
from sorter_models.training.fitting import complete, fit_model
from sorter_models.training.object_fitting import (
    MIN_CLASS_OBJECTS,
    fit_object_classifier,
    object_channels,
)

log = logging.getLogger("sorter")


def fit_pixels(
    samples: Samples,
    choices: Choices,
    named: Choices,
    pixels: int,
    wanted_rate: float,
    progress: Progress,
) -> tuple[Model, selection.Trial | None]:
    """`named` is what the user asked for, and `choices` that with what the input has settled."""

    def fitted(choices: Choices) -> Model:
        progress("Fitting the model", 0, 0)
        model = complete(fit_model(samples, choices), samples, choices)
        rate = round(cost.timed_rate(model, samples, pixels))
        return replace(model, training=model.training | {"lines_per_second": rate})

    trials, chosen = [], None
    if choices.classifier == AUTO or choices.object_classifier == AUTO:
        trials = selection.try_pixel_methods(samples, choices, pixels, progress)
    for chosen in selection.best_first(trials, wanted_rate):
        model = fitted(chosen.choices)  # on all samples it may be slower than in its trial
        reckoned = cost.reckoned_rate(model, pixels)
        if reckoned >= wanted_rate or chosen.lines_per_second < wanted_rate:
            break
        chosen.lines_per_second = reckoned
    if chosen:
        board = [
            {
                "method": trial.method,
                "accuracy": round(trial.accuracy, 4),
                "under_changes": round(trial.lasting, 4),
                "lines_per_second": round(trial.lines_per_second),
                "chosen": trial is chosen,
            }
            for trial in sorted(trials, key=lambda trial: trial.error)
        ]
        model = replace(model, training=model.training | {"leaderboard": board})
        other = alternatives.for_pixels(chosen, trials, named, wanted_rate)
        model = alternatives.with_alternative(model, "pixels", other)
    elif choices.classifier == AUTO:
        by_angle = samples.from_library and len(samples.names) > 1 and choices.foreground != "class"
        fallback = "svm" if choices.kernel else "sam" if by_angle else "gml"
        model = fitted(replace(choices, classifier=fallback))  # which raises for a bad option
        log.warning(
            "there are too few samples to compare methods, so this is %s; label more of each "
            "class, in several places",
            fallback,
        )
    else:
        model = fitted(choices)
    if (rate := model.training["lines_per_second"]) < wanted_rate:
        log.warning(
            "one core here holds %d lines/s with this model, not %g; choose a faster classifier, "
            "such as lda, or run the camera slower",
            *(rate, wanted_rate),
        )
    return model, chosen


def fit_objects(
    model: Model,
    sampler: Sampler,
    samples: Samples,
    choices: Choices,
    trial: selection.Trial | None,
) -> Model:
    name, kind, share = (
        choices.object_classifier,
        choices.object_features or "all",
        defaults.WINNING_SHARE,
    )
    if name in (None, VOTE):
        return model
    counts = sampler.count_objects(share)
    enough = len(counts) > 1 and min(counts.values()) >= MIN_CLASS_OBJECTS
    if name == AUTO and (not enough or model.foreground.kind == "none" or samples.from_library):
        return model
    if not enough or model.foreground.kind == "none":
        raise SorterError(
            f"an object classifier needs a foreground, and {MIN_CLASS_OBJECTS} whole objects of "
            f"each of two classes or more; the input has {dict(counts) or 'no objects'}"
        )
    objects = sampler.objects(model.classes, object_channels(samples, model.kept), share)
    if name == AUTO:
        results = selection.try_object_methods(objects, trial, choices, share)
        name, kind = chosen = selection.simplest_of_the_best(results, len(objects.labels))
        board = [
            {
                "method": selection.object_method(*key),
                "accuracy": round(accuracy, 4),
                "chosen": key == chosen,
            }
            for key, accuracy in sorted(results.items(), key=lambda result: -result[1])
        ]
        model = replace(model, training=model.training | {"object_leaderboard": board})
        other = alternatives.for_objects(chosen, results)
        model = alternatives.with_alternative(model, "objects", other)
    if name == VOTE:
        return model
    assert name
    return replace(
        model,
        method=f"{model.method}; objects by {selection.object_method(name, kind)}",
        object_classifier=fit_object_classifier(objects, name, kind, choices.seed),
    )
