"""The tables and keys of `line.toml`. docs/settings.md explains each."""

import math
from functools import cached_property
from pathlib import Path
from typing import Annotated, Literal

from msgspec import Meta, field

from sorter import defaults
from sorter_drivers.cameras import Cameras
from sorter_drivers.cameras.base import CameraTable
from sorter_drivers.settings import Count, Finite, Index, NotNegative, Positive, Table, Word
from sorter_drivers.valves import Outputs, SimulatedSettings

ACCEPT, REJECT = "accept", "reject"
SIZES = (  # that rules bound with `min_` and `max_`
    *("area_pixels", "width_pixels", "length_lines"),
    *("length", "width", "length_mm", "width_mm", "elongation"),
)

Channels = Annotated[int, Meta(ge=1, le=4096)]
Share = Annotated[float, Meta(gt=0, le=1)]
Preference = Literal["purity", "yield"]


class ReplaySettings(Table, frozen=True, tag_field="kind", tag="replay"):
    recording: Path
    lines_per_second: Positive = 300
    loop: Count | bool = 1  # true is without end


class SimulatorSettings(Table, frozen=True, tag_field="kind", tag="simulator"):
    scene: str = "fruit"
    blended: NotNegative = 0
    seed: Index = 0
    lines_per_second: Positive = 300
    lines: Count = 10**15
    cover: NotNegative = 0
    foreign: NotNegative = 0
    overlap: NotNegative = 0


class References(Table, frozen=True):
    dark: Path | None = None
    white: Path | None = None
    max_age_hours: Positive = 8


class Sorting(Table, frozen=True):
    min_pixels: Index = defaults.MIN_PIXELS
    window_lines: Count = defaults.WINDOW_LINES
    share: Share = defaults.WINNING_SHARE
    threads: Count = 1
    object_pixels: Index | None = None  # None leaves splitting to the model, and 0 switches it off
    follow_light: bool = False
    white_strip_pixels: tuple[Index, Index] | None = None
    look_lines: Count = defaults.LOOK_LINES

    def __post_init__(self) -> None:
        if self.white_strip_pixels and not self.follow_light:
            raise ValueError("`white_strip_pixels` does nothing without `follow_light = true`")


class Belt(Table, frozen=True):
    speed_mm_s: Positive  # with an encoder, the top speed
    width_mm: Positive
    encoder: Literal["none", "trigger", "counter"] = "none"
    mm_per_step: Positive | None = None

    def __post_init__(self) -> None:
        if (self.encoder == "none") != (self.mm_per_step is None):
            raise ValueError("`encoder` and `mm_per_step` go together")


class Outlet(Table, frozen=True):
    name: str
    nozzle_distance_mm: Positive
    channels: Channels | None = None


class Ejector(Table, frozen=True):
    nozzle_distance_mm: Positive
    channels: Channels
    valve_delay_ms: NotNegative = 0
    width_mm: Positive | None = None
    offset_mm: Finite = 0
    reverse: bool = False
    side_margin_mm: NotNegative = 0
    lead_margin_mm: NotNegative = 0
    trail_margin_mm: NotNegative = 0
    min_pulse_ms: Positive = 2
    max_open_valves: Count | None = None
    decision_margin_ms: Positive = 20
    mode: Literal["objects", "lines", "pixels", "patches"] = "objects"
    min_channel_pixels: Count = 1
    on_uninspected: Literal["accept", "reject"] = "accept"
    outlets: tuple[Outlet, ...] = ()
    cover: Share = 1
    prefer: Preference = "purity"
    min_patch_pixels: Count = 20

    def __post_init__(self) -> None:
        names = [ACCEPT, REJECT, *(outlet.name for outlet in self.outlets)]
        if len(set(names)) < len(names):
            raise ValueError("each outlet needs a name of its own, other than accept and reject")
        if self.mode in ("lines", "pixels") and self.cover != 1:
            raise ValueError(f'`cover` is about objects and patches, not mode = "{self.mode}"')
        if self.by_lines and self.prefer != "purity":
            raise ValueError(f'`prefer` is about objects, and mode = "{self.mode}" has none')

    @property
    def by_lines(self) -> bool:
        return self.mode != "objects"

    @property
    def all_outlets(self) -> tuple[Outlet, ...]:
        return Outlet(REJECT, self.nozzle_distance_mm), *self.outlets

    @property
    def nearest_nozzles_mm(self) -> float:
        return min(outlet.nozzle_distance_mm for outlet in self.all_outlets)

    @property
    def all_channels(self) -> int:
        return sum(outlet.channels or self.channels for outlet in self.all_outlets)


