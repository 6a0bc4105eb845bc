"""What a value costs a line. The belts and the results are simulated.

Run from the repository's root: python -m benchmarks.values
"""

import csv
import tempfile
import time
from dataclasses import replace
from pathlib import Path

import numpy as np

import sorter
from benchmarks.report import judge, print_machine
from sorter.bench import workloads
from sorter.recordings.simulation import simulated_recording
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import Scene

ROUNDS, ASSAYED_LINES = 9, 1500


def assayed(scene: Scene, table: Path) -> sorter.Recording:
    """Rocks of two materials each, with the share of hematite as the laboratory's result."""
    belt = SimulatedBelt(replace(scene, blended_share=1), 3, ASSAYED_LINES, workloads.CROWDING)
    recording = simulated_recording(belt)
    with table.open("w", newline="") as file:
        rows = [(*item["centroid"], 100 * item["grade"]["hematite"]) for item in belt.objects()]
        csv.writer(file).writerows([("line", "pixel", "assay"), *rows])
    return recording


def main() -> None:
    print_machine()
    scene = workloads.ore_scene()
    plain = sorter.train(scans=[workloads.lesson(scene)], classifier="gml")
    with tempfile.TemporaryDirectory() as folder:
        recording = assayed(scene, table := Path(folder, "assays.csv"))
        belt_only = sorter.train(scans=[recording], values=table, classifier="gml")
    valued = replace(plain, values=belt_only.values)
    taught = belt_only.training["values"]["assay"]
    print(f"The value is the mean of {len(taught['averaged'])}, on {taught['count']} rocks")
    small = replace(scene, radii=(6, 9), cover=0.35)
    for name, setting, object_pixels in (
        ("rocks that lie apart", scene, None),
        ("rocks that touch, and are split", replace(scene, cover=0.4), 1500),
        ("small pieces that touch, and are split", small, 170),
    ):
        belt = workloads.busy_belt(setting)
        routes = [
            sorter.Pipeline(model, belt.calibration, object_pixels=object_pixels)
            for model in (plain, valued)
        ]
        seconds, objects = np.zeros((ROUNDS, 2)), 0
        for turn in range(ROUNDS):
            for route in (turn % 2, 1 - turn % 2):
                started = time.perf_counter()
                objects = sum(len(routes[route].feed(line).objects) for line in belt.raw)
                seconds[turn, route] = (time.perf_counter() - started) / len(belt.raw)
        without, with_it = np.median(seconds[1:], axis=0) * 1e6
        print(f"\nWith {name}: {belt.covered:.0%} cover, {objects / len(belt.raw):.2f} a line")
        print(f"  {without:.0f} µs a line without the value, and {with_it:.0f} with it")
        judge("with a value / without", seconds[1:, 1] / seconds[1:, 0], most=1.5)


if __name__ == "__main__":
    main()
