"""Correcting a value's bias and slope, by a few laboratory results."""

from dataclasses import replace
from typing import Any

import numpy as np

from sorter_models.errors import require
from sorter_models.transfer.lines import FOR_A_SLOPE, SLOPE, Comparison, Taught, is_plausible
from sorter_models.values.assays import Assays
from sorter_models.values.extent import limit_for
from sorter_models.values.meter import read_value
from sorter_models.values.parts import Value, treated
from sorter_models.values.scores import root_mean_square

MIN_RESULTS = 3

_POOR = 0.25  # of the taught range: an error as large as that of guessing the middle
_NEAR = 0.5  # of the extent's limits


def correct(
    value: Value, assays: Assays, taught: Taught, kind: str | None = None
) -> tuple[Value, dict[str, Any]]:
    """By the `kind` of correction, or else by the one that the results support.

    The spectra are on the value's own bands. The error after is on held-out specimens.
    """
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
    comparison = Comparison(assays.pooled(readings.values), assays.results, specimens, taught)
    if kind == SLOPE:
        _check_slope(value.name, comparison)
    supported = comparison.supported()
    kind = kind or supported
    line, error = comparison.line(kind), comparison.held_out_error(kind)
    misses = comparison.readings - comparison.results
    report = {
        "correction": kind,
        "supported": supported,
        "before": root_mean_square(misses),
        "after": error,
        "is_poor": error > _POOR * span,
        "worst": assays.specimens[int(np.abs(misses - np.median(misses)).argmax())],
        "slope": line.slope,
        "bias": line.bias,
        "outside": int(readings.outside.sum()),
        "specimens": count,
        "range": [float(assays.results.min()), float(assays.results.max())],
        "taught_range": [value.least, value.most],
        "is_narrow": comparison.is_narrow,
    }
    if not report["is_poor"]:  # else what is flagged stays flagged
        value = _around(value, assays)
    return value.corrected(*line), report


def _check_slope(name: str, comparison: Comparison) -> None:
    require(
        comparison.count >= FOR_A_SLOPE,
        f"{name!r} has results for {comparison.count} specimens, and a slope needs {FOR_A_SLOPE}; "
        "measure more, or correct only the bias",
    )
    require(
        is_plausible(slope := comparison.line(SLOPE).slope),
        f"the results give {name!r} a slope of {slope:.2g}, so its readings hardly follow them; "
        "measure specimens that differ more, or correct only the bias",
    )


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
