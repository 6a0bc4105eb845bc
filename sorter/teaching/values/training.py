"""Adding values to a model."""

import logging
from dataclasses import replace
from typing import Any

import numpy as np

from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.settings.schema import Sorting
from sorter.teaching.values.sources import Sources
from sorter_models.foreground import Foreground
from sorter_models.model import Model
from sorter_models.samples import Samples
from sorter_models.stages import Linear
from sorter_models.values.fitting import fit_value
from sorter_models.values.methods import Method
from sorter_models.values.parts import Values

log = logging.getLogger("sorter")

_FEW_SPECIMENS, _LEAST_RPD, _LISTED_SUSPECTS = 30, 1.4, 10


def with_values(
    model: Model, sources: Sources, method: Method, seed: int, progress: Progress
) -> Model:
    known, grid = sources.known_bands(model), model.wavelengths_nm
    if not known.any():
        raise SorterError("the tables of results cover none of the bands of the other input")
    values, reports = [], {}
    for name, assays in sources.assays(model, Sorting(), progress, known).items():
        own = replace(assays, spectra=assays.spectra[:, known])
        value, reports[name] = fit_value(
            name, own, None if grid is None else grid[known], method, seed, progress
        )
        values.append(value)
        _warn(name, reports[name])
    front = None if (known == model.kept).all() else Linear.of(np.eye(model.bands)[known])
    training = model.training | {"values": reports}
    return replace(model, values=Values(tuple(values), front), training=training)


def on_a_dark_belt(model: Model, samples: Samples) -> Model:
    """A table shows no belt, and a model that finds no pieces could measure none."""
    level = float(samples.spectra[:, model.kept].mean(axis=1).min()) / 2
    log.info(
        "no belt was given, so on a line all that reflects over %.2g is taken for goods, and what "
        "is darker passes unseen; give a recording of the empty belt with --background",
        level,
    )
    return replace(model, foreground=Foreground("mean", above=level))


def _warn(name: str, report: dict[str, Any]) -> None:
    if report["specimens"] < _FEW_SPECIMENS:
        log.warning(
            "%s rests on %d specimens, so it will do worse on others than its figures say; measure "
            "%d or more",
            *(name, report["specimens"], _FEW_SPECIMENS),
        )
    if (report["rpd"] or np.inf) < _LEAST_RPD:
        log.warning(
            "the spectra tell little of %s: its error is %.0f%% of the results' own spread. Check "
            "that results and spectra are paired rightly",
            *(name, 100 / report["rpd"]),
        )
    for suspect in report["suspects"][:_LISTED_SUSPECTS]:
        log.warning(
            "%s has an odd %s: %s is %.4g, and the others predict %.4g. It is kept; check it",
            *(suspect["specimen"], suspect["odd"], name, suspect["measured"], suspect["predicted"]),
        )
    if more := report["suspects"][_LISTED_SUSPECTS:]:
        log.warning("%s has %d more suspects, which `sorter info --json` lists", name, len(more))
