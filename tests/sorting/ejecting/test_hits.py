"""The whole plan against where the simulator's objects really are when a valve is open."""

from dataclasses import replace
from types import SimpleNamespace

import numpy as np
import pytest

import sorter
from sorter.recordings.simulation import simulated_recording, simulated_scan
from sorter.settings.schema import Belt, Ejector, LineSettings, Rule
from sorter.sorting.line_path import Setup
from sorter_drivers.cameras.capture_clock import CaptureClock
from sorter_drivers.lines import Stamp, read_blocks
from sorter_drivers.simulator.air import NozzleBar
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import SCENES
from tests.rig.virtual_line import VirtualLine

# Small rocks and few bands, to get many objects quickly. A pixel, and a line, is 1 mm.
SCENE = replace(SCENES["ore"], wavelengths_nm=np.linspace(400, 1000, 16), radii=(4, 14))
LINES, DISTANCE_MM, VALVE_DELAY_MS, CHANNELS = 24_000, 300, 6, 64
WASTE = ("shale", "chert")


@pytest.fixture(scope="module")
def sorted_belt():
    model = sorter.train(
        scans=[simulated_scan(SimulatedBelt(SCENE, 1, 1500, 100))], classifier="gml"
    )
    belt = SimulatedBelt(SCENE, 2, LINES, 100)
    calibration = simulated_recording(belt).calibration
    pipeline = sorter.Pipeline(model, calibration)
    labels = np.concatenate([pipeline.feed(block).pixels for block in read_blocks(belt)])
    setup = Setup(model, calibration, None, (Rule("reject", label=WASTE),))
    return SimpleNamespace(setup=setup, format=belt.format, labels=labels, truth=[*belt.objects()])


def steady(speed_mm_s):
    times_s = np.array([0, 1e3])
    return times_s, times_s * speed_mm_s


def changing():
    """Between a standstill and 3 m/s, at up to 4 m/s², with a stop every 4 s."""
    times_s = np.arange(0, 40, 1e-4)
    speeds = np.interp(
        times_s % 4, [0, 0.8, 1.3, 1.8, 2.4, 2.7, 3.4], [0, 3e3, 3e3, 1e3, 2.5e3, 2.5e3, 0]
    )
    return times_s, np.cumsum(speeds) * 1e-4


@pytest.mark.parametrize(
    ("belt", "motion"),
    [
        (Belt(1000, 640), steady(1000)),
        (Belt(3000, 640), steady(3000)),
        (Belt(3000, 640, "trigger", 1), changing()),
        (Belt(3000, 640, "counter", 0.25), changing()),
    ],
    ids=["1 m/s", "3 m/s", "trigger", "counter"],
)
@pytest.mark.slow
def test_rejects_are_hit_and_good_objects_are_not(sorted_belt, belt, motion):
    times_us, lines_passed = motion[0] * 1e6 + 200_000, motion[1] - 1
    if belt.encoder == "counter":  # the camera runs free, and sees a slow belt's lines many times
        captures_us = np.arange(
            times_us[0], np.interp(LINES + 400, lines_passed, times_us), 1e6 / 3000
        )
    else:
        captures_us = np.interp(np.arange(LINES + 400), lines_passed, times_us)
    positions = np.interp(captures_us, times_us, lines_passed).clip(min=0)
    # Frames wait in the producer's queue, now and then for 20 ms.
    waits_us = 500 + np.random.default_rng(1).exponential(300, len(captures_us))
    waits_us[500::997] = 20_000
    arrivals_us = np.maximum.accumulate(captures_us + waits_us).astype(int).tolist()

    ejector = Ejector(DISTANCE_MM, CHANNELS, VALVE_DELAY_MS)
    line, clock = VirtualLine(LineSettings(belt=belt, ejector=ejector)), CaptureClock()
    line.start_sorting(sorted_belt.setup, sorted_belt.format)
    labels, rows = np.pad(sorted_belt.labels, ((0, 401), (0, 0))), positions.round().astype(int)
    for number, t_us in enumerate(arrivals_us):
        awaited = t_us > arrivals_us[number - 1] + 150
        capture_us = clock.capture_us(int(captures_us[number] * 1000), t_us, awaited=awaited) - 500
        line.sort(
            labels[rows[number]], Stamp(number, t_us, capture_us, round(4 * positions[number]))
        )

    bar = NozzleBar(CHANNELS, 640, DISTANCE_MM, VALVE_DELAY_MS * 1000)
    air = bar.blow(line.pulses, lambda t_us: np.interp(t_us, times_us, lines_passed), LINES)
    waste = [truth for truth in sorted_belt.truth if truth["label"] in WASTE]
    near_waste = np.zeros(labels.shape, bool)  # within a channel's width, or 4 mm along the belt
    for top, left, bottom, right in (truth["bbox"] for truth in waste):
        near_waste[max(0, top - 5) : bottom + 6, max(0, left - 11) : right + 12] = True
    hits, disturbed = [bar.hits_centre(air, truth["centroid"]) for truth in waste], []
    on_pixels = air.repeat(640 // CHANNELS, axis=1)
    for top, left, bottom, right in (truth["bbox"] for truth in sorted_belt.truth):
        if not near_waste[top : bottom + 1, left : right + 1].any():
            disturbed.append(on_pixels[top : bottom + 1, left : right + 1].any())
    print(f"{sum(hits)} of {len(hits)} hit; {sum(disturbed)} of {len(disturbed)} good ones touched")
    assert min(len(hits), len(disturbed)) >= 2000
    assert np.mean(hits) >= 0.999
    assert not any(disturbed)
