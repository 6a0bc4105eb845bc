"""What every kind of camera offers."""

from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from sorter_drivers.cameras.conditions import CameraFacts
from sorter_drivers.lines import Array, LineFormat, Sink, Source
from sorter_drivers.settings import Finite, NotNegative, Positive, Table
from sorter_drivers.wavelength_files import read_wavelengths


class CameraTable(Table, frozen=True, kw_only=True, tag_field="kind"):
    """The `[source]` table of a camera. `probe` and `stream` run in a process of their own."""

    wavelength_file: Path | None = None
    wavelength_polynomial_nm: tuple[Finite, ...] = ()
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

    def wavelengths_nm(self, bands: int) -> Array | None:
        """In the order of the lines that are delivered."""
        if self.wavelength_file:
            grid = read_wavelengths(self.wavelength_file, bands)
        elif self.wavelength_polynomial_nm:
            grid = np.polyval(self.wavelength_polynomial_nm[::-1], np.arange(bands)).astype(float)
        else:
            return None
        return grid


@dataclass(frozen=True)
class _Checked:
    camera: CameraTable
    format: LineFormat
    conditions: Mapping[str, str]
    live = True

    def stream(self, sink: Sink) -> None:
        self.camera.probe().require(self.format, self.conditions)
        self.camera.stream(sink)
