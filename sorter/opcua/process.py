"""The sorter's side of the OPC UA server's process. Nothing here waits for it, or loads asyncua."""

import logging
import socket
import time
from pathlib import Path
from typing import Any, Self

from sorter.errors import SorterError
from sorter.opcua.credentials import read_credentials
from sorter.settings.schema import OpcUa
from sorter.stream.worker import Worker

log = logging.getLogger("sorter")

_RESTART_S = 2


class OpcUaProcess:
    """A context manager. `attend` starts the process, and again when it has ended."""

    def __init__(self, settings: OpcUa, state: Path) -> None:
        self.alarm: str | None = None
        self.started = False
        self._arguments = (settings, read_credentials(settings, state), state)
        self._worker: Worker | None = None
        self._restart_at = 0.0
        family = socket.AF_INET6 if ":" in settings.host else socket.AF_INET
        try:
            socket.create_server((settings.host, settings.port), family=family).close()
        except OSError as error:
            cause = (error.strerror or "").partition(" (")[0].lower()
            raise SorterError(
                f"cannot serve OPC UA on {settings.host}, port {settings.port}: {cause}"
            ) from error

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        if self._worker:
            self._worker.close()

    def attend(self) -> None:
        if not self._worker and time.monotonic() > self._restart_at:
            self._worker = Worker("OPC UA", _serve, *self._arguments)
        try:
            if self._worker and self._worker.channel.poll(0):
                log.info("the OPC UA server is at %s", self._worker.outcome(0))
                self.alarm, self.started = None, True
        except SorterError as error:
            self.alarm, self.started = f"the OPC UA server is down: {error}", True
            self._restart_at = time.monotonic() + _RESTART_S
            self.__exit__()
            self._worker = None


def _serve(*arguments: Any) -> None:
    from sorter.opcua.server import serve

    serve(*arguments)
