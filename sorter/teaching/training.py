"""Teaching a model from labelled recordings and libraries."""

import json
import logging
from collections.abc import Callable, Iterable, Sequence
from dataclasses import asdict, replace
from datetime import UTC, datetime
from importlib.metadata import version
from typing import Any

import numpy as np
from threadpoolctl import threadpool_limits

from sorter import defaults
from sorter.errors import SorterError, user_errors
from sorter.progress import Progress, silent
from sorter.recordings.compatibility import check_fit
from sorter.recordings.recording import PathName, as_recording
from sorter.settings.schema import Sorting
from sorter.teaching.choosing import fit_objects, fit_pixels
from sorter.teaching.foreign import with_foreign_tests
from sorter.teaching.labelled import (
    Classes,
    Labelled,
    MaskNames,
    RecordingInput,
    Scans,
)
from sorter.teaching.material import Material
from sorter.teaching.sampling import Sampler
from sorter.teaching.splitting import with_pieces
from sorter.teaching.values.sources import Names, Sources, listed
from sorter.teaching.values.training import on_a_dark_belt, with_values
from sorter_models.foreground import FOREGROUNDS
from sorter_models.labels import BACKGROUND_NAME
from sorter_models.model import Model
from sorter_models.preprocessing import RANGE_STEPS, kept_bands, parse_step
from sorter_models.preprocessing.grids import ranges_of
from sorter_models.samples import Samples
from sorter_models.training.bands import by_count, rank_bands
from sorter_models.training.choices import AUTO, OFF, VOTE, Choices
from sorter_models.training.fitting import fit_model
from sorter_models.values.methods import parse_method

log = logging.getLogger("sorter")

_FEW_SPECTRA, _STEADY_SHARE = 3, 0.98
_USUAL_PIXELS = 640  # for timing a model that has seen no camera


@user_errors()
def train(
    *,
    scans: Scans = (),
    classes: Classes = (),
    background: RecordingInput | None = None,
    libraries: Iterable[PathName] = (),
    library_classes: Sequence[str] = (),
    camera: RecordingInput | None = None,
    mask_names: MaskNames = None,
    preprocess: Sequence[str] = (),
    reduce: str | None = None,
    components: float | None = None,
    classifier: str = AUTO,
    kernel: str | None = None,
    varied: bool = False,
    line_rate: float = defaults.LINE_RATE,
    foreground: str = AUTO,
    unknown: str | float = "on",
    object_classifier: str | None = None,
    object_features: str | None = None,
    grade: str | None = None,
    split: bool = False,
    object_pixels: int | None = None,
    value: Names = (),
    values: PathName | None = None,
    value_method: Sequence[str] = (),
    max_bands: int | None = None,
    seed: int = 0,
    progress: Progress = silent,
) -> Model:
    """Train on `scans`, pairs of recording and mask; `classes`, recordings of one material each;
    and `libraries` of spectra. `value` names numbers to learn, and `values` is a laboratory's table
    for the recordings. The other arguments are the options of `sorter train`.
    """
    if foreground not in (AUTO, *FOREGROUNDS):
        raise SorterError(f"foreground is auto, {', '.join(FOREGROUNDS)}; not {foreground!r}")
    if max_bands is not None and max_bands < 1:
        raise SorterError(f"a model needs at least one band, not {max_bands}")
    named = choices = Choices(
        preprocess=_words(preprocess),
        reduce=reduce,
        components=components,
        classifier=classifier,
        kernel=kernel,
        varied=varied,
        unknown=_sensitivity(unknown),
        object_classifier=object_classifier or (AUTO if classifier == AUTO else VOTE),
        object_features=object_features,
        grade=grade or (AUTO if classifier == "wavelet" else OFF),
        seed=seed,
    )
    method = parse_method(_words(value_method))
    lesson = Material(scans, classes, background, mask_names, libraries, library_classes, values)
    inputs, shelves, sources = lesson.for_training(listed(value), progress)
    if value_method and not sources.names:
        raise SorterError("--value-method is for values; add --value or --values")
    check_fit(
        None,
        dict.fromkeys([*(i.recording for i in inputs), *sources.recordings]),
        sources.libraries,
    )
    lens = as_recording(camera) if camera else None
    sampler = Sampler(inputs, progress)
    samples = sampler.samples(shelves, lens, seed)
    guesses_belt = bool(sources.names) and foreground == AUTO and not (inputs or samples.has_belt)
    if foreground == AUTO:
        foreground = "none" if guesses_belt else _foreground(inputs, samples)
    steps = (*sampler.uncovered, *choices.preprocess)
    choices = replace(choices, preprocess=steps, foreground=foreground)
    if sources.names and len(samples.names) == 1 and classifier == AUTO:  # nothing to tell apart
        choices = replace(choices, classifier="gml", object_classifier=VOTE, unknown=0)
    if choices.unknown and samples.from_library and samples.counts.min() < _FEW_SPECTRA:
        log.warning(
            "with under %d spectra of a class, other specimens of it may come out as unknown; "
            "add spectra, or train with --unknown off",
            _FEW_SPECTRA,
        )
    pixels = inputs[0].recording.pixels if inputs else lens.pixels if lens else _USUAL_PIXELS

    def finding_pieces(model: Model) -> Model:
        model = on_a_dark_belt(model, samples) if guesses_belt else model
        if split or object_pixels:
            return with_pieces(model, [item.recording for item in inputs], object_pixels, progress)
        return model

    with threadpool_limits(1):  # the matrices are small, and threads only wait for each other
        if max_bands:
            choices, curve = _narrowed(
                samples, choices, sources, max_bands, finding_pieces, progress
            )
        model, trial = fit_pixels(samples, choices, named, pixels, line_rate, progress)
        model = with_foreign_tests(
            model, samples, inputs, sampler.places, choices.unknown, progress
        )
        model = finding_pieces(fit_objects(model, sampler, samples, choices, trial))
        if sources.names:
            model = with_values(model, sources, method, seed, progress)
    recordings = dict.fromkeys([*(item.recording for item in inputs), *sources.recordings])
    provenance = {
        "recipe": asdict(trial.choices if trial else choices),
        "recordings": sources.file_names(recordings),
        "simulated": any(recording.simulated for recording in recordings),
        "created": datetime.now(UTC).isoformat(timespec="seconds"),
        "release": version("pushbroom-sorter"),
    } | ({"by_bands": curve} if max_bands else {})
    return replace(
        model,
        training=json.loads(json.dumps(model.training | provenance)),
        splits_by_class=model.foreground.kind != "none",
    )


