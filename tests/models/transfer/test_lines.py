"""Which correction simulated laboratory results support."""

import numpy as np
import pytest

from sorter_models.transfer.lines import BIAS, NONE, SLOPE, Comparison, Taught
from sorter_models.values.scores import root_mean_square

# A sound model: given its reading, the result scatters evenly about it.
_RANDOM = np.random.default_rng(0)
READINGS = _RANDOM.normal(10, 1.5, 4000)
RESULTS = READINGS + _RANDOM.normal(0, 0.7, 4000)
TAUGHT = Taught(10, float(RESULTS.std()), 8, 0.7)


def lot(low, high, count):
    return np.flatnonzero((low <= RESULTS) & (high >= RESULTS))[:count]


def adapted(readings, rows):
    """The correction, and the error that it leaves on all goods."""
    comparison = Comparison(readings[rows], RESULTS[rows], np.arange(len(rows)), TAUGHT)
    slope, bias = comparison.line(kind := comparison.supported())
    return kind, root_mean_square(slope * readings + bias - RESULTS)


@pytest.mark.parametrize("ends", [(9.5, 10.5), (5, 7.5), (12.5, 15), (10, 15), (8, 12)])
def test_specimens_picked_by_their_result_leave_a_sound_model_alone(ends):
    assert adapted(READINGS, lot(*ends, 100))[0] == NONE


@pytest.mark.parametrize("ends", [(9.5, 10.5), (5, 7.5), (12.5, 15)])
@pytest.mark.parametrize("bias", [-2, 2])
def test_a_real_bias_is_corrected_by_any_lot(ends, bias):
    kind, error = adapted(READINGS + bias, lot(*ends, 30))
    assert kind == BIAS
    assert error < 1


@pytest.mark.parametrize("ends", [(5, 15), (10, 15)])
@pytest.mark.parametrize("gain", [0.6, 1.5])
def test_a_real_slope_is_corrected_by_a_wide_range(ends, gain):
    kind, error = adapted(gain * READINGS, lot(*ends, 100))
    assert kind == SLOPE
    assert error < 0.77


def test_a_few_results_seldom_move_a_sound_model():
    kinds = [adapted(READINGS, rows)[0] for rows in np.arange(1200).reshape(-1, 6)]
    assert kinds.count(NONE) >= 0.9 * len(kinds)


def test_one_far_specimen_makes_no_slope():
    results = np.array([10, 10.1, 9.9, 10.2, 9.8, 15])
    readings = np.array([10.2, 9.9, 10.1, 9.9, 10, 13.5])
    assert Comparison(readings, results, np.arange(6), TAUGHT).supported() != SLOPE
