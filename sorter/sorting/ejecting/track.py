"""Where the belt was when each recent line was captured."""

import math
from bisect import bisect_left, bisect_right
from operator import attrgetter

from sorter import defaults
from sorter.settings.schema import Belt
from sorter.wire.protocol import COASTING_US
from sorter_drivers.lines import Stamp

_KEPT = 2 * defaults.MAX_OBJECT_LINES
_START = Stamp(0, 0, 0, 0)
_OVERSPEED = 1.25
_COUNTED_LINES, _TIMED_LINES = 8, 256
_SPEED_WINDOW_US, _STEADY_US = 20_000, 500_000


class Track:
    """Without an encoder, position is speed times the clock."""

    def __init__(self, belt: Belt, pixels: int = 1) -> None:
        self.pixel_mm = belt.width_mm / pixels
        self.has_encoder = belt.encoder != "none"
        self.backwards_mm = 0.0  # since it last went forwards
        self.objects_at_rest = 0  # that have ended since the counter last changed
        self._belt = belt
        self._stamps: list[Stamp] = []
        self._counted = belt.encoder == "counter"

    def add(self, stamps: list[Stamp]) -> None:
        if self._counted and self._stamps:
            moved_mm = self.position_mm(stamps[-1]) - self.position_mm(self._stamps[-1])
            self.backwards_mm = 0 if moved_mm > 0 else self.backwards_mm - moved_mm
            self.objects_at_rest *= moved_mm == 0
        self._stamps += stamps
        if len(self._stamps) > 2 * _KEPT:
            del self._stamps[:_KEPT]

    def count_objects(self, count: int) -> None:
        self.objects_at_rest += count * self._counted

    def forget(self) -> None:
        self._stamps.clear()

    @property
    def last(self) -> Stamp | None:
        return self._stamps[-1] if self._stamps else None

    def line_position_mm(self, line: float, origin: Stamp = _START) -> float:
        """Of a line that is kept, or of a place between two."""
        stamps = self._stamps
        index = len(stamps) - 1 - (stamps[-1].line - math.ceil(line))  # unless lines were lost
        if not (0 <= index < len(stamps) and stamps[index].line == math.ceil(line)):
            index = min(bisect_left(stamps, line, key=attrgetter("line")), len(stamps) - 1)
        after = stamps[index]
        if after.line <= line or index == 0:
            return self.position_mm(after, origin)
        before = stamps[index - 1]
        share = (after.line - line) / (after.line - before.line)
        after_mm, before_mm = self.position_mm(after, origin), self.position_mm(before, origin)
        return (1 - share) * after_mm + share * before_mm

    def line_mm(self, first_line: int, last_line: int) -> float:
        """How far the belt moved a line, under an object. A clock's jitter takes more lines."""
        span = _COUNTED_LINES if self.has_encoder else _TIMED_LINES
        if not self._stamps:
            return self.pixel_mm
        first = max(min(first_line, last_line - span), last_line - _KEPT // 2, self._stamps[0].line)
        if first >= last_line:
            return self.pixel_mm
        # Counted from a line of its own, it rounds alike in a replay, whose clock is another.
        index = bisect_left(self._stamps, first, key=attrgetter("line"))
        origin = self._stamps[min(index, len(self._stamps) - 1)]
        way_mm = self.line_position_mm(last_line, origin) - self.line_position_mm(first, origin)
        return abs(way_mm) / (last_line - first)

    def position_mm(self, stamp: Stamp, origin: Stamp = _START) -> float:
        if self._belt.mm_per_step is None:
            return self._belt.speed_mm_s * (stamp.capture_us - origin.capture_us) / 1e6
        steps = stamp.position - origin.position if self._counted else stamp.line - origin.line
        return self._belt.mm_per_step * steps

    def position_at(self, t_us: int) -> float:
        if not self.has_encoder:
            return self._belt.speed_mm_s * t_us / 1e6
        last = self._stamps[-1]
        coasted_us = min(t_us, last.t_us + COASTING_US) - last.capture_us
        return self.position_mm(last) + self.speed_mm_s * coasted_us / 1e6

    def moves_at(self, t_us: int) -> bool:
        """An encoder that has long been silent stands still."""
        last = self.last
        return not self.has_encoder or bool(last and t_us < last.t_us + COASTING_US)

    @property
    def speed_mm_s(self) -> float:
        if not self.has_encoder:
            return self._belt.speed_mm_s
        stamps = self._stamps
        if len(stamps) < 2:
            return 0
        last = stamps[-1]
        since = bisect_left(
            stamps, last.capture_us - _SPEED_WINDOW_US, key=attrgetter("capture_us")
        )
        first = stamps[min(since, len(stamps) - 2)]
        elapsed_us = last.capture_us - first.capture_us
        if elapsed_us <= 0:
            return 0
        speed = (self.position_mm(last) - self.position_mm(first)) * 1e6 / elapsed_us
        # Without timestamps, frames that were held up and come in a burst look like a racing belt.
        return min(max(0, speed), _OVERSPEED * self._belt.speed_mm_s)

    @property
    def is_too_fast(self) -> bool:
        """Over all the lines that are kept, so that a burst of them does not count."""
        if not (self.has_encoder and self._stamps):
            return False
        first, last = self._stamps[0], self._stamps[-1]
        elapsed_us = last.capture_us - first.capture_us
        most_mm = _OVERSPEED * self._belt.speed_mm_s * elapsed_us / 1e6
        return (
            elapsed_us > _STEADY_US and self.position_mm(last) - self.position_mm(first) > most_mm
        )

    @property
    def line_step_mm(self) -> float:
        """How far the belt has moved a line, of late."""
        if len(self._stamps) < 2:
            return 0
        first, last = self._stamps[max(0, len(self._stamps) - 9)], self._stamps[-1]
        return max(0, (self.position_mm(last) - self.position_mm(first)) / (last.line - first.line))

    def last_line_at(self, position_mm: float) -> int:
        """The last line captured before the belt got past this position, or -1."""
        index = bisect_right(self._stamps, position_mm, key=self.position_mm)
        return self._stamps[index - 1].line if index else -1
