"""What the tests of the belt and of each piece cost a line, beside the test of pixels alone.

Run from the repository's root: python -m benchmarks.foreign
"""

from dataclasses import replace

import sorter
from benchmarks.report import judge, print_machine, print_times
from sorter.bench import workloads
from sorter.bench.timing import Route, take_turns

ROUNDS = 31


def main() -> None:
    print_machine()
    scene = workloads.ore_scene()
    lesson, belt = workloads.lesson(scene), workloads.busy_belt(scene)
    littered = workloads.busy_belt(replace(scene, cover=0.4, foreign_share=0.05))
    for name, options, load, object_pixels in (
        ("the default model", {}, belt, None),
        ("gml", {"classifier": "gml"}, belt, None),
        ("gml with 24 bands", {"classifier": "gml", "max_bands": 24}, belt, None),
        ("gml, rocks that touch and 5% foreign", {"classifier": "gml"}, littered, None),
        ("the same, split", {"classifier": "gml"}, littered, 1500),
    ):
        model = sorter.train(scans=[lesson], **options)
        models = {"pixels alone": replace(model, belt_test=None, novelty_test=None), "all": model}
        routes = {
            f"{name}: {tests}": Route(
                sorter.Pipeline(own, load.calibration, object_pixels=object_pixels).feed,
                load.raw,
                1,
            )
            for tests, own in models.items()
        }
        take_turns(routes, 1)  # the first clump with a foreign piece compiles more
        print_times(times := take_turns(routes, ROUNDS))
        alone, every = times.values()
        judge("all tests / pixels alone", every / alone, most=1.15)


if __name__ == "__main__":
    main()
