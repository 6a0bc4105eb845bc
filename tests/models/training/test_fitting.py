import numpy as np
import pytest
from sklearn.decomposition import PCA

from sorter_models.errors import ModelError
from sorter_models.labelling.pixel_labeller import label_spectra
from sorter_models.preprocessing.reduction import REDUCTIONS
from sorter_models.training import fitting
from sorter_models.training.choices import Choices
from tests.models.lessons import samples_of


def spectra_at(*levels, pixels=200, bands=10):
    random = np.random.default_rng(0)
    return [random.normal(level, 0.01, (pixels, bands)) for level in levels]


def fit_model(spectra, choices):
    return fitting.fit_model(samples_of(spectra), choices)


def test_pca_by_count_and_by_share():
    spectra = np.random.default_rng(0).normal(size=(300, 12)) * 0.5 ** np.arange(12) + 3
    for components in (5, 0.99):
        features = REDUCTIONS["pca"](spectra, components).apply(spectra)
        np.testing.assert_allclose(features, PCA(components).fit_transform(spectra), atol=1e-8)


def test_fuzzy_sets_are_triangles_sixteen_bands_apart():
    matrix = REDUCTIONS["fuzzy"](np.zeros((1, 128)), 8).matrix
    assert matrix.argmax(axis=1).tolist() == list(range(8, 128, 16))
    assert matrix[1, [8, 12, 16, 24, 32, 40, 41]].tolist() == [0, 0.25, 0.5, 1, 0.5, 0, 0]


@pytest.mark.parametrize("belt", [0.05, 0.45, 0.95])
def test_the_mean_threshold_learns_its_polarity(belt):
    spectra = dict(zip(("background", "dull", "bright"), spectra_at(belt, 0.2, 0.7), strict=True))
    model = fit_model(spectra, Choices(foreground="mean"))
    assert [set(label_spectra(model, pixels)) for pixels in spectra.values()] == [{0}, {1}, {2}]


@pytest.mark.parametrize("reduce", REDUCTIONS)
def test_gml_survives_few_samples_and_constant_bands(reduce):
    a, b = spectra_at(0.2, 0.7, pixels=10, bands=30)
    a[:, 3] = b[:, 3] = 0.5
    model = fit_model({"a": a, "b": np.tile(b[0], (10, 1))}, Choices(reduce=reduce))
    assert label_spectra(model, np.vstack([a, b[:1]])).tolist() == [1] * 10 + [2]


@pytest.mark.parametrize(
    ("names", "choices", "cause"),
    [
        (("a", "mixed"), {}, "reserved"),
        (("a", "b,c"), {}, "commas"),
        (("a", "b"), {"components": 11}, "11 components are more than 10 bands"),
        (("a", "b"), {"components": 2.5}, "whole number"),
        (("a", "b"), {"foreground": "class"}, "needs pixels of the empty belt"),
        (("a", "b"), {"classifier": "forest"}, "one of auto, gml, svm"),
        (("a", "b"), {"kernel": "rbf"}, "has no kernel"),
        (("a",), {"classifier": "svm"}, "at least two classes"),
    ],
)
def test_impossible_requests_name_their_cause(names, choices, cause):
    with pytest.raises(ModelError, match=cause):
        fit_model(dict(zip(names, spectra_at(0.2, 0.7), strict=False)), Choices(**choices))
