"""Teaching a model what its belt looks like, and how far specimens of its goods differ."""

import logging
from collections.abc import Sequence
from dataclasses import replace

import numpy as np

from sorter.progress import Progress
from sorter.teaching.labelled import Labelled
from sorter.teaching.splitting import label_recording
from sorter_models.arrays import Array, Floats, Integers
from sorter_models.labels import BACKGROUND_NAME
from sorter_models.model import Model
from sorter_models.samples import Samples
from sorter_models.training.specimens import specimen_areas, strokes_by_piece
from sorter_models.unknown.belt_fitting import fit_belt_test
from sorter_models.unknown.novelty_fitting import fit_novelty_test, specimens_of

log = logging.getLogger("sorter")

EDGE_PIXELS = 3  # so far from goods, the belt is mixed with them

_USUAL_PIECE_PIXELS = 200.0  # where only libraries show the goods
_SHADES = np.linspace(0.5, 1.5, 11)[:, None]  # of a class, where only its mean is known
_LEAST_BELT_PIXELS, _MOST_PIXELS = 50, 10_000  # the second of a class


def with_foreign_tests(
    model: Model,
    samples: Samples,
    inputs: Sequence[Labelled],
    places: Integers,
    sensitivity: float,
    progress: Progress,
) -> Model:
    """`places` has each sample's input, line and pixel; the input is -1 for a library's."""
    if not model.unknown or model.foreground.kind == "none":
        return model
    groups, is_edge = samples.groups.copy(), np.zeros(len(places), bool)
    areas: list[int] = []
    for number, item in enumerate(inputs):
        own, marked = np.flatnonzero(places[:, 0] == number), item.marked_goods()
        clumps = _clumps_in(item, marked, model, progress)
        is_edge[own] = _beside(marked)[*places[own, 1:].T]
        for target in range(samples.has_belt, len(samples.names)):
            rows = own[samples.targets[own] == target]
            groups[rows] = strokes_by_piece(groups[rows], places[rows, 1:], clumps)
        rows = own[samples.targets[own] >= samples.has_belt]
        areas += specimen_areas(groups[rows], places[rows, 1:], clumps)
    samples, is_belt = replace(samples, groups=groups), samples.targets == 0
    counts = {
        name: int(specimens_of(samples, target).max()) + 1
        for target, name in enumerate(samples.names)
        if name != BACKGROUND_NAME
    }
    if singles := [repr(name) for name, count in counts.items() if count == 1]:
        log.warning(
            "there is only a single specimen of %s. How far others differ is a guess, so they may "
            "come out as unknown. Teach five or more of each class",
            ", ".join(singles),
        )
    is_clear = is_belt & ~is_edge & (places[:, 0] >= 0)  # no library shows a camera's noise
    if samples.has_belt and is_clear.sum() >= _LEAST_BELT_PIXELS:
        samples = samples.take(is_clear | ~is_belt)
        model = _with_belt_test(model, samples)
    area = float(np.median(areas)) if areas else _USUAL_PIECE_PIXELS
    return replace(
        model,
        novelty_test=fit_novelty_test(samples, model.kept, sensitivity, area),
        training=model.training | {"specimens": counts},
    )


def with_belt_seen_anew(model: Model, belt_pixels: Floats | None) -> Model:
    """For a model that was moved to another camera, and lost its test of the belt on the way."""
    if belt_pixels is None or len(belt_pixels) < _LEAST_BELT_PIXELS:
        log.warning(
            "the adapted model has not seen the belt with this camera, so it may take dark foreign "
            "pieces for belt; give recordings as --standards, or train it again"
        )
        return model
    parts = [belt_pixels, *(_SHADES * mean for mean in model.class_spectra[:, 0])]
    targets = np.repeat(np.arange(len(parts)), [*map(len, parts)])
    names = (BACKGROUND_NAME, *model.classes)
    return _with_belt_test(model, Samples(names, np.vstack(parts), targets, targets))


def _with_belt_test(model: Model, samples: Samples) -> Model:
    assert model.unknown
    few = samples.at_most(_MOST_PIXELS, 10**6, 0)
    return replace(model, belt_test=fit_belt_test(few, model.kept, model.unknown.basis))


def _clumps_in(item: Labelled, marked: Array, model: Model, progress: Progress) -> Integers:
    """Numbers the goods that touch. Where the mask is only strokes, the model completes them."""
    from skimage.measure import label

    goods, is_open = marked.copy(), item.mask.labels == 0
    if goods.any() and is_open.any() and not item.belt_is_inferred:
        labels = label_recording(model, item.recording, progress)
        goods[: len(labels)] |= is_open[: len(labels)] & (labels > 0)
    clumps: Integers = label(goods, connectivity=2)
    return clumps


def _beside(goods: Array) -> Array:
    from scipy.ndimage import maximum_filter

    near: Array = maximum_filter(goods, 2 * EDGE_PIXELS + 1)
    return near
