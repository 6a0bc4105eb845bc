"""Prometheus metrics, read off the last status message."""

from collections.abc import Iterator, Mapping
from itertools import accumulate
from typing import Any

from prometheus_client import generate_latest
from prometheus_client.core import (
    CounterMetricFamily,
    GaugeMetricFamily,
    HistogramMetricFamily,
    Metric,
)

from sorter.stream.tally import BOUNDS_US

_OUTCOMES = ("fired", "late", "missed", "lost", "unsent")
_ALARMS = (
    *("camera", "actuator", "encoder", "lines_lost", "ejections", "references", "reload"),
    *("recording", "light", "saturation", "unknown", "object_log", "behind"),
    *("darkness", "endless_object", "subscriber", "clock", "clumps", "outvoted"),
    *("light_lost", "outside", "history", "opcua", "state", "choices"),
)

Series = Mapping[tuple[str, ...], Any]


def exposition(status: dict[str, Any], fresh: bool) -> bytes:
    return generate_latest(_Collector(status, fresh)) if status else b""


class _Collector:
    def __init__(self, status: dict[str, Any], fresh: bool) -> None:
        self._status, self._fresh = status, fresh

    def collect(self) -> Iterator[Metric]:
        status, counter, gauge = self._status, CounterMetricFamily, GaugeMetricFamily
        actuator, timings = status["actuator"] or {}, status["latency"]
        losses = {(cause,): count for cause, count in status["lines_lost_by_cause"].items()}
        objects = {
            (label, action): count
            for label, actions in status["objects_by_label_and_action"].items()
            for action, count in actions.items()
        }
        outcomes = {(outcome,): actuator.get(outcome, 0) for outcome in _OUTCOMES}
        conflicts = {(outcome,): n for outcome, n in (status["neighbours"] or {}).items()}
        alarms = {(name,): name in status["alarms"] for name in (*_ALARMS, *status["alarms"])}
        outside = {(name,): value["outside"] for name, value in status["values"].items()}
        recipes = {(status["recipe"],): 1} if status["recipe"] else {}
        age_s = status["reference_age_s"]
        for kind, name, text, labels, series in (
            (gauge, "up", "The sorting loop is turning", (), {(): self._fresh}),
            (
                gauge,
                "ready",
                "It inspects, and can eject",
                (),
                {(): status["ready"] and self._fresh},
            ),
            (gauge, "paused", "It fires nothing, as it was told", (), {(): status["paused"]}),
            (gauge, "recipe", "The recipe is in use", ("recipe",), recipes),
            (gauge, "alarm", "The alarm is raised", ("alarm",), alarms),
            (counter, "lines_sorted", "Lines that were sorted", (), {(): status["lines_sorted"]}),
            (counter, "lines_lost", "Lines that passed unseen", ("cause",), losses),
            (
                counter,
                "outage_seconds",
                "Time without the camera",
                (),
                {(): status["outage_seconds"]},
            ),
            (counter, "objects", "Objects that were decided", ("class", "action"), objects),
            (counter, "ejections", "Pulses, by what became of them", ("outcome",), outcomes),
            (
                counter,
                "neighbours",
                "Pulses with a good piece in their way",
                ("outcome",),
                conflicts,
            ),
            (counter, "value_outside", "Objects unlike those taught", ("value",), outside),
            (gauge, "ring_fill_ratio", "Unread share of the ring", (), {(): status["ring_fill"]}),
            (gauge, "reference_age_seconds", "Of the older reference", (), {(): age_s}),
        ):
            family = kind(f"sorter_{name}", text, labels=["line", *labels])
            for values, value in series.items():
                if value is not None:
                    family.add_metric([status["name"], *values], float(value))
            yield family
        stages: Series = {(stage,): timings[stage] for stage in ("label", "decide")}
        yield self._histogram("stage_duration", "Work on one line", ("stage",), stages)
        yield self._histogram("latency", "From capture to message", (), {(): timings["end_to_end"]})
        yield self._values()

    def _values(self) -> Metric:
        family = HistogramMetricFamily("sorter_value", "Of each object", labels=["line", "value"])
        for name, value in self._status["values"].items():
            bounds, total = (
                [*map(str, value["bounds"]), "+Inf"],
                (value["mean"] or 0) * value["count"],
            )
            buckets = list(zip(bounds, accumulate(value["counts"]), strict=True))
            # The library would leave out the sum and the count where a bound is negative.
            family.add_metric([self._status["name"], name], buckets, None)
            labels = {"line": self._status["name"], "value": name}
            family.add_sample("sorter_value_count", labels, value["count"])
            family.add_sample("sorter_value_sum", labels, total)
        return family

    def _histogram(self, name: str, text: str, labels: tuple[str, ...], series: Series) -> Metric:
        family = HistogramMetricFamily(f"sorter_{name}_seconds", text, labels=["line", *labels])
        bounds = [*(str(bound / 1e6) for bound in BOUNDS_US), "+Inf"]
        for values, histogram in series.items():
            buckets = list(zip(bounds, accumulate(histogram["counts"]), strict=True))
            family.add_metric([self._status["name"], *values], buckets, histogram["sum_us"] / 1e6)
        return family
