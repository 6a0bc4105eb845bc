"""A recording's pieces as the line would find them, beside what the user has said of them."""

from collections.abc import Sequence
from pathlib import Path
from typing import Any

import numpy as np
from msgspec.structs import replace

from sorter.errors import user_errors
from sorter.recordings.recording import Recording
from sorter.replaying.previewing import Preview
from sorter.settings.schema import ACCEPT, LineSettings, Recipe, Rule
from sorter.sorting.objects import SortedObject
from sorter.sorting.rules import judge
from sorter.web.teaching.marking import as_marked, missed
from sorter.web.teaching.notebook import Numbered
from sorter.web.teaching.workspace import Marks
from sorter_models.arrays import Integers
from sorter_models.labels import BACKGROUND_NAME, MIXED_NAME, UNKNOWN_NAME
from sorter_models.model import Model

MISSED = "missed"

_DOUBTS = (MISSED, "astray", "against", UNKNOWN_NAME, MIXED_NAME, "outside", "unsure", None)
_SHOWN = (
    *("id", "label", "action", "rule", "area", "counts"),
    *("confidence", "novelty", "values", "outside"),
)
_SURE = 0.8


def own_object_pixels(model: Model, line: LineSettings) -> int | None:
    """The area under [sorting] is another product's, so a new recipe must set it aside."""
    if not line.sorting or line.sorting.object_pixels is None:
        return None
    return round(model.pieces.typical_pixels) if model.pieces else 0


def sort_recording(
    recording: Recording, model: Model, line: LineSettings, min_pixels: int
) -> Preview:
    recipe = Recipe(Path(), (), min_pixels, own_object_pixels(model, line))
    with user_errors(recording.origin):
        return Preview(recording, model, replace(line, recipe="new", recipes={"new": recipe}))


def describe_pieces(
    preview: Preview, rules: Sequence[Rule], marks: Marks, numbered: Sequence[Numbered]
) -> list[dict[str, Any]]:
    """Those that most need a look come first. Marked goods that are not found have no `id`.

    `due` is the action that the rules would give, if the model saw what was marked.
    """
    objects, found = preview.objects(rules), preview.found()
    numbers = {piece_at(found, point.line, point.pixel): point for point in reversed(numbered)}
    pieces: list[dict[str, Any]] = [
        {"id": None, "label": MISSED, "doubt": MISSED, "action": ACCEPT, **patch._asdict()}
        for patch in (missed(found, marks) if preview.has_belt else ())
    ]
    for item, own in zip(objects, as_marked(objects, found, marks), strict=True):
        top, left, bottom, right = item.bbox
        top, bottom = preview.rows_of(np.array([top, bottom])).tolist()
        point, marked = numbers.get(item.id), own.label if own else None
        due = judge(rules, own).action if own and marked != BACKGROUND_NAME else item.action
        pieces.append(
            {key: getattr(item, key) for key in _SHOWN}
            | {"box": (top, left, bottom, right), "marked": marked, "due": due}
            | {"doubt": "astray" if due != item.action else _doubt(item, marked)}
            | {"number": point and point.number, "measured": point.results if point else {}}
        )
    return sorted(pieces, key=lambda p: (_DOUBTS.index(p["doubt"]), p.get("confidence", 0)))


def piece_at(found: Integers, line: int, pixel: int) -> int | None:
    is_inside = 0 <= line < found.shape[0] and 0 <= pixel < found.shape[1]
    return int(found[line, pixel]) - 1 if is_inside and found[line, pixel] else None


def _doubt(item: SortedObject, marked: str | None) -> str | None:
    if marked and marked != item.label:
        return "against"
    if not marked and item.label in (UNKNOWN_NAME, MIXED_NAME):
        return item.label
    if item.outside:
        return "outside"
    return "unsure" if not marked and item.confidence < _SURE else None