class Rule(Table, frozen=True, omit_defaults=True, dict=True):
    action: str
    name: str | None = None
    label: str | tuple[str, ...] | None = None
    contains: str | None = None
    min_share: Share | None = None
    min_pixels: Count | None = None
    grade: str | tuple[str, ...] | None = None
    min_grade: Share | None = None
    max_grade: Share | None = None
    max_confidence: Share | None = None
    min_area_pixels: Count | None = None
    max_area_pixels: Count | None = None
    min_width_pixels: Count | None = None
    max_width_pixels: Count | None = None
    min_length_lines: Count | None = None
    max_length_lines: Count | None = None
    min_length: Positive | None = None
    max_length: Positive | None = None
    min_width: Positive | None = None
    max_width: Positive | None = None
    min_length_mm: Positive | None = None
    max_length_mm: Positive | None = None
    min_width_mm: Positive | None = None
    max_width_mm: Positive | None = None
    min_elongation: Positive | None = None
    max_elongation: Positive | None = None
    value: str | None = None
    min_value: Finite | None = None
    max_value: Finite | None = None
    outside: bool | None = None
    min_novelty: Positive | None = None

    def __post_init__(self) -> None:
        if (self.min_share or self.min_pixels) and not self.contains:
            raise ValueError("`min_share` and `min_pixels` are about the class in `contains`")
        if bool(self.min_grade or self.max_grade) != bool(self.grade):
            raise ValueError("`grade` goes with `min_grade` or `max_grade`")
        if self.bounds_value and not self.value:
            raise ValueError("`min_value` and `max_value` are about the one named in `value`")
        if self.value is not None and not self.bounds_value and self.outside is None:
            raise ValueError("`value` goes with `min_value`, `max_value` or `outside`")
        if (
            self.min_value is not None
            and self.max_value is not None
            and self.min_value >= self.max_value
        ):
            raise ValueError("`min_value` is not under `max_value`, so nothing can match")
        for key in ("label", "contains", "grade"):
            if getattr(self, key) in ("", ()):
                raise ValueError(f"`{key}` is empty; name a class, or remove it")
        for key in ("grade", *SIZES):
            if (getattr(self, f"min_{key}") or 0) > (getattr(self, f"max_{key}") or math.inf):
                raise ValueError(f"`min_{key}` is above `max_{key}`, so nothing can match")

    @cached_property
    def sizes(self) -> list[tuple[str, float | None, float | None]]:
        """Those that it bounds, each with its least and most."""
        bounds = ((key, getattr(self, f"min_{key}"), getattr(self, f"max_{key}")) for key in SIZES)
        return [bound for bound in bounds if bound[1] or bound[2]]

    @property
    def bounds_value(self) -> bool:
        return self.min_value is not None or self.max_value is not None

    @property
    def needs_values(self) -> bool:
        return self.value is not None or self.outside is not None

    @property
    def labels(self) -> tuple[str, ...]:
        return _names(self.label)

    @property
    def graded(self) -> tuple[str, ...]:
        return _names(self.grade)


def _names(value: str | tuple[str, ...] | None) -> tuple[str, ...]:
    return (value,) if isinstance(value, str) else value or ()


class Recipe(Table, frozen=True):
    """The keys after `rules` stand in for those of [sorting] and [ejector]."""

    model: Path
    rules: tuple[Rule, ...] = ()
    min_pixels: Index | None = None
    object_pixels: Index | None = None
    cover: Share | None = None
    prefer: Preference | None = None
    side_margin_mm: NotNegative | None = None
    lead_margin_mm: NotNegative | None = None
    trail_margin_mm: NotNegative | None = None
    min_pulse_ms: Positive | None = None
    min_patch_pixels: Count | None = None
    min_channel_pixels: Count | None = None


class Link(Table, frozen=True):
    address: str | int = defaults.ADDRESS
    keys: Path | None = None
    unencrypted: bool = False


class Actuator(Link, frozen=True):
    address: str | int = "tcp://127.0.0.1:5556"
    output: Outputs = SimulatedSettings()
    safe_state: Literal["shut", "open"] = "shut"
    heartbeat_timeout_ms: Annotated[float, Meta(ge=150, le=60_000)] = 500
    max_late_ms: Positive = 10


class Archive(Table, frozen=True):
    folder: Path
    budget_gb: Positive = 10
    keep_minutes: Positive | None = None


class Dashboard(Table, frozen=True):
    enabled: bool = True
    host: str = "127.0.0.1"
    port: Word | None = None
    token_file: Path | None = None
    hosts: tuple[str, ...] = ()
    folder: Path | None = None
    object_log: Path | None = None
    object_log_mb: Positive = 1000

    def __post_init__(self) -> None:
        if self.object_log and not self.enabled:
            raise ValueError("the dashboard's process writes `object_log`, so it must be enabled")


class OpcUa(Table, frozen=True):
    port: Annotated[int, Meta(ge=1, le=65535)]
    host: str = "127.0.0.1"
    user: str = "operator"
    password_file: Path | None = None
    user_certificates: tuple[Path, ...] = ()
    certificate: Path | None = None
    private_key: Path | None = None
    unencrypted: bool = False

    def __post_init__(self) -> None:
        if bool(self.certificate) != bool(self.private_key):
            raise ValueError("`certificate` and `private_key` go together")


class LineSettings(Table, frozen=True):
    name: str | None = None
    model: Path | None = None
    source: Cameras | ReplaySettings | SimulatorSettings | None = None
    references: References = References()
    sorting: Sorting | None = None
    belt: Belt | None = None
    ejector: Ejector | None = None
    rules: tuple[Rule, ...] = ()
    publish: Link = Link()
    actuator: Actuator = Actuator()
    recording: Archive | None = None
    dashboard: Dashboard = Dashboard()
    recipe: str | None = None
    recipes: dict[str, Recipe] = field(default_factory=dict)
    opcua: OpcUa | None = None
    state: Path | None = None

    def __post_init__(self) -> None:
        if self.ejector and not self.belt:
            raise ValueError("[ejector] needs the table [belt]")
        if self.actuator != Actuator() and not self.ejector:
            raise ValueError("[actuator] needs the table [ejector]")
        camera = self.source if isinstance(self.source, CameraTable) else None
        counted = bool(self.belt and self.belt.encoder == "counter")
        if camera and counted != camera.counts_encoder:
            raise ValueError(
                '`encoder = "counter"` under [belt] and `encoder_node` under [source] go together'
            )

    @property
    def camera_latency_ms(self) -> float:
        return self.source.latency_ms if isinstance(self.source, CameraTable) else 0

    @property
    def triggered(self) -> bool:
        return bool(self.belt and self.belt.encoder == "trigger")
