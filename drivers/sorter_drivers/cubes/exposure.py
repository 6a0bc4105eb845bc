"""How long a recording was exposed, as the cameras' makers write it into headers."""

import math
import re
from collections.abc import Mapping
from contextlib import suppress

EXPOSURE = "exposure us"
# Those without a unit can be compared with their own kind only. Specim's `tint` is in ms.
_KEYS = re.compile(
    r"tint[12]?|(exposure|integration|shutter)( ?(time|speed))?( ?[(\[]?[muµμ]?s(ec)?[)\]]?)?"
)
_UNIT = re.compile(r"(?:[\d (\[])([muµμ]?)s(?:ec)?[)\]]?$", re.IGNORECASE)
_MICROSECONDS = {"": 1e6, "m": 1e3}
GAINS = ("gain", "analog gain", "gain (db)")


def is_same(a: float, b: float) -> bool:
    """Cameras round an exposure to their own steps."""
    return math.isclose(a, b, rel_tol=0.005)


def stated(fields: Mapping[str, str]) -> dict[str, str]:
    """The fields about it. HySpex has one within the description."""
    inner = re.search(f"^({_KEYS.pattern}) *=(.*)", fields.get("description", ""), re.I | re.M)
    found = {inner[1].lower(): inner.groups()[-1].strip()} if inner else {}
    return found | {key: text for key, text in fields.items() if _KEYS.fullmatch(key)}


def ratios(ours: Mapping[str, str], theirs: Mapping[str, str]) -> list[float]:
    """Of our exposure to theirs, by each field that both have: two for a camera of two sensors."""
    a, b = _durations(ours), _durations(theirs)
    shared = [key for key in a if key in b]
    return [a[key] / b[key] for key in [key for key in shared if key != EXPOSURE] or shared]


def other_gains(ours: Mapping[str, str], theirs: Mapping[str, str]) -> tuple[float, float] | None:
    """Both, where they differ. Headers do not say whether a gain is a factor or in decibels."""
    for key in GAINS:
        with suppress(KeyError, ValueError):
            if not is_same(a := float(ours[key]), b := float(theirs[key])):
                return a, b
    return None


def _durations(fields: Mapping[str, str]) -> dict[str, float]:
    durations: dict[str, float] = {}
    for key, text in stated(fields).items():
        pointed = text.replace(",", ".") if re.fullmatch(r"\d+,\d+", text) else text
        number = re.match(r"\d{1,12}(\.\d+)?(e[+-]?0*\d(?!\d))?", pointed, re.IGNORECASE)
        if number and float(number[0]) > 1e-9:
            durations[key] = float(number[0])
            unit = _UNIT.search(text) or _UNIT.search("tint ms" if key == "tint" else key)
            if unit:
                durations[key] *= _MICROSECONDS.get(unit[1].lower(), 1)
                durations.setdefault(EXPOSURE, durations[key])
    return durations