def dependence_on_light(model: Model) -> str | None:
    if (kept := model.training["kept_in_other_light"]) >= _STEADY_SHARE:
        return None
    return (
        f"It depends on the light: with a quarter less or more, only {kept:.0%} of the goods keep "
        "their label. Calibrate often."
    )


def _words(steps: Sequence[str]) -> tuple[str, ...]:
    return tuple(steps.split(",") if isinstance(steps, str) else steps)


def _sensitivity(unknown: str | float) -> float:
    try:
        return float({"on": 1, "off": 0}.get(str(unknown), unknown))
    except ValueError:
        raise SorterError(f"unknown is on, off or a sensitivity like 2; not {unknown!r}") from None


def _foreground(inputs: list[Labelled], samples: Samples) -> str:
    inferred = [item.belt_is_inferred for item in inputs if BACKGROUND_NAME in item.mask.names]
    if samples.has_belt:
        if samples.from_library:
            log.info("if the goods differ from the belt in brightness, try --foreground mean")
        return "mean" if inferred and all(inferred) else "class"
    log.warning(
        "no class is named 'background', so the foreground is 'none': every pixel gets a class, "
        "and there are no votes and no objects. On a belt, label some of it or give --background"
    )
    return "none"


def _narrowed(
    samples: Samples,
    choices: Choices,
    sources: Sources,
    most: int,
    finding_pieces: Callable[[Model], Model],
    progress: Progress,
) -> tuple[Choices, list[dict[str, Any]]]:
    """With a first step that keeps only the best bands; and the figures for each number of them."""
    progress("Choosing bands", 0, 0)
    bands, grid, assays = samples.spectra.shape[1], samples.wavelengths_nm, {}
    allowed = kept_bands(choices.preprocess, bands, grid)
    if sources.names:
        ranges = tuple(step for step in choices.preprocess if parse_step(step)[0] in RANGE_STEPS)
        plain = fit_model(samples, Choices(ranges, foreground=choices.foreground))
        plain = finding_pieces(plain) if sources.laboratory else plain
        allowed = sources.known_bands(plain)
        assays = sources.assays(plain, Sorting(), progress, allowed)
    ranked = rank_bands(samples, assays, allowed, most, choices.seed)
    curve = by_count(samples, assays, allowed, ranked, choices.seed)
    if len(ranked) == allowed.sum():
        return choices, curve
    kept = np.isin(np.arange(bands), ranked)
    step = f"bands={ranges_of(np.arange(bands) * 1.0 if grid is None else grid, kept)}"
    return replace(choices, preprocess=(step, *choices.preprocess)), curve
