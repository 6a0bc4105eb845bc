import numpy as np
import pytest

import sorter
from sorter.settings.schema import Belt, Ejector, LineSettings, Outlet, Rule
from sorter.sorting import events
from sorter.sorting.ejecting.geometry import check_geometry, make_banks
from sorter.sorting.rules import check_rules, judge
from sorter_drivers.lines import Stamp
from sorter_models.labelling.pixel_labeller import Labelled
from tests.sorting.ejecting.lines import BELT, START_US, feed, pear, plan_of


@pytest.mark.parametrize(
    ("ejector", "expected"),
    [
        ({}, ([1, 2], 310_000, 329_000)),
        ({"valve_delay_ms": 3}, ([1, 2], 307_000, 326_000)),
        ({"lead_margin_mm": 4, "trail_margin_mm": 6}, ([1, 2], 306_000, 335_000)),
        ({"min_pulse_ms": 50}, ([1, 2], 310_000, 360_000)),
        ({"side_margin_mm": 1}, ([1, 2, 3], 310_000, 329_000)),
        ({"reverse": True}, ([4, 5], 310_000, 329_000)),
        ({"offset_mm": -10}, ([2, 3], 310_000, 329_000)),
        ({"offset_mm": 20, "width_mm": 35}, ([0, 1], 310_000, 329_000)),
    ],
)
def test_a_pulse_covers_its_object(line_with, ejector, expected):
    feed(line := line_with(**ejector), pear())
    assert plan_of(line) == [expected]


