"""`sorter adapt`: moving a model to another instrument, or correcting its values."""

import json
import logging
from collections.abc import Iterable, Sequence
from dataclasses import replace
from datetime import UTC, datetime
from os import PathLike
from pathlib import Path
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sorter.errors import SorterError, user_errors
from sorter.progress import Progress, silent
from sorter.recordings.compatibility import check_fit, compare_scales
from sorter.recordings.model_store import as_model
from sorter.recordings.recording import PathName, Recording
from sorter.settings.schema import Sorting
from sorter.teaching.foreign import with_belt_seen_anew
from sorter.teaching.labelled import RecordingInput
from sorter.teaching.material import Material
from sorter.teaching.standards import pair, read_standards
from sorter.teaching.values.sources import Names, Sources, listed
from sorter_models.arrays import Floats
from sorter_models.model import Model
from sorter_models.sensor.bands import band_mismatch, describe_bands
from sorter_models.stages import Linear
from sorter_models.transfer.lines import BIAS, NONE, SLOPE, Taught
from sorter_models.transfer.rebuilding import rebuilt
from sorter_models.transfer.regridding import Regridding
from sorter_models.transfer.results import correct
from sorter_models.transfer.standards import move

log = logging.getLogger("sorter")

_FEW_STANDARDS = 8
_NEAR_THE_BELT = 0.03  # in mean reflectance
_CORRECTIONS = {"auto": None, NONE: NONE, BIAS: BIAS, "slope": SLOPE, SLOPE: SLOPE}


@user_errors()
def adapt(
    model: Model | PathName,
    *,
    standards: Sequence[RecordingInput] = (),
    libraries: Iterable[PathName] = (),
    scans: Iterable[RecordingInput] = (),
    values: PathName | None = None,
    value: Names = (),
    correction: str = "auto",
    progress: Progress = silent,
) -> Model:
    """`standards` are the same specimens at home and here. Laboratory results, in `libraries` or in
    the table of `values` for `scans`, then correct bias and slope as far as they support it.
    `correction` can name `none`, `bias` or `slope` instead.

    The last of the new model's `training["adapted"]` tells what was done, and the errors.
    """
    model, libraries, scans = as_model(model), _listed(libraries), _listed(scans)
    if not (standards or libraries or values):
        raise SorterError(
            "there is nothing to adapt by; give --standards HOME HERE, or laboratory results with "
            "--library or --values"
        )
    if scans and not values:
        raise SorterError("--scan needs the laboratory's results; add --values")
    if correction not in _CORRECTIONS:
        raise SorterError(f"correction is auto, none, bias or slope; not {correction!r}")
    if (kind := _CORRECTIONS[correction]) and not (libraries or values):
        raise SorterError("--correction is for laboratory results; add --library or --values")
    report: dict[str, Any] = {"created": datetime.now(UTC).isoformat(timespec="seconds")}
    with threadpool_limits(1):
        if standards:
            model = _by_standards(model, _listed(standards), report, progress)
        if libraries or values:
            if not model.values:
                raise SorterError("the model has no values to correct; move it with --standards")
            material = Material(scans, (), None, None, libraries, (), values)
            sources = material.for_model(model, listed(value), progress, only_values=True).sources
            model = _by_results(model, sources, kind, report, progress)
    history = [*model.training.get("adapted", ()), json.loads(json.dumps(report))]
    return replace(model, training=model.training | {"adapted": history})


def _listed(given: Any) -> list[Any]:
    return [given] if isinstance(given, str | PathLike | Recording) else [*given]


def _by_standards(
    model: Model, sources: list[RecordingInput], report: dict[str, Any], progress: Progress
) -> Model:
    if len(sources) != 2:
        raise SorterError("standards are two: those at home, and the same ones here")
    home, here = (read_standards(source, progress) for source in sources)
    bands = [(side.spectra.shape[1], side.wavelengths_nm) for side in (home, here)]
    if mismatch := band_mismatch(model.bands, model.wavelengths_nm, *bands[0]):
        if not band_mismatch(model.bands, model.wavelengths_nm, *bands[1]):
            raise SorterError(
                f"{here.origin} has the model's bands and {home.origin} has not; give the "
                "standards of the model's own instrument first"
            )
        log.warning("%s is resampled to the model's bands (%s)", home.origin, mismatch)
    compare_scales(model, {side.origin: float(side.spectra.max()) for side in (home, here)})
    to_model = _grids(model, home.origin, *bands[0]).there
    at_home, belts = home.spectra @ to_model.T, []
    if (level := model.training.get("belt_level")) is not None:
        if home.belt is not None and here.belt is not None:
            belts = [to_model @ home.belt, here.belt]
        elif np.abs(at_home.mean(axis=1) - level).min() > _NEAR_THE_BELT:
            log.warning(
                "no standard is like the belt, which may then be taken for goods; add it to the "
                "standards or give recordings, and replay one of the empty belt"
            )
    grids = _grids(model, here.origin, *bands[1])
    alike = at_home[:, model.kept], (here.spectra @ grids.there.T)[:, model.kept]
    ours, theirs = pair(home, here, alike)
    progress("Comparing corrections", 0, 0)
    moved, found = move(model, at_home[ours], here.spectra[theirs], grids, belts)
    if model.belt_test:
        moved = with_belt_seen_anew(moved, here.belt_pixels)
    if home.recording and here.recording and not mismatch and model.foreground.kind != "none":
        same = home.labels_by(model, progress)[ours] == here.labels_by(moved, progress)[theirs]
        found["same_label"]["after"] = int(same.sum())
    elif model.object_classifier and model.object_classifier.kind != "mean":
        log.warning(
            "the model judges objects by their texture too, which tables cannot show; give "
            "recordings, or check it with `sorter evaluate`"
        )
    report |= found | {
        "from": [Path(home.origin).name, Path(here.origin).name],
        "simulated": any(side.recording and side.recording.simulated for side in (home, here)),
    }
    _warn(found, has_classes=len(model.codes) > 1)
    return moved


