import numpy as np
import pytest
from sklearn import metrics

from sorter_models.training.metrics import Scores

FRUITS = ("date", "lemon", "orange", "tomato")


@pytest.mark.parametrize(
    ("matrix", "accuracy", "kappa"),
    [
        ("1745 0 0 0 4 9618 0 0 0 183 11654 0 26 14 0 7359", 0.9926, 0.9893),
        ("1745 0 0 0 3 9619 0 0 258 2 11577 0 36 7 0 7356", 0.9900, 0.9856),
        ("1744 1 0 0 6 9616 0 0 466 1089 10282 0 29 0 0 7370", 0.9480, 0.9255),
        ("1738 0 0 7 5 9617 0 0 1489 2826 7522 0 28 1144 0 6227", 0.8203, 0.7469),
    ],
)
def test_the_published_answers(matrix, accuracy, kappa):
    scores = Scores(FRUITS, np.array(matrix.split(), int).reshape(4, 4))
    assert (round(scores.accuracy, 4), round(scores.kappa, 4)) == (accuracy, kappa)


def test_every_figure_equals_scikit_learns():
    random = np.random.default_rng(0)
    truth = random.integers(0, 4, 500)
    predicted = np.where(random.random(500) < 0.6, truth, random.integers(0, 3, 500))
    scores = Scores.count(FRUITS, truth, predicted)
    assert (scores.confusion == metrics.confusion_matrix(truth, predicted)).all()
    assert scores.kappa == pytest.approx(metrics.cohen_kappa_score(truth, predicted))
    precision, recall, f_score, _ = metrics.precision_recall_fscore_support(truth, predicted)
    expected = {
        "precision": precision,
        "users_accuracy": precision,
        "commission_error": 1 - precision,
        "recall": recall,
        "producers_accuracy": recall,
        "omission_error": 1 - recall,
        "f_score": f_score,
    }
    for key, values in expected.items():
        assert [scores.per_class[name][key] for name in FRUITS] == pytest.approx(values)


def test_undefined_figures_are_none():
    scores = Scores(("a", "b"), np.array([[5, 0], [0, 0]]))
    assert (scores.accuracy, scores.kappa, scores.per_class["b"]["recall"]) == (1, None, None)
