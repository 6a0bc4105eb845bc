"""Learning a value: compare methods on held-out specimens, and average the best few."""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, NamedTuple

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.errors import require
from sorter_models.stages import Linear
from sorter_models.values.assays import Assays
from sorter_models.values.extent import fit_extent
from sorter_models.values.meter import read_value
from sorter_models.values.methods import Method
from sorter_models.values.parts import Regressor, Value
from sorter_models.values.regressions import MOST_COMPONENTS, REGRESSIONS, Lesson
from sorter_models.values.scores import agreement, root_mean_square
from sorter_models.values.treatments import Prepared, prepare

MIN_SPECIMENS = 5

_AVERAGED, _NEARLY_AS_GOOD = 8, 1.25
_FEW_SPECIMENS, _FOLDS_FOR_FEW, _FOLDS = 100, 10, 5
_SUSPECT_DEVIATIONS, _MEDIAN_TO_DEVIATION = 4, 1.4826


class _Trial(NamedTuple):
    error: float
    prepared: Prepared
    regression: str
    setting: str
    held_out: Floats


def fit_value(
    name: str,
    assays: Assays,
    wavelengths_nm: Floats | None,
    method: Method,
    seed: int,
    progress: Callable[[str, int, int], None],
) -> tuple[Value, dict[str, Any]]:
    """Also what its training showed, as JSON values."""
    spectra, results, groups = assays.spectra, assays.results, assays.groups()
    if assays.has_lots:
        method = method.for_lots()
    require(
        (specimens := int(groups.max()) + 1) >= MIN_SPECIMENS,
        f"{name!r} has results for {specimens} different specimens, and training needs "
        f"{MIN_SPECIMENS}; measure more, or check the column that names them",
    )
    require(np.ptp(results) > 0, f"every result for {name!r} is {results[0]:g}; nothing varies")
    count = _FOLDS_FOR_FEW if specimens <= _FEW_SPECIMENS else _FOLDS
    folds = np.random.default_rng(seed).permutation(specimens)[groups] % count
    most = method.components or min(MOST_COMPONENTS, specimens // 2 + 1, spectra.shape[1])

    trials, treatments = [], method.treatments(spectra.shape[1])
    for number, treatment in enumerate(treatments):
        progress(f"Comparing methods for {name}", number, len(treatments))
        prepared = prepare(assays, wavelengths_nm, treatment)
        trials += _try(prepared, results, folds, method, most)
    trials.sort(key=lambda trial: trial.error)
    best = trials[: _AVERAGED if method.averages else 1]
    best = [trial for trial in best if trial.error <= _NEARLY_AS_GOOD * best[0].error]

    absorbance = best[0].prepared.treatment.absorbance
    extent, strays = fit_extent(spectra, folds[assays.owners], absorbance=absorbance)
    regressors = tuple(_regressor(trial, results, most) for trial in best)
    held_out = np.mean([trial.held_out for trial in best], axis=0)
    value = Value(name, regressors, extent, float(results.min()), float(results.max()))
    if assays.has_lots:  # whose pieces differ more than they do
        least, most = np.quantile(read_value(value, spectra).values, [0.02, 0.98]).tolist()
        value = replace(value, least=min(least, value.least), most=max(most, value.most))
    return value, {
        **agreement(held_out, results),
        "specimens": specimens,
        "mean": float(results.mean()),
        "averaged": {f"{trial.prepared.name} + {trial.setting}": trial.error for trial in best},
        "suspects": _suspects(assays, held_out, assays.pooled(strays)),
    }


def _try(
    prepared: Prepared, results: Floats, folds: Integers, method: Method, most: int
) -> list[_Trial]:
    """The best setting of each regression."""
    held_out: dict[str, dict[str, Floats]] = {name: {} for name in method.regressions}
    for fold in np.unique(folds):
        lesson = Lesson(prepared.points[folds != fold], results[folds != fold], most)
        for name, by_setting in held_out.items():
            for fits in REGRESSIONS[name](lesson):
                predictions = fits.predict(prepared.points[folds == fold])
                for setting, row in zip(fits.settings, predictions, strict=True):
                    by_setting.setdefault(setting, np.zeros(len(results)))[folds == fold] = row
    trials = []
    for name, by_setting in held_out.items():
        errors = {key: root_mean_square(row - results) for key, row in by_setting.items()}
        setting = [*errors][-1] if method.components else min(errors, key=errors.__getitem__)
        trials.append(_Trial(errors[setting], prepared, name, setting, by_setting[setting]))
    return trials


def _regressor(trial: _Trial, results: Floats, most: int) -> Regressor:
    prepared, treatment = trial.prepared, trial.prepared.treatment
    every = REGRESSIONS[trial.regression](Lesson(prepared.points, results, most))
    fits = next(fits for fits in every if trial.setting in fits.settings)
    at = fits.settings.index(trial.setting)
    matrix, offset, kernel = fits.linear.matrix[[at]], fits.linear.offset[[at]], {}
    if fits.features and fits.references is not None and fits.weights is not None:
        matrix = np.vstack([matrix, fits.features.matrix])
        offset = np.concatenate([offset, fits.features.offset])
        kernel = {"references": fits.references.T, "weights": fits.weights[at]}
    projection = prepared.turning.then(Linear(matrix, offset))
    return Regressor(treatment.absorbance, treatment.snv, projection, **kernel)


def _suspects(assays: Assays, held_out: Floats, strays: Floats) -> list[dict[str, Any]]:
    """Those whose result, or whose spectrum, is unlike the others'. The worst come first."""
    errors = np.abs(held_out - assays.results)
    usual = max(_MEDIAN_TO_DEVIATION * np.median(errors), 1e-4 * assays.results.std())
    return [
        {
            "specimen": assays.specimens[at],
            "measured": float(assays.results[at]),
            "predicted": float(held_out[at]),
            "odd": "spectrum" if strays[at] > 1 else "result",
        }
        for at in np.argsort(-errors, kind="stable")
        if errors[at] > _SUSPECT_DEVIATIONS * usual or strays[at] > 1
    ]
