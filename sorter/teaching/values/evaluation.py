"""Scoring a model's values against a laboratory's."""

import logging
from typing import Any

import numpy as np

from sorter.progress import Progress
from sorter.settings.schema import Sorting
from sorter.teaching.values.sources import Sources
from sorter_models.model import Model
from sorter_models.values.meter import read_value
from sorter_models.values.scores import agreement

log = logging.getLogger("sorter")

_MANY = 0.1


def score_values(
    model: Model, sources: Sources, sorting: Sorting, progress: Progress
) -> dict[str, Any]:
    """Samples outside what was taught count like the others. A lot is if a tenth of it is."""
    if not (model.values and sources.names):
        return {}
    scores, every, front = {}, sources.assays(model, sorting, progress), model.to_values
    for value in model.values.each:
        if not (assays := every.get(value.name)):
            log.info("there are no results for %s, so it is not scored", value.name)
            continue
        readings = read_value(value, front.apply(assays.spectra))
        predicted, shares = assays.pooled(readings.values), assays.pooled(readings.outside)
        outside = shares > _MANY
        for at in np.flatnonzero(outside & (shares < 1 - _MANY)):
            log.warning(
                "%.0f%% of %s is outside what %s was taught on, and counts in its mean",
                *(100 * shares[at], assays.specimens[at], value.name),
            )
        columns = (assays.specimens, assays.results.tolist(), predicted.tolist(), outside.tolist())
        scores[value.name] = agreement(predicted, assays.results) | {
            "outside": int(outside.sum()),
            "samples": [
                dict(zip(("specimen", "measured", "predicted", "outside"), row, strict=True))
                for row in zip(*columns, strict=True)
            ],
        }
    return scores