def test_every_pixel_has_exactly_its_own_channel():
    bank = make_banks(Belt(1000, 400), Ejector(300, 64), 640)["reject"]
    assert [bank.cover(pixel, pixel) for pixel in range(640)] == [[n // 10] for n in range(640)]


def test_further_outlets_continue_the_numbering(line_with):
    rules = (Rule("juice", label="pear", max_area_pixels=100), Rule("reject", label="pear"))
    labels = pear()
    labels[50:55, 60:70] = 2
    feed(line := line_with(rules, outlets=(Outlet("juice", 500, channels=2),)), labels)
    assert plan_of(line) == [([1, 2], 310_000, 329_000), ([8], 550_000, 554_000)]
    assert [(item.action, item.rule) for item in line.objects] == [
        ("reject", "rule 2"),
        ("juice", "rule 1"),
    ]


def test_a_long_object_is_decided_before_it_reaches_the_nozzles(line_with):
    feed(line := line_with(), pear(slice(10, 710), length=1100))
    flags = [item.flags for item in line.objects]
    assert flags == [("deadline",), ("continued", "deadline"), ("continued",)]
    assert sum(item.area for item in line.objects) == 700 * 15
    assert (line.controller.schedule.counts["fired"], len(line.events)) == (3, 2)
    assert sum(stop - start for channel, start, stop in line.pulses if channel == 1) > 696_000


def test_the_pieces_of_a_long_object_are_judged_together(line_with):
    line = line_with((Rule("reject", min_length_lines=400),))
    feed(line, pear(slice(10, 710), length=1100))
    assert [item.action for item in line.objects] == ["accept", "reject", "reject"]


@pytest.mark.parametrize(("pear_lines", "label"), [(40, "apple"), (200, "mixed")])
def test_the_rest_of_a_long_object_is_labelled_by_all_of_it(line_with, pear_lines, label):
    labels = pear(slice(10, 280 + pear_lines), length=900)
    labels[10:280] //= 2
    feed(line := line_with(), labels)
    assert [(item.label, item.action) for item in line.objects] == [
        ("apple", "accept"),
        (label, "accept"),
    ]
    rest = line.objects[1]
    assert rest.counts["pear"] > 0.7 * rest.area
    assert (rest.length_mm, rest.width_mm) == (270 + pear_lines, 15)


def test_frames_that_come_in_a_burst_do_not_fire_early(line_with):
    """A triggered camera without timestamps: capture is taken to be arrival."""
    line, labels = line_with(belt=Belt(1000, 70, "trigger", 1)), pear()
    for number in range(600):
        t_us = START_US + (1000 * number if not 265 <= number < 295 else 295_000 + number - 295)
        line.sort(labels[number], Stamp(number, t_us, t_us, number))
    assert [start - START_US for _, start, _ in line.pulses] == pytest.approx(
        [310_000] * 2, abs=2000
    )


def test_an_object_is_decided_in_time_when_the_lines_stop(line_with):
    feed(line := line_with(), pear(), range(20))
    line.idle(400_000)
    assert line.events == [events.Cut(20, line.events[0].up_to_line)]
    assert line.controller.schedule.counts["fired"] == 1


def test_bulk_material_is_fired_from_lines(line_with):
    labels = np.ones((600, 70), np.uint8)
    labels[:, 29] = labels[:, 41] = 0
    labels[100:160, 30:41] = 2
    feed(line := line_with(mode="lines", min_channel_pixels=2), labels)
    assert {eject.object for eject in line.ejects} == {None}
    # The window vote holds the old class for the first lines of the new one, and the reverse.
    [(channel, start, stop)] = line.pulses
    assert channel == 3
    assert (start, stop) == pytest.approx((START_US + 406_000, START_US + 467_000), abs=7000)


@pytest.mark.parametrize(("mode", "expected"), [("lines", []), ("pixels", [3])])
def test_a_patch_in_a_closed_bed_is_outvoted_unless_pixels_fire(line_with, mode, expected):
    labels = np.ones((600, 70), np.uint8)
    labels[100:112, 32:38] = labels[200, 5] = 2
    feed(line := line_with(mode=mode, min_channel_pixels=2), labels)
    assert [channel for channel, *_ in line.pulses] == expected
    for _, *times in line.pulses:
        assert times == pytest.approx([START_US + 400_000, START_US + 413_000], abs=1000)


@pytest.mark.parametrize("mode", ["lines", "pixels"])
@pytest.mark.parametrize("period_us", [100, 1000])
def test_fast_lines_share_pulses_and_get_the_same_air(line_with, mode, period_us):
    labels = np.zeros((320, 70), np.uint8)
    labels[20:200, 5:18] = labels[90:130, 40:55] = labels[260, 62:70] = 2
    stamps = [Stamp(n, t_us := START_US + n * period_us, t_us, n) for n in range(len(labels))]
    lines = {step: line_with(mode=mode, min_pulse_ms=2) for step in (1, 32)}
    for step, line in lines.items():
        for at in range(0, len(labels), step):
            line.run_until(stamps[at + step - 1].t_us)
            line.decider.advance(Labelled(labels[at : at + step]), stamps[at : at + step])
        line.run_until(START_US + 1_000_000)
    singly, in_blocks = (np.array(sorted(line.pulses)) for line in lines.values())
    assert singly[:, 0].tolist() == [0, 1, 4, 5, 6]
    assert in_blocks == pytest.approx(singly, abs=2)
    assert len(lines[1].ejects) == 181
    assert len(lines[32].ejects) == (10 if period_us == 100 else 181)


@pytest.mark.parametrize(("policy", "expected"), [("accept", []), ("reject", [(349, 380)])])
def test_lost_lines(line_with, policy, expected):
    feed(line := line_with(on_uninspected=policy), pear(slice(0)), [*range(50), *range(80, 500)])
    assert plan_of(line) == [([*range(7)], 1000 * a, 1000 * b) for a, b in expected]


def test_belt_that_passes_in_an_outage_is_rejected_without_a_break(line_with):
    feed(
        line := line_with(on_uninspected="reject"), labels := pear(slice(0), length=3000), range(50)
    )
    line.idle(500_000)
    line.decider.interrupt()
    line.idle(1_000_000, camera_lost=True)
    feed(line, labels, range(2000, 2500))
    assert line.controller.schedule.counts["late"] == 0
    pulses = np.array([times for channel, *times in line.pulses if channel == 0]) - START_US
    assert (pulses[0, 0], pulses[-1, 1]) == pytest.approx((349_000, 2_300_000), abs=500)
    assert (pulses[1:, 0] - pulses[:-1, 1] < 500).all()


@pytest.mark.parametrize("conveyor", [BELT, Belt(1000, 70, "trigger", 1)])
@pytest.mark.parametrize("policy", ["accept", "reject"])
def test_belt_that_passes_in_darkness_is_rejected_and_no_other(line_with, conveyor, policy):
    line = line_with(belt=conveyor, on_uninspected=policy, nozzle_distance_mm=1000)
    feed(line, labels := pear(slice(0), length=3500), range(1400))
    line.decider.planner.unseen.saw_light()
    for first, last, dark in ((1400, 1900, False), (1900, 2200, True), (2200, 3500, False)):
        line.decider.planner.in_darkness = dark
        feed(line, labels, range(first, last))
    assert [channel for channel, *_ in line.pulses] == [*range(7)] * (policy == "reject")
    for _, *times_us in line.pulses:
        first, last = (round((t_us - START_US) / 1000) - 1000 for t_us in times_us)
        assert first == 1399 < 2199 <= last <= 2400  # the lines that were then at the nozzles


def test_a_belt_that_starts_in_the_dark_is_rejected_from_its_start(line_with):
    line = line_with(belt=Belt(1000, 70, "counter", 1), on_uninspected="reject")
    for number in range(1500):
        if number == 100:
            line.decider.planner.unseen.saw_light()
            line.decider.planner.in_darkness = True
        t_us = START_US + 1000 * number
        line.sort(np.zeros(70, np.uint8), Stamp(number, t_us, t_us, max(0, number - 500)))
    assert line.open[0] - START_US == pytest.approx(800_000, abs=2000)
    assert (line.pulses, line.controller.schedule.counts["missed"]) == ([], 0)


def test_with_an_encoder_a_lost_camera_is_rejected_by_the_clock(line_with):
    line = line_with(belt=Belt(1000, 70, "trigger", 1), on_uninspected="reject")
    feed(line, pear(slice(0)), range(50))
    line.idle(1_000_000)
    assert (line.open, line.pulses) == ({}, [])  # the belt has only stopped
    line.decider.interrupt()
    line.idle(1_000_000, camera_lost=True)
    assert (len(line.open), line.pulses) == (7, [])


@pytest.mark.parametrize(
    ("encoder", "distance", "silent_ms", "expected_ms"),
    [
        ("none", 2000, 0, (2499, 3500)),  # the belt that was seen is spared
        ("counter", 600, 2000, (1099, 4100)),
        ("trigger", 600, 2000, (2520, 4100)),  # its silence might have been a stop
    ],
)
def test_an_outage_is_rejected_to_its_end(line_with, encoder, distance, silent_ms, expected_ms):
    belt = Belt(1000, 70, encoder, None if encoder == "none" else 1)
    line = line_with(belt=belt, nozzle_distance_mm=distance, on_uninspected="reject")
    feed(line, labels := pear(slice(0), length=6000), range(500))
    line.idle(1000 * silent_ms)
    line.decider.interrupt()
    line.outages += 1
    line.idle(995_000, camera_lost=True)
    feed(line, labels, range(1500 + silent_ms, 6000))
    pulses = (
        np.array([times for channel, *times in line.pulses if channel == 0]) - START_US
    ) / 1000
    assert (pulses[0, 0], pulses[-1, 1]) == pytest.approx(expected_ms, abs=10)
    assert (pulses[1:, 0] - pulses[:-1, 1] < 0.5).all()


def test_objects_on_a_stopped_belt_are_no_sign_of_a_broken_encoder(line_with):
    line = line_with(belt=Belt(1000, 70, "counter", 1))
    for number, labels in enumerate(pear(slice(None), length=4200)):
        line.sort(labels, Stamp(number, *[START_US + 100 * number] * 2, 0))
    assert (len(line.objects), line.decider.planner.track.objects_at_rest) == (1, 0)


APPLE = sorter.SortedObject(0, "apple", {"apple": 90, "pear": 10}, 100, (0, 0, 19, 4), (9, 2))


@pytest.mark.parametrize(
    ("conditions", "matches"),
    [
        ({}, True),
        ({"label": ("mixed", "apple")}, True),
        ({"label": "pear"}, False),
        ({"contains": "pear"}, True),
        ({"contains": "unknown"}, False),
        ({"contains": "pear", "min_share": 0.1}, True),
        ({"contains": "pear", "min_share": 0.11}, False),
        ({"contains": "pear", "min_pixels": 11}, False),
        ({"min_area_pixels": 100, "max_width_pixels": 5, "min_length_lines": 20}, True),
        ({"label": "apple", "max_area_pixels": 99}, False),
        ({"min_width_pixels": 6}, False),
        ({"max_length_lines": 19}, False),
    ],
)
def test_a_rule_matches_when_all_of_its_conditions_do(conditions, matches):
    assert (judge([Rule("reject", **conditions)], APPLE).action == "reject") == matches


def test_the_first_rule_decides_and_a_fragment_is_not_small():
    rules = [Rule("accept", "keep", label="apple"), Rule("reject")]
    assert (judge(rules, APPLE).action, judge(rules, APPLE).rule) == ("accept", "keep")
    fragment = sorter.SortedObject(**vars(APPLE) | {"flags": ("continued",)})
    assert judge([Rule("reject", max_area_pixels=500)], fragment).action == "accept"


@pytest.mark.parametrize(
    ("rule", "mode", "cause"),
    [
        (Rule("reject", label="aple"), "objects", "did you mean 'apple'"),
        (Rule("rejetc"), "objects", "did you mean 'reject'"),
        (Rule("reject", contains="pear"), "lines", "`contains` is about objects"),
    ],
)
def test_rules_that_could_never_work_are_refused(belt, rule, mode, cause):
    with pytest.raises(sorter.SorterError, match=f"rule 1: .*{cause}"):
        check_rules([rule], sorter.load_model(belt.model), Ejector(300, 7, mode=mode))


@pytest.mark.parametrize(
    ("ejector", "cause"),
    [
        (Ejector(60, 7, 10), r"60 mm at 3000 mm/s takes 20 ms.*0 \+ 20 \+ 10 = 30 ms.*90 mm"),
        (Ejector(300, 7, offset_mm=80), "span 80 to 150 mm"),
        (Ejector(300, 7, max_open_valves=3, on_uninspected="reject"), "opens 7 valves"),
    ],
)
def test_impossible_geometry_is_refused_with_its_arithmetic(ejector, cause):
    with pytest.raises(sorter.SorterError, match=cause):
        check_geometry(LineSettings(belt=Belt(3000, 70), ejector=ejector))
