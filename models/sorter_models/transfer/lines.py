"""The line `slope * value + bias` that laboratory results support.

Specimens are often picked by their result, or come from one lot. A plain regression of results on
readings is then too flat. So readings are regressed on results, which no such choice distorts, and
that is turned round for goods that vary as the taught ones did.
"""

from dataclasses import dataclass
from typing import Any, NamedTuple, Self

import numpy as np

from sorter_models.arrays import Array, Floats, Integers
from sorter_models.values.parts import Value
from sorter_models.values.scores import root_mean_square

NONE, BIAS, SLOPE = "none", "bias", "slope and bias"
FOR_A_SLOPE = 5  # specimens
_NARROW = 0.4  # of the taught range: over less, a slope may be only a local bend

_SURE = 0.975  # a quantile: chance alone passes it once in 20 times, counting both directions


class Line(NamedTuple):
    slope: float = 1.0
    bias: float = 0.0


class Taught(NamedTuple):
    """Of the results that a value was trained on. `error` is the held-out RMSE."""

    mean: float
    deviation: float
    span: float
    error: float

    @classmethod
    def of(cls, value: Value, report: dict[str, Any]) -> Self:
        """From its training's report. What an older report lacks is guessed from the range."""
        span, error = value.most - value.least, report.get("rmse", 0.0)
        deviation = error * report["rpd"] if report.get("rpd") else span / 4
        return cls(report.get("mean", value.least + span / 2), deviation, span, error)


@dataclass(frozen=True, eq=False)
class Comparison:
    """A model's readings beside the laboratory's results."""

    readings: Floats
    results: Floats
    specimens: Integers  # from 0; the same for the samples of one specimen
    taught: Taught

    @property
    def count(self) -> int:
        return int(self.specimens.max()) + 1

    @property
    def is_narrow(self) -> bool:
        return bool(np.ptp(self.results) < _NARROW * self.taught.span)

    def line(self, kind: str, rows: Array | slice = slice(None)) -> Line:
        fit = {BIAS: _bias, SLOPE: _slope_and_bias}.get(kind)
        return fit(self.readings[rows], self.results[rows], self.taught) if fit else Line()

    def held_out_error(self, kind: str) -> float:
        slopes, biases = self._without_each(kind)[self.specimens].T
        return root_mean_square(slopes * self.readings + biases - self.results)

    def supported(self) -> str:
        """The fullest correction that chance does not explain.

        The held-out error cannot tell: within a limited range it favours too flat a line.
        """
        return SLOPE if self._shows_a_slope() else BIAS if self._shows_a_bias() else NONE

    def _without_each(self, kind: str) -> Floats:
        """(specimens, 2): slope and bias from all the other specimens."""
        return np.array([self.line(kind, self.specimens != one) for one in range(self.count)])

    def _shows_a_bias(self) -> bool:
        """A few specimens may agree by luck, so they scatter at least as in training."""
        from scipy.special import ndtri

        scatter = max(float(np.std(self.results - self.readings, ddof=1)), self.taught.error)
        return bool(abs(self.line(BIAS).bias) > ndtri(_SURE) * scatter / np.sqrt(self.count))

    def _shows_a_slope(self) -> bool:
        """By the jackknife's standard error, which is large where one specimen makes the slope.

        The less the specimens differ, the further a wrong slope is carried, so the surer it
        must be.
        """
        from scipy.special import stdtrit

        slope = self.line(SLOPE).slope
        if self.count < FOR_A_SLOPE or self.is_narrow or not is_plausible(slope):
            return False
        doubt = np.sqrt((self.count - 1) * self._without_each(SLOPE)[:, 0].var())
        doubt *= max(1, self.taught.deviation / self.results.std(ddof=1))
        return bool(abs(slope - 1) > stdtrit(self.count - 2, _SURE) * doubt)


def is_plausible(slope: float) -> bool:
    """Beyond these slopes, the value no longer follows the laboratory."""
    return 0.25 <= slope <= 4


def _bias(readings: Floats, results: Floats, taught: Taught) -> Line:
    """Even a sound model reads high results too low, and low ones too high, by 1 - R2 of their
    distance from the mean. As much of the mean difference as that explains is no bias.
    """
    difference = float(np.mean(results - readings))
    expected = min(taught.error / taught.deviation, 1) ** 2 * (results.mean() - taught.mean)
    return Line(1.0, float(np.median([0, difference, difference - expected])))


def _slope_and_bias(readings: Floats, results: Floats, taught: Taught) -> Line:
    """Pearson's correction for a restricted range."""
    gain = float(np.cov(readings, results, bias=True)[0, 1] / (results.var() or 1))
    noise, spread = np.var(readings - gain * results), max(taught.deviation**2, results.var())
    slope = float(gain * spread / (gain**2 * spread + noise or 1))
    at_the_mean = readings.mean() + gain * (taught.mean - results.mean())
    return Line(slope, float(taught.mean - slope * at_the_mean))
