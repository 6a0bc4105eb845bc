"""Choosing a few bands, one at a time: each adds most to what the ones before it tell."""

from collections.abc import Mapping
from dataclasses import replace
from itertools import combinations
from typing import Any

import numpy as np

from sorter_models.arrays import Array, Floats
from sorter_models.classifiers.gml import shrinkage
from sorter_models.samples import FOLDS, Samples
from sorter_models.sensor.bands import regions_of
from sorter_models.stages import TINY
from sorter_models.training import changes
from sorter_models.training.choices import Choices
from sorter_models.training.selection import try_pixel_methods
from sorter_models.values.assays import Assays
from sorter_models.values.parts import treated

_PER_CLASS, _IN_ALL = 3000, 20_000
_SETTLED = 1e-3  # a bound on the classes' error, under which values come first
_NOISE = 1e-3  # of a band's deviation, which a value must not lean on
_REGIONS = 4  # at most, or one for so many bands
_A_VALUE = 3  # more regions: its own, and one on either side
_COUNTS = (1, 2, 3, 4, 6, 8, 12, 16, 24, 32, 48, 64)


class _Unexplained:
    """The variance of each band that the chosen ones leave: a Cholesky factor, row by row."""

    def __init__(self, variances: Floats) -> None:
        self.variances, self._rows = variances + TINY, np.zeros((0, len(variances)))
        self._least = 1e-12 * self.variances

    def take(self, band: int, covariances: Floats) -> Floats:
        """Gives each band's slope on the new part of this one."""
        own = self.variances[band]
        left: Floats = covariances - self._rows[:, band] @ self._rows
        self._rows = np.vstack([self._rows, left / np.sqrt(own)])
        self.variances = np.maximum(self.variances - left**2 / own, self._least)
        return np.asarray(left / own)


class _Classes:
    """Bhattacharyya's bound on the error between each two Gaussian classes."""

    def __init__(self, samples: Samples, most: int) -> None:
        groups = [samples.of(target).astype(float) for target in range(len(samples.names))]
        means = np.array([group.mean(axis=0) for group in groups])
        self._centred = [
            (g - mean) / np.sqrt(len(g)) for g, mean in zip(groups, means, strict=True)
        ]
        self._shrunk = np.array([[shrinkage(most, len(group))] for group in groups])
        self._first, self._second = np.transpose([*combinations(range(len(groups)), 2)])
        self._gaps = means[self._first] - means[self._second]
        self._distances = np.zeros((len(self._gaps), 1))
        own = np.array([np.square(group).sum(axis=0) for group in self._centred])
        self._parts = [_Unexplained(row) for row in self._of_classes_and_pairs(own)]

    def _of_classes_and_pairs(self, own: Floats) -> Floats:
        own = own + self._shrunk * (own.mean(axis=0) - own)
        return np.vstack([own, (own[self._first] + own[self._second]) / 2])

    def _steps(self) -> Floats:
        variances = np.array([part.variances for part in self._parts])
        logs, pairs = np.log(variances), variances[len(self._centred) :]
        spreads = np.log(pairs) / 2 - (logs[self._first] + logs[self._second]) / 4
        return np.asarray(self._gaps**2 / (8 * pairs) + spreads)

    @property
    def error(self) -> float:
        return float(np.exp(-self._distances).mean()) / 2

    def gains(self) -> Floats:
        """As the logarithm of the factor by which the bound falls."""
        after = np.logaddexp.reduce(-self._distances - self._steps())
        return np.asarray(np.logaddexp.reduce(-self._distances) - after)

    def take(self, band: int) -> None:
        self._distances += self._steps()[:, [band]]
        rows = self._of_classes_and_pairs(np.array([g[:, band] @ g for g in self._centred]))
        slopes = [part.take(band, row) for part, row in zip(self._parts, rows, strict=True)]
        self._gaps -= self._gaps[:, [band]] * slopes[len(self._centred) :]


