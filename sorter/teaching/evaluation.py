"""Scoring a model on labelled recordings, through the same pipeline that sorts."""

import logging
from collections.abc import Iterable, Sequence
from contextlib import nullcontext
from pathlib import Path
from typing import Any

import numpy as np

from sorter import defaults
from sorter.errors import SorterError, user_errors
from sorter.progress import Progress, silent
from sorter.recordings.compatibility import check_fit
from sorter.recordings.model_store import as_model
from sorter.recordings.recording import PathName, Recording
from sorter.settings.schema import Sorting
from sorter.sorting.engine import pieces_for
from sorter.sorting.objects import SortedObject
from sorter.sorting.pipeline import Pipeline
from sorter.teaching.foreign_scoring import ForeignTally
from sorter.teaching.labelled import (
    Classes,
    Labelled,
    MaskNames,
    RecordingInput,
    Scans,
)
from sorter.teaching.material import Material
from sorter.teaching.scoring import UNLABELLED, Tally
from sorter.teaching.values.evaluation import score_values
from sorter.teaching.values.sources import Names, listed
from sorter_drivers.lines import read_blocks
from sorter_drivers.staging import staged_file
from sorter_drivers.tables.library import Library
from sorter_models.arrays import Array
from sorter_models.labelling.pixel_labeller import label_spectra
from sorter_models.labels import (
    BACKGROUND,
    BACKGROUND_NAME,
    MIXED_NAME,
    UNKNOWN,
    UNKNOWN_NAME,
    label_names,
)
from sorter_models.model import Model, adapter_for
from sorter_models.votes.shapes import paint

log = logging.getLogger("sorter")

_FOREIGN_NAME = "foreign"  # for a model that measures novelty, another word for unknown


@user_errors()
def evaluate(
    model: Model | PathName,
    *,
    scans: Scans = (),
    classes: Classes = (),
    background: RecordingInput | None = None,
    libraries: Iterable[PathName] = (),
    library_classes: Sequence[str] = (),
    mask_names: MaskNames = None,
    min_pixels: int = defaults.MIN_PIXELS,
    window: int = defaults.WINDOW_LINES,
    share: float = defaults.WINNING_SHARE,
    object_pixels: int | None = None,
    value: Names = (),
    values: PathName | None = None,
    report: PathName | None = None,
    progress: Progress = silent,
) -> dict[str, Any]:
    """The figures that `sorter evaluate --json` prints. `report` is an HTML file to write."""
    model = as_model(model)
    material = Material(scans, classes, background, mask_names, libraries, library_classes, values)
    inputs, shelves, sources = material.for_model(model, listed(value), progress)
    recordings = dict.fromkeys([*(item.recording for item in inputs), *sources.recordings])
    check_fit(model, recordings, sources.libraries)
    tally = Tally(model.classes, _untaught(model, inputs, shelves), share)
    pieces = pieces_for(model, object_pixels) if inputs else None
    foreign = ForeignTally(tally.names, model.classes, min_pixels, pieces)
    for path, library in shelves.items():
        with user_errors(path):
            _score_library(model, library, tally)
    with staged_file(Path(report)) if report else nullcontext() as page:
        pictures = []
        for item in inputs:
            calibration = item.recording.calibration
            pipeline = Pipeline(
                model,
                calibration,
                min_pixels=min_pixels,
                window=window,
                share=share,
                object_pixels=object_pixels,
            )
            images, objects, found = _sort(item.recording, pipeline, progress)
            truth = _truth(item, tally.names)
            if model.foreground.kind == "none":
                images = {"pixels": images["pixels"]}
            else:
                tally.add_objects(truth, found, objects, min_pixels, pieces)
            if model.novelty_test:
                foreign.add(item.recording.name, truth, found, objects)
            if item.belt_is_inferred:  # a threshold's guess at the belt would flatter the score
                truth[truth == BACKGROUND] = UNLABELLED
            tally.add_pixels(truth, images)
            if page:
                pictures.append(_picture(model, item.recording, truth, images, found))
        sorting = Sorting(min_pixels, window, share, object_pixels=object_pixels)
        scores = tally.to_dict() | {
            "foreign": foreign.to_dict(),
            "values": score_values(model, sources, sorting, progress),
            "method": model.method,
            "recordings": sources.file_names(recordings),
            "simulated": any(recording.simulated for recording in recordings),
        }
        if page:
            from sorter.teaching.report import render_report

            progress("Writing the report", 0, 0)
            page.write_text(render_report(model, scores, pictures), encoding="utf-8")
    return scores


