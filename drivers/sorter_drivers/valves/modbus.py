"""Valves and PLC signals as the coils and inputs of a Modbus TCP module."""

import logging
import math
import socket
import sys
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from functools import partial
from typing import Annotated, Literal

from msgspec import Meta

from sorter_drivers.errors import DeviceLostError, DriverError
from sorter_drivers.settings import Positive, Table, Word
from sorter_drivers.valves import watchdogs
from sorter_drivers.valves.modbus_link import ModbusLink, RefusalError

log = logging.getLogger("sorter.drivers")

_MOST_COILS = 1968  # in one Write Multiple Coils request
_WATCHDOG_MS = 500


class ModbusSettings(Table, frozen=True, tag_field="kind", tag="modbus"):
    host: str
    port: Word = 502
    unit: Annotated[int, Meta(ge=0, le=255)] = 1
    timeout_ms: Positive = 200
    first_coil: Word = 0
    ready_coil: Word | None = None
    fault_coil: Word | None = None
    pulse_coil: Word | None = None
    run_permit_input: Word | None = None
    air_pressure_input: Word | None = None
    watchdog_registers: tuple[tuple[Word, Word], ...] = ()  # written at each connection
    watchdog: Literal["wago-750", "beckhoff-bk"] | None = None
    watchdog_ms: Annotated[int, Meta(ge=200, le=65_000)] | None = None

    def __post_init__(self) -> None:
        if self.watchdog_ms and not self.watchdog:
            raise ValueError("`watchdog_ms` does nothing without `watchdog`; name the make there")

    def connect(self, channels: int) -> "ModbusValves":
        return ModbusValves(self, channels)


class ModbusValves:
    def __init__(self, settings: ModbusSettings, channels: int) -> None:
        self._settings, self._channels = settings, channels
        self._signal_coils = (settings.ready_coil, settings.fault_coil, settings.pulse_coil)
        self._check_coils()
        self._claim = self._claim_coils()
        self._link = ModbusLink(settings.host, settings.port, settings.unit, settings.timeout_ms)
        self._time_ms = settings.watchdog_ms or _WATCHDOG_MS  # the watchdog's
        self._expires_at = math.inf
        if not settings.watchdog:
            self._warn_of_open_valves()

    def set_valves(self, open_channels: frozenset[int]) -> None:
        with self._connected():
            self._write(open_channels)

    def set_signal(self, name: str, on: bool) -> None:
        if (coil := getattr(self._settings, f"{name}_coil")) is not None:
            with self._connected():
                self._link.write_coil(coil, on)

    def read_input(self, name: str) -> bool:
        if (address := getattr(self._settings, f"{name}_input")) is None:
            return True
        with self._connected():
            return self._link.read_input(address)

    def close(self) -> None:
        self._link.close()
        self._claim.close()

    @contextmanager
    def _connected(self) -> Iterator[None]:
        """No valve opens on a link whose watchdog is not armed."""
        if time.monotonic() > self._expires_at:  # a coupler need not say that it has tripped
            self._link.close()
        try:
            if not self._link.is_open:
                self._link.open()
                self._prepare()
            yield
        except BaseException:
            self._link.close()
            raise

    def _write(self, open_channels: frozenset[int]) -> None:
        if self._settings.watchdog:
            self._expires_at = time.monotonic() + self._time_ms / 1000
        states = [channel in open_channels for channel in range(self._channels)]
        self._link.write_coils(self._settings.first_coil, states)

    def _prepare(self) -> None:
        """The link may die after any request, so the valves are shut before a watchdog stops."""
        link, settings, shut = self._link, self._settings, partial(self._write, frozenset())
        watchdog = watchdogs.WATCHDOGS.get(settings.watchdog or "")
        if watchdog:
            if not _is_taken(shut):
                _is_taken(partial(watchdog.clear, link))
                _is_taken(shut)
            _is_taken(partial(watchdog.unlock, link))
        elif watchdogs.BECKHOFF_TIME not in dict(settings.watchdog_registers):
            _is_taken(shut)  # on a Beckhoff coupler, this would lock the time
        for register, value in settings.watchdog_registers:
            link.write_register(register, value)
        if watchdog:
            self._arm(watchdog)
            shut()

    def _arm(self, watchdog: watchdogs.Watchdog) -> None:
        link, wanted_ms = self._link, self._settings.watchdog_ms or _WATCHDOG_MS
        remedy = f'the valves stay shut. Is `watchdog = "{self._settings.watchdog}"` its make?'
        try:
            time_ms = watchdog.arm(link, wanted_ms)
        except RefusalError as error:
            raise DeviceLostError(f"{link.name} refuses its watchdog's setup; {remedy}") from error
        if not time_ms:
            raise DeviceLostError(f"the watchdog of {link.name} does not start; {remedy}")
        if time_ms != self._time_ms:
            log.warning("the watchdog of %s runs with %d ms, not %d", link.name, time_ms, wanted_ms)
        self._time_ms = time_ms

    def _warn_of_open_valves(self) -> None:
        registers = dict(self._settings.watchdog_registers)
        if not registers:
            log.warning(
                "neither `watchdog` nor `watchdog_registers` is set: unless the I/O module's "
                "watchdog is switched on in another way, a valve stays open if this program dies"
            )
        elif watchdogs.WAGO_TIME in registers and not any(
            map(registers.get, watchdogs.WAGO_STARTERS)
        ):
            log.warning(
                "in `watchdog_registers`, 4096 only sets a WAGO coupler's time and does not start "
                "its watchdog, so a valve stays open if this program dies; set "
                '`watchdog = "wago-750"` or "beckhoff-bk" in its place'
            )

    def _claim_coils(self) -> socket.socket:
        """Two masters would undo each other's pulses. Linux frees this name however we end."""
        claim, settings = socket.socket(socket.AF_UNIX), self._settings
        coils = f"{settings.host[:60]}:{settings.port}/{settings.unit}/{settings.first_coil}"
        try:
            if sys.platform == "linux":
                claim.bind(f"\0pushbroom-sorter {coils}")
        except OSError:
            claim.close()
            raise DriverError("another actuator on this host drives these coils; stop it") from None
        return claim

    def _check_coils(self) -> None:
        first = self._settings.first_coil
        if self._channels > min(_MOST_COILS, 65536 - first):
            raise DriverError(f"{self._channels} coils from {first} do not fit one Modbus request")
        coils = [*range(first, first + self._channels)]
        coils += [coil for coil in self._signal_coils if coil is not None]
        if len(set(coils)) < len(coils):
            raise DriverError(
                f"the valves take the coils {first} to {first + self._channels - 1}; "
                "ready_coil, fault_coil and pulse_coil each need another one"
            )


def _is_taken(request: Callable[[], None]) -> bool:
    try:
        request()
    except RefusalError:
        return False
    return True
