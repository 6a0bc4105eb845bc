"""Blowing off belt that passed unseen: in a gap, an outage or the dark."""

import math

from sorter.settings.schema import ACCEPT, REJECT, Belt, Ejector
from sorter.sorting.ejecting.geometry import Bank
from sorter.sorting.ejecting.timing import Timing
from sorter.sorting.ejecting.track import Track
from sorter.wire.protocol import Eject
from sorter_drivers.lines import Stamp

_BLIND_PULSE_US = 200_000


class Unseen:
    def __init__(
        self, belt: Belt, ejector: Ejector, bank: Bank, track: Track, timing: Timing
    ) -> None:
        self.rejects = ejector.on_uninspected != ACCEPT
        self._belt, self._ejector, self._bank = belt, ejector, bank
        self._track, self._timing = track, timing
        self._valve_delay_us, self._margin_us = timing.valve_delay_us, timing.margin_us
        self._blind_until_us: int | None = None  # how far unseen belt has been rejected
        self._covered_mm = -math.inf  # how far the belt was seen in light, or rejected as dark

    def take_over(self, old: "Unseen") -> None:
        self._blind_until_us, self._covered_mm = old._blind_until_us, old._covered_mm

    def for_gap(self, before: Stamp | None, after: Stamp, now_us: int) -> list[Eject]:
        """Reject the unseen belt between two lines, as far as it can still be reached.

        Call it for every batch, once the track has it: mostly there is no gap.
        """
        blind, self._blind_until_us = self._blind_until_us, None
        if not self.rejects:
            return []
        if blind is None and (before is None or after.line == before.line + 1):
            return []
        track = self._track
        if blind is None:
            assert before
            start_mm = track.position_mm(before)
        elif not track.has_encoder:
            start_mm = track.position_at(blind)
        elif track.speed_mm_s:
            start_mm = -math.inf
        else:  # a pulse by position cannot be timed before the belt's speed is known again
            self._blind_until_us = blind
            return []
        return self._reject_all(start_mm, track.position_mm(after), now_us)

    def for_silence(self, now_us: int, *, camera_lost: bool) -> list[Eject]:
        """While no lines come, reject the unseen belt before it gets to the nozzles."""
        track, last = self._track, self._track.last
        if not self.rejects or not (last or camera_lost or self._blind_until_us):
            return []
        since_us = self._blind_until_us or (last.capture_us if last else 0)
        if not track.has_encoder:
            if not self._nears_the_nozzles(now_us - since_us):
                return []
            self._blind_until_us = now_us
            return self._reject_all(track.position_at(since_us), track.position_at(now_us), now_us)
        # A camera that is not triggered has no other reason to be silent than a fault.
        if last and self._belt.encoder == "counter":
            camera_lost = camera_lost or self._nears_the_nozzles(now_us - last.capture_us)
        # Nothing tells where the belt is, so blow by the clock.
        if not camera_lost or now_us < since_us - 2 * self._margin_us:
            return []
        self._blind_until_us = now_us + self._margin_us + _BLIND_PULSE_US
        channels = list(self._bank.channels)
        return [Eject(None, channels, now_us + self._margin_us, self._blind_until_us, REJECT)]

    def _nears_the_nozzles(self, elapsed_us: int) -> bool:
        """Whether belt that left the camera so long ago must be planned for now."""
        way_mm = self._bank.distance_mm - self._ejector.lead_margin_mm
        ahead_us = elapsed_us + self._valve_delay_us + self._margin_us
        return self._track.speed_mm_s * ahead_us / 1e6 >= way_mm

    def saw_light(self) -> None:
        """The belt up to the last line has been inspected."""
        if last := self._track.last:
            self._covered_mm = max(self._covered_mm, self._track.position_mm(last))

    def for_darkness(self, stamp: Stamp, now_us: int) -> list[Eject]:
        """While lines come but show nothing, reject their belt in stretches."""
        track, start_mm = self._track, self._covered_mm
        position_mm = track.position_mm(stamp)
        if not (self.rejects and track.speed_mm_s):
            return []
        if position_mm + track.line_step_mm <= start_mm:
            return []
        self._covered_mm = position_mm + self._belt.speed_mm_s * _BLIND_PULSE_US / 1e6
        return self._reject_all(start_mm, self._covered_mm, now_us)

    def interrupt(self) -> None:
        """After an outage, nothing is known of how far the belt has gone."""
        if last := self._track.last:
            self._blind_until_us = self._blind_until_us or last.capture_us
        self._covered_mm = -math.inf

    def _reject_all(self, start_mm: float, stop_mm: float, now_us: int) -> list[Eject]:
        bank = self._bank
        soonest_us = now_us + self._valve_delay_us + self._margin_us // 2
        reachable_mm = self._track.position_at(soonest_us) - bank.distance_mm
        start_mm = max(start_mm, reachable_mm + self._ejector.lead_margin_mm)
        if start_mm > stop_mm:
            return []
        stretch = self._timing.widened(start_mm, stop_mm)
        return [self._timing.pulse(None, bank, list(bank.channels), *stretch)]
