"""Aiming among neighbours, firing at patches, and judging pieces by their shape."""

import numpy as np
import pytest

import sorter
from sorter.settings.schema import Belt, Rule
from tests.models.splitting.shapes import discs
from tests.sorting.ejecting.lines import feed, pear, plan_of

BED = (slice(0, 200), slice(0, 70))


@pytest.mark.parametrize(
    ("ejector", "expected"),
    [
        ({"cover": 1}, ([1, 2, 3, 4], 310_000, 350_000)),
        ({"cover": 0.5}, ([2, 3], 320_000, 340_000)),
        (
            {"cover": 0.5, "lead_margin_mm": 3, "side_margin_mm": 2},
            ([1, 2, 3, 4], 317_000, 340_000),
        ),
        ({"cover": 0.1, "min_pulse_ms": 10}, ([2, 3], 325_000, 335_000)),
    ],
)
def test_cover_is_the_share_around_the_centroid(line_with, ejector, expected):
    feed(line := line_with(**ejector), pear(slice(10, 51), slice(10, 50)))
    assert plan_of(line) == [expected]


@pytest.mark.parametrize(
    ("apple", "prefer", "plan", "case"),
    [
        (slice(40, 51), "purity", [([1], 310_000, 350_000)], "fired"),
        (slice(40, 51), "yield", [([1], 310_000, 337_500)], "narrowed"),
        (slice(40, 61), "yield", [([1], 310_000, 340_000)], "narrowed"),  # it ends after the pear
        (slice(25, 36), "yield", [], "held"),
        (slice(60, 71), "yield", [([1], 310_000, 350_000)], None),
    ],
)
def test_a_good_neighbour_in_the_same_channel(line_with, apple, prefer, plan, case):
    labels = pear(slice(10, 51), slice(10, 14))
    labels[apple, 16:20] = 1
    feed(line := line_with(prefer=prefer), labels)
    assert plan_of(line) == plan
    assert +line.decider.planner.aimer.conflicts == ({case: 1} if case else {})
    assert line.controller.schedule.counts["fired"] == len(plan)


def test_patches_in_a_closed_bed_get_air_above_a_least_area(line_with):
    labels = pear(*BED) // 2
    labels[50:56, 22:28], labels[90:93, 42:45] = 2, 2
    feed(line := line_with(mode="patches", min_patch_pixels=10), labels)
    assert plan_of(line) == [([2], 350_000, 355_000)]


def test_a_patch_that_never_ends_gets_its_air_in_time(line_with):
    feed(line := line_with(mode="patches"), pear(slice(10, 810), length=1200))
    assert line.controller.schedule.counts["fired"] == len(line.ejects) > 2
    assert sum(stop - start for channel, start, stop in line.pulses if channel == 1) > 795_000


def slanted(length, width, degrees, lines_a_mm=1):
    y, x = np.indices((600, 70))
    z = (x - 35 + 1j * (y / lines_a_mm - 40)) * np.exp(-1j * np.radians(degrees))
    return ((abs(z.real) < length / 2) & (abs(z.imag) < width / 2)).astype(np.uint8)


@pytest.mark.parametrize("lines_a_mm", [1, 4])
@pytest.mark.parametrize("degrees", [0, 30, 45, 90, 125])
def test_length_and_width_are_along_its_own_axes(line_with, degrees, lines_a_mm):
    rules = (Rule("reject", min_length_mm=45, max_width_mm=12, min_elongation=4),)
    for length, width, action in ((51, 9, "reject"), (41, 9, "accept"), (51, 15, "accept")):
        line = line_with(rules, Belt(1000 / lines_a_mm, 70))
        feed(line, slanted(length, width, degrees, lines_a_mm))
        [item] = line.objects
        assert (item.length_mm, item.width_mm) == pytest.approx((length, width), abs=1)
        assert item.action == action


def test_millimetres_need_a_belt(belt, tmp_path):
    (tmp_path / "line.toml").write_text('[[rules]]\nmax_length_mm = 4\naction = "reject"')
    with pytest.raises(sorter.SorterError, match=r"rule 1: `max_length_mm` needs the table .belt"):
        sorter.replay(belt.scan, belt.model, config=tmp_path / "line.toml")


@pytest.mark.parametrize("object_pixels", [None, 10_000])
def test_what_is_cut_for_a_deadline_is_judged_on_all_of_it(line_with, object_pixels):
    """A long apple whose last part alone would be a pear, and too short."""
    labels = pear(slice(10, 350), length=800) // 2
    labels[300:350] *= 2
    rules = (Rule("reject", label="pear"), Rule("reject", max_length_mm=100))
    feed(line := line_with(rules, object_pixels=object_pixels), labels)
    assert [(item.label, item.flags) for item in line.objects] == [
        ("apple", ("deadline",)),
        ("apple", ("continued",)),
    ]
    assert (line.objects[1].length_mm, line.ejects) == (340, [])


def test_a_reject_in_a_chain_that_never_ends_gets_air_alone(line_with):
    chain = [(20 + 19 * n, 34.5, 10, 1 + (n == 30)) for n in range(60)]
    feed(line := line_with(object_pixels=310, cover=0.5), discs((1500, 70), *chain))
    assert (len(line.objects), line.events) == (60, [])
    [(channels, start, stop)] = plan_of(line)
    assert (channels, (start + stop) / 2) == ([3], pytest.approx(890_000, abs=1000))
    assert line.controller.schedule.counts["fired"] == 1
