"""Compiled values against scikit-learn's, and how methods are chosen."""

import io
from dataclasses import replace

import numpy as np
import pytest
from scipy.signal import savgol_filter
from sklearn.cross_decomposition import PLSRegression
from sklearn.decomposition import PCA
from sklearn.kernel_ridge import KernelRidge
from sklearn.linear_model import LinearRegression, Ridge
from sklearn.metrics.pairwise import rbf_kernel
from sklearn.preprocessing import scale

from sorter.progress import silent
from sorter_models import model_file
from sorter_models.errors import ModelError
from sorter_models.values.assays import Assays
from sorter_models.values.fitting import fit_value
from sorter_models.values.meter import read_value
from sorter_models.values.methods import parse_method
from tests.rig.orchard import GRID, spectra_for

RANDOM = np.random.default_rng(0)
SUGARS = RANDOM.uniform(6, 16, 80)
SPECTRA = spectra_for(SUGARS) + RANDOM.normal(0, 3e-4, (80, len(GRID)))
BENT = np.square(SUGARS - 11)
NAMES = [f"f{number}" for number in range(80)]


def fitted(words, results=SUGARS, spectra=SPECTRA, names=NAMES, count=60):
    assays = Assays.of_singles(spectra[:count], results[:count], names[:count])
    return fit_value("sugar", assays, GRID, parse_method(words), 0, silent)


def by_scikit_learn(method, results):
    """From nothing but the name that training gives the method."""
    steps = dict(step.rstrip(")").partition("(")[::2] for step in method.split(" + "))
    x, y = -np.log10(SPECTRA) if "absorbance" in steps else SPECTRA, results[:60]
    x = scale(x, axis=1) if "snv" in steps else x
    for order, name in enumerate(("derivative", "derivative2"), 1):
        if name in steps:
            x = savgol_filter(x, round(float(steps[name]) / 7.5), 2, order)
    if "ridge" in steps:
        largest = np.linalg.norm(x[:60] - x[:60].mean(axis=0), 2) ** 2
        ridge = 10 ** (round(2 * np.log10(float(steps["ridge"]))) / 2)
        return Ridge(ridge * largest, solver="svd").fit(x[:60], y).predict(x)
    count = int(steps.get("pls") or steps["pca"])
    reduction = (PLSRegression(count, scale=False) if "pls" in steps else PCA(count)).fit(x[:60], y)
    if "kernel" not in steps:
        return reduction.predict(x)
    gamma, ridge = map(float, steps["kernel"].split(","))
    scores = reduction.transform(x)
    scores /= scores[:60].std(axis=0) * np.sqrt(count)
    line = LinearRegression().fit(scores[:60], y).predict(scores)
    kernel = rbf_kernel(scores, scores[:60], gamma) + scores @ scores[:60].T + 1
    rest = KernelRidge(10 ** (round(2 * np.log10(ridge)) / 2), kernel="precomputed")
    return line + rest.fit(kernel[:60], y - line[:60]).predict(kernel)


@pytest.mark.parametrize(
    "words",
    [
        "reflectance,pls=3",
        "absorbance,snv,pls",
        "absorbance,derivative,ridge",
        "snv,derivative2,pls-kernel",
        "absorbance,pca-kernel",
        "auto",
    ],
)
def test_compiled_values_agree_with_scikit_learn(words):
    results = SUGARS + 0.3 * BENT
    value, report = fitted(words.split(","), results)
    assert words == "auto" or len(report["averaged"]) == 1
    expected = np.mean([by_scikit_learn(method, results) for method in report["averaged"]], axis=0)
    assert read_value(value, SPECTRA).values == pytest.approx(expected, abs=1e-6)


def test_a_bent_relation_is_learned_where_pls_cannot():
    errors = [
        (read_value(fitted(words, BENT)[0], SPECTRA).values - BENT)[60:].std()
        for words in (["absorbance"], ["absorbance", "pls"])
    ]
    assert errors[0] < 0.2 * errors[1]


@pytest.mark.parametrize(("noise", "are_named"), [(1e-6, True), (0, False), (1e-6, False)])
def test_specimens_copies_and_unnamed_replicates_are_held_out_whole(noise, are_named):
    random = np.random.default_rng(1)
    spectra = SPECTRA[:20].repeat(3, axis=0) + random.normal(0, noise, (60, len(GRID)))
    names = np.repeat(NAMES[:20], 3).tolist() if are_named else NAMES
    _, report = fitted(["absorbance", "pls"], random.normal(size=20).repeat(3), spectra, names)
    assert report["specimens"] == 20
    assert report["r2"] < 0.5  # the results are noise, which only a leak could predict


def test_a_mistyped_result_and_a_foreign_spectrum_are_reported_and_kept():
    results, spectra = SUGARS.copy(), SPECTRA.copy()
    results[7] += 6
    spectra[30] *= 1 - 0.2 * np.exp(-0.5 * ((GRID - 800) / 10) ** 2)
    _, report = fitted(["absorbance", "pls"], results, spectra)
    odd = {suspect["specimen"]: suspect["odd"] for suspect in report["suspects"]}
    assert (odd["f7"], odd["f30"], report["count"]) == ("result", "spectrum", 60)
    assert len(odd) <= 4


def test_what_was_not_taught_is_outside():
    value, _ = fitted(["absorbance", "pls"])
    assert not read_value(value, SPECTRA[60:]).outside.any()
    spot = 1 - 0.02 * np.exp(-0.5 * ((GRID - 800) / 10) ** 2)
    strangers = [SPECTRA[60] * spot, SPECTRA[60] / 5, *spectra_for([30]), GRID * 0, GRID * np.nan]
    assert read_value(value, np.array(strangers)).outside.all()


@pytest.mark.parametrize(
    ("arguments", "message"),
    [
        ({"words": [], "count": 4}, "4 different specimens"),
        ({"words": [], "results": np.full(80, 3.0)}, "nothing varies"),
        ({"words": ["msc"]}, "not 'msc'"),
        ({"words": ["pls=0"]}, "only pls takes a number"),
        ({"words": ["pls", "ridge"]}, "name one regression"),
        ({"words": ["absorbance", "reflectance"]}, "not both"),
    ],
)
def test_what_cannot_be_learned_is_refused(arguments, message):
    with pytest.raises(ModelError, match=message):
        fitted(**arguments)


def test_five_specimens_and_a_rare_result_are_enough_to_fit():
    value, report = fitted([], np.array([0, 0, 0, 0, 1.0]), count=5)
    assert np.isfinite([*read_value(value, SPECTRA).values, report["rmse"]]).all()


def test_a_model_is_written_in_the_oldest_format_that_holds_it(fruit):
    older = replace(fruit.model, unknown=None, splits_by_class=False)
    older = replace(older, belt_test=None, novelty_test=None)
    for model, version in ((fruit.model, 5), (older, 3), (replace(older, values=None), 1)):
        data = model_file.encode(model)
        assert f'"version": {version},'.encode() in data
        assert model_file.encode(model_file.decode(io.BytesIO(data))) == data
