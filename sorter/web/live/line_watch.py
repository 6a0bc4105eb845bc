"""Following a running line, for the pages, the metrics and the object log."""

import json
import math
import statistics
import threading
import time
from collections import deque
from dataclasses import dataclass, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import numpy as np
import zmq

from sorter.settings.recipes import DEFAULT
from sorter.settings.schema import ACCEPT, Link
from sorter.stream.ring import RingLayout, RingReader
from sorter.web.history.keeper import Keeper
from sorter.web.history.store import History
from sorter.web.live.belt_view import BeltView, Scenery
from sorter.web.live.clerk import Clerk
from sorter.web.live.gallery import Gallery
from sorter.web.live.image_alarms import ImageAlarms
from sorter.web.live.label_ring import LabelRing
from sorter.web.live.preview import Preview
from sorter.wire import control
from sorter.wire.links import connecting
from sorter.wire.messages import EJECT, OBJECT, STATUS
from sorter_drivers.lines import now_us

_TICK_S, _REVIEW_S = 0.04, 0.1
_FAREWELL_S = 0.5  # for open pages to learn how the run ended
_STALE_US = 1_500_000
_LINES_AT_ONCE = 256


@dataclass(frozen=True)
class Wiring:
    address: str
    layout: RingLayout
    memory: int
    label_memory: int
    object_log: Path | None
    object_log_mb: float
    state: Path


class LineWatch:
    """`follow` runs in one thread; the other methods may be called from any.

    The owner sends changes of the scenery, entries of its ledger, and None to end. It is sent the
    alarms, and the number of the first entry that it must still keep.
    """

    def __init__(self, owner: Connection, wiring: Wiring, scenery: Scenery) -> None:
        self.wiring = wiring
        self.status: dict[str, Any] = {}
        self._asked_us = 0
        self._owner, self._lock = owner, threading.Lock()
        self._view = BeltView(scenery, wiring.layout.format.dtype)
        self._objects: deque[dict[str, Any]] = deque(maxlen=500)
        self._ejects: deque[dict[str, Any]] = deque(maxlen=300)
        self._air: deque[list[Any]] = deque(maxlen=300)
        self.keeper, self.preview = Keeper(History(wiring.state)), Preview()
        self._clerk = Clerk(self.keeper, wiring.object_log, wiring.object_log_mb)
        self._ring = RingReader(wiring.layout, wiring.memory)
        self._labels = LabelRing(wiring.label_memory, wiring.layout.format.pixels)
        self.gallery = Gallery(self._ring)
        self._covered = self._pixels = 0
        self._adopt(scenery)

    @property
    def scenery(self) -> Scenery:
        return self._view.scenery

    @property
    def fresh(self) -> bool:
        return bool(self.status) and now_us() - self.status["t_us"] < _STALE_US

    def command(self, command: control.Command, origin: str) -> dict[str, Any]:
        """Returns when the pages, too, show what it has done."""
        answer = control.ask(self.wiring.state, command, origin)
        if "done" in answer:
            now, deadline = control.ask(self.wiring.state, control.Status()), time.monotonic() + 1
            while time.monotonic() < deadline and (
                min(self.status.get("seq", -1), self._clerk.status_seq) < now["seq"]
                or self.scenery.model["swaps"] < now["swaps"]
            ):
                time.sleep(0.01)
        return answer

    def follow(self) -> None:
        """Until the sorter says so, or is gone."""
        try:
            self._follow()
        finally:
            self._clerk.close()

    def _follow(self) -> None:
        review_due, done = 0.0, 0
        told: dict[str, str] | None = None
        options = {zmq.RCVHWM: 20_000}
        with connecting(Link(self.wiring.address), zmq.SUB, options, role="") as socket:
            for topic in (OBJECT, EJECT, STATUS):
                socket.subscribe(topic)
            while True:
                ending = not self._hear_owner()
                with self._lock:
                    self._read_rings()
                    for _ in range(options[zmq.RCVHWM]):
                        if not socket.poll(100 * ending):
                            break
                        self._receive(*socket.recv_multipart())
                if ending:
                    self._clerk.close()
                    time.sleep(_FAREWELL_S * (now_us() - self._asked_us < _STALE_US))
                    return
                if time.monotonic() > review_due:
                    review_due = time.monotonic() + _REVIEW_S
                    if (alarms := self._review()) != told:
                        self._owner.send(told := alarms)
                    if self._clerk.done != done:
                        self._owner.send(done := self._clerk.done)

    def _read_rings(self) -> None:
        for _ in range(self.wiring.layout.slots // _LINES_AT_ONCE + 2):
            if batch := self._ring.take(_LINES_AT_ONCE):
                self._view.add_frames(batch)
                self._ring.release(batch)
        for first, labels in self._labels.unread():
            self._view.add_labels(first, labels)
            self._covered += int(np.count_nonzero(labels))
            self._pixels += labels.size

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

    def _hear_owner(self) -> bool:
        """For one tick. False when it is time to end."""
        due = time.monotonic() + _TICK_S
        while (left_s := due - time.monotonic()) > 0 and self._owner.poll(left_s):
            if isinstance(message := self._owner.recv(), list):
                self._clerk.take(message)
            elif message:
                self._adopt(replace(self.scenery, **message))
            else:
                return False
        return True

    def _adopt(self, scenery: Scenery) -> None:
        if any(scenery.model[key] != self.scenery.model[key] for key in ("id", "recipe")):
            self.preview.forget()
        self._view.scenery, self._sampled = scenery, -1
        bits = scenery.fields.get("bit depth", "")
        self._alarms = ImageAlarms(
            scenery.belt_level, 2 ** int(bits) - 1 if bits.isdecimal() else math.inf
        )

    def _receive(self, topic: bytes, body: bytes) -> None:
        message = json.loads(body)
        if topic == OBJECT:
            if message.get("recipe", DEFAULT) == self.scenery.model["recipe"]:
                self.preview.add(message)
            shown = message["action"] != ACCEPT and self.gallery.offer(message, self.scenery)
            self._objects.append(
                message | {"shown": shown, "kept": message["id"] in self.gallery.pieces}
            )
        elif topic == EJECT:
            self._ejects.append(message)
        elif topic == STATUS:
            self._air += message.pop("air")
            self.status = message

    def _review(self) -> dict[str, str]:
        line = self._view.stop - 1
        if line != self._sampled and (sample := self._view.sample(line)):
            raw, reflectance, labels = sample
            factor = statistics.fmean(self.status.get("light_correction") or [1])
            self._alarms.add(raw, reflectance * factor, labels)
        self._sampled = line
        self.keeper.add_cover(time.time(), self._covered, self._pixels)
        self._covered = self._pixels = 0
        self._clerk.review()
        return self._alarms.review() | self._clerk.alarms
