"""An object that has passed the camera, and what was decided about it."""

import math
from collections.abc import Sequence
from dataclasses import dataclass, field
from typing import Any, NamedTuple

from sorter_models.arrays import Floats
from sorter_models.labels import MIXED_NAME, UNKNOWN, UNKNOWN_NAME
from sorter_models.model import Model
from sorter_models.object_classifier import Moments
from sorter_models.unknown.novelty_meter import Reading, piece_novelty
from sorter_models.votes import records
from sorter_models.votes.runs import NO_WINNER
from sorter_models.votes.shapes import Shape

OUTSIDE = "outside"  # the last of the flags


@dataclass(frozen=True)
class SortedObject:
    """The fields are those of an `object` message."""

    id: int
    label: str
    counts: dict[str, int]
    area: int
    bbox: tuple[int, int, int, int]  # first line, first pixel, last line, last pixel
    centroid: tuple[float, float]  # line, pixel
    flags: tuple[str, ...] = ()
    action: str = "accept"
    rule: str | None = None  # the one that chose the action
    confidence: float = 1  # from 0 to 1
    uncertainty: float | None = None  # a Gaussian process's variance
    grade: dict[str, float] | None = None  # its mean share of each class
    # These follow from its pixels, and take no part in comparisons.
    length: float = field(default=0, compare=False)  # along its own axes, in lines and pixels
    width: float = field(default=0, compare=False)
    length_mm: float | None = field(default=None, compare=False)  # where the belt is described
    width_mm: float | None = field(default=None, compare=False)
    compactness: float = field(default=1, compare=False)  # 1 for an ellipse, less for a clump
    outline: tuple[int, ...] = field(default=(), compare=False)  # line, pixel, line, pixel...
    values: dict[str, float | None] | None = None  # None for a piece that is too thin to measure
    outside: tuple[str, ...] = ()  # the values that were not taught on such a spectrum
    novelty: float | None = None  # how unlike all that was taught; above 1 it is unknown

    @property
    def seen_in_part(self) -> tuple[str, ...]:
        """The flags that say why."""
        return self.flags[:-1] if self.outside else self.flags


def changed(item: SortedObject, **fields: Any) -> SortedObject:
    """Like `dataclasses.replace`, in a fifth of the time."""
    vars(copy := object.__new__(SortedObject)).update(vars(item), **fields)
    return copy


class Measured(NamedTuple):
    values: dict[str, float | None] | None = None
    outside: tuple[str, ...] = ()

    @property
    def flags(self) -> tuple[str, ...]:
        return (OUTSIDE,) if self.outside else ()


_FLAGS = [
    tuple(name for bit, name in enumerate(records.FLAG_NAMES) if flags >> bit & 1)
    for flags in range(1 << len(records.FLAG_NAMES))
]
_NO_CLASS = {NO_WINNER: MIXED_NAME, UNKNOWN: UNKNOWN_NAME}


def object_from_record(
    id: int,
    record: list[int],
    classes: Sequence[str],
    shape: Shape,
    outline: list[int],
    measured: Measured,
) -> SortedObject:
    area, winner, tally = record[records.AREA], record[records.WINNER], record[records.TALLY :]
    counts = dict(zip(classes, tally, strict=False))
    if tally[-1]:
        counts[UNKNOWN_NAME] = tally[-1]
    top, left, bottom, right = record[records.FIRST_LINE : records.LAST_PIXEL + 1]
    return SortedObject(
        id,
        _NO_CLASS.get(winner) or classes[winner - 1],
        counts,
        area,
        (top, left, bottom, right),
        (record[records.LINE_SUM] / area, record[records.PIXEL_SUM] / area),
        _FLAGS[record[records.FLAGS]] + measured.flags,
        confidence=round(max(tally) / area, 4),
        length=shape.length,
        width=shape.width,
        length_mm=shape.length_mm or None,
        width_mm=shape.width_mm or None,
        compactness=shape.compactness,
        outline=tuple(outline),
        values=measured.values,
        outside=measured.outside,
    )


def with_measures(item: SortedObject, sums: Floats, model: Model) -> SortedObject:
    """Add what follows from its sums (2, channels) of values and of their squares."""
    mean, energy = sums[:, None] / item.area
    changes: dict[str, Any] = {}
    own = mean.shape[1] - (len(model.classes) if model.grader else 0)
    if model.grader:
        shares = mean[0, own:] / (mean[0, own:].sum() or 1)  # some pixels match nothing
        changes["grade"] = dict(zip(model.classes, shares.round(4).tolist(), strict=True))
    chance = variance = None
    if own and math.isnan(mean[0, 0]):  # it was parted from a foreign piece, and keeps its vote
        return changed(item, **changes)
    if model.object_classifier and item.label != UNKNOWN_NAME:
        moments = Moments(mean[:, :own], energy[:, :own])
        labels, chance, variance = model.object_classifier.decide(moments)
        changes["label"] = label = model.classes[labels[0] - 1]
        changes["confidence"] = round(item.counts[label] / item.area, 4)
    elif own and not model.object_classifier and (rating := model.classifier.assess(mean[:, :own])):
        commonest = max(model.classes, key=item.counts.__getitem__)
        index = model.classes.index(commonest) + model.knows_background
        chance = None if item.label == UNKNOWN_NAME else rating.probabilities[:, index]
        variance = None if rating.variances is None else rating.variances[:, index]
    if chance is not None:
        changes["confidence"] = round(float(chance[0]), 4)
    if variance is not None:
        changes["uncertainty"] = round(float(variance[0]), 6)
    return changed(item, **changes)


def with_novelty(item: SortedObject, reading: Reading) -> SortedObject:
    share = item.counts.get(UNKNOWN_NAME, 0) / item.area
    novelty = math.ceil(1000 * piece_novelty(reading, share)) / 1000
    if novelty <= 1 or item.label == UNKNOWN_NAME:
        return changed(item, novelty=novelty)
    share = max(reading.novel_cells / max(reading.cells, 1), share)
    return changed(item, novelty=novelty, label=UNKNOWN_NAME, confidence=round(share, 4))
