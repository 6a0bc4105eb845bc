import json

import numpy as np
import pytest

from sorter.settings.schema import Actuator, Belt, Ejector, LineSettings
from sorter.wire.messages import EJECT, Numbering
from sorter.wire.protocol import POSITION, Eject, Position
from sorter_drivers.errors import DeviceLostError
from sorter_drivers.valves import Inputs
from tests.rig.virtual_line import ACTUATOR_AHEAD_US, VirtualLine

MS = 1000


def connected(safe_state="shut", **ejector):
    parts = {"ejector": Ejector(300, 8, **ejector), "actuator": Actuator(safe_state=safe_state)}
    line = VirtualLine(LineSettings(belt=Belt(1000, 80), **parts))
    line.run_until(1000 * MS)
    return line


def fire(line, channels, open_ms, close_ms):
    line.eject(Eject(0, channels, open_ms * MS, close_ms * MS, "reject"))


def outcome(line, until_ms=2000):
    """The pulses in whole milliseconds, and the counts that are not 0."""
    line.run_until(until_ms * MS)
    pulses = sorted((n, round(start / MS), round(stop / MS)) for n, start, stop in line.pulses)
    return pulses, dict(+line.controller.schedule.counts)


def test_it_fires_on_the_sorters_clock_and_merges_overlaps():
    line = connected()
    assert line.controller.report().clock_offset_us == pytest.approx(-ACTUATOR_AHEAD_US, abs=150)
    fire(line, [1, 2], 1100, 1120)
    fire(line, [2, 3], 1110, 1150)
    assert outcome(line) == ([(1, 1100, 1120), (2, 1100, 1150), (3, 1110, 1150)], {"fired": 2})


def test_a_pulse_that_came_with_a_slow_first_answer_does_not_fire_early():
    line = VirtualLine(LineSettings(belt=Belt(1000, 80), ejector=Ejector(300, 8)))
    line.sorter_alive = False
    line.run_until(410 * MS)
    line.sorter_alive = True
    line.answer(ACTUATOR_AHEAD_US + 10 * MS)  # a report that has waited for the sorter to start
    fire(line, [1], 900, 920)
    assert outcome(line) == ([(1, 900, 920)], {"fired": 1})


def test_a_pause_drops_what_is_on_its_way_and_keeps_the_safe_state_shut():
    line = connected("open")
    fire(line, [1], 1300, 1320)
    line.paused = True
    line.run_until(1500 * MS)
    line.sorter_alive = False
    assert outcome(line, 3000) == ([], {"missed": 1})


def test_an_expired_command_is_dropped():
    line = connected()
    fire(line, [1], 950, 1100)
    fire(line, [2], 995, 998)
    assert outcome(line) == ([], {"late": 2})


def test_the_cap_keeps_the_middle_valves():
    line = connected(max_open_valves=3)
    fire(line, [0, 1, 2, 3, 4], 1100, 1120)
    fire(line, [7], 1110, 1115)
    expected = [(channel, 1100, 1120) for channel in (1, 2, 3)]
    assert outcome(line) == (expected, {"fired": 1, "capped": 1, "missed": 1})


def test_pulses_past_the_limits_are_missed():
    line = connected()
    fire(line, [1], 1100, 61_200)
    assert outcome(line) == ([], {"missed": 1})
    for _ in range(100_001):
        line.controller.schedule.add([1], 1e15, 2e15, by_position=False)
    assert (line.controller.report().pending, outcome(line, 2001)[1]) == (100_000, {"missed": 2})


def test_gaps_in_the_numbering_are_counted():
    line = connected()
    line.numbering.encode(EJECT, {})
    fire(line, [1], 1100, 1120)
    line.numbering.encode(EJECT, {})  # only the heartbeat can tell of this one
    assert outcome(line)[1] == {"fired": 1, "lost": 2}


def test_a_restart_of_the_sorter_voids_its_commands():
    line = connected()
    fire(line, [1], 1500, 1520)
    line.run_until(1010 * MS)
    line.numbering = Numbering()
    line.run_until(1200 * MS)
    fire(line, [2], 1500, 1520)
    assert outcome(line) == ([(2, 1500, 1520)], {"fired": 1})


@pytest.mark.parametrize(("safe_state", "opened"), [("shut", 0), ("open", 8)])
def test_the_safe_state_lasts_while_the_heartbeat_is_missing(safe_state, opened):
    line = connected(safe_state)
    assert (line.pulses, line.open, line.signals[:2]) == ([], {}, (True, False))
    fire(line, [1], 1100, 9000)
    fire(line, [2], 1800, 1820)
    line.sorter_alive = False
    assert outcome(line, 1600)[1] == {"fired": 1, "missed": 1}
    assert (len(line.open), line.signals[:2]) == (opened, (False, True))
    line.sorter_alive = True
    line.run_until(1800 * MS)
    assert (line.open, line.signals.ready) == ({}, True)