def _score_library(model: Model, library: Library, tally: Tally) -> None:
    spectra = np.concatenate(list(library.spectra.values()))
    if adapter := adapter_for(model, spectra.shape[1], library.wavelengths_nm, of_library=True):
        spectra = adapter.apply(spectra)
    counts = [len(rows) for rows in library.spectra.values()]
    truth = np.repeat(_indices(library.spectra, tally.names), counts)
    tally.add_spectra(truth, label_spectra(model, spectra))


def _untaught(model: Model, inputs: list[Labelled], shelves: dict[Path, Library]) -> list[str]:
    """The inputs' classes that the model lacks."""
    known = {name.casefold() for name in (*label_names(model.classes).values(), MIXED_NAME)}
    known |= {_FOREIGN_NAME} if model.novelty_test else set()
    given = dict.fromkeys(name for item in inputs for name in item.mask.names)
    given |= dict.fromkeys(name for library in shelves.values() for name in library.spectra)
    untaught = [name for name in given if name.casefold() not in known]
    if untaught and set(untaught) >= set(given) - {BACKGROUND_NAME}:
        hint = f". Name foreign material {_FOREIGN_NAME!r}" if model.novelty_test else ""
        raise SorterError(
            f"the model knows {', '.join(model.classes)}, and the input has only "
            f"{', '.join(untaught)}; use the same class names, with --mask-names for a PNG{hint}"
        )
    if untaught:
        log.warning(
            "the model was not taught %s; those pixels count as errors%s",
            ", ".join(untaught),
            ", and those pieces as foreign material" if model.novelty_test and inputs else "",
        )
    return untaught


def _indices(given: Iterable[str], names: tuple[str, ...]) -> list[int]:
    folded = {name.casefold(): index for index, name in enumerate(names)}
    folded.setdefault(_FOREIGN_NAME, folded[UNKNOWN_NAME])
    return [folded[name.casefold()] for name in given]


def _truth(item: Labelled, names: tuple[str, ...]) -> Array:
    indices = [UNLABELLED, *_indices(item.mask.names, names)]
    truth: Array = np.array(indices, np.int16)[item.mask.labels]
    return truth


def _sort(
    recording: Recording, pipeline: Pipeline, progress: Progress
) -> tuple[dict[str, Array], list[SortedObject], Array]:
    results = []
    for block in read_blocks(recording.store):
        results.append(result := pipeline.feed(block))
        progress(f"Sorting {recording.name}", result.first_line + len(block), recording.lines)
    results.append(pipeline.finish())
    images = {
        stage: np.concatenate([getattr(result, stage) for result in results])
        for stage in ("pixels", "window", "voted")
    }
    found = np.zeros(images["pixels"].shape, np.int32)
    for runs in (result.runs for result in results if result.runs is not None):
        paint(runs, found)
    return images, [item for result in results for item in result.objects], found


def _picture(
    model: Model, recording: Recording, truth: Array, images: dict[str, Array], found: Array
) -> bytes:
    from sorter.pictures.scans import label_picture

    labels = np.where(truth > len(model.classes), UNKNOWN, truth).astype(np.uint8)
    titles = {"pixels": "Before voting", "window": "Window vote", "voted": "Object vote"}
    panels = {titles[stage]: image for stage, image in images.items()}
    masked = np.ma.MaskedArray(labels, truth == UNLABELLED)
    return label_picture(recording, {"Truth": masked, **panels}, model.classes, objects=found)
