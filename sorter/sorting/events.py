"""What a live run did to its stream besides sorting it. A recording keeps these for the replay."""

from pathlib import Path

from msgspec import Struct

from sorter.settings.schema import Belt, Rule, Sorting
from sorter_drivers.envi.sidecars import setups_path
from sorter_drivers.settings import Count, Index


class _Event(Struct, frozen=True, tag_field="event", tag=str.lower):
    line: Index  # it happened just before this line


class Start(_Event, frozen=True):
    """The model is in setup 0; the references are those beside the recording."""

    sorting: Sorting
    rules: tuple[Rule, ...]
    name: str | None = None
    belt: Belt | None = None
    recipe: str | None = None
    batch: str | None = None


class Swap(_Event, frozen=True):
    setup: Index
    rules: tuple[Rule, ...]
    recipe: str | None = None
    sorting: Sorting | None = None


class Batch(_Event, frozen=True):
    name: str | None  # None ends one


class Gap(_Event, frozen=True):
    lines: Count


class Cut(_Event, frozen=True):
    up_to_line: Index


class Outage(_Event, frozen=True):
    pass


Event = Start | Swap | Batch | Gap | Cut | Outage


def setup_files(header: Path, setup: int) -> tuple[Path, Path, Path]:
    """Where a recording keeps a model, a dark reference and a white one."""
    folder = setups_path(header) / str(setup)
    return folder / "line.model", folder / "dark.hdr", folder / "white.hdr"
