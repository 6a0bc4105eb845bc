"""Whether a run is ready, and its alarms in plain words."""

import logging
import math
import time
from typing import Any

from sorter.sorting.ejecting.track import Track
from sorter.stream.acquisition import Acquisition
from sorter.wire.actuator_link import ActuatorLink
from sorter.wire.protocol import dropped_pulses
from sorter_drivers.lines import Stamp, now_us

log = logging.getLogger("sorter")

_ROLL_BACK_MM, _OBJECTS_AT_REST = 50, 10
_SILENCE_US = 500_000
_DARK_LOOKS, _CLOCK_STEP_S = 2, 5
_FAULT_US = 1_000_000  # the PLC's fault signal outlasts a loss by this much
_ALARM_US = 10_000_000  # and the alarm by this much
_SPEED_UP = "lower the line rate, or use a faster model"


class Health:
    def __init__(
        self,
        acquisition: Acquisition,
        link: ActuatorLink | None,
        track: Track | None,
        triggered: bool,
    ) -> None:
        self.alarms: dict[str, str] = {}
        self.lines_lost = 0
        self.stopping = self.paused = False
        self._track = track
        self._acquisition, self._link, self._triggered = acquisition, link, triggered
        self._first: Stamp | None = None  # of this connection
        self._last: Stamp | None = None
        self._lost_us = -math.inf
        self._lost = self._unfired = self._outage_us = self._outage_lines = 0
        self._outage: tuple[int, float] | None = None  # its start, and lines a microsecond before
        self._was_ready = self._was_paused = False
        self._passing: dict[str, float] = {}  # alarms about a moment, and when they end
        self._utc_ahead_s = time.time() - time.monotonic()
        self._dark_looks = 0

    def mention(self, name: str, text: str) -> None:
        """Raise an alarm that ends by itself."""
        self._passing[name] = now_us() + _ALARM_US
        self.set_alarm(name, text)

    def looked(self, *, dark: bool) -> None:
        """Take news of the newest line's brightness."""
        self._dark_looks = self._dark_looks + 1 if dark else 0

    def saw(self, stamps: list[Stamp]) -> None:
        if self._outage:
            self._outage_us, self._outage_lines = self._outage_totals(stamps[0].capture_us)
            self._outage = None
        self._first, self._last = self._first or stamps[0], stamps[-1]

    def lost(self, lines: int) -> None:
        self.lines_lost += lines
        self._lost_us = now_us()

    def outage_began(self) -> None:
        first, last, self._first = self._first, self._last, None
        if first and last:
            rate = (last.line - first.line) / max(last.capture_us - first.capture_us, 1)
            # A triggered camera's silence until now may have been a belt at rest.
            self._outage = now_us() if self._triggered else last.capture_us, rate

    @property
    def inspecting(self) -> bool:
        if not self._acquisition.connected or self.stopping or self._counts_down or self.dark:
            return False
        return self._triggered or bool(self._last and now_us() - self._last.t_us < _SILENCE_US)

    @property
    def dark(self) -> bool:
        return self._dark_looks >= _DARK_LOOKS

    @property
    def _counts_down(self) -> bool:
        return bool(self._track and self._track.backwards_mm > _ROLL_BACK_MM)

    def _encoder_alarm(self) -> str | None:
        if self._counts_down:
            return "the encoder counts down; swap its A and B wires"
        if self._track and self._track.objects_at_rest > _OBJECTS_AT_REST:
            return "objects pass while the encoder stands still; check its wheel and cable"
        if self._track and self._track.is_too_fast and not self._acquisition.layout.lossless:
            return "the encoder reads more than the belt's `speed_mm_s`; check `mm_per_step`"
        return None

    @property
    def just_lost_lines(self) -> bool:
        return now_us() - self._lost_us < _FAULT_US

    @property
    def actuator_fault(self) -> str | None:
        link = self._link
        if link and not (link.answering and link.report):
            suspects = "the network" + " and its keys" * link.has_keys
            return f"the actuator does not answer; start `sorter actuator`, or check {suspects}"
        fault = link and link.report and link.report.fault
        return f"the actuator cannot fire: {fault}" if fault else None

    @property
    def ready(self) -> bool:
        return self.inspecting and not self.paused and not self.actuator_fault

    def set_alarm(self, name: str, text: str | None) -> None:
        if text and text != self.alarms.get(name):
            log.warning("%s", text)
        if text:
            self.alarms[name] = text
        else:
            self.alarms.pop(name, None)

    def review(self) -> None:
        source = self._acquisition
        stale = source.connected and not self.inspecting
        stale = stale and not (self.stopping or self._counts_down or self.dark)
        silent = stale and not source.ring.unread
        behind = stale and not silent and self._first and not source.layout.lossless
        self.set_alarm("behind", f"sorting lags the camera; {_SPEED_UP}" if behind else None)
        self.set_alarm("encoder", self._encoder_alarm())
        self.set_alarm("camera", source.fault or ("no lines are coming" if silent else None))
        self.set_alarm("actuator", self.actuator_fault)
        blind = "the camera sees nothing; check the lamps, the shutter and the lens"
        self.set_alarm("darkness", blind if self.dark else None)
        self._review_moments()
        if self.ready and not self._was_ready and not source.layout.lossless:
            log.info("ready")
        self._was_ready = self.ready

    def _review_moments(self) -> None:
        if self.lines_lost > self._lost:
            self._lost = self.lines_lost
            self.mention("lines_lost", f"lines were lost; check the network, {_SPEED_UP}")
        if self._link and (unfired := dropped_pulses(self._link.counts)) > self._unfired:
            self._unfired = unfired
            remedy = "check the computer's load, the network and the air"
            if self._link.report and not self._link.report.run_permit:
                remedy = "the actuator has no run permit from the PLC"
            if not (self.paused or self._was_paused):  # a pause drops those on their way
                self.mention("ejections", f"rejects were let through; {remedy}")
        self._was_paused = self.paused
        before_s, self._utc_ahead_s = self._utc_ahead_s, time.time() - time.monotonic()
        if abs(step_s := self._utc_ahead_s - before_s) > _CLOCK_STEP_S:
            effect = "valves are not affected, but the times in logs jump"
            self.mention("clock", f"the wall clock was set by {step_s:+,.0f} s; {effect}")
        for name in [name for name, end_us in self._passing.items() if now_us() > end_us]:
            del self._passing[name]
            self.set_alarm(name, None)

    def counters(self) -> dict[str, Any]:
        outage_us, outage_lines = self._outage_totals(now_us())
        overrun = min(self._acquisition.ring.overrun_lines, self.lines_lost)
        return {
            "lines_lost": self.lines_lost,
            "lines_lost_by_cause": {"source": self.lines_lost - overrun, "overrun": overrun},
            "outages": self._acquisition.outages,
            "outage_seconds": round(outage_us / 1e6, 3),
            "outage_lines_estimate": outage_lines,
        }

    def _outage_totals(self, until_us: int) -> tuple[int, int]:
        start_us, rate = self._outage or (until_us, 0)
        lasted_us = max(0, until_us - start_us)
        return self._outage_us + lasted_us, self._outage_lines + round(lasted_us * rate)
