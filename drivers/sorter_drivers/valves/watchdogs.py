"""The watchdogs of bus couplers, which drop the outputs when their master has died.

The registers are those of the manuals of WAGO's 750-882 and Beckhoff's BK7300.
"""

from collections.abc import Callable
from contextlib import suppress
from typing import NamedTuple

from sorter_drivers.valves.modbus_link import WRITE_COILS, ModbusLink, RefusalError

WAGO_TIME, BECKHOFF_TIME = 0x1000, 0x1120
_WAGO_FEEDERS, _WAGO_TRIGGER, _WAGO_STATUS, _WAGO_STOP = 0x1001, 0x1003, 0x1006, 0x1008
WAGO_STARTERS = (_WAGO_TRIGGER, 0x100A)  # the second switches to the alternative watchdog
_WAGO_STEP_MS = 100
_BECKHOFF_RESET = 0x1121


class Watchdog(NamedTuple):
    """A coupler may refuse the first two, and they may then have been needless."""

    clear: Callable[[ModbusLink], None]  # so that the coupler takes outputs again
    unlock: Callable[[ModbusLink], None]  # which may stop it, so the valves must be shut
    arm: Callable[[ModbusLink, int], int]  # gives the time in ms that holds, or 0 if it is off


def _trigger_wago(link: ModbusLink) -> None:
    for value in (1, 2):  # only a value other than the last counts
        link.write_register(_WAGO_TRIGGER, value)


def _stop_wago(link: ModbusLink) -> None:
    link.write_register(_WAGO_STOP, 0xAA55)


def _arm_wago(link: ModbusLink, time_ms: int) -> int:
    steps = _set(link, WAGO_TIME, time_ms // _WAGO_STEP_MS)
    # Only writing the valves feeds it, so a panel that merely reads cannot hold one open.
    _set(link, _WAGO_FEEDERS, 1 << WRITE_COILS - 1)
    _trigger_wago(link)
    with suppress(RefusalError):
        steps *= bool(link.read_register(_WAGO_STATUS))
    return steps * _WAGO_STEP_MS


def _reset_beckhoff(link: ModbusLink) -> None:
    for value in (0xBECF, 0xAFFE):
        link.write_register(_BECKHOFF_RESET, value)


def _arm_beckhoff(link: ModbusLink, time_ms: int) -> int:
    """It starts with the next write, and has no status."""
    return _set(link, BECKHOFF_TIME, time_ms)


def _set(link: ModbusLink, register: int, value: int) -> int:
    """Gives the value that holds: a register that is locked keeps its own."""
    try:
        link.write_register(register, value)
    except RefusalError:
        return link.read_register(register)
    with suppress(RefusalError):
        return link.read_register(register)
    return value


WATCHDOGS = {
    "wago-750": Watchdog(_trigger_wago, _stop_wago, _arm_wago),
    "beckhoff-bk": Watchdog(_reset_beckhoff, _reset_beckhoff, _arm_beckhoff),
}
