from types import SimpleNamespace

import pytest

from sorter.settings.schema import Belt
from sorter.sorting.ejecting.track import Track
from sorter.stream.health import Health
from sorter_drivers.lines import Stamp, now_us


def health_after(silent_s, unread=0, triggered=False, track=None):
    """A thousand lines in a second, and none sorted since."""
    ring, layout = SimpleNamespace(unread=unread, overrun_lines=0), SimpleNamespace(lossless=False)
    source = SimpleNamespace(connected=True, fault=None, outages=0, ring=ring, layout=layout)
    health, t_us = Health(source, None, track, triggered), now_us() - silent_s * 10**6
    health.saw([Stamp(0, t_us - 10**6, t_us - 10**6, 0), Stamp(1000, t_us, t_us, 1000)])
    health.review()
    return health


def test_a_sorter_that_is_not_ready_says_why():
    for unread, alarm in ((0, "camera"), (400, "behind")):
        health = health_after(1, unread)
        assert (health.ready, [*health.alarms]) == (False, [alarm])


def test_a_belt_at_rest_is_no_part_of_an_outage():
    free, triggered = (health_after(600, triggered=flag) for flag in (False, True))
    for health in (free, triggered):
        health.outage_began()
    assert triggered.counters()["outage_seconds"] < 600 <= free.counters()["outage_seconds"]


@pytest.mark.parametrize("encoder", ["trigger", "counter"])
@pytest.mark.parametrize(("mm_per_step", "alarms"), [(1, []), (4, ["encoder"])])
def test_an_encoder_that_outruns_the_belt(encoder, mm_per_step, alarms):
    track = Track(Belt(1000, 70, encoder, mm_per_step))
    times_us = [1000 * line for line in range(700)] + [1_000_000] * 300  # the last in a burst
    track.add([Stamp(line, t_us, t_us, line) for line, t_us in enumerate(times_us)])
    assert [*health_after(0, triggered=True, track=track).alarms] == alarms
