"""Giving each object its values, from its own spectrum."""

import math
from itertools import compress

from sorter.sorting.objects import Measured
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

    def measure(self, runs: Integers, count: int) -> list[Measured]:
        """`runs` count the objects from 0."""
        if not self._meter:
            return [Measured()] * count
        readings, names = self._meter.read(self.cells.spectra(runs, count)), self._names
        return [
            Measured(
                dict(zip(names, map(_rounded, values), strict=True)), (*compress(names, outside),)
            )
            for values, outside in zip(
                readings.values.tolist(), readings.outside.tolist(), strict=True
            )
        ]


def _rounded(value: float) -> float | None:
    return float(f"{value:.6g}") if math.isfinite(value) else None
