"""A whole line under random faults and commands, with its memory and descriptors over time.

Run from the repository's root: python -m benchmarks.soak [--minutes 30]

The faults and the checks are those of tests/rig/faults.py, and the commands those of shifts.py.
The sorter itself is never killed: a new one would hide a leak.
"""

import argparse
import logging
import os
import random
import tempfile
import time
from collections import Counter
from contextlib import ExitStack
from pathlib import Path

import sorter
from benchmarks.processes import memory_mb
from benchmarks.shifts import CONTROLS, OperatedPlant
from tests.rig import file_camera
from tests.rig.line import RATE, Line, further
from tests.support import write_belt

FAULTS = (
    "kill_acquisition",
    "kill_actuator",
    "kill_dashboard",
    "kill_opcua",
    "pause_sorter",
    "drop_modbus",
    "step_clock",
    "put_out_lamp",
    "pull_cable",
)
PROCESSES = ("sorter", "camera", "dashboard", "OPC UA", "actuator")
READINGS = 10


def build_plant(folder: Path, stack: ExitStack, dice: random.Random) -> OperatedPlant:
    belt = write_belt(folder)
    model = sorter.train(scans=[(belt.scan, belt.mask)], classifier="gml", unknown="off")
    sorter.save_model(model, belt.model)
    camera = file_camera.FileCamera(file_camera.build(folder), folder / "camera")
    os.environ["FILE_CAMERA"] = str(camera.folder)
    return OperatedPlant(Line(belt, camera, folder), belt, stack, dice)


def print_reading(plant: OperatedPlant, minutes: float) -> None:
    pids = (
        plant.sorter.pid,
        plant.camera_pid(),
        plant.dashboard_pid(),
        plant.opcua_pid(),
        plant.actuator.pid,
    )
    cells = [f"{memory_mb(pid)} MB, {len([*Path(f'/proc/{pid}/fd').iterdir()])}" for pid in pids]
    print(f"{minutes:6.1f}" + "".join(f"{cell:>14}" for cell in cells), flush=True)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--minutes", type=float, default=30)
    parser.add_argument("--seed", type=int, default=0)
    options = parser.parse_args()
    logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # it tells of each killed client
    dice, counts = random.Random(options.seed), Counter[str]()
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        plant = build_plant(folder, stack, dice).switch_on()
        print("Memory and open descriptors")
        print("minute" + "".join(f"{n:>14}" for n in PROCESSES))
        began = time.monotonic()
        print_reading(plant, 0)
        with plant.stalled_subscriber():
            for reading in range(1, READINGS + 1):
                while (
                    minutes := (time.monotonic() - began) / 60
                ) < options.minutes * reading / READINGS:
                    counts[fault := dice.choice(FAULTS + CONTROLS)] += 1
                    getattr(plant, fault)()
                    plant.recovered()
                    plant.check(further(plant.watcher, dice.randrange(RATE, 10 * RATE)))
                    plant.watcher.messages.clear()
                print_reading(plant, minutes)
        status = plant.finish()
    print(f"{counts.total()} faults and commands, each recovered from: {dict(counts)}")
    print({key: status[key] for key in ("lines_sorted", "lines_lost", "outages", "ejects")})
    print({key: status["actuator"][key] for key in ("fired", "late", "missed", "lost")})


if __name__ == "__main__":
    main()
