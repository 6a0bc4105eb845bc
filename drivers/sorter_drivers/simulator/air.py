"""The simulated nozzle bar: which parts of the belt a series of valve pulses blew on."""

import math
from collections.abc import Callable, Iterable, Sequence
from dataclasses import dataclass

import numpy as np

from sorter_drivers.lines import Array


@dataclass(frozen=True)
class NozzleBar:
    """It spans the camera's view, `distance_lines` of belt after the scan line."""

    channels: int
    pixels: int
    distance_lines: float
    valve_delay_us: float

    def blow(
        self, pulses: Iterable[tuple[int, int, int]], line_at: Callable[[float], float], lines: int
    ) -> Array:
        """Boolean (lines, channels). `line_at` gives the line under the camera at a time in µs."""
        air = np.zeros((lines, self.channels), bool)
        for channel, *times_us in pulses:
            first, last = (line_at(t + self.valve_delay_us) - self.distance_lines for t in times_us)
            air[max(0, math.ceil(first)) : max(0, math.floor(last) + 1), channel] = True
        return air

    def hits_centre(self, air: Array, centroid: Sequence[float]) -> bool:
        return bool(air[round(centroid[0]), self._channel(centroid[1])])

    def _channel(self, pixel: float) -> int:
        return int((pixel + 0.5) * self.channels / self.pixels)