class _Value:
    """Least squares on absorbance."""

    def __init__(self, assays: Assays) -> None:
        x = assays.pooled(treated(assays.spectra, absorbance=True))
        self._x, y = x - x.mean(axis=0), assays.results - assays.results.mean()
        self._unexplained = _Unexplained(np.square(self._x).sum(axis=0) * (1 + _NOISE**2))
        self._shared, self._left = y @ self._x, float(y @ y) + TINY

    def _explained(self) -> Floats:
        shares = self._shared**2 / self._unexplained.variances / self._left
        return np.asarray(shares.clip(max=1 - 1e-9))

    def gains(self) -> Floats:
        return np.asarray(-np.log1p(-self._explained()))

    def take(self, band: int) -> None:
        self._left *= 1 - self._explained()[band]
        self._shared -= self._shared[band] * self._unexplained.take(
            band, self._x[:, band] @ self._x
        )


def rank_bands(
    samples: Samples, assays: Mapping[str, Assays], allowed: Array, most: int, seed: int
) -> list[int]:
    """The first is the most telling. A band apart from the others must gain more than a neighbour,
    and the more so, the more regions there are.
    """
    few = changes.varied(samples.at_most(_PER_CLASS, _IN_ALL, seed), seed)
    classes = _Classes(few, most) if len(samples.names) > 1 else None
    values = [_Value(own) for own in assays.values()]
    chosen, ranked = np.zeros(len(allowed), bool), []
    for _ in range(min(most, int(allowed.sum()))):
        gains = sum((value.gains() for value in values), np.zeros(len(allowed)))
        if classes:
            weight = min(1, classes.error / _SETTLED) if values else 1
            gains += weight * classes.gains().clip(max=-np.log(_SETTLED) if values else np.inf)
        is_beside = np.convolve(chosen, [1, 1, 1])[1:-1] > 0
        regions, free = len(regions_of(chosen)), allowed & ~chosen
        if (
            regions >= max(_REGIONS, most // _REGIONS) + _A_VALUE * len(values)
            and (free & is_beside).any()
        ):
            free &= is_beside
        gains = np.where(is_beside, gains, gains / (1 + regions / 2))
        ranked.append(band := int(np.where(free, gains, -np.inf).argmax()))
        chosen[band] = True
        for value in values:
            value.take(band)
        if classes:
            classes.take(band)
    return ranked


def by_count(
    samples: Samples, assays: Mapping[str, Assays], allowed: Array, ranked: list[int], seed: int
) -> list[dict[str, Any]]:
    """Held-out figures of plain methods, on the first few bands and on all that are allowed."""
    counts = [*(count for count in _COUNTS if count < len(ranked)), len(ranked)]
    sets = [sorted(ranked[:count]) for count in counts]
    sets += [np.flatnonzero(allowed).tolist()] * (int(allowed.sum()) > len(ranked))
    return [
        {
            "bands": len(bands),
            "accuracy": _accuracy(samples, bands, seed),
            "rmse": {name: _error(own, bands, seed) for name, own in assays.items()},
        }
        for bands in sets
    ]


def _accuracy(samples: Samples, bands: list[int], seed: int) -> float | None:
    if len(samples.names) < 2:
        return None
    few = samples.at_most(_PER_CLASS, _IN_ALL, seed)
    few = replace(few, spectra=few.spectra[:, bands], wavelengths_nm=None)
    foreground = "class" if samples.has_belt else "none"
    tries = (Choices(classifier=name, foreground=foreground, seed=seed) for name in ("lda", "gml"))
    trials = [trial for one in tries for trial in try_pixel_methods(few, one, 1, lambda *_: None)]
    return round(max(trial.accuracy for trial in trials), 4) if trials else None


def _error(assays: Assays, bands: list[int], seed: int) -> float | None:
    from sklearn.linear_model import RidgeCV

    x, groups = assays.pooled(treated(assays.spectra[:, bands], absorbance=True)), assays.groups()
    if groups.max() + 1 < FOLDS:
        return None
    folds = np.random.default_rng(seed).permutation(groups.max() + 1)[groups] % FOLDS
    ridges, errors = (x.var(axis=0).sum() * len(x) + TINY) * np.logspace(-9, 0, 19), []
    for held in (folds == fold for fold in range(FOLDS)):
        fitted = RidgeCV(ridges).fit(x[~held], assays.results[~held])
        errors += [*(fitted.predict(x[held]) - assays.results[held])]
    return float(np.sqrt(np.mean(np.square(errors))))
