"""Small frames, wide ones, and label images that are as bad as they can be.

Run from the repository's root: python -m benchmarks.scaling
"""

import subprocess
import sys
import time
from functools import partial

import numpy as np

import sorter
from benchmarks.report import judge, print_machine, print_times
from sorter.bench import service, workloads
from sorter.bench.timing import Route, take_turns
from sorter.bench.workloads import Workload
from sorter.defaults import LINE_RATE, WINDOW_LINES

ROUNDS = 9
LINEAR = 11  # for ten times the work


def prepared(pixels: int, bands: int, **options: str) -> tuple[sorter.Model, Workload]:
    lesson = workloads.lesson(workloads.ore_scene(bands=bands))
    model = sorter.train(scans=[lesson], classifier="gml", components=min(8, bands), **options)
    return model, workloads.busy_belt(workloads.ore_scene(pixels, bands))


def route(model: sorter.Model, belt: Workload, step: int = 1, threads: int = 1) -> Route:
    return Route(sorter.Pipeline(model, belt.calibration, threads=threads).feed, belt.raw, step)


def growth() -> None:
    sizes = [(160, 224), (1600, 224), (640, 224), (6400, 224), (640, 46), (640, 460)]
    routes = {
        f"{pixels} by {bands}": route(*prepared(pixels, bands, unknown="off"))
        for pixels, bands in sizes
    }
    print_times(times := take_turns(routes, ROUNDS))
    for few in (160, 640):
        ratios = times[f"{10 * few} by 224"] / times[f"{few} by 224"]
        judge(f"cost of ten times {few} pixels", ratios, most=LINEAR)
    judge("cost of ten times the bands", times["640 by 460"] / times["640 by 46"], most=LINEAR)
    feed, raw, _ = routes["640 by 224"]
    passes = take_turns({"": Route(feed, raw, 1)}, 11 * ROUNDS)[""].reshape(ROUNDS, 11)
    judge("cost of ten times the lines", passes[:, 1:].sum(axis=1) / passes[:, 0], most=LINEAR)


def width() -> None:
    """With unknown detection, whose pass reads twice as much calibration."""
    routes = {}
    for pixels in (640, 6400):
        model, belt = prepared(pixels, 224)
        routes[f"{pixels}, a line at a time"] = route(model, belt)
        routes[f"{pixels}, blocks"] = route(model, belt, WINDOW_LINES)
        tables = np.stack([belt.calibration.gain, belt.calibration.dark])
        read = partial(lambda tables, line: (line.max(), tables.max()), tables)
        routes[f"{pixels}, only reading line and calibration"] = Route(read, belt.raw, 1)
    print_times(times := take_turns(routes, ROUNDS))
    for way in ("a line at a time", "blocks"):
        judge(f"6400 / 640, {way}", times[f"6400, {way}"] / times[f"640, {way}"], most=LINEAR)
    narrow, broad = (
        times[f"{pixels}, only reading line and calibration"] for pixels in (640, 6400)
    )
    print(f"Only reading them takes {np.median(broad / narrow):.1f} times as long.")


def wide() -> None:
    model, belt = prepared(1600, 462, unknown="off")
    routes = {f"1600 by 462, {n} thread(s)": route(model, belt, WINDOW_LINES, n) for n in (1, 2)}
    print_times(times := take_turns(routes, ROUNDS))
    one, two = times.values()
    judge("one thread / two", one / two, least=1.2)


def small() -> None:
    model, belt = prepared(640, 4, unknown="off")
    with service.on_disk(belt) as recording:
        rates = [service.unpaced_rate(recording, model, 60_000) for _ in range(5)]
        latencies, lost = service.paced_latencies(recording, model, 150_000, 15_000)
    print()
    judge("lines/s of the service, 640 by 4", np.array(rates), least=15_000)
    judge(f"lost at 15,000 lines/s (median {np.median(latencies):,.0f} µs)", lost, most=0)


def noise() -> None:
    """Real spectra, rearranged: a pixel is either one of its own column's rocks or its belt."""
    model, belt = prepared(640, 224, unknown="off")
    shape, random = (450, 640), np.random.default_rng(0)
    patterns = {
        "checkerboard": np.indices(shape).sum(axis=0) % 2,
        "single dots": (np.indices(shape) % 2).all(axis=0),
        **{f"noise, {share:.0%}": random.random(shape) < share for share in (0.2, 0.35, 0.5, 0.8)},
    }
    print()
    for name, rocks in patterns.items():
        raw = np.empty_like(belt.raw[: shape[0]])
        for pixel, column in enumerate(belt.truth.T):
            choices = [np.flatnonzero((column > 0) == kind) for kind in (False, True)]
            bare, rock = (random.choice(c if len(c) else len(column), len(raw)) for c in choices)
            raw[:, :, pixel] = belt.raw[np.where(rocks[:, pixel], rock, bare), :, pixel]
        times = take_turns({"": route(model, Workload(raw, belt.calibration, rocks))}, 5)[""]
        judge(f"µs a line, {name}", times, most=round(1e6 / LINE_RATE))


def help_time() -> None:
    seconds = []
    for _ in range(ROUNDS):
        began = time.perf_counter()
        subprocess.run([sys.executable, "-m", "sorter", "--help"], capture_output=True, check=True)
        seconds.append(time.perf_counter() - began)
    print()
    judge("seconds for `sorter --help`", np.array(seconds), most=0.3)


if __name__ == "__main__":
    print_machine()
    for part in (growth, width, wide, small, noise, help_time):
        part()
