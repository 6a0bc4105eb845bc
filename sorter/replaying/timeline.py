"""The times of a recording's lines, for a replay that runs flat out and still plans pulses."""

import logging
from pathlib import Path

from sorter.settings.schema import LineSettings, ReplaySettings, SimulatorSettings
from sorter_drivers.envi.sidecars import read_timing
from sorter_drivers.lines import Stamp, now_us

log = logging.getLogger("sorter")


class Timeline:
    """It starts now. Call it as a clock, which stands at the newest line."""

    def __init__(self, settings: LineSettings, pixels: int, timing: Path | None) -> None:
        self._now_us = self._start_us = now_us()
        self._recorded = read_timing(timing) if timing else None
        self._first_us: int | None = None
        self._line_us = 0.0 if timing else _line_us(settings, pixels)

    def __call__(self) -> int:
        return self._now_us

    def retimed(self, stamps: list[Stamp]) -> list[Stamp]:
        times_us = [self._start_us + self._elapsed_us(stamp.line) for stamp in stamps]
        self._now_us = times_us[-1]
        return [Stamp(s.line, t, t, s.position) for s, t in zip(stamps, times_us, strict=True)]

    def _elapsed_us(self, line: int) -> int:
        if not self._recorded:
            return round(line * self._line_us)
        capture_us = next(stamp.capture_us for stamp in self._recorded if stamp.line >= line)
        self._first_us = capture_us if self._first_us is None else self._first_us
        return capture_us - self._first_us


def _line_us(settings: LineSettings, pixels: int) -> float:
    belt = settings.belt
    assert belt
    if belt.mm_per_step:
        return 1e6 * belt.mm_per_step / belt.speed_mm_s
    if isinstance(settings.source, ReplaySettings | SimulatorSettings):
        return 1e6 / settings.source.lines_per_second
    rate = belt.speed_mm_s * pixels / belt.width_mm
    log.info(
        "the recording has no line times, so pixels are taken to be square, which is %g lines/s; "
        "otherwise give --rate",
        round(rate, 1),
    )
    return 1e6 / rate
