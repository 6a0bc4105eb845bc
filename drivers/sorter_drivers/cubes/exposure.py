"""How long a recording was exposed, as the cameras' makers write it into headers."""

import math
import re
from collections.abc import Mapping

EXPOSURE = "exposure us"
# Only `tint` (Specim, in ms) has a known unit. The others can be compared with their own kind.
_KEYS = re.compile(
    r"tint[12]?|(exposure|integration|shutter)( ?(time|speed))?( ?[(\[]?[muµμ]?s(ec)?[)\]]?)?"
)


def is_same(a: float, b: float) -> bool:
    """Cameras round an exposure to their own steps."""
    return math.isclose(a, b, rel_tol=0.005)


def stated(fields: Mapping[str, str]) -> dict[str, str]:
    """The fields about it. HySpex has one within the description."""
    inner = re.search(r"^integration time *=(.*)", fields.get("description", ""), re.I | re.M)
    found = {"integration time": inner[1].strip()} if inner else {}
    return found | {key: text for key, text in fields.items() if _KEYS.fullmatch(key)}


def ratios(ours: Mapping[str, str], theirs: Mapping[str, str]) -> list[float]:
    """Of our exposure to theirs, by each field that both have: two for a camera of two sensors."""
    a, b = _durations(ours), _durations(theirs)
    return [a[key] / b[key] for key in a if key in b]


def other_gains(ours: Mapping[str, str], theirs: Mapping[str, str]) -> tuple[float, float] | None:
    """Both, where they differ. Headers do not say whether a gain is a factor or in decibels."""
    try:
        a, b = float(ours["gain"]), float(theirs["gain"])
    except (KeyError, ValueError):
        return None
    return None if is_same(a, b) else (a, b)


def _durations(fields: Mapping[str, str]) -> dict[str, float]:
    durations = {}
    for key, text in stated(fields).items():
        pointed = text.replace(",", ".") if re.fullmatch(r"\d+,\d+", text) else text
        number = re.match(r"\d{1,12}(\.\d+)?(e[+-]?0*\d(?!\d))?", pointed, re.IGNORECASE)
        if number and float(number[0]) > 1e-9:
            durations[key] = float(number[0])
    if "tint" in durations:
        durations.setdefault(EXPOSURE, 1000 * durations.pop("tint"))
    return durations
