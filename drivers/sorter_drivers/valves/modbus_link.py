"""Requests to a Modbus TCP module. Whatever is not the answer to one breaks the link."""

import logging
import socket
import struct
from collections.abc import Callable, Sequence
from contextlib import suppress
from typing import Any

from sorter_drivers.errors import DeviceLostError

WRITE_COILS = 15
_READ_INPUTS, _READ_REGISTERS, _WRITE_COIL, _WRITE_REGISTER = 2, 3, 5, 6
_REFUSED = 0x80


class RefusalError(DeviceLostError):
    """The module has answered with an exception code, so the link still holds."""


class ModbusLink:
    def __init__(self, host: str, port: int, unit: int, timeout_ms: float) -> None:
        from pymodbus.client import ModbusTcpClient

        logging.getLogger("pymodbus").setLevel(logging.CRITICAL)  # its errors are raised too
        self.name, self._unit = f"the Modbus module at {host}:{port}", unit
        self._client: Any = ModbusTcpClient(host, port=port, timeout=timeout_ms / 1000, retries=0)

    @property
    def is_open(self) -> bool:
        return bool(self._client.connected)

    def open(self) -> None:
        try:
            self._client.connect()
            if (link := self._client.socket) is None:
                raise ConnectionError
            link.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        except OSError as error:
            raise self._silent() from error
        with suppress(OSError):  # closing drops an unsent "open", which TCP would deliver late
            link.setsockopt(socket.SOL_SOCKET, socket.SO_LINGER, struct.pack("ii", 1, 0))

    def close(self) -> None:
        self._client.close()

    def write_coils(self, address: int, states: Sequence[bool]) -> None:
        reply = self._ask(WRITE_COILS, self._client.write_coils, address, list(states))
        self._require((reply.address, reply.count) == (address, len(states)))

    def write_coil(self, address: int, on: bool) -> None:
        self._require(
            self._ask(_WRITE_COIL, self._client.write_coil, address, on).address == address
        )

    def write_register(self, address: int, value: int) -> None:
        reply = self._ask(_WRITE_REGISTER, self._client.write_register, address, value)
        self._require(reply.address == address)

    def read_input(self, address: int) -> bool:
        bits = self._ask(_READ_INPUTS, self._client.read_discrete_inputs, address).bits
        self._require(len(bits) > 0)
        return bool(bits[0])

    def read_register(self, address: int) -> int:
        values = self._ask(_READ_REGISTERS, self._client.read_holding_registers, address).registers
        self._require(len(values) == 1)
        return int(values[0])

    def _ask(self, function: int, request: Callable[..., Any], address: int, *values: Any) -> Any:
        from pymodbus.exceptions import ModbusException

        if not self.is_open:  # pymodbus would connect by itself, past the watchdog's setup
            raise self._silent()
        try:
            reply = request(address, *values, device_id=self._unit)
        except (ModbusException, OSError) as error:
            raise self._silent() from error
        except (LookupError, ValueError, struct.error):  # pymodbus could not decode it
            reply = None
        self._require(reply is not None and reply.function_code & ~_REFUSED == function)
        if reply.isError():
            raise RefusalError(
                f"{self.name} refuses the address {address} with exception code "
                f"{reply.exception_code}; check the addresses, and whether its watchdog has tripped"
            )
        return reply

    def _require(self, fits: bool) -> None:
        if not fits:
            self.close()
            raise DeviceLostError(
                f"{self.name} gave an answer that does not fit the request; check its `port` and "
                "`unit`, and any gateway before it"
            )

    def _silent(self) -> DeviceLostError:
        self.close()
        return DeviceLostError(f"{self.name} does not answer; check its power and cable")
