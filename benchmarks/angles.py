"""The methods that go by angles against GML, on a belt that a real scan's spectra cover.

python -m benchmarks.angles RECORDING MASK
"""

import argparse

import numpy as np

import sorter
from benchmarks.report import judge, print_machine, print_times
from sorter.bench.timing import Route, take_turns

METHODS = ("sam", "gp-oad", "svm-oad")
LINES, PIXELS, DARK, SPAN = 900, 640, 200, 3500


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("recording")
    parser.add_argument("mask")
    parser.add_argument("--rounds", type=int, default=9)
    options = parser.parse_args()
    print_machine()
    scan = sorter.open_recording(options.recording)
    counts = (DARK + SPAN * scan.reflectance()).clip(0, 65535).astype(np.uint16)
    raw = counts[np.arange(LINES) % scan.lines].take(np.arange(PIXELS) % scan.pixels, axis=2)
    dark = np.full(raw.shape[1:], DARK)
    calibration = sorter.calibrate(dark, dark + SPAN, wavelengths_nm=scan.wavelengths_nm)
    routes = {}
    for name in ("gml", *METHODS):
        model = sorter.train(scans=[(scan, options.mask)], classifier=name)
        routes[name] = Route(sorter.Pipeline(model, calibration).feed, raw, 1)
    print_times(times := take_turns(routes, options.rounds))
    for name in METHODS:
        judge(f"{name} / gml", times[name] / times["gml"], most=5)


if __name__ == "__main__":
    main()
