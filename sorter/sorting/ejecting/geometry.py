"""Where the nozzles are, and whether they can be reached in time."""

import math
from dataclasses import dataclass
from typing import Any

from sorter.errors import SorterError
from sorter.settings.schema import Belt, Ejector, LineSettings

_TOLERANCE = 1e-9  # of a channel, so that an edge shared with it does not count as overlap


@dataclass(frozen=True)
class Bank:
    """One outlet's row of nozzles."""

    name: str
    distance_mm: float
    channels: range  # as the actuator numbers them
    reverse: bool
    per_pixel: float  # this and the next two are in channel widths
    offset: float
    margin: float

    def cover(self, first_pixel: float, last_pixel: float) -> list[int]:
        """The channels over these pixels, in rising order."""
        left = first_pixel * self.per_pixel - self.offset - self.margin
        right = (last_pixel + 1) * self.per_pixel - self.offset + self.margin
        span = slice(max(0, math.floor(left + _TOLERANCE)), max(0, math.ceil(right - _TOLERANCE)))
        return sorted(self.channels[:: -1 if self.reverse else 1][span])

    def place_of(self, pixel: Any) -> Any:
        """Of a pixel's middle, in channel widths from the bar's start."""
        return (pixel + 0.5) * self.per_pixel - self.offset

    def channel_at(self, pixel: float) -> int | None:
        """The one whose air meets the middle of this pixel, whatever the margin."""
        place: int = math.floor(self.place_of(pixel))
        if not 0 <= place < len(self.channels):
            return None
        return self.channels[-1 - place if self.reverse else place]


def make_banks(belt: Belt, ejector: Ejector, pixels: int) -> dict[str, Bank]:
    banks, first = {}, 0
    for outlet in ejector.all_outlets:
        count = outlet.channels or ejector.channels
        pitch_mm = (ejector.width_mm or belt.width_mm) / count
        banks[outlet.name] = Bank(
            name=outlet.name,
            distance_mm=outlet.nozzle_distance_mm,
            channels=range(first, first := first + count),
            reverse=ejector.reverse,
            per_pixel=belt.width_mm / pixels / pitch_mm,
            offset=ejector.offset_mm / pitch_mm,
            margin=ejector.side_margin_mm / pitch_mm,
        )
    return banks


def _travel_ms(belt: Belt, ejector: Ejector) -> float:
    return 1000 * (ejector.nearest_nozzles_mm - ejector.lead_margin_mm) / belt.speed_mm_s


def deadline_us(belt: Belt | None, ejector: Ejector | None) -> int | None:
    """From a line's capture to the last moment at which a valve can be switched for it."""
    if not (belt and ejector):
        return None
    return round(1000 * (_travel_ms(belt, ejector) - ejector.valve_delay_ms))


def check_geometry(settings: LineSettings) -> float:
    """Refuse a line that cannot work. Returns the length up to which objects are seen whole."""
    belt, ejector = settings.belt, settings.ejector
    assert belt
    assert ejector
    distance_mm, travel_ms = ejector.nearest_nozzles_mm, _travel_ms(belt, ejector)
    delays_ms = (settings.camera_latency_ms, ejector.decision_margin_ms, ejector.valve_delay_ms)
    if travel_ms <= sum(delays_ms):
        lead = f" less {ejector.lead_margin_mm:g} mm of lead margin" * bool(ejector.lead_margin_mm)
        least_mm = ejector.lead_margin_mm + sum(delays_ms) * belt.speed_mm_s / 1000
        raise SorterError(
            f"the nozzles are too close: {distance_mm:g} mm{lead} at {belt.speed_mm_s:g} mm/s "
            f"takes {travel_ms:.3g} ms, but camera latency, decision margin and valve delay need "
            f"{' + '.join(f'{ms:g}' for ms in delays_ms)} = {sum(delays_ms):g} ms; slow the belt, "
            f"or put the nozzles more than {least_mm:g} mm from the scan line"
        )
    end_mm = ejector.offset_mm + (ejector.width_mm or belt.width_mm)
    if ejector.offset_mm >= belt.width_mm or end_mm <= 0:
        raise SorterError(
            f"the nozzles span {ejector.offset_mm:g} to {end_mm:g} mm, and the camera sees 0 to "
            f"{belt.width_mm:g} mm; correct offset_mm"
        )
    opens_all = ejector.on_uninspected == "reject" or settings.actuator.safe_state == "open"
    if opens_all and (ejector.max_open_valves or math.inf) < ejector.channels:
        raise SorterError(
            f"rejecting the whole belt opens {ejector.channels} valves, but max_open_valves is "
            f"{ejector.max_open_valves}; raise it, or change on_uninspected and safe_state"
        )
    return (travel_ms - sum(delays_ms)) * belt.speed_mm_s / 1000
