"""One run: lines from the ring through the decider, out as messages."""

import select
import time
from collections.abc import Callable
from typing import Any

from sorter.replaying.rerun import Rerun
from sorter.settings.schema import LineSettings
from sorter.sorting import events
from sorter.sorting.decider import Decider, Setup
from sorter.sorting.ejecting.geometry import deadline_us
from sorter.sorting.engine import Result
from sorter.stream.acquisition import Acquisition
from sorter.stream.health import Health
from sorter.stream.outputs import Outputs
from sorter.stream.picture_checks import EndlessObject, is_dark
from sorter.stream.ring import Batch
from sorter.stream.status import Status
from sorter.stream.tally import Tally
from sorter.wire.messages import EJECT, LINE, OBJECT, STATUS, Numbering
from sorter.wire.protocol import POSITION, Eject, Heartbeat, Position, fields_of
from sorter_drivers.lines import Stamp, now_us
from sorter_models.arrays import Array, Labels

_STATUS_PERIOD_S = 0.25
_DEADLINE_TICK_S = 0.005
_POSITION_PERIOD_US = 2_000
_LAST_PULSES_S = 5
_STOPPED_US = 250_000


class Run:
    """`facts` go into every status message."""

    def __init__(
        self,
        acquisition: Acquisition,
        decider: Decider,
        settings: LineSettings,
        outputs: Outputs,
        facts: dict[str, Any],
        rerun: Rerun | None = None,
    ) -> None:
        self._track = decider.planner.track if decider.planner else None
        self._last_nozzle_mm = 0.0
        if settings.ejector:
            self._last_nozzle_mm = max(o.nozzle_distance_mm for o in settings.ejector.all_outlets)
        self._stop_at: tuple[float, float] | None = None
        self.health = Health(acquisition, outputs.actuator, self._track, settings.triggered)
        self.tally = Tally()
        self._acquisition, self._decider, self._rerun = acquisition, decider, rerun
        self._out = outputs
        self._channels = settings.ejector.all_channels if settings.ejector else 0
        self._numbering = Numbering(facts.get("name"))
        parts = (acquisition, decider, outputs, self.health, self.tally, self._numbering)
        self._status = Status(facts, self._channels, deadline_us(settings), *parts)
        self._position_us = self._outages = self._stalls = 0
        self._newest: Array | None = None  # lines, since the last review
        self._endless = EndlessObject()
        self._status_due = 0.0
        decider.listener = self
        if outputs.actuator:
            outputs.actuator.start_run()

    def sort(self, chores: Callable[[], None]) -> None:
        """Sort until the source ends. `chores` is called between lines, a few times a second."""
        acquisition, decider = self._acquisition, self._decider
        urgent = decider.planner and not acquisition.layout.lossless
        while not acquisition.ended:
            if time.monotonic() >= self._status_due:
                chores()
                self._review()
                self.announce()
            self._answer_actuator()
            watchful = urgent and decider.has_deadlines
            batch = acquisition.take(_DEADLINE_TICK_S if watchful else _STATUS_PERIOD_S)
            if acquisition.outages > self._outages:
                self._outages = acquisition.outages
                self.health.outage_began()
                decider.interrupt()
            if batch:
                self._sort_batch(batch)
            elif urgent and not acquisition.ring.unread:
                decider.idle(camera_lost=bool(acquisition.fault))
        if self._rerun:
            self._rerun.catch_up(0, decider)
        decider.finish()
        self._see_last_pulses_out()

    def wind_down(self) -> None:
        """Call it until the run ends. Pulses that go by position need the camera to the last."""
        self.health.stopping, track = True, self._track
        if self._out.actuator and track and track.has_encoder and track.last:
            position_mm = track.position_mm(track.last)
            ends = (position_mm + self._last_nozzle_mm, time.monotonic() + _LAST_PULSES_S)
            self._stop_at = self._stop_at or ends
            moving = track.speed_mm_s > 0 and now_us() - track.last.t_us < _STOPPED_US
            if moving and position_mm < self._stop_at[0] and time.monotonic() < self._stop_at[1]:
                return
        self._acquisition.stop()

    def _review(self) -> None:
        health, decider, publisher = self.health, self._decider, self._out.publisher
        if self._newest is not None and not self._acquisition.layout.lossless:
            health.looked(dark=(dark := is_dark(self._newest[-1], decider.setup)))
            decider.in_darkness = health.dark
            if decider.planner and not dark:
                decider.planner.saw_light()
        self._newest = None
        if not (decider.planner and decider.planner.by_lines):  # bulk material has no gaps
            health.set_alarm("endless_object", self._endless.alarm_at(decider.engine.next_line))
        if publisher and publisher.stalls > self._stalls:
            self._stalls = publisher.stalls
            health.mention("subscriber", "a subscriber has stopped reading; going on without it")
        health.review()

    def _sort_batch(self, batch: Batch) -> None:
        wanted = True
        if self._rerun:
            batch, wanted = self._rerun.trim(batch, self._decider)
        started_us = now_us()
        labels = self._decider.engine.label(batch.frames)
        labelled_us = now_us()
        # Overwritten while it was read, a batch is void; the next one shows the gap.
        if self._acquisition.release(batch) and wanted:
            if not self.tally.lines:
                self._status_due = 0  # to say "ready" at once
            self.health.saw(batch.stamps)
            self.tally.lines += len(batch.stamps)
            self._decider.advance(labels, batch.stamps)
            self._send_position(batch.stamps[-1])
            self._newest = batch.frames
            self.tally.time(batch.stamps, started_us, labelled_us, now_us())

    def eject(self, pulse: Eject) -> None:
        body = self._numbering.encode(EJECT, fields_of(pulse))
        for output in (self._out.actuator, self._out.publisher):
            if output:
                output.send(EJECT, body)

    def labelled(self, window: Labels, stamps: list[Stamp]) -> None:
        publisher = self._out.publisher
        if publisher and publisher.lines_are_wanted:
            for row, (line, t_us, capture_us, _) in enumerate(stamps):
                body = self._numbering.encode_line(line, t_us, capture_us)
                publisher.send(LINE, body, window[row].tobytes())
        else:
            self._numbering.skip_lines(len(stamps))

    def decided(self, result: Result) -> None:
        publisher = self._out.publisher
        messages = [self._numbering.encode(OBJECT, vars(item)) for item in result.objects]
        for item, message in zip(result.objects, messages, strict=True):
            self.tally.count(item.label, item.action)
            self._endless.see(item)
            if publisher:
                publisher.send(OBJECT, message)
        if self._out.files:
            self._out.files.add(result, messages)

    def happened(self, event: events.Event, setup: Setup) -> None:
        if isinstance(event, events.Gap):
            self.health.lost(event.lines)
        if isinstance(event, events.Swap):
            self.announce()  # before the first line that has the new classes
            if self._out.files:
                self._out.files.use_classes(setup.model.classes)
        if self._out.recorder:
            self._out.recorder.note(event, setup)

    def _send_position(self, stamp: Stamp) -> None:
        link, track = self._out.actuator, self._track
        if link and track and track.has_encoder and stamp.t_us >= self._position_us:
            self._position_us = stamp.t_us + _POSITION_PERIOD_US
            news = Position(stamp.capture_us, track.position_mm(stamp), track.speed_mm_s)
            link.send(POSITION, self._numbering.encode(POSITION, fields_of(news)))

    def _answer_actuator(self) -> None:
        if self._out.actuator:
            self._out.actuator.answer(self._numbering, self._heartbeat)

    def _heartbeat(self, asked_us: int) -> Heartbeat:
        health, ejects = self.health, self._numbering.sent(EJECT)
        condition = (self._outages, health.inspecting, health.just_lost_lines)
        return Heartbeat(asked_us, now_us(), self._channels, ejects, *condition)

    def wait_until(self, done: Callable[[], object]) -> None:
        """Keep the status and the heartbeat going meanwhile."""
        while not done():
            if time.monotonic() >= self._status_due:
                self.announce()
            self._answer_actuator()
            select.select([self._out.actuator] if self._out.actuator else [], [], [], 0.02)

    def await_actuator(self) -> None:
        self.wait_until(lambda: not self.health.actuator_fault)

    def _see_last_pulses_out(self) -> None:
        if link := self._out.actuator:
            by_clock = self._track and not self._track.has_encoder
            patience_s = _LAST_PULSES_S if by_clock else _STATUS_PERIOD_S
            ended_us, deadline = now_us(), time.monotonic() + patience_s
            self.wait_until(lambda: link.idle_since(ended_us) or time.monotonic() > deadline)

    def announce(self, state: str | None = None) -> None:
        self._status_due = time.monotonic() + _STATUS_PERIOD_S
        if publisher := self._out.publisher:
            publisher.read_subscriptions()
            publisher.send(STATUS, self._numbering.encode(STATUS, self._status.message(state)))

    def announce_end(self, error: BaseException | None, otherwise: str) -> None:
        failed = isinstance(error, Exception)
        self.announce("failed" if failed else "stopped" if error else otherwise)

    def summary(self) -> dict[str, Any]:
        timings = self.tally.timings()
        return {"run": self._numbering.run, **self._status.counters(), "timings": timings}
