"""A recording that can be opened at every moment while it is being written."""

import json
import os
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import Any

from sorter_drivers.envi.header import write_header
from sorter_drivers.envi.sidecars import TIMING_HEADING, events_path, timing_path, timing_rows
from sorter_drivers.envi.writers import cube_fields
from sorter_drivers.lines import Array, LineFormat, Stamp

_COUNT_OFFSET, _COUNT_WIDTH = len("ENVI\nlines = "), 12


class GrowingRecording:
    """Data and timing go first; then the header's line count is overwritten in place.

    That needs no free space, and the header never describes more than there is.
    """

    def __init__(
        self, header: Path, format: LineFormat, grid_nm: Array | None, extra: Mapping[str, object]
    ) -> None:
        self.lines = 0
        self._header, self._format = header, format
        write_header(header, cube_fields(format, "0".ljust(_COUNT_WIDTH), grid_nm, extra))
        self._count = header.open("r+b", buffering=0)
        self._data = header.with_suffix(".raw").open("xb")
        self._timing = timing_path(header).open("xb")
        self._timing.write(TIMING_HEADING.encode())

    def append(self, frames: Array, stamps: Sequence[Stamp]) -> None:
        for file, data in ((self._data, frames.data), (self._timing, timing_rows(stamps))):
            file.write(data)
            file.flush()
        self.lines += len(frames)
        os.pwrite(self._count.fileno(), b"%*d" % (-_COUNT_WIDTH, self.lines), _COUNT_OFFSET)

    def note(self, event: Mapping[str, Any]) -> None:
        with events_path(self._header).open("a", encoding="utf-8") as file:
            file.write(json.dumps(event) + "\n")

    def close(self) -> None:
        """Also after a failed write, of which no partial line stays."""
        for file in (self._data, self._timing, self._count):
            with suppress(OSError):
                file.close()
        os.truncate(self._header.with_suffix(".raw"), self.lines * self._format.line_bytes)
