"""Each compiled classifier against another statement of it."""

import numpy as np
import pytest
from scipy.spatial.distance import cdist
from scipy.stats import norm
from sklearn.cross_decomposition import PLSRegression
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from sklearn.gaussian_process import GaussianProcessClassifier, GaussianProcessRegressor
from sklearn.gaussian_process.kernels import RBF, WhiteKernel
from sklearn.linear_model import Perceptron
from sklearn.pipeline import make_pipeline
from sklearn.preprocessing import StandardScaler
from sklearn.svm import SVC
from sklearn.tree import DecisionTreeRegressor

from sorter_models.classifiers import CLASSIFIERS, Lesson
from sorter_models.classifiers.targets import TargetDetector, fuzzy_curve
from sorter_models.classifiers.trees import make_booster
from sorter_models.object_classifier import predict
from sorter_models.training.fitting import without_warnings
from tests.models.lessons import minerals, overlapping, samples_of


@pytest.fixture(params=[2, 4])
def case(request):
    return overlapping(request.param)


def fitted(name, lesson):
    with without_warnings():
        return CLASSIFIERS[name].fit(lesson)


def check(classifier, fresh, expected, least=0.999):
    assert len(set(expected)) > 1
    assert np.mean(predict(classifier, fresh) == expected) >= least


def angles(a, b):
    return np.arccos((1 - cdist(a, b, "cosine")).clip(-1, 1))


def test_lda(case):
    lesson, fresh = case
    lda = LinearDiscriminantAnalysis(priors=np.full(lesson.classes, 1 / lesson.classes))
    ours, theirs = fitted("lda", lesson), lda.fit(lesson.features, lesson.targets)
    check(ours, fresh, theirs.predict(fresh), 0.995)  # ours shrinks a little
    assert ours.assess(fresh).probabilities == pytest.approx(theirs.predict_proba(fresh), abs=0.02)


def test_perceptron(case):
    lesson, fresh = case
    perceptron = Perceptron(tol=1e-5, class_weight="balanced", random_state=0)
    theirs = make_pipeline(StandardScaler(), perceptron).fit(lesson.features, lesson.targets)
    check(fitted("perceptron", lesson), fresh, theirs.predict(fresh))


def test_pls_da_takes_the_count_that_cross_validates_best(case):
    lesson, fresh = case

    def guesses(count, rows, features):
        pls = PLSRegression(count, scale=False).fit(lesson.features[rows], lesson.signs[rows])
        return pls.predict(features).argmax(axis=1)

    def errors(count):
        held = [lesson.folds == fold for fold in range(5)]
        return sum(
            (guesses(count, ~h, lesson.features[h]) != lesson.targets[h]).sum() for h in held
        )

    count = max(min(range(1, 7), key=errors), lesson.classes - 1)
    check(fitted("pls-da", lesson), fresh, guesses(count, slice(None), fresh))


def test_sam(case):
    lesson, fresh = case
    expected = lesson.targets[angles(fresh, lesson.features).argmin(axis=1)]
    check(fitted("sam", lesson), 7 * fresh, expected)


def test_svm_oad_and_its_probabilities(case):
    lesson, fresh = case
    known, new = (1 - angles(x, lesson.features) / np.pi for x in (lesson.features, fresh))
    svc = SVC(C=1000, kernel="precomputed", class_weight="balanced").fit(known, lesson.targets)
    check(ours := fitted("svm-oad", lesson), fresh, svc.predict(new), 0.998)
    chances = ours.assess(fresh).probabilities
    assert chances.sum(axis=1) == pytest.approx(1)
    right, sure = chances.argmax(axis=1) == np.tile(lesson.targets, 8), chances.max(axis=1)
    assert right[sure > np.median(sure)].mean() > right[sure < np.median(sure)].mean() + 0.1


def test_gp_oad_is_the_formula_at_a_peak_of_the_likelihood(case):
    lesson, fresh = case
    ours = fitted("gp-oad", lesson)
    sine = 1 - ours.references.gamma * np.pi

    def kernel(x, amplitude=ours.amplitude, sine=sine):
        return amplitude * (1 - (1 - sine) * angles(x, lesson.features) / np.pi)

    def likelihood(amplitude, noise):
        covariance = kernel(lesson.features, amplitude) + noise * np.eye(150)
        fit = (lesson.signs * np.linalg.solve(covariance, lesson.signs)).sum()
        return -fit - lesson.classes * np.linalg.slogdet(covariance)[1]

    solved = np.linalg.solve(kernel(lesson.features) + ours.noise * np.eye(150), kernel(fresh).T)
    means = solved.T @ lesson.signs
    variances = ours.amplitude + ours.noise - (kernel(fresh) * solved.T).sum(axis=1, keepdims=True)
    check(ours, fresh, means.argmax(axis=1))
    chances, spread = ours.assess(fresh)
    assert spread[:, :1] == pytest.approx(variances, rel=1e-3)
    assert chances == pytest.approx(norm.cdf(means / np.sqrt(variances)), abs=1e-3)
    others = [(ours.amplitude * a, ours.noise * n) for a, n in ((2, 1), (0.5, 1), (1, 2), (1, 0.5))]
    assert all(likelihood(*other) < likelihood(ours.amplitude, ours.noise) for other in others)


