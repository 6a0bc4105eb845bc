from dataclasses import replace

import numpy as np
import pytest

from sorter_models.object_classifier import Moments
from sorter_models.samples import GROUPS_AN_INPUT
from sorter_models.stages import Linear
from sorter_models.training.choices import Choices
from sorter_models.training.object_fitting import TrainingObjects
from sorter_models.training.selection import (
    Trial,
    best_first,
    makes_more_errors,
    simplest_of_the_best,
    try_object_methods,
    try_pixel_methods,
)
from tests.models.lessons import minerals, samples_of


def test_folds_keep_groups_whole_and_every_class_in_training():
    samples = samples_of(minerals())
    samples = replace(samples, groups=np.where(samples.targets == 2, 99, samples.groups))
    folds = samples.folds()
    assert all(len(set(folds[samples.groups == group])) == 1 for group in set(samples.groups))
    assert [set(folds[samples.targets == target]) for target in (0, 2)] == [{0, 1, 2, 3, 4}, {-1}]


def test_near_copies_do_not_flatter_the_score():
    """Classes that differ in nothing, made of objects that each have a look of their own."""
    random = np.random.default_rng(0)
    looks = random.normal(0.5, 0.05, (2, 10, 12))
    spectra = np.tile(looks, (1, 20, 1)) + random.normal(0, 0.001, (2, 200, 12))
    samples = samples_of(dict(zip("ab", spectra, strict=True)))
    [trial] = try_pixel_methods(samples, Choices(classifier="sam"), 64, lambda *_: None)
    assert trial.accuracy < 0.8


def test_the_best_that_holds_the_rate_and_the_simpler_on_a_tie():
    figures = {"simple": (0.90, 900), "good": (0.950, 800), "tied": (0.951, 700), "slow": (1, 100)}
    samples = samples_of(minerals())
    trials = [
        Trial(Choices(), name, pair[0], *pair, samples, None) for name, pair in figures.items()
    ]
    assert [trial.method for trial in best_first(trials, 670)] == ["good", "tied", "simple", "slow"]
    assert next(best_first(trials, 50)).method == "slow"
    assert next(best_first(trials, 5000)).method == "simple"


def test_what_lasts_goes_first_unless_it_is_clearly_worse_as_taught():
    figures = {"brittle": (1, 0.7), "steady": (0.99, 0.98), "blind": (0.9, 0.9)}
    samples = samples_of(minerals())
    trials = [Trial(Choices(), name, *pair, 900, samples, None) for name, pair in figures.items()]
    assert [trial.method for trial in best_first(trials, 670)] == ["steady", "brittle", "blind"]


@pytest.mark.parametrize(
    ("exact", "steady", "winner"),
    [
        ((0.002, 0.05), (0.02, 0.025), "exact"),  # ten times the errors, to halve the others
        ((0.002, 0.06), (0.004, 0.01), "steady"),
        ((0, 0.2), (0.01, 0.035), "steady"),
        ((0, 0.006), (0.0035, 0.004), "exact"),  # no tie, though the errors add up alike
    ],
)
def test_errors_are_compared_as_ratios(exact, steady, winner):
    samples = samples_of(minerals())
    trials = [
        Trial(Choices(), name, 1 - taught, 1 - changed, 900, samples, None)
        for name, (taught, changed) in {"steady": steady, "exact": exact}.items()
    ]
    assert next(best_first(trials, 670)).method == winner


def test_a_loss_is_notable_by_its_ratio_unless_it_is_tiny():
    assert makes_more_errors(0.997, 0.999)
    assert not makes_more_errors(0.70, 0.71)
    assert not makes_more_errors(0.9995, 1)


def test_objects_without_sampled_pixels_do_not_flatter_the_vote():
    samples, labels = samples_of(minerals(2)), np.arange(200) // 10 % 2 + 1
    held_out = np.where(samples.groups % 2, samples.targets + 1, 2 - samples.targets)
    trial = Trial(Choices(), "half right", 0.5, 0.5, 900, samples, held_out)
    means = np.random.default_rng(0).normal(10 * labels[:, None], 1, (200, 2))
    objects = TrainingObjects(
        Linear.of(np.eye(2)), Moments(means, means**2 + 1), labels, np.arange(200)
    )
    assert try_object_methods(objects, trial, Choices(), 0.6)["vote", ""] == 0.5


def test_recordings_are_held_out_whole_where_each_class_has_several():
    samples = samples_of(minerals())
    inputs = np.arange(len(samples.groups)) // 10 % 2
    folds = replace(samples, groups=samples.groups + inputs * GROUPS_AN_INPUT).folds()
    assert (folds == inputs).all()


def test_among_few_objects_one_more_right_is_a_tie():
    results = {("vote", ""): 0.6, ("lda", "mean"): 0.82, ("gpc", "all"): 0.84}
    assert simplest_of_the_best(results, 50) == ("lda", "mean")
    assert simplest_of_the_best(results, 5000) == ("gpc", "all")


def test_a_cap_is_shared_out_evenly():
    spectra = minerals(pixels=500)
    samples = samples_of(spectra | {"m0": spectra["m0"][:20]})
    assert samples.at_most(1000, 240, seed=0).counts.tolist() == [20, 110, 110]
