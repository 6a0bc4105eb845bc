"""`auto`: comparing methods by cross-validation, as taught and under everyday changes."""

import math
from collections.abc import Callable, Iterator
from dataclasses import dataclass, replace

import numpy as np

from sorter_models.arrays import Array, Integers
from sorter_models.errors import ModelError
from sorter_models.labelling.pixel_labeller import label_spectra
from sorter_models.samples import Samples
from sorter_models.training.changes import under_each_change
from sorter_models.training.choices import AUTO, VOTE, Choices
from sorter_models.training.cost import reckoned_rate
from sorter_models.training.fitting import fit_model
from sorter_models.training.object_fitting import TrainingObjects, cross_validate_objects

TIE, _CLEARLY_WORSE = 0.002, 0.02  # of balanced accuracy
_NOTABLE_RATIO, _NOTABLE_GAP = 1.1, 0.001  # of errors: a loss that the user is told of

_VARIED = ("varied",)  # in place of steps: its samples are taught under everyday changes
# The cheapest first. GML is not taught so, as its classes would then take in the shadows too.
_PIXEL_CANDIDATES: tuple[tuple[tuple[str, ...], str, int | None], ...] = (
    ((), "lda", None),
    (_VARIED, "lda", None),
    ((), "gml", None),
    ((), "gml", 16),
    (("snv",), "lda", None),
    (("snv",), "gml", None),
    ((), "svm", None),
    (_VARIED, "svm", None),
    (("snv",), "svm", None),
    ((), "sam", None),
    (("derivative",), "sam", None),
    ((), "gp-oad", None),
    (("derivative",), "gp-oad", None),
)
_BY_ANGLE = ("sam", "gp-oad")
_OBJECT_CANDIDATES = (
    ("lda", "mean"),
    ("lda", "all"),
    ("svm", "all"),
    ("perceptron", "all"),
    ("gpc", "all"),
    ("gradient-boosting", "all"),
)
_TRIAL_PER_CLASS, _TRIAL_IN_ALL = 1500, 5000

Progress = Callable[[str, int, int], None]


@dataclass(eq=False)
class Trial:
    choices: Choices
    method: str
    accuracy: float  # balanced, on held-out groups
    lasting: float  # the same under the changes: halfway between their mean and their worst
    lines_per_second: float  # as reckoned
    samples: Samples
    held_out_labels: Integers

    @property
    def error(self) -> float:
        """A geometric mean of both errors, in which the one under changes counts twice.

        `TIE` is added to each, as a ratio of errors near zero is chance.
        """
        return math.cbrt((1 - self.accuracy + TIE) * (1 - self.lasting + TIE) ** 2)


def try_pixel_methods(
    samples: Samples, choices: Choices, pixels: int, progress: Progress
) -> list[Trial]:
    """The trials, simplest first; none where no class of goods has two groups."""
    few = samples.take(samples.groups >= 0).at_most(_TRIAL_PER_CLASS, _TRIAL_IN_ALL, choices.seed)
    folds, candidates = few.folds(), list(dict.fromkeys(_candidates(choices, few)))
    scored, trials = folds >= 0, {}
    versions = np.stack([few.spectra, *under_each_change(few, choices.seed)])
    for number, candidate in enumerate(
        candidates if scored[few.targets >= few.has_belt].any() else ()
    ):
        progress("Comparing methods", number, len(candidates))
        labels = np.zeros(versions.shape[:2], np.int64)
        try:
            for fold in set(folds[scored].tolist()):
                model = fit_model(few.take(folds != fold), candidate, quick=True)
                held = versions[:, folds == fold].reshape(-1, versions.shape[2])
                labels[:, folds == fold] = label_spectra(model, held).reshape(len(versions), -1)
        except ModelError:
            continue  # it needs more bands, classes or samples than there are
        right = labels == few.targets + (not few.has_belt)
        accuracy, *changed = (balanced_accuracy(r[scored], few.targets[scored]) for r in right)
        figures = (
            accuracy,
            float(np.mean(changed) + min(changed)) / 2,
            reckoned_rate(model, pixels),
        )
        trials[model.method] = Trial(candidate, model.method, *figures, few, labels[0])
    return list(trials.values())


