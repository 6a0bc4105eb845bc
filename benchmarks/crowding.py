"""What splitting costs on a crowded belt. All of it is simulated.

Run from the repository's root: python -m benchmarks.crowding
"""

import os
import time
from dataclasses import replace

import numpy as np

import sorter
from benchmarks.processes import memory_mb
from benchmarks.report import judge, print_machine, print_times
from sorter.bench import workloads
from sorter.bench.timing import Route, take_turns
from sorter.defaults import WINDOW_LINES
from sorter.settings.schema import Belt, Ejector, LineSettings, Rule, Sorting
from sorter.sorting.decider import Decider
from sorter.sorting.line_path import Setup
from sorter_drivers.lines import LineFormat, Stamp
from sorter_drivers.simulator.scenes import Scene
from sorter_models.labelling.pixel_labeller import Labelled

COVER, ROUNDS, SMALL_RADII = 0.4, 11, (5, 9)


class Counting:
    """A listener that only counts."""

    objects = pulses = 0

    def eject(self, pulse: object) -> None:
        self.pulses += 1

    def decided(self, result: sorter.Result) -> None:
        self.objects += len(result.objects)

    def labelled(self, *_: object) -> None: ...

    def happened(self, *_: object) -> None: ...


def trained(scene: Scene) -> sorter.Model:
    lesson = workloads.lesson(replace(scene, cover=0.15))
    return sorter.train(scans=[lesson], classifier="gml", unknown="off", split=True)


def cost_of_a_line(name: str, scene: Scene) -> tuple[sorter.Model, workloads.Workload]:
    model, belt = trained(scene), workloads.busy_belt(replace(scene, cover=COVER))
    routes = {}
    for label, area in (("whole", 0), ("split", None)):
        feed = sorter.Pipeline(model, belt.calibration, object_pixels=area).feed
        routes |= {
            label: Route(feed, belt.raw, 1),
            f"{label}, blocks": Route(feed, belt.raw, WINDOW_LINES),
        }
    assert model.pieces
    print(
        f"\n{name} of {model.pieces.typical_pixels:,.0f} pixels; {belt.covered:.0%} covered", end=""
    )
    print_times(times := take_turns(routes, ROUNDS))
    for ending in ("", ", blocks"):
        judge(f"split / whole{ending}", times[f"split{ending}"] / times[f"whole{ending}"], most=1.5)
    return model, belt


def pieces_a_second(model: sorter.Model, belt: workloads.Workload) -> None:
    """From labelled lines to pulses, a line at a time, with two classes of five rejected."""
    rules, (lines, bands, pixels) = (Rule("reject", label=("shale", "chert")),), belt.raw.shape
    setup, format = (
        Setup(model, belt.calibration, None, rules),
        LineFormat(bands, pixels, belt.raw.dtype),
    )
    print()
    for prefer in ("purity", "yield"):
        ejector = Ejector(300, 128, cover=0.5, prefer=prefer)
        settings = LineSettings(belt=Belt(1000, pixels), ejector=ejector, sorting=Sorting())
        decider = Decider(setup, settings, format, lambda: 0, cuts=True)
        labelled, rates = [decider.label(line[None]) for line in belt.raw], []
        for turn in range(ROUNDS):
            decider.listener = counting = Counting()
            started = time.perf_counter()
            for line, labels in enumerate(labelled, turn * lines):
                decider.clock = (1000 * line).__int__
                decider.advance(labels, [Stamp(line, 1000 * line, 1000 * line, line)])
            rates.append(counting.objects / (time.perf_counter() - started))
        judge(f"small pieces a second, for {prefer}", np.array(rates), least=5000)


def endless_clump(model: sorter.Model, belt: workloads.Workload) -> None:
    """Discs that each touch their neighbours, so that the whole belt is one component."""
    y, x = np.mgrid[:16, : belt.raw.shape[2]]
    labels = ((y - 7.5) ** 2 + (x % 16 - 7.5) ** 2 < 8.2**2).astype(np.uint8)
    block = Labelled(labels, brightness=labels.astype(np.float32))
    setup = Setup(model, belt.calibration, None, ())
    format = LineFormat(*belt.raw.shape[1:], belt.raw.dtype)
    decider = Decider(
        setup, LineSettings(sorting=Sorting(object_pixels=210)), format, int, cuts=False
    )
    decider.listener = counting = Counting()

    def run(blocks: int) -> tuple[float, float]:
        started = time.perf_counter()
        for _ in range(blocks):
            decider.conclude(decider.engine.vote(block))
        seconds, megabytes = time.perf_counter() - started, memory_mb(os.getpid())
        decider.finish()
        return seconds, megabytes

    short, long = np.array([[run(200), run(2000)] for _ in range(ROUNDS)]).transpose(1, 2, 0)
    assert counting.objects == ROUNDS * 2200 * belt.raw.shape[2] // 16, counting.objects
    print("\nOne clump of 32,000 lines against one of 3,200")
    judge("time", long[0] / short[0], most=11)
    judge("resident memory", long[1].max() / short[1][0], most=1.02)


def main() -> None:
    print_machine()
    ore = workloads.ore_scene()
    cost_of_a_line("rocks", ore)
    small = cost_of_a_line("small pieces", replace(ore, radii=SMALL_RADII))
    pieces_a_second(*small)
    endless_clump(*small)


if __name__ == "__main__":
    main()
