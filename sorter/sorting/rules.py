"""Choosing an object's action. The first rule that matches decides."""

import difflib
import logging
import math
from collections import Counter, deque
from collections.abc import Sequence
from dataclasses import replace

import msgspec

from sorter.errors import SorterError
from sorter.settings.schema import ACCEPT, Ejector, Rule
from sorter.sorting.objects import SortedObject
from sorter_models.labels import BACKGROUND, MIXED_NAME, UNKNOWN_NAME, label_names
from sorter_models.model import Model

log = logging.getLogger("sorter")

_REMEMBERED_PIECES = 256


def judge(rules: Sequence[Rule], item: SortedObject) -> SortedObject:
    for number, rule in enumerate(rules, 1):
        if _matches(rule, item):
            return replace(item, action=rule.action, rule=rule.name or f"rule {number}")
    return item


class Judge:
    """Judges the rest of an object that was decided early together with what went before."""

    def __init__(self) -> None:
        self._pieces: deque[SortedObject] = deque(maxlen=_REMEMBERED_PIECES)

    def __call__(self, rules: Sequence[Rule], item: SortedObject) -> SortedObject:
        whole = item
        if "continued" in item.flags:
            for piece in [piece for piece in self._pieces if _continues(item, piece)]:
                whole = _joined(whole, piece)
        whole = judge(rules, whole) if whole.action == ACCEPT else whole
        if {"deadline", "length_limit"} & set(item.flags):
            self._pieces.append(whole)
        return replace(item, action=whole.action, rule=whole.rule)


def _continues(item: SortedObject, piece: SortedObject) -> bool:
    top, left, _, right = item.bbox
    return top == piece.bbox[2] + 1 and left <= piece.bbox[3] + 1 and piece.bbox[1] <= right + 1


def _joined(item: SortedObject, piece: SortedObject) -> SortedObject:
    """A piece that was ejected takes the rest with it."""
    (top, left, bottom, right), before = item.bbox, piece.bbox
    decided = item if piece.action == ACCEPT else piece

    def mean(ours: float, theirs: float) -> float:
        return (ours * item.area + theirs * piece.area) / (item.area + piece.area)

    earlier = piece.grade or {}
    return replace(
        item,
        confidence=mean(item.confidence, piece.confidence),
        grade=item.grade and {k: mean(v, earlier.get(k, v)) for k, v in item.grade.items()},
        counts=dict(Counter(item.counts) + Counter(piece.counts)),
        area=item.area + piece.area,
        bbox=(min(top, before[0]), min(left, before[1]), bottom, max(right, before[3])),
        action=decided.action,
        rule=decided.rule,
    )


def _matches(rule: Rule, item: SortedObject) -> bool:
    if rule.label is not None and item.label not in rule.labels:
        return False
    if rule.contains:
        count = item.counts.get(rule.contains, 0)
        if count < (rule.min_pixels or 1) or count / item.area < (rule.min_share or 0):
            return False
    grade = sum((item.grade or {}).get(name, 0) for name in rule.graded)
    if not (rule.min_grade or 0) <= grade < (rule.max_grade or math.inf):
        return False
    if item.confidence >= (rule.max_confidence or math.inf):
        return False
    top, left, bottom, right = item.bbox
    for size, least, most in (
        (item.area, rule.min_area_pixels, rule.max_area_pixels),
        (right - left + 1, rule.min_width_pixels, rule.max_width_pixels),
        (bottom - top + 1, rule.min_length_lines, rule.max_length_lines),
    ):
        # A flagged object was seen only in part, so it cannot be called small.
        if (least and size < least) or (most and (size > most or item.flags)):
            return False
    return True


def actions_by_label(rules: Sequence[Rule], classes: Sequence[str]) -> dict[int, str]:
    """For firing from lines, where a pixel stands for its material."""
    actions = {}
    for label, name in label_names(classes).items():
        matching = (rule.action for rule in rules if rule.label is None or name in rule.labels)
        actions[label] = ACCEPT if label == BACKGROUND else next(matching, ACCEPT)
    return actions


def rules_fit(rules: Sequence[Rule], model: Model) -> bool:
    named = {name for rule in rules for name in (*rule.labels, *rule.graded, rule.contains) if name}
    if not model.grader and any(rule.grade for rule in rules):
        return False
    return named <= {*model.classes, UNKNOWN_NAME, MIXED_NAME}


def check_rules(rules: Sequence[Rule], model: Model, ejector: Ejector | None) -> None:
    """Without an ejector there are no outlets to name, and an action is only a word."""
    if rules and ejector and not ejector.by_lines and model.foreground.kind == "none":
        raise SorterError(
            "the model has no foreground, so it finds no objects for the rules; train it with a "
            'background, or set mode = "lines" under [ejector]'
        )
    materials = [*model.classes, UNKNOWN_NAME]
    for number, rule in enumerate(rules, 1):
        if ejector:
            outlets = [outlet.name for outlet in ejector.all_outlets]
            _require_known(number, "action", [rule.action], [ACCEPT, *outlets])
        _require_known(number, "label", rule.labels, [*materials, MIXED_NAME])
        _require_known(number, "contains", [rule.contains] if rule.contains else [], materials)
        _require_known(number, "grade", rule.graded, list(model.classes))
        if rule.grade and not model.grader:
            raise SorterError(f"rule {number} needs a grade; train the model with --grade auto")
        if UNKNOWN_NAME in (*rule.labels, rule.contains) and not model.unknown:
            log.warning(
                "rule %d is about unknown material, which this model does not detect", number
            )
        keys = set(msgspec.to_builtins(rule)) - {"action", "name", "label"}
        if keys and ejector and ejector.by_lines:
            raise SorterError(
                f'rule {number}: `{min(keys)}` is about objects, and mode = "{ejector.mode}" has '
                "only pixels; use `label`"
            )


def _require_known(number: int, key: str, names: Sequence[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise SorterError(f"rule {number}: {key} {name!r} is none of {', '.join(known)}{hint}")
