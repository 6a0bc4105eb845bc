"""Giving each object its values, from its own spectrum."""

import math
from dataclasses import replace

from sorter.sorting.objects import OUTSIDE, SortedObject
from sorter_models.arrays import Integers
from sorter_models.model import Model, adapter_for
from sorter_models.sensor.calibration import Calibration
from sorter_models.stages import Linear
from sorter_models.values.cells import CellRing
from sorter_models.values.meter import Meter


class Measurer:
    def __init__(self, model: Model, calibration: Calibration, radius_lines: float) -> None:
        self.cells = CellRing(calibration, radius_lines)
        adapter = adapter_for(model, calibration.bands, calibration.wavelengths_nm)
        # From the cells' spectra to reflectance on the model's bands.
        self.to_model: Linear = self.cells.mending.then(adapter) if adapter else self.cells.mending
        self._names = model.value_names
        self._meter = model.values and Meter(model.values, self.to_model.then(model.to_values))

    def measure(self, objects: list[SortedObject], runs: Integers) -> list[SortedObject]:
        """`runs` count the objects from 0."""
        if not self._meter:
            return objects
        readings = self._meter.read(self.cells.spectra(runs, len(objects)))
        rows = zip(objects, readings.values.tolist(), readings.outside.tolist(), strict=True)
        return [
            with_values(
                item,
                dict(zip(self._names, map(_rounded, values), strict=True)),
                tuple(name for name, is_so in zip(self._names, outside, strict=True) if is_so),
            )
            for item, values, outside in rows
        ]


def with_values(
    item: SortedObject, values: dict[str, float | None] | None, outside: tuple[str, ...]
) -> SortedObject:
    flags = (*item.seen_in_part, *[OUTSIDE] * bool(outside))
    return replace(item, values=values, outside=outside, flags=flags)


def _rounded(value: float) -> float | None:
    return float(f"{value:.6g}") if math.isfinite(value) else None
