"""How long a recording was exposed, as the cameras' makers write it into headers."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress
from typing import NamedTuple

EXPOSURE = "exposure us"
_UNITS = r"(?:([muµμ]|milli|micro)?s(?:ec|econds?)?)"
_KEYS = re.compile(
    rf"tint[12]?|(?:exposure|integration|shutter)(?: ?(?:time|speed))?(?: ?[(\[]?{_UNITS}[)\]]?)?"
)
_DURATION = re.compile(
    rf"(?:(1) ?/ ?)?(\d{{0,12}}[.,]?\d+(?:e[+-]?0*\d(?!\d))?) ?{_UNITS}?", re.IGNORECASE
)
_UNIT = re.compile(rf"[\d (\[]{_UNITS}[)\]]?$", re.IGNORECASE)
_MICROSECONDS = {"": 1e6, "m": 1e3, "milli": 1e3}
GAINS = ("gain", "analog gain", "gain (db)")


def is_same(a: float, b: float) -> bool:
    """Cameras round an exposure to their own steps."""
    return math.isclose(a, b, rel_tol=0.005)


def stated(fields: Mapping[str, str]) -> dict[str, str]:
    """The fields about it. HySpex has one within the description."""
    inner = re.search(rf"\b({_KEYS.pattern}) *[=:]([^\n;]*)", fields.get("description", ""), re.I)
    found = {inner[1].lower(): inner.groups()[-1].strip()} if inner else {}
    return found | {key: text for key, text in fields.items() if _KEYS.fullmatch(key)}


def ratios(ours: Mapping[str, str], theirs: Mapping[str, str]) -> list[float]:
    """Of our exposure to theirs, by each field that both have: two for a camera of two sensors."""
    a, b = _durations(ours), _durations(theirs)
    pairs = [(a[key], b[key]) for key in a if key in b]
    alike = [(x, y) for x in a.values() for y in b.values() if bool(x.unit_us) == bool(y.unit_us)]
    return [
        x.number / y.number * (x.unit_us / y.unit_us if x.unit_us and y.unit_us else 1)
        for x, y in pairs or alike[:1]
    ]


def other_gains(ours: Mapping[str, str], theirs: Mapping[str, str]) -> tuple[float, float] | None:
    """Both, where they differ. Headers do not say whether a gain is a factor or in decibels."""
    for key in GAINS:
        with suppress(KeyError, ValueError):
            if not is_same(a := float(ours[key]), b := float(theirs[key])):
                return a, b
    return None


class _Duration(NamedTuple):
    number: float
    unit_us: float | None


def _durations(fields: Mapping[str, str]) -> dict[str, _Duration]:
    durations = {}
    for key, text in stated(fields).items():
        if (match := _DURATION.match(text)) and (
            number := float(match[2].replace(",", "."))
        ) > 1e-9:
            unit = _UNIT.search(match[0]) or _UNIT.search("tint ms" if key == "tint" else key)
            unit_us = _MICROSECONDS.get((unit[1] or "").lower(), 1) if unit else None
            durations[key] = _Duration(1 / number if match[1] else number, unit_us)
    return durations
