"""The eject plan: which valves open when. All of it counts from capture, not from arrival."""

import math
from collections.abc import Callable, Mapping, Sequence
from typing import Protocol

import numpy as np

from sorter.settings.schema import ACCEPT, REJECT, Belt, Ejector
from sorter.sorting.ejecting.geometry import Bank, make_banks
from sorter.sorting.ejecting.track import Track
from sorter.wire.protocol import Eject
from sorter_drivers.lines import Stamp
from sorter_models.arrays import Array, Labels

_LINE_PULSE_STEPS = 1.5  # so that the pulses of neighbouring lines overlap
_BLIND_PULSE_US = 200_000


class Target(Protocol):
    """What aiming needs to know of an object."""

    @property
    def id(self) -> int: ...

    @property
    def action(self) -> str: ...

    @property
    def bbox(self) -> tuple[int, int, int, int]: ...

    @property
    def flags(self) -> tuple[str, ...]: ...


class Planner:
    def __init__(self, belt: Belt, ejector: Ejector, pixels: int, latency_ms: float) -> None:
        self.track = Track(belt)
        self.by_lines = ejector.by_lines
        self.rejects_unseen = ejector.on_uninspected != ACCEPT
        self.in_darkness = False  # then the lines count as unseen belt
        self._belt, self._ejector = belt, ejector
        self._banks = make_banks(belt, ejector, pixels)
        self._nearest_mm = ejector.nearest_nozzles_mm
        self._valve_delay_us = round(ejector.valve_delay_ms * 1000)
        self._margin_us = round(ejector.decision_margin_ms * 1000)
        self._latency_us = round(latency_ms * 1000)
        self._pixels = pixels
        self._line_masks: list[tuple[Bank, Array, Array]] = []
        self._blind_until_us: int | None = None  # how far unseen belt has been rejected
        self._covered_mm = -math.inf  # how far the belt was seen in light, or rejected as dark

    def for_belt(
        self, pixels: Labels, window: Labels, stamps: list[Stamp], clock: Callable[[], int]
    ) -> list[Eject]:
        """Move the belt on by these lines, as labelled before and after the window vote."""
        before = self.track.last
        self.track.add(stamps)
        pulses = self.for_gap(before, stamps[0], clock()) + self.for_lines(pixels, window, stamps)
        return pulses + self.for_darkness(stamps[-1], clock()) if self.in_darkness else pulses

    def for_objects(self, items: Sequence[Target]) -> list[Eject]:
        self.track.count_objects(sum("length_limit" not in item.flags for item in items))
        rejects = (item for item in items if item.action != ACCEPT)
        return [] if self.by_lines else [self.for_object(item) for item in rejects]

    def for_object(self, item: Target) -> Eject:
        top, left, bottom, right = item.bbox
        bank, track = self._banks[item.action], self.track
        start_mm, stop_mm = (track.position_mm(track.stamp_of(line)) for line in (top, bottom))
        return self._pulse(item.id, bank, bank.cover(left, right), start_mm, stop_mm)

    def set_actions(self, actions: Mapping[int, str]) -> None:
        """Give the action of each label, for firing from lines."""
        self._line_masks = []
        for name, bank in self._banks.items() if self.by_lines else ():
            wanted = np.array([actions.get(label) == name for label in range(256)])
            spans = np.array([[self._pixels, 0]] * len(bank.channels))  # each channel's pixels
            for pixel in range(self._pixels):
                for channel in bank.cover(pixel, pixel):
                    span = spans[channel - bank.channels.start]
                    span[:] = min(span[0], pixel), pixel + 1
            if wanted.any():
                self._line_masks.append((bank, wanted, spans.T))

    def for_lines(self, pixels: Labels, window: Labels, stamps: list[Stamp]) -> list[Eject]:
        """Take the same lines before and after the window vote."""
        pulses, labels = [], pixels if self._ejector.mode == "pixels" else window
        for bank, wanted, (starts, stops) in self._line_masks:
            totals = np.zeros((len(labels), self._pixels + 1), np.int32)
            np.cumsum(wanted[labels], axis=1, out=totals[:, 1:])
            hit = totals[:, stops] - totals[:, starts] >= self._ejector.min_channel_pixels
            for row in np.flatnonzero(hit.any(axis=1)):
                channels = (np.flatnonzero(hit[row]) + bank.channels.start).tolist()
                start_mm = self.track.position_mm(stamps[row])
                stop_mm = start_mm + _LINE_PULSE_STEPS * self.track.line_step_mm
                pulses.append(self._pulse(None, bank, channels, start_mm, stop_mm))
        return pulses

    def overdue_line(self, oldest_open: int, now_us: int, *, idle: bool) -> int | None:
        """Objects that began on or before this line cannot wait for another."""
        track, last = self.track, self.track.last
        if self.by_lines or last is None:
            return None
        speed = track.speed_mm_s / 1e6
        reach_mm = self._nearest_mm - self._ejector.lead_margin_mm - track.line_step_mm
        reach_mm -= speed * (self._valve_delay_us + self._margin_us)
        belt_mm = track.position_at(now_us)
        if not idle or now_us - last.t_us < self._margin_us // 2:
            # Far behind, objects are late anyway, and are not cut into shreds as well.
            latency_mm = speed * self._latency_us
            belt_mm = min(belt_mm, track.position_mm(last) + (reach_mm + latency_mm) / 2)
        if track.position_mm(track.stamp_of(oldest_open)) > belt_mm - reach_mm:
            return None
        return max(oldest_open, track.last_line_at(belt_mm - reach_mm))

    def for_gap(self, before: Stamp | None, after: Stamp, now_us: int) -> list[Eject]:
        """Reject the unseen belt between two lines, as far as it can still be reached.

        Call it for every batch, once the track has it: mostly there is no gap.
        """
        blind, self._blind_until_us = self._blind_until_us, None
        if not self.rejects_unseen:
            return []
        if blind is None and (before is None or after.line == before.line + 1):
            return []
        track = self.track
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
        track, last = self.track, self.track.last
        if not self.rejects_unseen or not (last or camera_lost or self._blind_until_us):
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
        channels = list(self._banks[REJECT].channels)
        return [Eject(None, channels, now_us + self._margin_us, self._blind_until_us, REJECT)]

    def _nears_the_nozzles(self, elapsed_us: int) -> bool:
        """Whether belt that left the camera so long ago must be planned for now."""
        way_mm = self._banks[REJECT].distance_mm - self._ejector.lead_margin_mm
        ahead_us = elapsed_us + self._valve_delay_us + self._margin_us
        return self.track.speed_mm_s * ahead_us / 1e6 >= way_mm

    def saw_light(self) -> None:
        """The belt up to the last line has been inspected."""
        if last := self.track.last:
            self._covered_mm = max(self._covered_mm, self.track.position_mm(last))

    def for_darkness(self, stamp: Stamp, now_us: int) -> list[Eject]:
        """While lines come but show nothing, reject their belt in stretches."""
        track, start_mm = self.track, self._covered_mm
        position_mm = track.position_mm(stamp)
        if not (self.rejects_unseen and track.speed_mm_s):
            return []
        if position_mm + track.line_step_mm <= start_mm:
            return []
        self._covered_mm = position_mm + self._belt.speed_mm_s * _BLIND_PULSE_US / 1e6
        return self._reject_all(start_mm, self._covered_mm, now_us)

    def interrupt(self) -> None:
        """After an outage, nothing is known of how far the belt has gone."""
        if last := self.track.last:
            self._blind_until_us = self._blind_until_us or last.capture_us
        self._covered_mm = -math.inf
        self.track.forget()

    def _reject_all(self, start_mm: float, stop_mm: float, now_us: int) -> list[Eject]:
        bank = self._banks[REJECT]
        soonest_us = now_us + self._valve_delay_us + self._margin_us // 2
        reachable_mm = self.track.position_at(soonest_us) - bank.distance_mm
        start_mm = max(start_mm, reachable_mm + self._ejector.lead_margin_mm)
        if start_mm > stop_mm:
            return []
        return [self._pulse(None, bank, list(bank.channels), start_mm, stop_mm)]

    def _pulse(
        self, item: int | None, bank: Bank, channels: list[int], start_mm: float, stop_mm: float
    ) -> Eject:
        """Blow on the belt that was under the camera between these positions."""
        track, ejector = self.track, self._ejector
        speed = (track.speed_mm_s or self._belt.speed_mm_s) / 1e6
        open_mm = start_mm + bank.distance_mm - ejector.lead_margin_mm
        close_mm = stop_mm + bank.distance_mm + ejector.trail_margin_mm
        close_mm = max(close_mm, open_mm + speed * ejector.min_pulse_ms * 1000)
        last = track.last if track.has_encoder else None
        known_us, known_mm = (last.capture_us, track.position_mm(last)) if last else (0, 0)
        open_us, close_us = (
            known_us + round((mm - known_mm) / speed) - self._valve_delay_us
            for mm in (open_mm, close_mm)
        )
        positions = (open_mm, close_mm) if last else (None, None)
        return Eject(item, channels, open_us, close_us, bank.name, *positions)
