"""Correcting a value's bias and slope, by a few laboratory results."""

from dataclasses import replace
from typing import Any

import numpy as np

from sorter_models.arrays import Floats, Integers
from sorter_models.errors import require
from sorter_models.transfer.pairs import TIE
from sorter_models.values.assays import Assays
from sorter_models.values.extent import limit_for
from sorter_models.values.meter import read_value
from sorter_models.values.parts import Value, treated
from sorter_models.values.scores import root_mean_square

MIN_RESULTS, _FOR_A_SLOPE = 3, 5

_SLOPES = (0.25, 4)  # beyond these slopes, the value no longer follows the laboratory
_POOR = 0.25  # of the taught range: an error as large as that of guessing the middle
_NEAR = 0.5  # of the extent's limits


def correct(value: Value, assays: Assays) -> tuple[Value, dict[str, Any]]:
    """The spectra are on the value's own bands. The error after is on held-out specimens."""
    specimens = np.unique(assays.specimens, return_inverse=True)[1]
    require(
        (count := len(set(assays.specimens))) >= MIN_RESULTS,
        f"{value.name!r} has results for {count} specimens, and a correction needs {MIN_RESULTS}",
    )
    span = value.most - value.least
    for specimen, result in zip(assays.specimens, assays.results, strict=True):
        require(
            value.least - span <= result <= value.most + span,
            f"{specimen} has {value.name} {result:g}, far from the {value.least:g} to "
            f"{value.most:g} that were taught; check that result and its unit, or train anew",
        )
    readings = read_value(value, assays.spectra)
    given, wanted = assays.pooled(readings.values), assays.results
    errors = {"none": root_mean_square(given - wanted)}
    lines = {"none": (1.0, 0.0)}
    for name, sloped in (("bias", False), ("slope and bias", True))[: 1 + (count >= _FOR_A_SLOPE)]:
        lines[name] = _line(given, wanted, sloped=sloped)
        errors[name] = _held_out_error(given, wanted, specimens, sloped=sloped)
    name = next(name for name, error in errors.items() if error <= TIE * min(errors.values()))
    misses = given - wanted
    if errors[name] <= _POOR * span:  # else what is flagged stays flagged
        value = _around(value, assays)
    return value.corrected(*lines[name]), {
        "correction": name,
        "before": errors["none"],
        "after": errors[name],
        "is_poor": errors[name] > _POOR * span,
        "worst": assays.specimens[int(np.abs(misses - np.median(misses)).argmax())],
        "slope": lines[name][0],
        "bias": lines[name][1],
        "outside": int(readings.outside.sum()),
    }


def _line(given: Floats, wanted: Floats, *, sloped: bool) -> tuple[float, float]:
    slope = float(np.cov(given, wanted, bias=True)[0, 1] / (given.var() or 1)) if sloped else 1
    slope = slope if _SLOPES[0] <= slope <= _SLOPES[1] else 1
    return slope, float(np.mean(wanted - slope * given))


def _held_out_error(given: Floats, wanted: Floats, specimens: Integers, *, sloped: bool) -> float:
    errors = np.zeros(len(given))
    for held in (specimens == specimen for specimen in np.unique(specimens)):
        slope, bias = _line(given[~held], wanted[~held], sloped=sloped)
        errors[held] = slope * given[held] + bias - wanted[held]
    return root_mean_square(errors)


def _around(value: Value, assays: Assays) -> Value:
    """The laboratory has vouched for these spectra, so the extent takes them in.

    It moves over to them where they lie off to one side, as on another instrument.
    """
    spectra, old = assays.spectra, value.extent
    extent = replace(old, centre=treated(spectra, absorbance=old.absorbance).mean(axis=0))
    residuals, distances = old.measure(spectra)
    unseen = 1.0
    if (
        np.median(np.maximum(residuals / old.residual_limit, distances / old.distance_limit))
        > _NEAR
    ):
        residuals, distances = extent.measure(spectra)
        unseen = (len(spectra) / (len(spectra) - 1)) ** 2
    else:
        extent = old
    extent = replace(
        extent,
        residual_limit=max(extent.residual_limit, unseen * limit_for(residuals)),
        distance_limit=max(extent.distance_limit, unseen * limit_for(distances)),
    )
    ends = [value.least, value.most, *assays.results.tolist()]
    return replace(value, extent=extent, least=min(ends), most=max(ends))
