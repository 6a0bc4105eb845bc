"""The keys that only a GenICam camera has."""

from pathlib import Path
from typing import Annotated

from msgspec import Meta

from sorter_drivers.cameras.base import CameraTable
from sorter_drivers.lines import Array

Nodes = dict[str, bool | int | float | str]


class CameraSettings(CameraTable, frozen=True):
    producer: Path | None = None
    serial: str | int | None = None
    nodes: Nodes | tuple[Nodes, ...] = ()  # several tables where a node is written more than once
    flip_pixels: bool = False
    flip_bands: bool = False
    buffers: Annotated[int, Meta(ge=3, le=65536)] = 256
    encoder_node: str | None = None
    encoder_bits: Annotated[int, Meta(ge=8, le=64)] = 32

    def wavelengths_nm(self, bands: int) -> Array | None:
        grid = super().wavelengths_nm(bands)
        return grid[::-1] if self.flip_bands and grid is not None else grid
