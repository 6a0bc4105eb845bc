"""No valve stays open when the actuator or its link dies, and no answer ends the actuator."""

import itertools
import time
from contextlib import closing, suppress

import pytest

from sorter_drivers.errors import DeviceLostError
from sorter_drivers.valves.modbus import ModbusSettings
from tests.rig.couplers import Beckhoff, LockedBeckhoff, Wago
from tests.support import SORTER, started, wait_until

OPEN, COUPLERS = frozenset([2]), [Wago, Beckhoff, LockedBeckhoff]


def valves_of(coupler, **keys):
    keys = {"watchdog": coupler.make, "timeout_ms": 2000, "run_permit_input": 0, **keys}
    return closing(ModbusSettings("127.0.0.1", coupler.port, **keys).connect(8))


@pytest.mark.parametrize("kind", COUPLERS)
def test_a_valve_shuts_after_kill_9_twice_in_a_row(kind, tmp_path):
    with kind() as coupler:
        (tmp_path / "line.toml").write_text(f"""
            belt = {{ speed_mm_s = 300, width_mm = 70 }}
            ejector = {{ nozzle_distance_mm = 200, channels = 8 }}
            [actuator.output]
            kind = "modbus"
            host = "127.0.0.1"
            port = {coupler.port}
            timeout_ms = 2000
            watchdog = "{coupler.make}"
            watchdog_ms = 700
        """)
        command = (*SORTER, "actuator", tmp_path / "line.toml", "--test", "--channels", 2)
        for _ in range(2):
            with started(*command, "--pulse-ms", 10_000):
                wait_until(lambda: coupler.coils[2])
            wait_until(lambda: not coupler.coils[2], seconds=5)
            assert coupler.expired
        with valves_of(coupler) as valves:
            valves.set_valves(OPEN)
            assert coupler.coils[2]


@pytest.mark.parametrize("has_expired", [False, True])
@pytest.mark.parametrize("kind", COUPLERS)
def test_a_valve_shuts_wherever_a_reconnection_is_cut(kind, has_expired):
    for requests in itertools.count():
        with kind() as coupler:
            with valves_of(coupler, watchdog_ms=60_000) as valves:
                valves.set_valves(OPEN)
            if has_expired:
                coupler.expire()
            coupler.cut_after, before = requests, len(coupler.requests)
            with valves_of(coupler, watchdog_ms=60_000) as valves:
                with suppress(DeviceLostError):
                    valves.set_valves(OPEN)
                is_whole, coupler.cut_after = len(coupler.requests) - before < requests, None
                coupler.expire()
                assert not any(coupler.coils), coupler.requests
                with suppress(DeviceLostError):  # a link that held learns of the expiry so
                    valves.set_valves(OPEN)
                valves.set_valves(OPEN)
                assert (coupler.coils[2], coupler.running) == (True, True)
        if is_whole:
            break
    assert requests > 6


@pytest.mark.parametrize(
    ("kind", "time_ms"), [(Wago, 300), (Beckhoff, 300), (LockedBeckhoff, 1000)]
)
def test_the_time_is_set_or_a_warning_says_what_holds(kind, time_ms, caplog):
    with kind() as coupler, valves_of(coupler, watchdog_ms=300) as valves:
        valves.read_input("run_permit")
        assert (coupler.time_ms, coupler.requests[0][0]) == (time_ms, 15)
        assert ("runs with 1000 ms, not 300" in caplog.text) == (time_ms == 1000)


def test_after_a_stall_of_the_actuator_the_next_pulse_fires():
    with Wago() as coupler, valves_of(coupler, watchdog_ms=400) as valves:
        valves.set_valves(OPEN)
        time.sleep(0.5)
        assert not coupler.coils[2]
        valves.set_valves(OPEN)
        assert coupler.coils[2]


class DeafWago(Wago):
    def start(self):
        pass


@pytest.mark.parametrize(
    ("kind", "make", "cause"),
    [
        (Wago, "beckhoff-bk", "its make"),
        (Beckhoff, "wago-750", "its make"),
        (DeafWago, "wago-750", "does not start"),
    ],
)
def test_no_valve_opens_without_its_watchdog(kind, make, cause):
    with kind() as coupler, valves_of(coupler, watchdog=make) as valves:
        for _ in range(2):
            with pytest.raises(DeviceLostError, match=cause):
                valves.set_valves(OPEN)
        assert not any(coupler.coils)


@pytest.mark.parametrize(
    ("kind", "registers", "warning"),
    [
        (Wago, (), "neither"),
        (Wago, ((4096, 3),), "does not start its watchdog"),
        (Wago, ((4096, 3), (4097, 0xFFFF)), "does not start its watchdog"),
        (Wago, ((4096, 30), (4097, 0xFFFF), (4099, 1)), None),
        (LockedBeckhoff, ((0x1120, 3000),), None),
    ],
)
def test_watchdog_registers_are_written_and_judged(kind, registers, warning, caplog):
    with (
        kind() as coupler,
        valves_of(coupler, watchdog=None, watchdog_registers=registers) as valves,
    ):
        valves.set_valves(OPEN)
        assert dict(registers).items() <= coupler.registers.items()
        assert (coupler.coils[2], coupler.running) == (True, not warning)
    assert warning in caplog.text if warning else not caplog.text


SPOILED = {
    "empty": lambda reply: b"",
    "no data": lambda reply: reply[:1],
    "no bits": lambda reply: reply[:1] + b"\0",
    "short": lambda reply: reply[:-1],
    "another function": lambda reply: b"\x03\x02\x00\x01",
    "coils for inputs": lambda reply: b"\x01\x01\x01",
    "another write": lambda reply: b"\x10" + reply[1:],
    "unknown function": lambda reply: b"\x63\x00",
    "half a refusal": lambda reply: bytes([reply[0] | 0x80]),
}


@pytest.mark.parametrize("spoil", SPOILED.values(), ids=SPOILED)
def test_an_answer_that_does_not_fit_is_a_fault_that_passes(spoil):
    with Wago() as coupler, valves_of(coupler, timeout_ms=300, watchdog_ms=9000) as valves:
        for request in (lambda: valves.read_input("run_permit"), lambda: valves.set_valves(OPEN)):
            request()
            coupler.spoil = spoil
            with pytest.raises(DeviceLostError, match="Modbus module"):
                request()
            coupler.spoil = None
