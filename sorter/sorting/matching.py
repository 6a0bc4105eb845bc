"""Whether an object meets a rule. Importing this does not load the kernels."""

import math
from collections.abc import Callable, Sequence
from typing import TYPE_CHECKING

from sorter.settings.schema import Rule
from sorter_models.labels import UNKNOWN_NAME

if TYPE_CHECKING:
    from sorter.sorting.objects import SortedObject

_SIZES: dict[str, Callable[["SortedObject"], float]] = {
    "area_pixels": lambda item: item.area,
    "width_pixels": lambda item: item.bbox[3] - item.bbox[1] + 1,
    "length_lines": lambda item: item.bbox[2] - item.bbox[0] + 1,
    "length": lambda item: item.length,
    "width": lambda item: item.width,
    "length_mm": lambda item: item.length_mm or 0,
    "width_mm": lambda item: item.width_mm or 0,
    "elongation": lambda item: (item.length_mm or item.length) / (item.width_mm or item.width or 1),
}


def first_match(rules: Sequence[Rule], item: "SortedObject") -> int | None:
    """The index of the rule that decides."""
    for index, rule in enumerate(rules):
        if _matches(rule, item):
            return index
    return None


def bounds_of(rule: Rule) -> dict[str, float]:
    """The thresholds that it has, by their keys."""
    keys = (key for key in rule.__struct_fields__ if key.startswith(("min_", "max_")))
    return {key: value for key in keys if (value := getattr(rule, key)) is not None}


def measure(rule: Rule, key: str, item: "SortedObject") -> float | None:
    """What the threshold `key` is compared with."""
    match what := key[4:]:
        case "share" | "pixels":
            return _contained(rule, item) / (item.area if what == "share" else 1)
        case "grade":
            return sum((item.grade or {}).get(name, 0) for name in rule.graded)
        case "confidence":
            return item.confidence
        case "novelty":
            return item.novelty
        case "value":
            return None if rule.value in item.outside else (item.values or {}).get(rule.value or "")
    return _SIZES[what](item)


def _contained(rule: Rule, item: "SortedObject") -> int:
    """In pixels. A piece that is unknown as a whole may have no pixel that is so by itself."""
    if rule.contains == UNKNOWN_NAME and (item.novelty or 0) > 1:
        return item.area
    return item.counts.get(rule.contains or "", 0)


def _matches(rule: Rule, item: "SortedObject") -> bool:
    if rule.label is not None and item.label not in rule.labels:
        return False
    if rule.contains:
        count = _contained(rule, item)
        if count < (rule.min_pixels or 1) or count / item.area < (rule.min_share or 0):
            return False
    grade = sum((item.grade or {}).get(name, 0) for name in rule.graded)
    if not (rule.min_grade or 0) <= grade < (rule.max_grade or math.inf):
        return False
    if item.confidence >= (rule.max_confidence or math.inf):
        return False
    if rule.min_novelty and (item.novelty or 0) < rule.min_novelty:
        return False
    for key, least, most in rule.sizes:
        size = _SIZES[key](item)
        # An object that was seen only in part cannot be called small.
        if (least and size < least) or (most and (size > most or item.seen_in_part)):
            return False
    return not rule.needs_values or _matches_value(rule, item)


def _matches_value(rule: Rule, item: "SortedObject") -> bool:
    """A value from outside what was taught meets no bound, unless the rule asks for such."""
    is_outside = rule.value in item.outside if rule.value else bool(item.outside)
    if is_outside != bool(rule.outside):
        return False
    if not rule.bounds_value:
        return True
    value = (item.values or {}).get(rule.value or "")
    return value is not None and not (
        (rule.min_value is not None and value < rule.min_value)
        or (rule.max_value is not None and value >= rule.max_value)
    )
