"""What `sorter bench` measures."""

import time
from typing import Any

import numpy as np

from sorter import defaults
from sorter.bench import service, workloads
from sorter.bench.peer import LibrarySorter, training_pixels
from sorter.bench.timing import Route, percentiles, take_turns
from sorter.bench.workloads import Workload
from sorter.errors import user_errors
from sorter.progress import Progress
from sorter.settings.schema import Sorting
from sorter.sorting.engine import Engine
from sorter.sorting.pipeline import Pipeline
from sorter.teaching.training import train
from sorter_models.labelling.pixel_labeller import PixelLabeller
from sorter_models.model import Model

_BLOCK = defaults.WINDOW_LINES
_SERVICE_S = 2
_PACE = 0.8  # of what the service holds, where that is less than the wanted rate


@user_errors()
def measure(
    model: Model | None, pixels: int, threads: int, rate: float, rounds: int, progress: Progress
) -> dict[str, Any]:
    """Without a model, it trains PCA(8) + GML, and times the same job done with libraries."""
    progress("Simulating a busy belt", 0, 0)
    peer = None
    if model:
        belt = workloads.belt_for(model, pixels)
    else:
        scene = workloads.ore_scene(pixels)
        belt, lesson = workloads.busy_belt(scene), workloads.lesson(scene)
        model = train(scans=[lesson], classifier="gml", unknown="off", progress=progress)
        peer = LibrarySorter(belt.calibration, *training_pixels(*lesson))
    raw, pipeline = belt.raw, Pipeline(model, belt.calibration, threads=threads)
    routes = {
        "sorter": Route(pipeline.feed, raw, 1),
        "sorter_in_blocks": Route(pipeline.feed, raw, _BLOCK),
        **({"libraries_in_blocks": Route(peer.sort, raw, _BLOCK)} if peer else {}),
        "plain_read": Route(np.max, raw, _BLOCK),
    }
    times = take_turns(routes, rounds, progress)
    result = {
        "simulated": True,
        "pixels": pixels,
        "bands": model.bands,
        "method": model.method,
        "unknown": bool(model.unknown),
        "threads": threads,
        "belt_covered": belt.covered,
        "us_per_line": {name: round(float(np.median(us)), 1) for name, us in times.items()},
        "stages_us": _by_stage(model, belt),
    }
    if peer:
        ratios = times["libraries_in_blocks"] / times["sorter"]
        theirs = np.concatenate(
            [peer.classify(block) for block in np.split(raw, len(raw) // _BLOCK)]
        )
        result |= {
            "speedup": round(float(np.median(ratios)), 2),
            "speedup_range": [round(float(ratios.min()), 2), round(float(ratios.max()), 2)],
            "label_agreement": float(np.mean(pipeline.feed(raw).pixels == theirs)),
        }
    progress("Timing the whole service", 0, 0)
    lines = round(_SERVICE_S * 1e6 / np.median(times["sorter_in_blocks"]))
    return result | {"service": _service(model, belt, threads, rate, lines)}


def _by_stage(model: Model, belt: Workload) -> dict[str, dict[str, float]]:
    """Lines come one at a time. Labelling cannot be stopped half way, so it is timed twice."""
    engine = Engine(model, belt.calibration, Sorting())
    labeller, clock = PixelLabeller(model, belt.calibration), time.perf_counter
    reducing, labelling, voting = np.zeros((3, len(belt.raw)))
    for number, line in enumerate(belt.raw[:, None]):
        started = clock()
        labeller.reduce(line)
        reducing[number] = clock() - started
    for number, line in enumerate(belt.raw[:, None]):
        started = clock()
        labelled = labeller.label(line)
        halfway = clock()
        engine.vote(labelled)
        labelling[number], voting[number] = halfway - started, clock() - halfway
    stages = {
        "calibrate_and_reduce": reducing,
        "classify": (labelling - np.median(reducing)).clip(min=0),
        "vote": voting,
        "sort": labelling + voting,
    }
    return {name: percentiles(seconds[_BLOCK:] * 1e6) for name, seconds in stages.items()}


def _service(model: Model, belt: Workload, threads: int, rate: float, lines: int) -> dict[str, Any]:
    with service.on_disk(belt) as recording:
        most = service.unpaced_rate(recording, model, lines, threads)
        rate = min(rate, _PACE * most)
        lines = round(_SERVICE_S * rate)
        latencies, lost = service.paced_latencies(recording, model, lines, rate, threads)
    return {
        "lines_per_second": most,
        "paced_lines_per_second": round(rate, 1),
        "lines_lost": lost,
        "latency_us": percentiles(latencies),
    }