def best_first(trials: list[Trial], wanted_rate: float) -> Iterator[Trial]:
    """Those that hold the rate by their errors, the simpler on a tie; then the others by speed.

    One that is clearly worse as taught does not count, however well it lasts.
    """
    fast = [trial for trial in trials if trial.lines_per_second >= wanted_rate]
    slow = [trial for trial in trials if trial not in fast]
    while fast:
        samples, most = fast[0].samples, max(trial.accuracy for trial in fast)
        count = len((samples.goods() if samples.from_library else samples).targets)
        good = [t for t in fast if t.accuracy >= most - max(_CLEARLY_WORSE, _tie(most, count))]
        best = min(good, key=lambda trial: trial.error)
        fast.remove(chosen := next(trial for trial in good if _is_tied(trial, best, count)))
        yield chosen
    yield from sorted(slow, key=lambda trial: -trial.lines_per_second)


def _is_tied(trial: Trial, best: Trial, count: int) -> bool:
    """The figure under changes includes the worst of them, so it scatters more."""
    behind, under_changes = best.accuracy - trial.accuracy, best.lasting - trial.lasting
    return behind <= _tie(best.accuracy, count) and under_changes <= 2 * _tie(best.lasting, count)


def makes_more_errors(accuracy: float, other: float) -> bool:
    """Whether the first of two accuracies is notably the worse."""
    return other - accuracy > _NOTABLE_GAP and 1 - accuracy > _NOTABLE_RATIO * (1 - other)


def try_object_methods(
    objects: TrainingObjects, trial: Trial | None, choices: Choices, share: float
) -> dict[tuple[str, str], float]:
    """Balanced accuracy by object, for each classifier and kind of features; simplest first."""
    results = {}
    if trial and (accuracy := _accuracy_of_the_vote(objects, trial, share)) is not None:
        results[VOTE, ""] = accuracy
    for name, kind in _OBJECT_CANDIDATES:
        if max(results.values(), default=0) >= 1 - TIE:
            break
        kind = choices.object_features or kind
        right = cross_validate_objects(objects, name, kind, choices.seed)
        results[name, kind] = balanced_accuracy(right, objects.labels)
    return results


def simplest_of_the_best(results: dict[tuple[str, str], float], objects: int) -> tuple[str, str]:
    best = max(results.values())
    return next(key for key, accuracy in results.items() if accuracy >= best - _tie(best, objects))


def object_method(name: str, kind: str) -> str:
    return f"{name}({kind})" if kind else name


def _tie(accuracy: float, count: int) -> float:
    """A lead within one standard error is a tie. That is wide for objects and library spectra."""
    return max(TIE, math.sqrt(accuracy * (1 - accuracy) / count))


def balanced_accuracy(right: Array, targets: Integers) -> float:
    return float(np.mean([right[targets == target].mean() for target in np.unique(targets)]))


def _candidates(choices: Choices, samples: Samples) -> Iterator[Choices]:
    """What the user has named stays as it is."""
    if choices.classifier != AUTO:
        yield choices
        return

    # A library meets another instrument and other light, which its own folds cannot show. So
    # there a tie goes to the methods that ignore brightness, and first to those that ignore offset.
    def sensitivity(candidate: tuple[tuple[str, ...], str, int | None]) -> tuple[bool, bool]:
        return candidate[1] not in _BY_ANGLE, not candidate[0]

    ordered = [e for e in _PIXEL_CANDIDATES if e[0] != _VARIED or not samples.from_library]
    if samples.from_library and choices.foreground == "class":
        # Dull goods differ from a belt by brightness, and a derivative drowns them in camera noise.
        ordered = [entry for entry in ordered if not entry[0] and entry[1] not in _BY_ANGLE]
    elif samples.from_library:
        ordered.sort(key=sensitivity)
    for steps, classifier, components in ordered:
        if choices.kernel and classifier != "svm":
            continue
        steps, varied = ((), True) if steps == _VARIED else (steps, False)
        yield replace(
            choices,
            preprocess=choices.preprocess + (() if choices.names_a_transform else steps),
            classifier=classifier,
            components=choices.components or (None if choices.reduce else components),
            varied=varied or choices.varied,
        )


def _accuracy_of_the_vote(objects: TrainingObjects, trial: Trial, share: float) -> float | None:
    """From each object's sampled pixels. One that has none is not scored."""
    right, labels = [], []
    for group, label in zip(objects.groups, objects.labels, strict=True):
        votes = trial.held_out_labels[(trial.samples.groups == group) & (trial.held_out_labels > 0)]
        if len(votes):
            right.append(np.mean(votes == label) > share)
            labels.append(label)
    return balanced_accuracy(np.array(right), np.array(labels)) if right else None
