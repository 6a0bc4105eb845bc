"""The offset between the sorter's clock and the actuator's."""

from collections import deque

_SAMPLES = 40  # two seconds' worth, in which clocks drift apart by 0.2 ms at the very most


class OffsetEstimate:
    """The quickest recent exchange decides. Its error is at most half of its round trip."""

    def __init__(self) -> None:
        self._samples: deque[tuple[int, int]] = deque(maxlen=_SAMPLES)
        self.offset_us = 0  # the sorter's clock minus ours
        self.round_trip_us: int | None = None

    @property
    def is_settled(self) -> bool:
        """The first exchanges often wait for a sorter that is still starting."""
        return len(self._samples) >= _SAMPLES // 2

    def add(self, asked_us: int, their_us: int, answered_us: int) -> None:
        self._samples.append((answered_us - asked_us, their_us - (asked_us + answered_us) // 2))
        self.round_trip_us, self.offset_us = min(self._samples)