@pytest.mark.parametrize(
    ("inputs", "signals"),
    [(Inputs(run_permit=False), (True, False)), (Inputs(air_pressure=False), (False, True))],
)
def test_the_plcs_inputs_shut_the_valves(inputs, signals):
    line = connected()
    fire(line, [1], 1100, 1900)
    fire(line, [2], 1400, 1420)
    line.run_until(1200 * MS)
    line.inputs = inputs
    [(_, _, shut_ms)], counts = outcome(line)
    assert shut_ms <= 1255
    assert (counts, line.signals[:2]) == ({"fired": 1, "missed": 1}, signals)


def test_the_plc_hears_when_nothing_is_inspected():
    line = connected()
    line.inspecting = False
    line.run_until(1120 * MS)
    assert line.signals[:2] == (False, True)


def test_an_output_that_comes_back_is_shut_first():
    line = connected()
    fire(line, [1], 1100, 1200)
    fire(line, [2], 1300, 1320)
    line.run_until(1150 * MS)
    line.output_works = False
    line.run_until(1400 * MS)
    assert line.controller.fault == "the module is gone"
    line.output_works = True
    assert outcome(line)[1] == {"fired": 1, "missed": 1}
    assert (line.open, line.controller.fault) == ({}, None)


def lose_the_module(*_):
    raise DeviceLostError("it refuses the address")


def test_an_input_that_cannot_be_read_shuts_the_valves_and_the_plc_is_told():
    line = connected()
    fire(line, [1], 1100, 1900)
    line.run_until(1101 * MS)
    line.read_input = lose_the_module
    [(_, _, shut_ms)], _ = outcome(line)
    assert shut_ms <= 1155
    assert line.signals[:2] == (False, True)


def test_a_late_command_and_a_slow_write_add_up():
    line = connected()
    line.run_until(1108 * MS)
    line.request_us = 9 * MS
    fire(line, [1], 1101, 1200)
    assert outcome(line)[1] == {"late": 1}


def test_an_actuator_that_is_replaced_leaves_its_safe_state():
    line = connected("open")
    line.sorter_alive = False
    line.run_until(2000 * MS)
    assert len(line.open) == 8
    line.sorter_alive, line.refusal = True, "another actuator serves this sorter"
    line.run_until(2200 * MS)
    assert line.open == {}


@pytest.mark.parametrize("request_ms", [2, 5, 8])
def test_talk_with_the_plc_does_not_hold_up_a_slow_modules_valves(request_ms):
    line = connected()
    line.request_us = request_ms * MS
    line.run_until(2000 * MS)
    for number in range(200):
        fire(line, [1], 2100 + 97 * number, 2130 + 97 * number)
    pulses, counts = outcome(line, 22_000)
    assert counts == {"fired": 200}
    assert all(abs(stop - start - 30) <= 1 for _, start, stop in pulses)


def test_a_write_that_lands_late_is_undone_and_the_plc_is_told():
    line = connected()
    fire(line, [1], 1100, 1900)
    line.run_until(1099 * MS)
    line.at(1099 * MS + 500, setattr, line, "request_us", 150 * MS)
    line.at(1101 * MS, setattr, line, "request_us", 0)
    pulses, counts = outcome(line, 1500)
    assert (counts, line.signals[:2]) == ({"late": 1}, (True, True))
    assert all(stop - start <= 1 for _, start, stop in pulses)
    line.run_until(2500 * MS)
    assert line.signals[:2] == (True, False)


def test_a_belt_that_jams_gets_its_pulse_when_it_moves_on():
    line = connected()
    line.eject(Eject(0, [1], 0, 0, "reject", open_mm=110, close_mm=130))
    for position, t_ms in enumerate([*range(1000, 1100), *range(3000, 3100)]):
        line.run_until(t_ms * MS)
        line.send(POSITION, Position(t_ms * MS, position, 1000))
    pulses, counts = outcome(line, 3200)
    # The first is the price of coasting: the stop cannot be known at once.
    assert (pulses, counts) == ([(1, 1110, 1130), (1, 3010, 3030)], {"fired": 1})


def test_an_outage_voids_positions():
    line = connected()
    line.eject(Eject(0, [1], 0, 0, "reject", open_mm=110, close_mm=130))
    line.outages = 1
    assert outcome(line) == ([], {"missed": 1})


@pytest.mark.parametrize("seed", range(3))
def test_damaged_messages_open_no_valve_and_stop_nothing(seed):
    line, random = connected(), np.random.default_rng(seed)
    odd = [None, -1, 10**30, 1e308, "x", [], {}, [-1], [10**30], True, [[1]]]
    for seq in range(200):
        fields = {"v": 1, "run": line.numbering.run, "seq": seq, "object": 0, "outlet": "reject"}
        fields |= {"channels": [1], "open_us": 1100 * MS, "close_us": 1200 * MS}
        fields[random.choice(["v", "run", "channels", "open_us", "close_us"])] = random.choice(
            np.array(odd, object)
        )
        body = json.dumps(fields).encode()
        for parts in ([EJECT, body], [EJECT, body[: seq % 90]], [body], [POSITION, body]):
            line.controller.receive(parts)
    assert outcome(line)[0] == []
    assert line.controller.fault is None
