"""The loop of one run: it takes lines from the ring and gives them to the decider."""

import select
import time
from collections.abc import Callable
from typing import Any, Protocol

from sorter.settings.schema import LineSettings
from sorter.sorting.decider import Decider
from sorter.stream.acquisition import Acquisition
from sorter.stream.dispatch import Dispatcher
from sorter.stream.errands import Errands
from sorter.stream.outputs import Outputs
from sorter.stream.picture_checks import Lookout
from sorter.stream.ring import Batch
from sorter.stream.status import PERIOD_S, Status
from sorter_drivers.lines import Stamp, now_us

_DEADLINE_TICK_S = 0.005
_LAST_PULSES_S = 5
_STOPPED_US = 250_000


class Script(Protocol):
    """What happened in an earlier run of the same lines, to happen again."""

    def trim(self, batch: Batch, decider: Decider) -> tuple[Batch, bool]: ...

    def catch_up(self, line: int, decider: Decider) -> None: ...

    def retimed(self, stamps: list[Stamp]) -> list[Stamp]: ...


class Run:
    """`facts` go into every status message."""

    def __init__(
        self,
        acquisition: Acquisition,
        decider: Decider,
        settings: LineSettings,
        outputs: Outputs,
        facts: dict[str, Any],
        script: Script | None = None,
    ) -> None:
        self.status = Status(acquisition, decider, settings, outputs, facts)
        self.health, self.tally = self.status.health, self.status.tally
        self._acquisition, self._decider, self._script = acquisition, decider, script
        self._actuator = outputs.actuator
        self._track = decider.planner.track if decider.planner else None
        self.errands = Errands()
        self._stop_at: tuple[float, float] | None = None
        self._lookout = Lookout(decider, self.health, live=not acquisition.layout.lossless)
        self.dispatcher = decider.listener = Dispatcher(
            decider, outputs, self.status, self._lookout
        )
        if outputs.actuator:
            outputs.actuator.start_run()

    def sort(self, chores: Callable[[], None]) -> None:
        """Sort until the source ends. `chores` is called between lines, a few times a second."""
        acquisition, decider, status = self._acquisition, self._decider, self.status
        urgent = decider.planner and not acquisition.layout.lossless
        errands = self.errands
        while not acquisition.ended:
            if errands.waiting:
                errands.run()
            if time.monotonic() >= status.due:
                chores()
                self._lookout.review()
                status.review()
                status.answer_actuator()  # after a stall, its reports wait unread
                status.announce()
            status.answer_actuator()
            watchful = urgent and decider.has_deadlines
            batch = acquisition.take(_DEADLINE_TICK_S if watchful else PERIOD_S)
            if acquisition.outages > status.outages:
                status.outages = acquisition.outages
                self.health.outage_began()
                decider.interrupt()
            if batch:
                self._sort_batch(batch)
            elif urgent and not acquisition.ring.unread:
                decider.idle(camera_lost=bool(acquisition.fault))
        errands.close()
        if self._script:
            self._script.catch_up(0, decider)
        decider.finish()
        self._lookout.review_material()
        self._see_last_pulses_out()

    def _sort_batch(self, batch: Batch) -> None:
        wanted = True
        if self._script:
            batch, wanted = self._script.trim(batch, self._decider)
        if (room := self._decider.engine.room(len(batch.stamps))) < len(batch.stamps):
            batch = batch.head(room)
        started_us = now_us()
        labels = self._decider.label(batch.frames)
        labelled_us = now_us()
        # Overwritten while it was read, a batch is void; the next one shows the gap.
        if self._acquisition.release(batch) and wanted:
            if not self.tally.lines:
                self.status.due = 0  # to say "ready" at once
            self.health.saw(batch.stamps)
            self.tally.lines += len(batch.stamps)
            stamps = self._script.retimed(batch.stamps) if self._script else batch.stamps
            self._decider.advance(labels, stamps)
            self.dispatcher.send_position(batch.stamps[-1], self._track)
            self._lookout.newest = batch.frames
            self.tally.time(batch.stamps, started_us, labelled_us, now_us())

    def wind_down(self) -> None:
        """Call it until the run ends. Pulses that go by position need the camera to the last."""
        self.health.stopping, track, planner = True, self._track, self._decider.planner
        if self._actuator and planner and track and track.has_encoder and track.last:
            last_nozzle_mm = max(bank.distance_mm for bank in planner.banks.values())
            position_mm = track.position_mm(track.last)
            ends = (position_mm + last_nozzle_mm, time.monotonic() + _LAST_PULSES_S)
            self._stop_at = self._stop_at or ends
            moving = track.speed_mm_s > 0 and now_us() - track.last.t_us < _STOPPED_US
            if moving and position_mm < self._stop_at[0] and time.monotonic() < self._stop_at[1]:
                return
        self._acquisition.stop()

    def wait_until(self, done: Callable[[], object]) -> None:
        """Keep the status and the heartbeat going meanwhile."""
        while not done():
            self.errands.run()
            if time.monotonic() >= self.status.due:
                self.status.announce()
            self.status.answer_actuator()
            select.select([self._actuator] if self._actuator else [], [], [], 0.02)

    def await_actuator(self) -> None:
        self.wait_until(lambda: not self.health.actuator_fault)

    def _see_last_pulses_out(self) -> None:
        if link := self._actuator:
            by_clock = self._track and not self._track.has_encoder
            patience_s = _LAST_PULSES_S if by_clock else PERIOD_S
            ended_us, deadline = now_us(), time.monotonic() + patience_s
            self.wait_until(lambda: link.idle_since(ended_us) or time.monotonic() > deadline)
