"""From a stretch of belt to the times of a pulse. They count from capture, not from arrival."""

from sorter.settings.schema import Belt, Ejector
from sorter.sorting.ejecting.geometry import Bank
from sorter.sorting.ejecting.track import Track
from sorter.wire.protocol import Eject


class Timing:
    """A stretch is given by the belt's positions when its ends were under the camera."""

    def __init__(self, belt: Belt, ejector: Ejector, track: Track, latency_ms: float) -> None:
        self.valve_delay_us = round(ejector.valve_delay_ms * 1000)
        self.margin_us = round(ejector.decision_margin_ms * 1000)
        self._belt, self._ejector, self._track = belt, ejector, track
        self._nearest_mm = ejector.nearest_nozzles_mm
        self._latency_us = round(latency_ms * 1000)

    @property
    def shortest_mm(self) -> float:
        return self._speed * self._ejector.min_pulse_ms * 1000

    def widened(self, start_mm: float, stop_mm: float) -> tuple[float, float]:
        """With the margins, and as long as the shortest pulse."""
        start_mm -= self._ejector.lead_margin_mm
        return start_mm, max(stop_mm + self._ejector.trail_margin_mm, start_mm + self.shortest_mm)

    def pulse(
        self, item: int | None, bank: Bank, channels: list[int], start_mm: float, stop_mm: float
    ) -> Eject:
        """Blow on exactly this stretch."""
        track, speed = self._track, self._speed
        open_mm, close_mm = start_mm + bank.distance_mm, stop_mm + bank.distance_mm
        last = track.last if track.has_encoder else None
        known_us, known_mm = (last.capture_us, track.position_mm(last)) if last else (0, 0)
        open_us = known_us + round((open_mm - known_mm) / speed) - self.valve_delay_us
        close_us = known_us + round((close_mm - known_mm) / speed) - self.valve_delay_us
        positions = (open_mm, close_mm) if last else (None, None)
        return Eject(item, channels, open_us, close_us, bank.name, *positions)

    def stretch_of(self, pulse: Eject, bank: Bank) -> tuple[float, float]:
        """The reverse of `pulse`, for one that goes by position or a belt without an encoder."""
        if pulse.open_mm is not None and pulse.close_mm is not None:
            return pulse.open_mm - bank.distance_mm, pulse.close_mm - bank.distance_mm
        start_mm, stop_mm = (
            self._speed * (t_us + self.valve_delay_us) for t_us in (pulse.open_us, pulse.close_us)
        )
        return start_mm - bank.distance_mm, stop_mm - bank.distance_mm

    def overdue_mm(self, now_us: int, *, idle: bool) -> float:
        """What began at or before this position cannot wait for another line. There must be one."""
        track, last = self._track, self._track.last
        assert last
        speed = track.speed_mm_s / 1e6
        reach_mm = self._nearest_mm - self._ejector.lead_margin_mm - track.line_step_mm
        reach_mm -= speed * (self.valve_delay_us + self.margin_us)
        belt_mm = track.position_at(now_us)
        if not idle or now_us - last.t_us < self.margin_us // 2:
            # Far behind, objects are late anyway, and are not cut into shreds as well.
            latency_mm = speed * self._latency_us
            belt_mm = min(belt_mm, track.position_mm(last) + (reach_mm + latency_mm) / 2)
        return belt_mm - reach_mm

    def overdue_line(self, oldest_open: int | None, now_us: int, *, idle: bool) -> int | None:
        """Objects that began on or before this line cannot wait for another."""
        if oldest_open is None or self._track.last is None:
            return None
        overdue_mm = self.overdue_mm(now_us, idle=idle)
        if self._track.line_position_mm(oldest_open) > overdue_mm:
            return None
        return max(oldest_open, self._track.last_line_at(overdue_mm))

    @property
    def _speed(self) -> float:
        """In mm a microsecond."""
        return (self._track.speed_mm_s or self._belt.speed_mm_s) / 1e6
