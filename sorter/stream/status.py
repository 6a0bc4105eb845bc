"""How a run is doing: the `status` message, the actuator's heartbeat, and the summary."""

import time
from datetime import UTC, datetime
from typing import Any

from sorter.settings.schema import ACCEPT, LineSettings
from sorter.sorting.decider import Decider
from sorter.sorting.ejecting.geometry import deadline_us
from sorter.sorting.objects import SortedObject
from sorter.stream.acquisition import Acquisition
from sorter.stream.distributions import Distributions
from sorter.stream.fates import Fates
from sorter.stream.health import Health
from sorter.stream.outputs import Outputs
from sorter.stream.tally import Tally
from sorter.wire.messages import EJECT, STATUS, Numbering
from sorter.wire.protocol import Heartbeat
from sorter_drivers.lines import now_us

PERIOD_S = 0.25


class Status:
    """`facts` go into every message."""

    def __init__(
        self,
        acquisition: Acquisition,
        decider: Decider,
        settings: LineSettings,
        outputs: Outputs,
        facts: dict[str, Any],
    ) -> None:
        track = decider.planner.track if decider.planner else None
        self.health = Health(acquisition, outputs.actuator, track, settings.triggered)
        self.tally, self.fates = Tally(), Fates(outputs.actuator)
        self._values = Distributions()
        self.numbering = Numbering(facts.get("name"))
        self.due = 0.0  # the next message, on the monotonic clock
        self.last = b""  # the last message, for other threads
        self.outages = 0  # that the decider has been told of
        self._acquisition, self._decider = acquisition, decider
        self._out, self._facts = outputs, facts
        self._channels = settings.ejector.all_channels if settings.ejector else 0
        self._belt = settings.belt
        self._stalls = 0
        # Without a pulse of its own, a reject's fate is known at once.
        self._fate = None if settings.ejector else "unsent"
        if settings.ejector and settings.ejector.by_lines:
            self._fate = "unconfirmed"

    def count(self, item: SortedObject) -> None:
        self.tally.count(item.label, item.action)
        self._values.add(item, self._decider.setup.model)
        if self._fate and item.action != ACCEPT:
            self.fates.settle(item.id, "paused" if self.health.paused else self._fate)

    def review(self) -> None:
        """Bring the alarms up to date."""
        publisher = self._out.publisher
        if publisher and publisher.stalls > self._stalls:
            self._stalls = publisher.stalls
            text = "a subscriber has stopped reading; going on without it"
            self.health.mention("subscriber", text)
        self.health.review()

    def announce(self, end: str | None = None) -> None:
        """`end` is the state of a run that is over."""
        self.due = time.monotonic() + PERIOD_S
        self._review_fates(ending=bool(end))
        air = self.fates.take_news()
        if publisher := self._out.publisher:
            publisher.read_subscriptions()
            self.last = self.numbering.encode(STATUS, self._message(end) | {"air": air})
            publisher.send(STATUS, self.last)
            if self._out.chronicle:
                self._out.chronicle.add("status", self.last)

    def announce_end(self, error: BaseException | None, otherwise: str) -> None:
        failed = isinstance(error, Exception)
        self.announce("failed" if failed else "stopped" if error else otherwise)

    def answer_actuator(self) -> None:
        if self._out.actuator:
            self._out.actuator.answer(self.numbering, self._heartbeat)

    def summary(self) -> dict[str, Any]:
        self._review_fates(ending=True)
        return {"run": self.numbering.run, **self._counters(), "timings": self.tally.timings()}

    def _review_fates(self, *, ending: bool) -> None:
        planner = self._decider.planner
        while planner and planner.aimer.held:
            self.fates.settle(planner.aimer.held.popleft(), "held")
        self.fates.review(now_us(), ending=ending)

    def _heartbeat(self, asked_us: int) -> Heartbeat:
        health, ejects = self.health, self.numbering.sent(EJECT)
        condition = (self.outages, health.inspecting, health.just_lost_lines, None, health.paused)
        planner = self._decider.planner
        delay_ms = planner.ejector.valve_delay_ms if planner else None
        return Heartbeat(asked_us, now_us(), self._channels, ejects, *condition, delay_ms)

    def _message(self, end: str | None) -> dict[str, Any]:
        references, acquisition = self._decider.setup.references, self._acquisition
        age_hours = references.age_hours if references else None
        ready, planner = self.health.ready and not end, self._decider.planner
        return {
            "state": end or ("running" if ready else "waiting"),
            "ready": ready,
            "paused": self.health.paused,
            "batch": self._decider.batch,
            "alarms": self.health.alarms,
            "t_us": now_us(),
            "utc": datetime.now(UTC).isoformat(timespec="microseconds"),
            "channels": self._channels,
            "ring_fill": min(1, round(acquisition.ring.unread / acquisition.layout.slots, 4)),
            "reference_age_s": None if age_hours is None else round(3600 * age_hours),
            "deadline_us": deadline_us(self._belt, planner.ejector if planner else None),
            "latency": self.tally.latency(),
            **self._counters(),
        }

    def _counters(self) -> dict[str, Any]:
        out, planner, light = self._out, self._decider.planner, self._decider.engine.light
        return {
            **self._facts,
            "recipe": self._decider.setup.recipe,
            "classes": list(self._decider.setup.model.classes),
            "pixels": self._acquisition.layout.format.pixels,
            "lines": self.tally.lines + self.health.lines_lost,
            "lines_sorted": self.tally.lines,
            **self.health.counters(),
            **self.tally.objects(),
            "objects_by_air": dict(self.fates.counts),
            "values": self._values.to_dict(self._decider.setup.model),
            "neighbours": dict(planner.aimer.conflicts) if planner else None,
            "light_correction": light.correction if light else None,
            "ejects": self.numbering.sent(EJECT),
            "swaps": self._decider.swaps,
            "actuator": out.actuator and out.actuator.facts(),
            "recorder": out.recorder and out.recorder.facts(),
        }
