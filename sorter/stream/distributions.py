"""How a run's values are distributed."""

import math
from bisect import bisect_left
from typing import Any

from sorter.sorting.objects import SortedObject
from sorter_models.model import Model

_MOST_STEPS, _MARGIN = 30, 0.15


class _Distribution:
    """`counts[n]` are above bound n - 1 and at most bound n; the last, above all."""

    def __init__(self, least: float, most: float) -> None:
        margin = _MARGIN * (most - least)
        finest = (most - least + 2 * margin) / _MOST_STEPS
        power = 10.0 ** math.floor(math.log10(finest))
        step = next(power * factor for factor in (1, 2, 5, 10) if power * factor >= finest)
        steps = range(math.floor((least - margin) / step), math.ceil((most + margin) / step) + 1)
        self._bounds = [float(f"{number * step:.12g}") for number in steps]
        self._counts = [0] * (len(self._bounds) + 1)
        self._count = self.outside = 0
        self._mean = self._squares = 0.0

    def add(self, value: float) -> None:
        self._counts[bisect_left(self._bounds, value)] += 1
        self._count += 1
        step = value - self._mean
        self._mean += step / self._count
        self._squares += step * (value - self._mean)

    def to_dict(self) -> dict[str, Any]:
        count = self._count
        return {
            "count": count,
            "outside": self.outside,
            "mean": self._mean if count else None,
            "sd": math.sqrt(self._squares / (count - 1)) if count > 1 else None,
            "bounds": self._bounds,
            "counts": list(self._counts),
        }


class Distributions:
    """A value goes on through a change of model, by its name and with its first bounds."""

    def __init__(self) -> None:
        self._each: dict[str, _Distribution] = {}

    def add(self, item: SortedObject, model: Model) -> None:
        for name, value in (item.values or {}).items():
            distribution = self._each.get(name) or self._of(model)[name]
            if value is None or name in item.outside:
                distribution.outside += 1
            else:
                distribution.add(value)

    def to_dict(self, model: Model) -> dict[str, Any]:
        return {name: each.to_dict() for name, each in self._of(model).items()}

    def _of(self, model: Model) -> dict[str, _Distribution]:
        for value in model.values.each if model.values else ():
            if value.name not in self._each:
                self._each[value.name] = _Distribution(value.least, value.most)
        return self._each