def _warn(found: dict[str, Any], *, has_classes: bool) -> None:
    if found["standards"] < _FEW_STANDARDS:
        log.warning(
            "with under %d standards, the true error may be twice that shown", _FEW_STANDARDS
        )
    if found["spectra"]["after"] > found["spectra"]["spread"]:
        log.warning(
            "even corrected, a standard differs more from itself at home than from the others; "
            "check that they are the same specimens, and choose some that differ more"
        )
    if has_classes and 5 * found["same_label"]["after"] < 4 * found["standards"]:
        log.warning("over a fifth of the standards get another label than at home; teach it anew")
    for name, own in found["values"].items():
        if not own["flags_strangers"]:
            log.warning("the standards agree so badly that %s will flag few strangers", name)
        if 2 * own["outside"] > found["standards"]:
            log.warning(
                "most standards are unlike what %s was taught on, so its errors here say little; "
                "check that HOME is the model's instrument, and use specimens of the goods",
                name,
            )


def _grids(model: Model, origin: str, bands: int, wavelengths_nm: Floats | None) -> Regridding:
    with user_errors(origin):
        grids = Regridding.between(model, bands, wavelengths_nm)
    if grids.unseen:
        log.warning(
            "%s has %s, so %d of the model's bands are made up from their neighbours",
            *(origin, describe_bands(bands, wavelengths_nm), grids.unseen),
        )
    return grids


def _by_results(
    model: Model, sources: Sources, kind: str | None, report: dict[str, Any], progress: Progress
) -> Model:
    """The model takes on the bands of the instrument that the results are for."""
    grids = [(item.origin, item.bands, item.wavelengths_nm) for item in sources.recordings]
    grids += [
        (str(path), item.bands, item.wavelengths_nm) for path, item in sources.libraries.items()
    ]
    if band_mismatch(model.bands, model.wavelengths_nm, *grids[0][1:]):
        new = _grids(model, *grids[0])
        moved = rebuilt(model, Linear.of(new.there), Linear.of(new.back), new.wavelengths_nm)
        model = with_belt_seen_anew(moved, None) if model.belt_test else moved
    check_fit(model, sources.recordings, sources.libraries)
    assert model.values
    every, front = sources.assays(model, Sorting(), progress), model.to_values
    each, report["results"] = [], {}
    for value in model.values.each:
        if assays := every.get(value.name):
            own = replace(assays, spectra=front.apply(assays.spectra))
            taught = Taught.of(value, model.training.get("values", {}).get(value.name, {}))
            value, report["results"][value.name] = correct(value, own, taught, kind)
            _warn_of_results(value.name, report["results"][value.name])
        else:
            log.warning("there are no results for %s, so it is not corrected", value.name)
        each.append(value)
    report["simulated"] = report.get("simulated") or any(r.simulated for r in sources.recordings)
    return replace(model, values=replace(model.values, each=tuple(each)))


def _warn_of_results(name: str, found: dict[str, Any]) -> None:
    if found["is_poor"]:
        log.warning(
            "even corrected, %s is %.3g off, which is no better than guessing; check the result "
            "of %s, which agrees least",
            *(name, found["after"], found["worst"]),
        )
    if found["is_narrow"]:
        log.warning(
            "the results for %s span only %.4g to %.4g, and it was taught on %.4g to %.4g. The "
            "errors say nothing of the rest. To check the slope, add low and high specimens",
            *(name, *found["range"], *found["taught_range"]),
        )
    if found["correction"] == SLOPE != found["supported"]:
        log.warning(
            "the results do not support the slope of %.3g for %s, so it may do harm; check the "
            "new model with `sorter evaluate` on low and high specimens",
            *(found["slope"], name),
        )
