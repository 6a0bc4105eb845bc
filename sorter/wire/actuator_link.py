"""The sorter's end of the link to the actuator."""

from collections.abc import Callable, Iterator
from contextlib import contextmanager
from itertools import zip_longest
from typing import Any

import msgspec
import zmq

from sorter.settings.schema import Actuator
from sorter.wire.links import Socket, readable, send_parts, serving
from sorter.wire.messages import EJECT, Numbering
from sorter.wire.protocol import (
    HEARTBEAT,
    OUTCOMES,
    REPORT,
    Envelope,
    Heartbeat,
    Report,
    dropped_pulses,
    fields_of,
)
from sorter_drivers.lines import now_us

_MOST_AT_ONCE = 8
_DELIVERY_US = 50_000


class ActuatorLink:
    """It is served from the sorting loop, so that a sorter that hangs falls silent."""

    def __init__(self, socket: Socket, settings: Actuator) -> None:
        self.has_keys = bool(settings.keys)
        self._socket = socket
        self._timeout_us = settings.heartbeat_timeout_ms * 1000
        self._peer: bytes | None = None
        self._heard_us = 0
        self._actuator_run = ""
        self.start_run()

    def start_run(self) -> None:
        """The counts are those of one run of the sorter."""
        self.report: Report | None = None
        self.unsent = 0
        self.settled: list[tuple[int, str]] = []  # from its reports, for the owner to take
        self.first_seq = 0  # of the pulses that the present actuator can know of
        # For each start of the actuator: its counts, and the pulses that were planned before it.
        self._counts: dict[str, dict[str, int]] = {}
        self._planned_before: dict[str, int] = {}
        self._firings: dict[str, list[int]] = {}

    def fileno(self) -> int:
        return self._socket.fileno()

    @property
    def answering(self) -> bool:
        return self.report is not None and now_us() - self._heard_us < self._timeout_us

    def send(self, topic: bytes, body: bytes) -> bool:
        """Never waits. What the actuator misses is counted as lost. False where there is none."""
        if self._peer:
            send_parts(self._socket, self._peer, topic, body)
        else:
            self.unsent += topic == EJECT
        return bool(self._peer)

    def answer(self, numbering: Numbering, heartbeat: Callable[[int], Heartbeat]) -> None:
        """Answer the reports that have come. Call it right before waiting on `fileno`."""
        for _ in range(_MOST_AT_ONCE):
            if not readable(self._socket):
                return
            peer, *parts = self._socket.recv_multipart()
            try:
                body = parts[1] if parts[0] == REPORT else b""
                envelope = msgspec.json.decode(body, type=Envelope)
                report = msgspec.json.decode(body, type=Report)
            except (IndexError, ValueError, RecursionError):
                continue
            beat = heartbeat(report.t_us)
            self._planned_before.setdefault(envelope.run, beat.ejects)
            if self.answering and envelope.run != self._actuator_run:
                beat = msgspec.structs.replace(beat, refusal="another actuator serves this sorter")
            else:
                self._take(peer, envelope.run, report, numbering.run)
            body = numbering.encode(HEARTBEAT, fields_of(beat))
            send_parts(self._socket, peer, HEARTBEAT, body)

    def facts(self) -> dict[str, Any]:
        facts = fields_of(self.report) if self.report else {}
        for key in ("t_us", "sorter_run", "counts", "settled", "paused"):
            facts.pop(key, None)
        facts["firings"] = [*map(sum, zip_longest(*self._firings.values(), fillvalue=0))]
        return {"answering": self.answering, **self.counts, "unsent": self.unsent, **facts}

    @property
    def counts(self) -> dict[str, int]:
        return {key: sum(part.get(key, 0) for part in self._counts.values()) for key in OUTCOMES}

    def idle_since(self, t_us: int) -> bool:
        """Whether it has nothing left to do of what was sent before `t_us`."""
        if not (self.answering and self.report):
            return True
        written_us = self.report.t_us + self.report.clock_offset_us
        return written_us > t_us + _DELIVERY_US and not self.report.pending

    def _take(self, peer: bytes, actuator_run: str, report: Report, run: str) -> None:
        if actuator_run != self._actuator_run and (last := self._counts.get(self._actuator_run)):
            # What its predecessor never told of is lost with it.
            told = self.counts["fired"] + dropped_pulses(self.counts) + self.unsent
            last["lost"] = last.get("lost", 0) + max(0, self._planned_before[actuator_run] - told)
        if report.sorter_run == run:
            self._counts[actuator_run], self._firings[actuator_run] = report.counts, report.firings
            self.settled += report.settled
        elif not report.fault:
            report = msgspec.structs.replace(report, fault="it has not heard this run yet")
        self._actuator_run, self.first_seq = actuator_run, self._planned_before[actuator_run]
        self._peer, self.report, self._heard_us = peer, report, now_us()


@contextmanager
def actuator_link(settings: Actuator) -> Iterator[ActuatorLink]:
    with serving(settings, zmq.ROUTER, {zmq.SNDHWM: 10_000}, clients="actuator") as socket:
        yield ActuatorLink(socket, settings)
