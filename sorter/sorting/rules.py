"""Choosing an object's action. The first rule that matches decides."""

import difflib
import logging
from collections.abc import Iterator, Sequence

import msgspec

from sorter.errors import SorterError
from sorter.settings.schema import ACCEPT, Belt, Ejector, Rule
from sorter.sorting.describing import Whole
from sorter.sorting.engine import Result
from sorter.sorting.matching import first_match
from sorter.sorting.novelty_doubts import novelty_doubts
from sorter.sorting.objects import SortedObject, changed
from sorter_models.labels import BACKGROUND, MIXED_NAME, UNKNOWN_NAME, label_names
from sorter_models.model import Model

log = logging.getLogger("sorter")

_REMEMBERED_PARTS = 1024


def judge(rules: Sequence[Rule], item: SortedObject) -> SortedObject:
    if (index := first_match(rules, item)) is not None:
        rule = rules[index]
        return changed(item, action=rule.action, rule=rule.name or f"rule {index + 1}")
    return (
        item if item.action == ACCEPT and not item.rule else changed(item, action=ACCEPT, rule=None)
    )


class Judge:
    """Judges the rest of an object that was decided early together with what went before."""

    def __init__(self) -> None:
        self._ejected: dict[int, SortedObject] = {}  # parts that take their rests with them

    def __call__(
        self, rules: Sequence[Rule], item: SortedObject, whole: Whole | None = None
    ) -> SortedObject:
        if whole:
            ejected = [self._ejected.pop(id) for id in whole.earlier if id in self._ejected]
            decided = ejected[0] if ejected else judge(rules, whole.item)
            item = changed(item, action=decided.action, rule=decided.rule)
        else:
            item = judge(rules, item)
        if item.flags and item.action != ACCEPT and {"deadline", "length_limit"} & set(item.flags):
            self._ejected[item.id] = item
            if len(self._ejected) > _REMEMBERED_PARTS:
                del self._ejected[next(iter(self._ejected))]
        return item

    def all(self, rules: Sequence[Rule], result: Result) -> list[SortedObject]:
        wholes = result.wholes or {}
        return [self(rules, item, wholes.get(item.id)) for item in result.objects]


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
    if not model.novelty_test and any(rule.min_novelty for rule in rules):
        return False
    if any(
        r.needs_values and not (r.value in model.value_names if r.value else model.values)
        for r in rules
    ):
        return False
    return named <= {*model.classes, UNKNOWN_NAME, MIXED_NAME}


def check_rules(
    rules: Sequence[Rule], model: Model, ejector: Ejector | None, belt: Belt | None = None
) -> None:
    """Without an ejector there are no outlets to name, and an action is only a word."""
    if rules and ejector and not ejector.by_lines and model.foreground.kind == "none":
        raise SorterError(
            "the model has no foreground, so it finds no objects for the rules; train it with a "
            'background, or set mode = "patches" under [ejector]'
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
        if rule.needs_values and not model.values:
            raise SorterError(
                f"rule {number} needs a value; train the model with --value or --values"
            )
        _require_known(
            number, "value", [] if rule.value is None else [rule.value], [*model.value_names]
        )
        keys = set(msgspec.to_builtins(rule)) - {"action", "name", "label"}
        if not belt and (in_mm := [key for key in keys if key.endswith("_mm")]):
            raise SorterError(f"rule {number}: `{min(in_mm)}` needs the table [belt]")
        if keys and ejector and ejector.by_lines:
            raise SorterError(
                f'rule {number}: `{min(keys)}` is about objects, and mode = "{ejector.mode}" has '
                "only pixels; use `label`"
            )
        if rule.min_novelty and not model.novelty_test:
            raise SorterError(
                f"rule {number}: `min_novelty` needs a model that measures novelty, and this one "
                "does not; train it again with a background, and without --unknown off"
            )
    names_unknown = any(UNKNOWN_NAME in rule.labels for rule in rules)
    if names_unknown and model.novelty_test and ejector and ejector.by_lines:
        log.warning(
            'mode = "%s" fires at unknown pixels only, so a piece that is unknown as a whole may '
            'get no air. To stop such pieces, use mode = "objects"',
            ejector.mode,
        )
    for doubt in doubts_about(rules, model):
        log.warning("%s", doubt)


def doubts_about(rules: Sequence[Rule], model: Model) -> Iterator[str]:
    for number, rule in enumerate(rules, 1):
        if UNKNOWN_NAME in (*rule.labels, rule.contains) and not model.unknown:
            yield f"rule {number} is about unknown material, which this model does not detect"
    yield from novelty_doubts(rules)
    said = {rule.value for rule in rules if rule.outside}
    has_last_resort = any(set(msgspec.to_builtins(rule)) <= {"action", "name"} for rule in rules)
    if not (None in said or has_last_resort):
        for name in sorted({rule.value for rule in rules if rule.value} - said):
            yield (
                f"a piece whose spectrum lies outside what {name!r} was taught on meets no bound, "
                "and may be accepted; say where it goes, in a rule with `outside = true`"
            )


def _require_known(number: int, key: str, names: Sequence[str], known: list[str]) -> None:
    for name in names:
        if name not in known:
            near = difflib.get_close_matches(name, known, 1)
            hint = f"; did you mean {near[0]!r}?" if near else ""
            raise SorterError(f"rule {number}: {key} {name!r} is none of {', '.join(known)}{hint}")
