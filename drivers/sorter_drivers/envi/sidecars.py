"""The files beside a recording that ENVI has no place for: per-line timing, and events."""

import json
from collections.abc import Iterable, Iterator
from pathlib import Path
from typing import Any

from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Stamp

TIMING_HEADING = ",".join(Stamp._fields) + "\n"


def timing_path(header: Path) -> Path:
    return header.with_suffix(".timing.csv")


def events_path(header: Path) -> Path:
    return header.with_suffix(".events.jsonl")


def setups_path(header: Path) -> Path:
    return header.with_suffix(".setups")


def timing_rows(stamps: Iterable[Stamp]) -> bytes:
    return b"".join(b"%d,%d,%d,%d\n" % stamp for stamp in stamps)


def read_timing(path: Path) -> Iterator[Stamp]:
    """One stamp for each line of the recording. Asking for more than there are is an error."""
    with path.open("rb") as file:
        next(file, None)
        previous = -1
        for number, row in enumerate(file, 2):
            try:
                stamp = Stamp(*map(int, row.split(b",")))
            except (TypeError, ValueError):
                stamp = None
            if stamp is None or stamp.line <= previous or max(map(abs, stamp)) >> 62:
                raise DriverError(f"{path} is damaged in row {number}; restore or remove it")
            previous = stamp.line
            yield stamp
    raise DriverError(f"{path} has fewer rows than the recording has lines; restore or remove it")


def read_events(path: Path) -> Iterator[Any]:
    """A last row that was cut short by a crash is left out."""
    for number, row in enumerate(path.read_bytes().splitlines(keepends=True), 1):
        try:
            yield json.loads(row)
        except ValueError:
            if row.strip() and row.endswith((b"\n", b"\r")):
                message = f"{path} is damaged in row {number}; restore or remove it"
                raise DriverError(message) from None
