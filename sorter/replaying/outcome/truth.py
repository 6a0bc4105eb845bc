"""The things that truly lie on a recorded belt, and where the rules mean each to go."""

import logging
import math
from collections.abc import Sequence
from dataclasses import dataclass, replace
from typing import Any

import numpy as np
from msgspec import structs

from sorter.errors import SorterError
from sorter.settings.schema import ACCEPT, Rule
from sorter.sorting.objects import SortedObject
from sorter.sorting.rules import judge
from sorter.teaching.splitting import FEW_PIECES
from sorter_drivers.cubes.masks import Mask
from sorter_models.arrays import Array, Floats, Integers
from sorter_models.labels import BACKGROUND_NAME, MIXED_NAME, UNKNOWN_NAME
from sorter_models.splitting.pieces import USUAL_PATCH, USUAL_WAIST, Pieces
from sorter_models.training.piece_fitting import fit_pieces
from sorter_models.votes.images import split_image
from sorter_models.votes.shapes import Shape, measure

log = logging.getLogger("sorter")

UNDECIDED = ""  # nothing tells whether it is good
_BULK = 4  # times the largest piece
_HEAPED, _HEAPED_WAIST = 0.25, 0.9  # in a heap, less of the goods than the first lies alone
_BROAD, _BELT_SHARE = 0.2, 0.2  # of the belt's width, and of its area


@dataclass(frozen=True, eq=False)
class Things:
    """A thing moves as one: a piece, or a pixel of bulk material."""

    classes: tuple[str, ...]
    areas: Integers  # (things, classes)
    rows: Floats  # this and the next are its centre
    pixels: Floats
    meant: Array  # the action that the rules would give it, if it were seen without error


@dataclass(frozen=True)
class Judging:
    rules: tuple[Rule, ...]
    model_classes: tuple[str, ...]
    share: float
    line_mm: float
    pixel_mm: float
    is_bulk: bool  # the line fires at pixels or patches, not at objects


def find_things(mask: Mask, seen: Array, pieces: Pieces | None, judging: Judging) -> Things:
    """The mask's goods are split by their outlines and classes, however the model split them.

    `pieces` are for a mask in which too few lie alone to learn from.
    Where the mask is unlabelled, the goods that the model has `seen` complete the outlines.
    """
    judging = replace(judging, rules=_without_values(judging.rules))
    values = [n for n, name in enumerate(mask.names, 1) if name.casefold() != BACKGROUND_NAME]
    classes = tuple(mask.names[value - 1] for value in values)
    table = np.zeros(len(mask.names) + 1, np.uint8)
    table[values] = np.arange(1, len(values) + 1)
    labels = table[mask.labels]
    outlines = np.where(seen & (mask.labels == 0), min(len(values) + 1, 254), labels)
    names = _as_the_model_knows(classes, judging.model_classes)
    _check_strangers(classes, names, labels, seen)
    if pieces and pieces.least_patches:  # the mask has its own order of classes
        least = dict(zip(judging.model_classes, pieces.least_patches, strict=False))
        pieces = replace(pieces, least_patches=tuple(least.get(n, USUAL_PATCH) for n in names))
    patched = len(pieces.least_patches) if pieces else 0
    learned, singles = (None, 0) if judging.is_bulk else fit_pieces([outlines], patched)
    single_area = singles * learned.typical_pixels if learned else np.inf
    if pieces and patched and single_area < _HEAPED * np.count_nonzero(outlines):
        # What seems to lie alone is often a pair. A mask shows no rims, so shallow necks must do.
        pieces = replace(pieces, waist=_HEAPED_WAIST) if pieces.waist == USUAL_WAIST else pieces
    elif judging.is_bulk or singles >= (FEW_PIECES if pieces else 1):
        pieces = learned
    image: Array = split_image(outlines, pieces) if pieces else np.zeros(labels.shape, np.int32)
    if pieces:
        is_piece = ~_beds(image, pieces)
        is_piece[0] = False
        image = np.take(np.cumsum(is_piece) * is_piece, image)

    count, (rows, pixels), width = int(image.max()), np.nonzero(image), len(classes) + 1
    which = image[rows, pixels].astype(np.int64) - 1
    areas = np.bincount(which * width + labels[rows, pixels], minlength=count * width)
    areas, sizes = areas.reshape(count, width)[:, 1:], np.bincount(which, minlength=count)
    centres = [np.bincount(which, place, count) / sizes for place in (rows, pixels)]
    meant = _meant_for_pieces(image, areas, names, judging)

    loose = np.nonzero((labels > 0) & (image == 0))
    alone = np.eye(len(classes), dtype=np.uint8)
    by_class = [_meant(_bulk_rules(judging), names, row, judging) for row in alone]
    return Things(
        classes,
        np.concatenate([areas, alone[labels[loose] - 1]]),
        np.concatenate([centres[0], loose[0]], dtype=float),
        np.concatenate([centres[1], loose[1]], dtype=float),
        np.concatenate([np.array(meant, str), np.array(by_class)[labels[loose] - 1]]),
    )


