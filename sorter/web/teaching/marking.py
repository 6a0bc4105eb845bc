"""What the user's marks say of the pieces that a model finds. Marks may be only strokes."""

from collections import defaultdict
from collections.abc import Iterable, Sequence
from dataclasses import replace
from typing import NamedTuple

import numpy as np
from skimage.measure import label, regionprops

from sorter import defaults
from sorter.sorting.objects import SortedObject
from sorter.teaching.values.pieces import usual_area
from sorter.web.teaching.workspace import Marks
from sorter_models.arrays import Integers
from sorter_models.labels import BACKGROUND_NAME, MIXED_NAME

_CRUMB, _SPECK = 0.1, 0.01  # of a class's usual area


class Missed(NamedTuple):
    """Marked goods in which no piece is found."""

    marked: str
    area: int
    box: tuple[int, int, int, int]


def as_marked(
    objects: Sequence[SortedObject], found: Integers, marks: Marks
) -> list[SortedObject | None]:
    """Each with the label and counts of its marks, or None. `found` has its id plus 1."""
    values, inside = len(marks.classes) + 1, found > 0
    cells = found[inside].astype(np.int64) * values + marks.labels[inside]
    tallies = np.bincount(cells, minlength=(len(objects) + 1) * values).reshape(-1, values)
    return [
        _as_marked(item, dict(zip(marks.classes, row, strict=True)))
        for item, row in zip(objects, tallies[1:, 1:].tolist(), strict=True)
    ]


def _as_marked(item: SortedObject, counts: dict[str, int]) -> SortedObject | None:
    """Marks on half of it vote as the line does. Strokes say only which classes are in it."""
    belt = counts.pop(BACKGROUND_NAME, 0)
    if not (goods := {name: count for name, count in counts.items() if count}):
        return replace(item, label=BACKGROUND_NAME) if 2 * belt >= item.area else None
    if item.novelty and goods.keys() <= item.counts.keys():  # the model has these classes
        item = replace(item, novelty=0)
    most, total = max(goods, key=goods.__getitem__), sum(goods.values())
    if 2 * total >= item.area:
        name = most if goods[most] > defaults.WINNING_SHARE * total else MIXED_NAME
        goods[most] += item.area - total
        return replace(item, label=name, counts=goods)
    named = [name for name, count in goods.items() if count >= _CRUMB * goods[most]]
    agrees = item.label in named or (item.label == MIXED_NAME and len(named) > 1)
    at_least = {name: max(count, item.counts.get(name, 0)) for name, count in goods.items()}
    return replace(item, label=item.label if agrees else most, counts=item.counts | at_least)


def missed(found: Integers, marks: Marks) -> list[Missed]:
    is_goods = np.array([False, *(name != BACKGROUND_NAME for name in marks.classes)])
    patches = []
    for region in regionprops(label(is_goods[marks.labels], connectivity=2)):
        where, (top, left, bottom, right) = tuple(region.coords.T), region.bbox
        name = marks.classes[np.bincount(marks.labels[where]).argmax() - 1]
        patch = Missed(name, int(region.area), (top, left, bottom - 1, right - 1))
        patches.append((patch, (found[where] > 0).mean() < _CRUMB))
    usual = _usual_areas((patch.marked, patch.area) for patch, _ in patches)
    return [p for p, is_missed in patches if is_missed and p.area >= _CRUMB * usual[p.marked]]


def least_area(pieces: Sequence[tuple[str | None, int]]) -> int:
    """A suggestion, from each piece's marked class and area: twice the largest crumb.

    It is no more than that, as foreign bodies under it pass too. It has two digits.
    """
    goods = ((n, area) for n, area in pieces if n and n not in (BACKGROUND_NAME, MIXED_NAME))
    usual = min(_usual_areas(goods).values(), default=0)
    crumb = max((area for _, area in pieces if area < _CRUMB * usual), default=0)
    return max(int(float(f"{2 * max(crumb, _SPECK * usual):.2g}")), defaults.MIN_PIXELS)


def _usual_areas(pieces: Iterable[tuple[str, int]]) -> dict[str, int]:
    areas = defaultdict(list)
    for name, area in pieces:
        areas[name].append(area)
    return {name: usual_area(np.array(own)) for name, own in areas.items()}
