"""Timing on a noisy machine: routes take turns, and are compared round by round."""

import time
from collections.abc import Callable, Iterable, Mapping
from typing import NamedTuple

import numpy as np
from threadpoolctl import threadpool_limits

from sorter.progress import Progress, silent
from sorter_models.arrays import Array, Floats


class Route(NamedTuple):
    work: Callable[[Array], object]
    raw: Array
    step: int  # lines a call


def us_per_line(route: Route) -> float:
    work, raw, step = route
    started = time.perf_counter()
    for start in range(0, len(raw), step):
        work(raw[start : start + step])
    return (time.perf_counter() - started) * 1e6 / len(raw)


def take_turns(
    routes: Mapping[str, Route], rounds: int, progress: Progress = silent
) -> dict[str, Floats]:
    """Each route's µs a line in each round, with libraries held to one thread."""
    times: dict[str, Floats] = {name: np.zeros(rounds) for name in routes}
    with threadpool_limits(1):
        for work, raw, step in routes.values():
            work(raw[:step])  # compiles
        for number in range(rounds):
            progress("Timing", number, rounds)
            for name, route in routes.items():
                times[name][number] = us_per_line(route)
    return times


def percentiles(durations_us: Iterable[float]) -> dict[str, float]:
    figures = np.percentile(list(durations_us), [50, 99, 99.9, 100]).round(1).tolist()
    return dict(zip(("median", "p99", "p99.9", "max"), figures, strict=True))
