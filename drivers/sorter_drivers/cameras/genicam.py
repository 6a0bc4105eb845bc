"""GenICam cameras, through harvesters and a vendor's GenTL producer."""

from collections.abc import Mapping

from sorter_drivers.cameras.conditions import CameraFacts
from sorter_drivers.cameras.producers import find_producers
from sorter_drivers.cameras.settings import CameraSettings
from sorter_drivers.cameras.source import CameraSource
from sorter_drivers.lines import LineFormat, Source


class GenicamCamera(CameraSettings, frozen=True, tag="genicam"):
    def probe(self) -> CameraFacts:
        from sorter_drivers.cameras.camera import open_camera

        with open_camera(self) as camera:
            return camera.facts()

    def source(
        self,
        format: LineFormat,
        conditions: Mapping[str, str],
        *,
        triggered: bool,
        shutter_closed: bool = False,
    ) -> Source:
        return CameraSource(self, format, conditions, triggered, shutter_closed)

    def check_installed(self) -> None:
        find_producers(self.producer)

    @property
    def counts_encoder(self) -> bool:
        return bool(self.encoder_node)
