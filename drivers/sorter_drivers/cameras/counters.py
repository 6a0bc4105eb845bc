"""Turning a camera's wrapping counters into ones that only count on."""

from dataclasses import dataclass, field

_SHORT = 1 << 16
_LARGEST_WRAPPED_GAP = _SHORT // 4  # a larger one is taken for a restart of the IDs


@dataclass
class Taken:
    """What the counters said of some frames."""

    lines: list[int] = field(default_factory=list)
    ticks: list[int] = field(default_factory=list)  # of the camera's clock; 0 without one
    positions: list[int] = field(default_factory=list)


class LineCounter:
    """Numbers lines from 0 by their frame IDs, so that a lost frame leaves a gap."""

    def __init__(self) -> None:
        self._line, self._last_id, self.incomplete = -1, -1, 0
        self._period = _SHORT - 1  # GigE Vision goes from 65535 to 1

    def count_incomplete(self) -> None:
        self.incomplete += 1

    def number(self, frame_id: int) -> int:
        step = frame_id - self._last_id if self._last_id >= 0 else 1
        if frame_id == 0:
            self._period = _SHORT
        if step < 0:
            step += self._period if self._last_id < _SHORT else 1 << 32
            step = step if step < _LARGEST_WRAPPED_GAP else 1
        self._line += max(step, 1 + self.incomplete)
        self._last_id, self.incomplete = frame_id, 0
        return self._line


class EncoderCounter:
    """Steps since the first frame. The belt may roll back a little."""

    def __init__(self, bits: int) -> None:
        self._half = 1 << bits - 1
        self._last: int | None = None
        self._position = 0

    def position(self, value: int) -> int:
        if self._last is not None:
            self._position += (value - self._last + self._half) % (2 * self._half) - self._half
        self._last = value
        return self._position
