"""Dark and white references, with what they remember of the camera."""

import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from pathlib import Path

from sorter.errors import SorterError, user_errors
from sorter_drivers.cameras.conditions import CONDITIONS, EXPOSURE, differences
from sorter_drivers.cubes import open_cube
from sorter_drivers.envi.header import FORMAT_KEY, FORMAT_VERSION
from sorter_drivers.envi.writers import write_cube
from sorter_drivers.lines import LineFormat, LineStore, MemoryStore, read_blocks, read_lines
from sorter_models.arrays import Floats
from sorter_models.bands import band_mismatch
from sorter_models.calibration import Calibration, Reference

log = logging.getLogger("sorter")

TAKEN, PANEL = "acquisition time", "panel reflectance"
_REMEMBERED = (*CONDITIONS, TAKEN, PANEL, "tint")


@dataclass(frozen=True, eq=False)
class ReferenceScan:
    origin: str
    store: LineStore
    wavelengths_nm: Floats | None
    fields: Mapping[str, str]

    def average(self) -> Reference:
        return Reference.average(read_blocks(self.store))

    def in_memory(self) -> "ReferenceScan":
        """A copy that no longer depends on its file."""
        return replace(self, store=MemoryStore(read_lines(self.store, 0, self.store.lines)))

    def write(self, header: Path) -> None:
        extra = {FORMAT_KEY: FORMAT_VERSION, **self.fields}
        with write_cube(header, self.store.format, self.wavelengths_nm, extra) as cube:
            for block in read_blocks(self.store):
                cube.write(block)


def open_reference(path: Path) -> ReferenceScan:
    store, header = open_cube(path)
    fields = {key: value for key, value in header.fields.items() if key in _REMEMBERED}
    return ReferenceScan(str(path), store, store.wavelengths_nm, fields)


@dataclass(frozen=True, eq=False)
class References:
    dark: ReferenceScan
    white: ReferenceScan

    @property
    def conditions(self) -> dict[str, str]:
        return {key: value for key, value in self.white.fields.items() if key in CONDITIONS}

    @property
    def age_hours(self) -> float | None:
        """Of the older one, where they say when they were taken."""
        ages = []
        for scan in (self.dark, self.white):
            with suppress(KeyError, ValueError):
                taken = datetime.fromisoformat(scan.fields[TAKEN]).astimezone(UTC)
                ages.append((datetime.now(UTC) - taken).total_seconds() / 3600)
        return max(ages, default=None)

    def in_memory(self) -> "References":
        return References(self.dark.in_memory(), self.white.in_memory())

    def write_beside(self, header: Path) -> None:
        self.dark.write(header.with_name(f"DARKREF_{header.name}"))
        self.white.write(header.with_name(f"WHITEREF_{header.name}"))

    def calibrate(
        self,
        origin: str,
        format: LineFormat,
        wavelengths_nm: Floats | None,
        fields: Mapping[str, str] | None = None,
    ) -> Calibration:
        """The calibration for lines from `origin`, whose header has `fields`."""
        fields = fields or self.white.fields
        for scan in (self.dark, self.white):
            _check_fit(scan, origin, format, wavelengths_nm, fields)
        with user_errors(f"{self.dark.origin} and {self.white.origin}"):
            calibration = Calibration.from_references(
                self.dark.average(), self.white.average(), wavelengths_nm
            )
        factor = _positive(self.white.fields, PANEL) or 1.0
        ours, theirs = _exposure_us(fields), _exposure_us(self.white.fields)
        if ours and theirs and not math.isclose(ours, theirs, rel_tol=0.005):
            message = "%s was exposed for %g µs and its white reference for %g; correcting for that"
            log.warning(message, origin, ours, theirs)
            factor *= theirs / ours
        darks = _exposure_us(self.dark.fields)
        if ours and darks and not math.isclose(ours, darks, rel_tol=0.005):
            message = "%s was exposed for %g µs and its dark reference for %g; dark current differs"
            log.warning(message, origin, ours, darks)
        return replace(calibration, gain=calibration.gain * factor)


def _check_fit(
    scan: ReferenceScan,
    origin: str,
    ours: LineFormat,
    wavelengths_nm: Floats | None,
    fields: Mapping[str, str],
) -> None:
    theirs = scan.store.format
    if (ours.pixels, ours.bands) != (theirs.pixels, theirs.bands):
        raise SorterError(
            f"the reference {scan.origin} has {theirs.pixels} pixels by {theirs.bands} bands, and "
            f"{origin} has {ours.pixels} by {ours.bands}; "
            "use references taken with the same binning and region of interest"
        )
    fixed = {key: value for key, value in fields.items() if key != EXPOSURE}
    mismatch = band_mismatch(theirs.bands, scan.wavelengths_nm, ours.bands, wavelengths_nm)
    if mismatch := mismatch or differences(scan.fields, fixed):
        raise SorterError(
            f"the reference {scan.origin} does not fit {origin} ({mismatch}); "
            "use references from the same camera and settings"
        )


def _exposure_us(fields: Mapping[str, str]) -> float:
    """Specim's headers give it in milliseconds, as `tint`. 0 where it is not stated."""
    return _positive(fields, EXPOSURE) or 1000 * _positive(fields, "tint")


def _positive(fields: Mapping[str, str], key: str) -> float:
    try:
        value = float(fields.get(key, 0))
    except ValueError:
        return 0
    return value if 0 < value < math.inf else 0
