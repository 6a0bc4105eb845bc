"""What there is to choose on a line, and what can be undone."""

from typing import Any

import msgspec

from sorter.errors import SorterError
from sorter.live.control.chooser import FILE, Chooser
from sorter.live.control.journal import BATCH, Change, Topic, Value
from sorter.live.control.references import ReferenceTaker
from sorter.settings.recipes import tuning
from sorter.settings.schema import REJECT
from sorter.sorting.matching import bounds_of
from sorter_models.labels import MIXED_NAME, UNKNOWN_NAME

_LISTED = 100


def overview(chooser: Chooser, references: ReferenceTaker) -> dict[str, Any]:
    book, recipe, changes = chooser.book, chooser.recipe, chooser.journal.changes
    written, chosen = book.as_written(recipe), book.as_chosen(recipe, chooser.choices)
    own_tuning, undoable = tuning(written), _undoable(changes)
    labels = (
        name for file in (chooser.model, *book.models.values()) for name in file.model.classes
    )
    rules = (rule for name in book.models for rule in book.as_written(name).rules)
    outlets = chosen.ejector.outlets if chosen.ejector else ()
    return {
        "recipe": written.recipe,
        "recipes": list(book.settings.recipes),
        "saved": list(book.saved),
        "labels": sorted({*labels, UNKNOWN_NAME, MIXED_NAME}),
        "actions": sorted({REJECT, *(rule.action for rule in rules), *(o.name for o in outlets)}),
        "rules": [
            {"rule": rule, "thresholds": bounds_of(rule), "written": bounds_of(own)}
            for rule, own in zip(chosen.rules, written.rules, strict=True)
        ],
        "tuning": {
            key: {"value": value, "written": own_tuning[key]}
            for key, value in tuning(chosen).items()
            if key not in _unused(chosen.ejector.mode if chosen.ejector else "objects")
        },
        "takes_references": references.is_possible,
        "has_shutter": references.has_shutter,
        "changes": [
            msgspec.to_builtins(change) | {"can_undo": change.number in undoable}
            for change in changes[:_LISTED]
        ],
    }


def can_undo(changes: list[Change], number: int | None) -> Change:
    """That change, or the last one that can be undone and is no undoing itself."""
    undoable = _undoable(changes)
    for change in changes:
        if change.number == number or (number is None and not change.undoes):
            if change.number in undoable:
                return change
            if number is None:
                continue
            if _has_a_way_back(change):
                raise SorterError(f"change {number} is undone, or a later one has replaced it")
            raise SorterError(f"change {number} cannot be undone: {change.text}")
    raise SorterError(f"there is no change {number}" if number else "there is nothing to undo")


def _undoable(changes: list[Change]) -> set[int]:
    """Of each topic, the last change, and the last that is neither undone nor an undoing."""
    numbers, undone, found = set[int](), set[int](), set[Topic]()
    values: dict[Topic, Value] = {}
    for change in changes:
        if not (topic := change.topic) or topic in found:
            continue
        is_last = topic not in values
        holds = values.setdefault(topic, change.after) == change.after
        if change.number not in undone and (is_last or not change.undoes):
            if holds and _has_a_way_back(change):
                numbers.add(change.number)
            if not change.undoes:
                found.add(topic)
        if change.undoes and change.number not in undone:
            undone.add(change.undoes)
    return numbers


def _has_a_way_back(change: Change) -> bool:
    """What line.toml has overtaken is chosen anew; only a model cannot be typed again."""
    topic = change.topic
    return bool(topic and topic != BATCH and (change.origin != FILE or topic.what == "model"))


def _unused(mode: str) -> tuple[str, ...]:
    patches, lines = ("min_patch_pixels",), ("min_channel_pixels",)
    if mode == "objects":
        return *patches, *lines
    return "prefer", *(lines if mode == "patches" else ("cover", *patches))
