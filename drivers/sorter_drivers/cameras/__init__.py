"""Cameras. A new kind is a file beside this one and an entry in `Cameras`."""

from typing import TypeAlias

from sorter_drivers.cameras.genicam import GenicamCamera

# Each is a `CameraTable` with a tag of its own, which is its `kind`.
Cameras: TypeAlias = GenicamCamera