def test_gp_se(case):
    lesson, fresh = case
    gp = GaussianProcessRegressor(1.0 * RBF(3.0) + WhiteKernel(0.3))
    means, deviations = gp.fit(lesson.features, lesson.signs).predict(fresh, return_std=True)
    check(ours := fitted("gp-se", lesson), fresh, means.argmax(axis=1))
    assert ours.assess(fresh).variances == pytest.approx(deviations**2, rel=0.01)


def test_gaussian_process_classifier(case):
    lesson, fresh = case
    ours = fitted("gpc", lesson)
    kernel = ours.amplitude * RBF(np.sqrt(0.5 / ours.references.gamma))
    theirs = GaussianProcessClassifier(kernel, optimizer=None).fit(lesson.features, lesson.targets)
    check(ours, fresh, theirs.predict(fresh), 0.97)  # a pixel's label leaves the variance out
    chances = ours.assess(fresh).probabilities
    expected = theirs.predict_proba(fresh)
    assert chances / chances.sum(axis=1, keepdims=True) == pytest.approx(expected, abs=0.06)


def test_ls_svm_solves_suykens_system(case):
    lesson, fresh = case
    ours = fitted("ls-svm", lesson)

    def scores(x):
        kernel = np.exp(-ours.references.gamma * cdist(x, lesson.features, "sqeuclidean"))
        return kernel @ ours.weights.T + ours.bias

    check(ours, fresh, scores(fresh).argmax(axis=1))
    errors = lesson.signs - scores(lesson.features)
    ridge = np.abs(errors).sum() / np.abs(ours.weights).sum()
    assert errors == pytest.approx(ridge * ours.weights.T, abs=1e-3)
    assert ours.weights.sum(axis=1) == pytest.approx(0, abs=0.01)


def test_gradient_boosting(case):
    lesson, fresh = case
    theirs = make_booster(0).fit(lesson.features, lesson.targets)
    check(fitted("gradient-boosting", lesson), fresh, theirs.predict(fresh))


def stump(lesson, fresh, response, weights):
    tree = DecisionTreeRegressor(max_depth=1).fit(lesson.features, response, weights)
    return tree.predict(np.vstack([lesson.features, fresh]))


def test_gentleboost(case):
    lesson, fresh = case
    sums = np.zeros((lesson.classes, 150 + len(fresh)))
    for total, signs in zip(sums, lesson.signs.T, strict=True):
        for _ in range(33):
            total += stump(lesson, fresh, signs, np.exp(-signs * total[:150]))
    check(fitted("gentleboost", lesson), fresh, sums[:, 150:].argmax(axis=0), 0.99)


def test_logitboost(case):
    lesson, fresh = case
    sums, count = np.zeros((lesson.classes, 150 + len(fresh))), lesson.classes
    for _ in range(35):
        p = np.exp(sums[:, :150]) / np.exp(sums[:, :150]).sum(axis=0)
        z = (((lesson.signs.T > 0) - p) / (p * (1 - p))).clip(-4, 4)
        steps = np.array([stump(lesson, fresh, z[j], p[j] * (1 - p[j])) for j in range(count)])
        sums += (count - 1) / count * (steps - steps.mean(axis=0))
    check(fitted("logitboost", lesson), fresh, sums[:, 150:].argmax(axis=0), 0.99)


def test_the_fuzzy_curve_on_paper():
    # Matches 0.8, 0.5 and 0 against abundances 1, 0.25 and 0.5.
    false, true = fuzzy_curve(np.array([0.4, 1, 3]), np.array([2.0]), np.array([1, 0.25, 0.5]))
    assert (false[0], true[0]) == pytest.approx((0.25 / 1.25, 1.05 / 1.75))


def test_forward_selection_finds_the_telling_feature():
    random = np.random.default_rng(0)
    share = random.random(400)
    mixtures = random.normal(0, 1, (400, 10))
    mixtures[:, 6] = share
    targets = np.zeros((2, 10))
    targets[0, 6] = 1
    detector = TargetDetector.from_mixtures(targets, mixtures, np.stack([share, 1 - share], 1))
    assert detector.chosen[:, :2].tolist() == [[6, -1], [6, -1]]
    assert detector.tolerances == pytest.approx(1, rel=0.25)


def test_target_detection_takes_the_best_match_or_none():
    samples = samples_of(minerals())
    lesson = Lesson(
        samples.spectra, samples.targets, samples.folds(), mixtures=lambda: samples.mixtures(300, 0)
    )
    ours = fitted("wavelet", lesson)
    fresh = np.vstack([samples.mixtures(200, 1)[0], np.full((5, 64), 3)])
    distances = [
        np.linalg.norm((fresh - target)[:, chosen[chosen >= 0]], axis=1)
        for target, chosen in zip(ours.targets, ours.chosen, strict=True)
    ]
    matches = (1 - np.transpose(distances) / ours.tolerances).clip(min=0)
    assert not matches[-5:].any()
    check(ours, fresh, np.where(matches.any(axis=1), matches.argmax(axis=1), 255), 1)