def _without_values(rules: tuple[Rule, ...]) -> tuple[Rule, ...]:
    """A mask has no values, so it cannot tell where a piece belongs that a value decides."""
    if any(rule.bounds_value for rule in rules):
        log.warning("a mask has no values; recovery, purity and loss leave out what they decide")
    nothing = dict.fromkeys(("value", "min_value", "max_value", "outside"))
    return tuple(
        structs.replace(rule, action=UNDECIDED if rule.value else rule.action, **nothing)
        for rule in rules
        if not rule.outside
    )


def _beds(image: Array, pieces: Pieces) -> Array:
    """What is large, broad and will not divide. A stalk is only large."""
    from scipy.ndimage import find_objects

    areas = np.bincount(image.ravel())
    spans = [np.hypot(*(side.stop - side.start for side in box)) for box in find_objects(image)]
    is_broad = areas / np.array([1, *spans]) > _BROAD * min(image.shape)
    beds: Array = is_broad & (areas > _BULK * pieces.spread * pieces.typical_pixels)
    return beds


def _check_strangers(classes: Sequence[str], names: list[str], labels: Array, seen: Array) -> None:
    strangers = {
        value: own
        for value, (own, name) in enumerate(zip(classes, names, strict=True), 1)
        if own.casefold() != name.casefold()
    }
    listed = ", ".join(map(repr, strangers.values()))
    if len(strangers) == len(classes):
        raise SorterError(f"the model has none of the mask's classes, {listed}; use --mask-names")
    for value, own in strangers.items():
        if ((labels == value) & ~seen).mean() > _BELT_SHARE:
            raise SorterError(f"the mask's {own!r} seems to be the belt; call it 'background'")
    if strangers:
        log.warning(
            "the model has no class %s. They are judged as unknown; where the rules would accept "
            "that, recovery, purity and loss leave them out",
            listed,
        )


def _as_the_model_knows(classes: Sequence[str], known: Sequence[str]) -> list[str]:
    spellings = {name.casefold(): name for name in known}
    return [spellings.get(name.casefold(), UNKNOWN_NAME) for name in classes]


def _meant_for_pieces(image: Array, areas: Array, names: list[str], judging: Judging) -> list[str]:
    from scipy.ndimage import find_objects

    rows, cuts = np.nonzero(np.diff(image, axis=1, prepend=0, append=0))
    pieces = image[rows[:-1], cuts[:-1].clip(max=image.shape[1] - 1)] - 1
    runs = np.stack([pieces, rows[:-1], cuts[:-1], cuts[1:]], axis=1, dtype=np.int64)
    runs = runs[(rows[1:] == rows[:-1]) & (pieces >= 0)]
    shapes = measure(runs, np.full(len(areas), judging.line_mm), judging.pixel_mm)[0].tolist()
    meant = []
    for counts, shape, (lines, pixels) in zip(areas, shapes, find_objects(image), strict=True):
        box = (lines.start, pixels.start, lines.stop - 1, pixels.stop - 1)
        meant.append(_meant(judging.rules, names, counts, judging, box, **Shape(*shape)._asdict()))
    return meant


def _bulk_rules(judging: Judging) -> list[Rule]:
    """A loose pixel stands for its material, and has no size."""
    return [
        Rule(
            r.action,
            label=r.label,
            contains=r.contains,
            grade=r.grade,
            min_grade=r.min_grade,
            max_grade=r.max_grade,
            min_novelty=r.min_novelty,
        )
        for r in judging.rules
        if not (r.sizes or r.max_confidence)
    ]


def _meant(
    rules: Sequence[Rule],
    names: list[str],
    areas: Array,
    judging: Judging,
    box: tuple[int, int, int, int] = (0, 0, 0, 0),
    **shape: Any,
) -> str:
    counts = dict.fromkeys(names, 0)
    for name, area in zip(names, areas.tolist(), strict=True):
        counts[name] += area
    if not (area := sum(counts.values())):
        return ACCEPT
    label = max(counts, key=counts.__getitem__)
    label = label if counts[label] / area > judging.share else MIXED_NAME
    grade = {name: count / area for name, count in counts.items()}
    novelty = math.inf if label == UNKNOWN_NAME else 0  # what is good does not depend on the limit
    item = SortedObject(0, label, counts, area, box, (0, 0), grade=grade, novelty=novelty, **shape)
    action = judge(rules, item).action
    return UNDECIDED if label == UNKNOWN_NAME and action == ACCEPT else action
