"""What following the light costs. The belt and the lamp are simulated.

Run from the repository's root: python -m benchmarks.light
"""

import time

import numpy as np

import sorter
from benchmarks.report import judge, print_machine
from sorter.bench import workloads

ROUNDS, LOSS_A_LINE = 9, 1 / 3 / 4000


def main() -> None:
    print_machine()
    scene = workloads.ore_scene()
    model = sorter.train(scans=[workloads.lesson(scene)], classifier="gml")
    belt = workloads.busy_belt(scene)
    dark, lines = belt.calibration.dark, len(belt.raw)
    for lamp, loss in (
        ("a steady lamp", 0.0),
        ("a lamp that loses a third in 4,000 lines", LOSS_A_LINE),
    ):
        routes = [sorter.Pipeline(model, belt.calibration, follow_light=on) for on in (False, True)]
        raw, seconds = belt.raw.copy(), np.zeros((ROUNDS, 2))
        for turn in range(ROUNDS):
            for at, line in enumerate(belt.raw):
                raw[at] = dark + (line - dark) * (1 - loss) ** (turn * lines + at)
            for route in (turn % 2, 1 - turn % 2):
                started = time.perf_counter()
                for line in raw:
                    routes[route].feed(line)
                seconds[turn, route] = time.perf_counter() - started
        print(f"\nUnder {lamp}")
        judge("following / not following", seconds[1:, 1] / seconds[1:, 0], most=1.1)


if __name__ == "__main__":
    main()
