"""The messages between the sorter and the actuator. Each is `[topic, JSON]`."""

from collections.abc import Mapping
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from sorter_drivers.settings import Index, NotNegative

HEARTBEAT, POSITION, REPORT = b"heartbeat", b"position", b"report"
OUTCOMES = ("fired", "late", "missed", "capped", "lost")
COASTING_US = 40_000  # with no news for longer, an encoder's belt counts as stopped

Time = Annotated[int, Meta(ge=-(2**62), le=2**62)]
Millimetres = Annotated[float, Meta(ge=-1e15, le=1e15)]


class Eject(Struct, frozen=True, omit_defaults=True):
    """With positions, those decide and the times are estimates."""

    object: int | None
    channels: list[Index]
    open_us: Time
    close_us: Time
    outlet: str
    open_mm: Millimetres | None = None
    close_mm: Millimetres | None = None


class Position(Struct, frozen=True):
    capture_us: Time
    position_mm: Millimetres
    speed_mm_s: Annotated[float, Meta(ge=0, le=1e15)]


class Heartbeat(Struct, frozen=True):
    """The answer to a report."""

    asked_us: Time  # the report's `t_us`
    t_us: Time
    channels: int
    ejects: Index  # how many were sent in this run
    outages: Index  # belt positions from before an outage mean nothing after it
    inspecting: bool
    lost_lines: bool  # within the last second
    refusal: str | None = None
    paused: bool = False
    valve_delay_ms: NotNegative | None = None  # it may have been tuned since the start


class Report(Struct, frozen=True):
    t_us: Time  # on the actuator's clock
    sorter_run: str | None  # the run that the counts are for
    fault: str | None
    run_permit: bool
    counts: dict[str, int]
    pending: int
    firing_error_us: dict[str, int]
    clock_offset_us: int
    open_channels: list[int]
    settled: list[tuple[Index, str]] = []  # each `eject`'s `seq` and outcome, until it is answered
    paused: bool = False  # as it has last heard
    firings: list[Index] = []  # how often each valve has opened in that run


class Envelope(Struct, frozen=True):
    v: Literal[1]
    run: str
    seq: Index


def dropped_pulses(counts: Mapping[str, int]) -> int:
    return counts["late"] + counts["missed"] + counts["lost"]


def fields_of(message: Struct) -> dict[str, Any]:
    fields: dict[str, Any] = msgspec.to_builtins(message)
    return fields
