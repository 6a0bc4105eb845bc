"""Following a running line, for the pages, the metrics and the object log."""

import json
import math
import statistics
import threading
import time
from collections import deque
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import zmq

from sorter.settings.schema import Link
from sorter.stream.ring import RingLayout, RingReader
from sorter.web.live.belt_view import BeltView, Scenery
from sorter.web.live.image_alarms import ImageAlarms
from sorter.web.live.object_log import AirLog, ObjectLog
from sorter.wire.links import connecting
from sorter.wire.messages import EJECT, LINE, OBJECT, STATUS
from sorter_drivers.lines import now_us

_TICK_S, _REVIEW_S = 0.04, 0.1
_FAREWELL_S = 0.5  # for open pages to learn how the run ended
_STALE_US = 1_500_000


@dataclass(frozen=True)
class Wiring:
    address: str
    layout: RingLayout
    memory: int
    object_log: Path | None
    object_log_mb: float


@dataclass(frozen=True)
class UseModel:
    path: Path | None  # None goes back to the one before


class LineWatch:
    """`follow` runs in one thread; the other methods may be called from any."""

    def __init__(self, owner: Connection, wiring: Wiring, scenery: Scenery) -> None:
        self.wiring = wiring
        self.status: dict[str, Any] = {}
        self._asked_us = 0
        self._owner, self._lock = owner, threading.Lock()
        self._view = BeltView(scenery, wiring.layout.format.dtype)
        self._objects: deque[dict[str, Any]] = deque(maxlen=500)
        self._ejects: deque[dict[str, Any]] = deque(maxlen=300)
        self._air: deque[list[Any]] = deque(maxlen=300)
        self._log: AirLog | None = None
        if wiring.object_log:
            self._log = AirLog(ObjectLog(wiring.object_log, wiring.object_log_mb))
        self._adopt(scenery)

    @property
    def scenery(self) -> Scenery:
        return self._view.scenery

    @property
    def fresh(self) -> bool:
        return bool(self.status) and now_us() - self.status["t_us"] < _STALE_US

    def tell_owner(self, message: object) -> None:
        with self._lock:
            self._owner.send(message)

    def follow(self) -> None:
        """Until the sorter says so, or is gone."""
        try:
            self._follow()
        finally:
            if self._log:
                self._log.give_up()

    def _follow(self) -> None:
        ring, review_due = RingReader(self.wiring.layout, self.wiring.memory), 0.0
        told: dict[str, str] | None = None
        options = {zmq.RCVHWM: 20_000}
        with connecting(Link(self.wiring.address), zmq.SUB, options, role="") as socket:
            socket.subscribe(b"")
            while True:
                ending = self._owner.poll(_TICK_S) and not self._take_scenery()
                with self._lock:
                    for _ in range(self.wiring.layout.slots // 64 + 1):
                        if batch := ring.take(64):
                            self._view.add_frames(batch)
                            ring.release(batch)
                    for _ in range(options[zmq.RCVHWM]):
                        if not socket.poll(100 * ending):
                            break
                        self._receive(*socket.recv_multipart())
                if ending:
                    time.sleep(_FAREWELL_S * (now_us() - self._asked_us < _STALE_US))
                    return
                if time.monotonic() > review_due:
                    review_due = time.monotonic() + _REVIEW_S
                    if (alarms := self._review()) != told:
                        self.tell_owner(told := alarms)

    def news(self, line: int, object_seq: int) -> tuple[dict[str, Any], bytes]:
        with self._lock:
            first, rows = self._view.since(line)
            stop = self._view.stop
            self._asked_us = now = now_us()
            objects = [item for item in self._objects if item["seq"] >= object_seq]
            # The page cuts an object's picture from the rows, so it waits for its last one.
            waiting = next((item["seq"] for item in objects if item["bbox"][2] >= stop), math.inf)
            firing = [e for e in self._ejects if e["open_us"] < now < e["close_us"] + 150_000]
            return {
                "status": self.status,
                "fresh": self.fresh,
                "first_line": first,
                "objects": [item for item in objects if item["seq"] < waiting],
                "air": list(self._air),
                "firing": sorted({channel for eject in firing for channel in eject["channels"]}),
            }, rows

    def spectrum(self, line: int, pixel: int) -> list[float] | None:
        with self._lock:
            return self._view.spectrum(line, pixel)

    def _take_scenery(self) -> bool:
        scenery = self._owner.recv()
        if scenery:
            self._adopt(scenery)
        return bool(scenery)

    def _adopt(self, scenery: Scenery) -> None:
        self._view.scenery, self._sampled = scenery, -1
        bits = scenery.fields.get("bit depth", "")
        self._alarms = ImageAlarms(
            scenery.belt_level, 2 ** int(bits) - 1 if bits.isdecimal() else math.inf
        )

    def _receive(self, topic: bytes, body: bytes, labels: bytes = b"") -> None:
        message = json.loads(body)
        if topic == LINE:
            self._view.add_labels(message["line"], labels)
        elif topic == OBJECT:
            self._objects.append(message)
            if self._log:
                self._log.add(message)
        elif topic == EJECT:
            self._ejects.append(message)
        elif topic == STATUS:
            self._air += (air := message.pop("air"))
            if self._log:
                self._log.settle(air)
                if message["seq"] > self.status.get("seq", math.inf) + 1:
                    self._log.give_up()
            self.status = message

    def _review(self) -> dict[str, str]:
        line = self._view.stop - 1
        if line != self._sampled and (sample := self._view.sample(line)):
            raw, reflectance, labels = sample
            factor = statistics.fmean(self.status.get("light_correction") or [1])
            self._alarms.add(raw, reflectance * factor, labels)
        self._sampled = line
        problem = self._log and self._log.log.problem
        return self._alarms.review() | ({"object_log": problem} if problem else {})
