"""The sorter's side of the dashboard's process. Nothing here waits for that process."""

import os
import queue
import threading
import time
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import TYPE_CHECKING, Any, Self

from sorter.errors import SorterError
from sorter.live.ledger import Ledger
from sorter.settings.schema import Dashboard
from sorter.stream.acquisition import Acquisition
from sorter.stream.ring import allocate
from sorter.stream.worker import Worker
from sorter.web.http.access import listen
from sorter.web.live.belt_view import Scenery
from sorter.web.live.label_ring import LabelRing
from sorter.web.live.line_watch import Wiring

if TYPE_CHECKING:
    from sorter.live.control.cookbook import Cookbook
    from sorter.sorting.line_path import Setup

_RESTART_S, _STOP_S, _SEND_S = 2, 15, 0.05


class DashboardProcess:
    """A context manager that holds the port. It starts the process again when that ends."""

    def __init__(self, settings: Dashboard, line_file: Path) -> None:
        self.alarms: dict[str, str] = {}
        self.started = False
        self.ledger = Ledger()
        self.labels: LabelRing | None = None
        self._server, self._access, self.url = listen(settings, line_file.stat().st_uid)
        self._settings, self._folder = settings, settings.folder or line_file.parent
        self._worker: Worker | None = None
        self._outbox: queue.SimpleQueue[Scenery | None] = queue.SimpleQueue()
        self._restart_at = 0.0
        self._scenery: Scenery | None = None
        self._wiring: Wiring | None = None

    def __enter__(self) -> Self:
        return self

    def __exit__(self, *_: object) -> None:
        self._listen()
        if self._scenery and not self._worker:
            self._start()  # to store the last objects
        self._dismiss(_STOP_S)
        self._server.close()
        if self._wiring:
            os.close(self._wiring.memory)
            os.close(self._wiring.label_memory)

    def start(self, address: str, acquisition: Acquisition, state: Path) -> None:
        log_files = (self._settings.object_log, self._settings.object_log_mb)
        pixels = acquisition.layout.format.pixels
        memories = os.dup(acquisition.memory), allocate(LabelRing.size(pixels))
        self._wiring = Wiring(address, acquisition.layout, *memories, *log_files, state)
        self.labels = LabelRing(self._wiring.label_memory, pixels)
        self._start()

    def show(self, setup: "Setup", book: "Cookbook", swapping: dict[str, Any]) -> None:
        model, grid = setup.model, setup.model.wavelengths_nm
        camera_grid = setup.calibration.wavelengths_nm
        facts = {
            **swapping,
            "method": model.method,
            "classes": model.classes,
            "means": model.class_spectra[:, 0].round(4).tolist(),
            "wavelengths_nm": None if grid is None else grid.tolist(),
            "camera_wavelengths_nm": None if camera_grid is None else camera_grid.tolist(),
        }
        level, fields = model.training.get("belt_level"), book.feed.fields
        self._scenery = Scenery(
            setup.calibration, setup.references, fields, facts, level, setup.rules, book.written
        )
        if self._worker:
            self._outbox.put(self._scenery)

    def attend(self) -> None:
        if not self._worker and time.monotonic() > self._restart_at:
            self._start()
        self._listen()

    def _listen(self) -> None:
        try:
            while self._worker and self._worker.channel.poll(0):
                news, self.started = self._worker.outcome(0), True
                if isinstance(news, int):
                    self.ledger.forget_before(news)
                else:
                    self.alarms = news or {}
        except SorterError as error:
            self.alarms, self.started = {"dashboard": f"the dashboard is down: {error}"}, True
            self._restart_at = time.monotonic() + _RESTART_S
            self._dismiss(0)

    def _start(self) -> None:
        assert self._wiring
        descriptor = self._server.fileno()
        arguments = (descriptor, self._access, self._folder, self._wiring)
        shared = (descriptor, self._wiring.memory, self._wiring.label_memory)
        self._worker = Worker("dashboard", _serve, *arguments, shared=shared)
        self._outbox = queue.SimpleQueue()
        if self._scenery:
            self._outbox.put(self._scenery)
        self._sender = threading.Thread(
            target=_send, args=(self._outbox, self.ledger, self._worker.channel), daemon=True
        )
        self._sender.start()

    def _dismiss(self, grace_s: float) -> None:
        if worker := self._worker:
            self._worker = None
            self._outbox.put(None)
            worker.close(grace_s)
            self._sender.join(1)


def _send(outbox: "queue.SimpleQueue[Scenery | None]", ledger: Ledger, channel: Connection) -> None:
    """The first scenery goes whole. Of later ones only the changes go, as references are large."""
    with suppress(OSError, TypeError):  # the process has ended, or the channel was closed under us
        channel.send(scenery := outbox.get())
        number = 0
        while sent := scenery:
            with suppress(queue.Empty):
                scenery = outbox.get(timeout=_SEND_S)
            while entries := ledger.since(number):
                channel.send(entries)
                number = entries[-1].number + 1
            if scenery is not sent:
                fields = vars(scenery).items() if scenery else ()
                channel.send({k: v for k, v in fields if v is not getattr(sent, k)} or None)


def _serve(*arguments: Any) -> None:
    from sorter.web.server import serve_line  # here, so that the sorter loads no web server

    serve_line(*arguments)
