from types import SimpleNamespace

from sorter.stream.health import Health
from sorter_drivers.lines import Stamp, now_us


def health_after(silent_s, unread=0, triggered=False):
    """A thousand lines in a second, and none sorted since."""
    ring, layout = SimpleNamespace(unread=unread, overrun_lines=0), SimpleNamespace(lossless=False)
    source = SimpleNamespace(connected=True, fault=None, outages=0, ring=ring, layout=layout)
    health, t_us = Health(source, None, None, triggered), now_us() - silent_s * 10**6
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
