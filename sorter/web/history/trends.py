"""The sums of a span of time, as series for the page."""

from collections import Counter
from typing import Any

from sorter.errors import SorterError
from sorter.settings.schema import ACCEPT
from sorter.web.history.store import HOUR, MINUTE, History, Sums, decoded, no_sums

SPANS = {  # a point's seconds, and the number of points
    "hour": (MINUTE, 60),
    "shift": (5 * MINUTE, 96),
    "day": (15 * MINUTE, 96),
    "week": (2 * HOUR, 84),
    "month": (8 * HOUR, 93),
}


def trends(history: History, span: str, now: float) -> dict[str, Any]:
    """A point is null where there is nothing to tell, as when the line did not run."""
    if span not in SPANS:
        raise SorterError(f"the span is one of {', '.join(SPANS)}, not {span!r}")
    step, count = SPANS[span]
    stop = (int(now) // step + 1) * step
    start, points = stop - count * step, [no_sums() for _ in range(count)]
    with history.transaction():
        for time, sums in history.sums(MINUTE if step < HOUR else HOUR, start, stop):
            decoded(sums, points[(time - start) // step])
    firings: Counter[int] = Counter()
    for point in points:
        firings.update({key[1]: int(n) for key, n in point.items() if key[0] == "firings"})
        for (_, label, action), n in [it for it in point.items() if it[0][0] == "objects"]:
            point["all",] += n
            point["rejects",] += n * (action != ACCEPT)
            point["class", label] += n

    def ratios(part: tuple[str, ...], whole: tuple[str, ...], factor: int = 1) -> list[Any]:
        return [factor * p[part] / p[whole] if p[whole] else None for p in points]

    return {
        "start": start,
        "step": step,
        "objects": sum(point["all",] for point in points),
        "rejects": sum(point["rejects",] for point in points),
        "objects_a_minute": ratios(("all",), ("seconds",), MINUTE),
        "reject_share": ratios(("rejects",), ("all",)),
        "cover": ratios(("covered",), ("pixels",)),
        "classes": {name: ratios(("class", name), ("all",)) for name in _names(points, "class")},
        "values": {n: ratios(("value", n), ("measured", n)) for n in _names(points, "measured")},
        "firings": [firings[channel] for channel in range(max(firings, default=-1) + 1)],
    }


def _names(points: list[Sums], kind: str) -> list[str]:
    return sorted({key[1] for point in points for key in point if key[0] == kind})
