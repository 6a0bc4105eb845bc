"""The `[source]` table of a GenICam camera."""

from pathlib import Path
from typing import Annotated

import numpy as np
from msgspec import Meta

from sorter_drivers.lines import Array
from sorter_drivers.settings import Finite, NotNegative, Positive, Table
from sorter_drivers.wavelength_files import read_wavelengths

Nodes = dict[str, bool | int | float | str]


class CameraSettings(Table, frozen=True, tag_field="kind", tag="genicam"):
    producer: Path | None = None
    serial: str | int | None = None
    nodes: Nodes | tuple[Nodes, ...] = ()  # several tables where a node is written more than once
    flip_pixels: bool = False
    flip_bands: bool = False
    wavelength_file: Path | None = None
    wavelength_polynomial_nm: tuple[Finite, ...] = ()
    latency_ms: NotNegative = 0
    buffers: Annotated[int, Meta(ge=3, le=65536)] = 256
    timeout_s: Annotated[float, Meta(ge=0.2, le=3600)] = 2
    connect_timeout_s: Positive = 30
    encoder_node: str | None = None
    encoder_bits: Annotated[int, Meta(ge=8, le=64)] = 32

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
        return grid[::-1] if self.flip_bands else grid
