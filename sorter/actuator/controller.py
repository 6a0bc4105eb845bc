"""The reject controller's decisions: what the sorter's messages and the PLC's inputs lead to."""

import logging
import math
from collections import Counter, deque
from collections.abc import Callable
from itertools import islice
from typing import Any

import msgspec

from sorter.actuator.clock import OffsetEstimate
from sorter.actuator.panel import Panel
from sorter.actuator.schedule import Schedule
from sorter.settings.schema import Actuator, Belt, Ejector
from sorter.wire import protocol
from sorter.wire.messages import EJECT
from sorter.wire.protocol import OUTCOMES, Eject, Envelope, Heartbeat, Position, Report
from sorter_drivers.valves import Signals, Valves

log = logging.getLogger("sorter")

_POLL_US = 50_000
_FAULT_US = 1_000_000  # the fault signal after a pulse was dropped
_SIGNAL_PERIOD_US = 1_000_000
_LONGEST_PULSE_US = 60_000_000
_CLOCK_NOISE_US = 500
_MOST_UNANSWERED, _MOST_A_REPORT = 100_000, 1000  # outcomes of pulses


class Controller:
    def __init__(
        self,
        belt: Belt,
        ejector: Ejector,
        settings: Actuator,
        valves: Valves,
        clock: Callable[[], int],
    ) -> None:
        self.schedule = Schedule(belt, ejector, settings.max_late_ms * 1000)
        self._ejector, self._settings, self._clock = ejector, settings, clock
        self._panel = Panel(valves, clock)
        self._offset = OffsetEstimate()
        self._run: str | None = None
        self._heartbeat: Heartbeat | None = None  # None while the sorter is silent
        self._heard_us = self._accepted_us = self._next_eject = self._dropped = 0
        self._dropped_us = -math.inf
        self._safe: frozenset[int] = frozenset()  # shut until a sorter has been heard
        # Outcomes are reported until a heartbeat answers a report that held them.
        self._unanswered: deque[tuple[int, str]] = deque(maxlen=_MOST_UNANSWERED)
        self._reported: deque[tuple[int, list[tuple[int, str]]]] = deque(maxlen=20)
        self._logged: str | None = ""
        self._handlers: dict[bytes, tuple[type, Callable[[Any, Envelope], None]]] = {
            protocol.HEARTBEAT: (Heartbeat, self._on_heartbeat),
            protocol.POSITION: (Position, self._on_position),
            EJECT: (Eject, self._on_eject),
        }

    def receive(self, parts: list[bytes]) -> None:
        """What cannot be read is dropped. A lost `eject` shows as a gap in the numbering."""
        try:
            topic, body = parts
            kind, handler = self._handlers[topic]
            envelope = msgspec.json.decode(body, type=Envelope)
            message: Any = msgspec.json.decode(body, type=kind)
        except (KeyError, ValueError, RecursionError):
            return
        if topic == protocol.HEARTBEAT or (envelope.run == self._run and self._heartbeat):
            handler(message, envelope)

    def act(self) -> float:
        """Set the valves, and return when this must be called next."""
        now_us = self._clock()
        if self._heartbeat and now_us > self._silent_at_us:
            self._heartbeat = None
            self.schedule.clear()
        if self._heartbeat and self._heartbeat.refusal:
            self._panel.set_valves(frozenset())  # the outputs are another's; only undo our own
            return now_us + _POLL_US
        panel = self._panel
        permitted = all(panel.inputs) and not panel.fault
        wanted = self.schedule.advance(now_us, allowed=permitted and not self._sorter_fault)
        panel.set_valves(self._safe if permitted and not self._heartbeat else wanted)
        in_time = self.schedule.confirm(self._clock(), panel.request_us, written=not panel.fault)
        self._log_changes()
        if not in_time:
            return now_us  # to shut what opened late
        edge_us = self.schedule.next_change_us(now_us)
        return min(edge_us, panel.attend(self._signals(now_us), edge_us))

    def shut_down(self) -> None:
        """Shut the valves and tell the PLC. Raises where the output cannot be reached."""
        self.schedule.clear()
        if not (self._heartbeat and self._heartbeat.refusal):
            self._panel.shut_down()

    @property
    def refused(self) -> bool:
        """For longer than a dead predecessor can be taken for alive."""
        waited_us = self._heard_us - self._accepted_us
        return waited_us > 2000 * self._settings.heartbeat_timeout_ms

    def _signals(self, now_us: int) -> Signals:
        dropped, beat = protocol.dropped_pulses(self.schedule.counts), self._heartbeat
        if dropped > self._dropped and self._panel.inputs.run_permit:
            self._dropped_us = now_us
        self._dropped = dropped
        ready = bool(beat and beat.inspecting and not beat.paused and not self.fault)
        let_through = bool(beat and beat.lost_lines) or now_us < self._dropped_us + _FAULT_US
        pulse = now_us % _SIGNAL_PERIOD_US < _SIGNAL_PERIOD_US // 2
        return Signals(ready, not ready or let_through, pulse)

    @property
    def fault(self) -> str | None:
        """Why it cannot fire. A missing run permit is no fault."""
        low_air = None if self._panel.inputs.air_pressure else "the air pressure is low"
        return self._panel.fault or self._sorter_fault or low_air

    def report(self) -> Report:
        errors = sorted(self.schedule.errors_us)
        shares = {"median": 0.5, "p99": 0.99, "max": 1} if errors else {}
        self._unanswered += self.schedule.settled
        self.schedule.settled.clear()
        settled = list(islice(self._unanswered, _MOST_A_REPORT))
        self._reported.append((now_us := self._clock(), settled))
        return Report(
            sorter_run=self._run,
            fault=self.fault,
            run_permit=self._panel.inputs.run_permit,
            counts=dict(self.schedule.counts),
            pending=self.schedule.pending,
            firing_error_us={
                key: errors[int(at * (len(errors) - 1))] for key, at in shares.items()
            },
            clock_offset_us=self._offset.offset_us,
            open_channels=sorted(self._panel.open_channels),
            t_us=now_us,
            settled=settled,
            paused=bool(self._heartbeat and self._heartbeat.paused),
            firings=[self._panel.firings[channel] for channel in range(self._ejector.all_channels)],
        )

    @property
    def _silent_at_us(self) -> float:
        return self._heard_us + self._settings.heartbeat_timeout_ms * 1000

    @property
    def _sorter_fault(self) -> str | None:
        beat, ours = self._heartbeat, self._ejector.all_channels
        if beat is None:
            unproven = bool(self._settings.keys and not self._run)
            return "the sorter is silent" + ", or has other keys" * unproven
        if beat.channels != ours:
            return (
                f"the sorter has {beat.channels} channels, the actuator {ours}; use one line.toml"
            )
        if (self._offset.round_trip_us or 0) > 2000 * self._settings.max_late_ms:
            slow = "the link to the sorter is too slow to tell its clock"
            return slow if self._offset.is_settled else "it is still connecting to the sorter"
        return beat.refusal

    def _on_heartbeat(self, beat: Heartbeat, envelope: Envelope) -> None:
        now_us = self._clock()
        if not 0 <= now_us - beat.asked_us < self._settings.heartbeat_timeout_ms * 1000:
            return  # it says nothing of the sorter as it is now
        if envelope.run != self._run:
            self._start_run(envelope.run, beat)
        elif self._heartbeat and beat.outages != self._heartbeat.outages:
            self.schedule.clear(only_positions=True)
        if beat.paused and self._heartbeat and not self._heartbeat.paused:
            self.schedule.clear(fate="paused")
        if beat.valve_delay_ms is not None:
            self.schedule.valve_delay_us = beat.valve_delay_ms * 1000
        before_us = self._offset.offset_us
        self._offset.add(beat.asked_us, beat.t_us, now_us)
        if abs(correction_us := before_us - self._offset.offset_us) > _CLOCK_NOISE_US:
            self.schedule.postpone(correction_us)  # they were timed by a worse estimate
        if not (beat.refusal and self._heartbeat):
            self._accepted_us = now_us
        self._heartbeat, self._heard_us = beat, now_us
        self._count_lost(beat.ejects)
        answered = {
            item for t_us, items in self._reported if t_us == beat.asked_us for item in items
        }
        while self._unanswered and self._unanswered[0] in answered:
            self._unanswered.popleft()
        if self._settings.safe_state == "open" and not self._sorter_fault:
            self._safe = frozenset(range(0 if beat.paused else self._ejector.channels))

    def _start_run(self, run: str, beat: Heartbeat) -> None:
        if self._run:
            log.warning("the sorter has restarted")
        self.schedule.clear()
        self.schedule.counts = Counter(dict.fromkeys(OUTCOMES, 0))
        for outcomes in (
            self.schedule.settled,
            self._unanswered,
            self._reported,
            self._panel.firings,
        ):
            outcomes.clear()
        self._run, self._next_eject, self._offset = run, beat.ejects, OffsetEstimate()

    def _on_position(self, news: Position, _: Envelope) -> None:
        captured_us = news.capture_us - self._offset.offset_us
        self.schedule.move(captured_us, news.position_mm, news.speed_mm_s, self._clock())

    def _on_eject(self, eject: Eject, envelope: Envelope) -> None:
        if envelope.seq < self._next_eject:
            return
        self._count_lost(envelope.seq)
        self._next_eject += 1
        channels = [channel for channel in eject.channels if channel < self._ejector.all_channels]
        if eject.open_mm is not None and eject.close_mm is not None:
            self.schedule.add(
                channels, eject.open_mm, eject.close_mm, by_position=True, seq=envelope.seq
            )
        elif eject.close_us - eject.open_us > _LONGEST_PULSE_US:
            self.schedule.count(envelope.seq, "missed")
        else:
            start, stop = (us - self._offset.offset_us for us in (eject.open_us, eject.close_us))
            self.schedule.add(channels, start, stop, by_position=False, seq=envelope.seq)

    def _count_lost(self, expected_next: int) -> None:
        self.schedule.counts["lost"] += max(0, expected_next - self._next_eject)
        first = max(self._next_eject, expected_next - _MOST_A_REPORT)
        self.schedule.settled += [(seq, "lost") for seq in range(first, expected_next)]
        self._next_eject = max(expected_next, self._next_eject)

    def _log_changes(self) -> None:
        state = self.fault or (None if self._panel.inputs.run_permit else "there is no run permit")
        if state != self._logged and self._panel.has_read:
            self._logged = state
            if state:
                log.warning("not firing: %s", state)
            else:
                log.info("ready to fire")
