"""A run's counts and durations, kept at next to no cost to the sorting loop."""

from bisect import bisect_left
from collections import Counter, defaultdict
from typing import Any

from sorter_drivers.lines import Stamp

BOUNDS_US = (50, 100, 200, 500, 1_000, 2_000, 5_000, 10_000, 20_000, 50_000, 100_000, 500_000)


class _Histogram:
    def __init__(self) -> None:
        self._counts = [0] * (len(BOUNDS_US) + 1)
        self._sum_us = 0.0

    def add(self, duration_us: float, times: int) -> None:
        self._counts[bisect_left(BOUNDS_US, duration_us)] += times
        self._sum_us += duration_us * times

    def to_dict(self) -> dict[str, Any]:
        return {"counts": list(self._counts), "sum_us": round(self._sum_us)}


class Tally:
    def __init__(self) -> None:
        self.lines = 0
        self._objects: defaultdict[str, Counter[str]] = defaultdict(Counter)  # by label and action
        self._latency = {stage: _Histogram() for stage in ("label", "decide", "end_to_end")}
        self._first: Stamp | None = None
        self._last_us = self._sorting_us = 0

    def count(self, label: str, action: str) -> None:
        self._objects[label][action] += 1

    def time(self, stamps: list[Stamp], started_us: int, labelled_us: int, done_us: int) -> None:
        self._first, self._last_us = self._first or stamps[0], done_us
        self._sorting_us += done_us - started_us
        count, latency = len(stamps), self._latency
        latency["label"].add((labelled_us - started_us) / count, count)
        latency["decide"].add((done_us - labelled_us) / count, count)
        latency["end_to_end"].add(done_us - stamps[count // 2].capture_us, count)

    def objects(self) -> dict[str, Any]:
        by_label = {label: actions.total() for label, actions in sorted(self._objects.items())}
        return {
            "objects": sum(by_label.values()),
            "objects_by_label": by_label,
            "objects_by_action": dict(sorted(sum(self._objects.values(), Counter[str]()).items())),
            "objects_by_label_and_action": {label: dict(n) for label, n in self._objects.items()},
        }

    def latency(self) -> dict[str, Any]:
        histograms = {stage: histogram.to_dict() for stage, histogram in self._latency.items()}
        return {"bounds_us": BOUNDS_US, **histograms}

    def timings(self) -> dict[str, Any]:
        seconds = max(self._last_us - self._first.t_us, 1) / 1e6 if self._first else 0
        return {
            "first_capture_us": self._first and self._first.capture_us,
            "seconds": round(seconds, 6),
            "lines_per_second": round(self.lines / (seconds or 1), 1),
            "sorting_us_per_line": round(self._sorting_us / max(self.lines, 1), 1),
        }
