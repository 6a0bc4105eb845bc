"""What every kind of camera offers."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from sorter_drivers.cameras.conditions import CameraFacts
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array, LineFormat, Sink, Source
from sorter_drivers.settings import Finite, Index, NotNegative, Positive, Table
from sorter_drivers.wavelength_files import read_wavelengths

_MOST_ROWS = 100_000


class CameraTable(Table, frozen=True, kw_only=True, tag_field="kind"):
    """The `[source]` table of a camera. `probe` and `stream` run in a process of their own."""

    wavelength_file: Path | None = None
    wavelength_polynomial_nm: tuple[Finite, ...] = ()
    regions: tuple[tuple[Index, Index], ...] = ()  # the first and last row of each that it sends
    latency_ms: NotNegative = 0
    timeout_s: Annotated[float, Meta(ge=0.2, le=3600)] = 2
    connect_timeout_s: Positive = 30

    def probe(self) -> CameraFacts:
        """Open the camera, and tell what it would send. Counts are uint16."""
        raise NotImplementedError

    def stream(self, sink: Sink) -> None:
        """Write lines until the camera fails, which raises `DeviceLostError`."""
        raise NotImplementedError

    def source(
        self,
        format: LineFormat,
        conditions: Mapping[str, str],
        *,
        triggered: bool,
        shutter_closed: bool = False,
    ) -> Source:
        """For lines like those of the references. A camera with a shutter has its own."""
        return _Checked(self, format, conditions)

    def check_installed(self) -> None:
        """Raise `DriverError` for what no new attempt would mend, such as a missing driver."""

    @property
    def counts_encoder(self) -> bool:
        """Whether its stamps carry the belt's position."""
        return False

    def __post_init__(self) -> None:
        if self.wavelength_file and self.wavelength_polynomial_nm:
            raise ValueError("give wavelength_file or wavelength_polynomial_nm, not both")
        if self.regions and not (self.wavelength_file or self.wavelength_polynomial_nm):
            raise ValueError("`regions` needs wavelength_file or wavelength_polynomial_nm")
        ends = [end for first, last in self.regions for end in (first - 0.25, last + 0.25)]
        if ends != sorted(ends) or max(ends, default=0) > _MOST_ROWS:
            raise ValueError(
                "`regions` are rows [first, last], in rising order and not overlapping"
            )

    def wavelengths_nm(self, bands: int) -> Array | None:
        """In the order of the lines that are delivered."""
        rows = np.concatenate([np.arange(a, b + 1) for a, b in self.regions or [(0, bands - 1)]])
        if len(rows) != bands:
            raise DriverError(
                f"`regions` has {len(rows)} rows, and the camera or its references {bands}; set "
                "the camera's regions under `nodes`, remove the references, and calibrate again"
            )
        if self.wavelength_file:
            grid = read_wavelengths(self.wavelength_file, rows[-1] + 1, or_more=bool(self.regions))
            return np.asarray(grid[rows])
        if self.wavelength_polynomial_nm:
            return np.polyval(self.wavelength_polynomial_nm[::-1], rows).astype(float)
        return None


@dataclass(frozen=True)
class _Checked:
    camera: CameraTable
    format: LineFormat
    conditions: Mapping[str, str]
    live = True

    def stream(self, sink: Sink) -> None:
        self.camera.probe().require(self.format, self.conditions)
        self.camera.stream(sink)
