"""How a camera is set, and whether references were taken under the same settings."""

from collections.abc import Mapping
from dataclasses import dataclass, field

from sorter_drivers.cubes.exposure import EXPOSURE, is_same
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import LineFormat

NODES = {  # the first of each that a GenICam camera has
    EXPOSURE: ("ExposureTime", "ExposureTimeAbs"),
    "camera gain": ("Gain", "GainRaw"),
    "digital gain": ("DigitalGain",),
    "digital shift": ("DigitalShift",),
    "black level": ("BlackLevel", "BlackLevelRaw"),
    "camera gamma": ("Gamma",),
    "correction mode": ("Correction_Mode",),
    "aberration correction": ("AberCorrection_Enable",),
    "sensor offset x": ("OffsetX",),
    "sensor offset y": ("OffsetY",),
}
CONDITIONS = ("camera serial", "bit depth", "flipped", *NODES)


@dataclass(frozen=True)
class CameraFacts:
    format: LineFormat
    bits: int
    has_shutter: bool = False
    # What references must share with the lines, as header fields named in `CONDITIONS`.
    conditions: dict[str, str] = field(default_factory=dict)

    def require(self, format: LineFormat, conditions: Mapping[str, str]) -> None:
        """Refuse a camera that is set otherwise than for its references."""
        mismatch = differences(self.conditions, conditions)
        if self.format != format:
            mismatch = (
                f"{self.format.pixels} pixels by {self.format.bands} bands against "
                f"{format.pixels} by {format.bands}"
            )
        if mismatch:
            raise DriverError(
                f"the camera is set differently from its references ({mismatch}); "
                "correct [source], or run `sorter calibrate` again"
            )


def differences(ours: Mapping[str, str], theirs: Mapping[str, str]) -> str:
    """Such as "exposure us 900 against 1200". What either side does not state is let pass."""
    stated = [key for key in CONDITIONS if key in ours and key in theirs]
    different = [key for key in stated if not _same(key, ours[key], theirs[key])]
    return ", ".join(f"{key} {ours[key]} against {theirs[key]}" for key in different)


def _same(key: str, a: str, b: str) -> bool:
    try:
        return a == b or (key == EXPOSURE and is_same(float(a), float(b)))
    except ValueError:
        return False
