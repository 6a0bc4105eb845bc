"""How fast a model is: reckoned, which is the same on every run, and timed."""

import time
from dataclasses import fields, is_dataclass

import numpy as np

from sorter_models.labelling.pixel_labeller import PixelLabeller
from sorter_models.labelling.projection_plan import bands_read
from sorter_models.model import Model
from sorter_models.samples import Samples
from sorter_models.sensor.calibration import Calibration
from sorter_models.stages import fold

# Of the core that docs/performance.md describes: reading a value, and multiplying by a weight.
_PASS_S, _WEIGHT_S = 0.4e-9, 0.025e-9
_TIMED_LINES = 16


def reckoned_rate(model: Model, pixels: int) -> float:
    """Lines a second, from its passes over a line and the weights that a pixel meets."""
    front = model.classifier.front()
    stages = fold([*model.stages, front] if front else model.stages)
    read = len(bands_read(model.kept))
    weights = _weights(stages[0]) * read / model.bands + sum(map(_weights, stages[1:]))
    weights += 0 if front else _weights(model.classifier)
    return 1 / (pixels * (_PASS_S * read * len(stages) + _WEIGHT_S * weights))


def _weights(part: object) -> int:
    if isinstance(part, np.ndarray):
        return part.size
    return sum(_weights(getattr(part, f.name)) for f in fields(part)) if is_dataclass(part) else 0


def timed_rate(model: Model, samples: Samples, pixels: int) -> float:
    """Lines a second that one core labels here, with the belt fully covered."""
    goods = samples.goods().spectra
    picks = np.random.default_rng(0).integers(len(goods), size=(_TIMED_LINES, pixels))
    lines = np.ascontiguousarray(goods[picks].transpose(0, 2, 1), np.float32)
    labeller, quickest = PixelLabeller(model, Calibration.from_scale(model.bands, pixels)), np.inf
    for line in lines:  # the quickest is the one that nothing disturbed
        started = time.perf_counter()
        labeller.label(line[None])
        quickest = min(quickest, time.perf_counter() - started)
    return 1 / quickest
