"""The content of a `status` message."""

from dataclasses import dataclass
from datetime import UTC, datetime
from typing import Any

from sorter.sorting.decider import Decider
from sorter.stream.acquisition import Acquisition
from sorter.stream.health import Health
from sorter.stream.outputs import Outputs
from sorter.stream.tally import Tally
from sorter.wire.messages import EJECT, Numbering
from sorter_drivers.lines import now_us


@dataclass(frozen=True)
class Status:
    facts: dict[str, Any]
    channels: int
    deadline_us: int | None
    acquisition: Acquisition
    decider: Decider
    outputs: Outputs
    health: Health
    tally: Tally
    numbering: Numbering

    def message(self, end: str | None) -> dict[str, Any]:
        """`end` is the state of a run that is over."""
        references, acquisition = self.decider.setup.references, self.acquisition
        age_hours = references.age_hours if references else None
        ready = self.health.ready and not end
        return {
            "state": end or ("running" if ready else "waiting"),
            "ready": ready,
            "alarms": self.health.alarms,
            "t_us": now_us(),
            "utc": datetime.now(UTC).isoformat(timespec="microseconds"),
            "channels": self.channels,
            "ring_fill": min(1, round(acquisition.ring.unread / acquisition.layout.slots, 4)),
            "reference_age_s": None if age_hours is None else round(3600 * age_hours),
            "deadline_us": self.deadline_us,
            "latency": self.tally.latency(),
            **self.counters(),
        }

    def counters(self) -> dict[str, Any]:
        """These stand in the run's summary too."""
        out = self.outputs
        return {
            **self.facts,
            "classes": list(self.decider.setup.model.classes),
            "pixels": self.acquisition.layout.format.pixels,
            "lines": self.tally.lines + self.health.lines_lost,
            "lines_sorted": self.tally.lines,
            **self.health.counters(),
            **self.tally.objects(),
            "ejects": self.numbering.sent(EJECT),
            "swaps": self.decider.swaps,
            "actuator": out.actuator and out.actuator.facts(),
            "recorder": out.recorder and out.recorder.facts(),
        }
