"""Dark and white references, with what they remember of the camera."""

import logging
import math
from collections.abc import Mapping
from contextlib import suppress
from dataclasses import dataclass, replace
from datetime import UTC, datetime
from functools import cached_property
from pathlib import Path

import numpy as np

from sorter.errors import SorterError, user_errors
from sorter.recordings.steady_lines import average_dark, average_white
from sorter_drivers.cameras.conditions import CONDITIONS, differences
from sorter_drivers.cubes import exposure
from sorter_drivers.cubes.opening import Opened, open_cube
from sorter_drivers.envi.header import FORMAT_KEY, FORMAT_VERSION
from sorter_drivers.envi.locate import find_own_dark, own_dark_path, reference_path
from sorter_drivers.envi.writers import write_cube
from sorter_drivers.lines import LineFormat, LineStore, MemoryStore, read_blocks, read_lines
from sorter_models.arrays import Array, Floats
from sorter_models.sensor.bands import band_mismatch
from sorter_models.sensor.calibration import Calibration, Reference

log = logging.getLogger("sorter")

TAKEN, PANEL = "acquisition time", "panel reflectance"
_ALL = slice(None)
_MANY_DEAD = 0.1
_EDGE, _EDGE_LEVEL = 3, 0.35  # over so many pixels, to this share
_OFF_PANEL_LEVEL, _MANY_OFF_PANEL = 0.2, 0.02  # a lens and the lamps take less at the edges


@dataclass(frozen=True, eq=False)
class ReferenceScan:
    origin: str
    store: LineStore
    wavelengths_nm: Floats | None
    fields: Mapping[str, str]
    bad_bands: Array | None = None
    own_dark: "ReferenceScan | None" = None  # of a white one, at its exposure

    def in_memory(self, pixels: slice = _ALL) -> "ReferenceScan":
        """A copy that no longer depends on its file."""
        lines = np.ascontiguousarray(read_lines(self.store, 0, self.store.lines)[..., pixels])
        own_dark = self.own_dark and self.own_dark.in_memory(pixels)
        return replace(self, store=MemoryStore(lines), own_dark=own_dark)

    def write(self, header: Path) -> None:
        extra: dict[str, object] = {FORMAT_KEY: FORMAT_VERSION, **self.fields}
        if self.bad_bands is not None:
            extra["bbl"] = (1 - self.bad_bands).tolist()
        with write_cube(header, self.store.format, self.wavelengths_nm, extra) as cube:
            for block in read_blocks(self.store):
                cube.write(block)
        if self.own_dark:
            self.own_dark.write(own_dark_path(header))


def carried_fields(fields: Mapping[str, str], *others: str) -> dict[str, str]:
    """What a copy's header must say to calibrate alike, and `others`; each on one line."""
    keys = (*CONDITIONS, *exposure.GAINS, "reflectance scale factor", *others)
    carried = {key: fields[key] for key in keys if key in fields} | exposure.stated(fields)
    return {key: " ".join(value.split()) for key, value in carried.items()}


def open_reference(path: Path, *, salvage: bool = False) -> ReferenceScan:
    store, header, _ = opened = open_cube(path, salvage=salvage)
    fields = carried_fields(header.fields, TAKEN, PANEL)
    beside = find_own_dark(header.path)
    own_dark = open_reference(beside, salvage=salvage) if beside else appended_dark(opened)
    return ReferenceScan(str(path), store, store.wavelengths_nm, fields, header.bad_bands, own_dark)


def appended_dark(opened: Opened) -> ReferenceScan | None:
    store, header, lines = opened
    origin, fields = f"the dark lines of {header.path}", carried_fields(header.fields, TAKEN)
    return ReferenceScan(origin, lines, store.wavelengths_nm, fields) if lines else None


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

    @cached_property
    def averages(self) -> tuple[Reference, Reference, Reference]:
        """Of dark, of white, and of the dark to be taken off white."""
        white, own = self.white, self.white.own_dark
        dark = average_dark(self.dark.origin, self.dark.store, white.store)
        whites_dark = average_dark(own.origin, own.store, white.store) if own else dark
        return dark, average_white(white.origin, white.store, whites_dark), whites_dark

    def in_memory(self, pixels: slice = _ALL) -> "References":
        return References(self.dark.in_memory(pixels), self.white.in_memory(pixels))

    def write_beside(self, header: Path) -> None:
        self.dark.write(reference_path(header, "dark"))
        self.white.write(reference_path(header, "white"))

    def calibrate(
        self,
        origin: str,
        format: LineFormat,
        wavelengths_nm: Floats | None,
        fields: Mapping[str, str] | None = None,
    ) -> Calibration:
        """The calibration for lines from `origin`, whose header has `fields`."""
        fields = fields or self.white.fields
        for scan in filter(None, (self.dark, self.white, self.white.own_dark)):
            _check_fit(scan, origin, format, wavelengths_nm, fields)
        dark, white, whites_dark = self.averages
        with user_errors(f"{self.dark.origin} and {self.white.origin}"):
            calibration = Calibration.from_references(dark, white, wavelengths_nm, whites_dark)
        for scan in (self.dark, self.white):
            if scan.bad_bands is not None:
                with user_errors(scan.origin):
                    calibration = calibration.without_bands(scan.bad_bands)
        self._warn_of_flaws(calibration, origin, fields)
        factor = panel_reflectance(self.white) / self._exposure_ratio(origin, fields)
        return replace(calibration, gain=calibration.gain * factor)

    def _warn_of_flaws(
        self, calibration: Calibration, origin: str, fields: Mapping[str, str]
    ) -> None:
        white, gain = self.white, calibration.gain
        if (share := calibration.dead_cells / gain.size) > _MANY_DEAD:
            message = "%s is saturated or dark in %.0f%% of the cells; those are interpolated"
            log.warning(message, white.origin, 100 * share)
        spans = np.divide(1, gain, out=np.zeros_like(gain), where=gain != 0)
        levels = spans.sum(axis=0) / np.count_nonzero(gain, axis=0).clip(min=1)
        dim = (levels > 0) & (levels < _OFF_PANEL_LEVEL * np.quantile(levels, 0.9))
        live = levels[levels > 0]
        steps = np.minimum(live[_EDGE:], live[:-_EDGE]) / np.maximum(live[_EDGE:], live[:-_EDGE])
        if (
            len(live) > 8 * _EDGE and steps.min() < _EDGE_LEVEL
        ):  # a panel's edge, on a brighter belt
            dim |= (levels > 0) & (levels < _EDGE_LEVEL * np.quantile(levels, 0.9))
        if dim.mean() > _MANY_OFF_PANEL:
            message = "%s is dim over %.0f%% of the width; does the panel fill the camera's view?"
            log.warning(message, white.origin, 100 * dim.mean())
        if gains := exposure.other_gains(fields, white.fields):
            message = "%s has the gain %g, and %s has %g; that is not corrected for"
            log.warning(message, origin, gains[0], white.origin, gains[1])

    def _exposure_ratio(self, origin: str, fields: Mapping[str, str]) -> float:
        """Of the lines to the white reference, as far as it can be made up for."""
        message = "%s was exposed %.3g times as long as its %s reference; %s"
        for ratio in exposure.ratios(fields, self.dark.fields):
            if not exposure.is_same(ratio, 1):
                log.warning(message, origin, ratio, "dark", "dark current differs")
        ratios = exposure.ratios(fields, self.white.fields) or [1]
        if not exposure.is_same(min(ratios), max(ratios)):
            raise SorterError(
                f"{origin} and {self.white.origin} differ in exposure, and not alike for each "
                "sensor; use a white reference taken with the same settings"
            )
        if exposure.is_same(ratios[0], 1):
            return 1
        log.warning(message, origin, ratios[0], "white", "correcting for that")
        return ratios[0]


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
    fixed = {key: value for key, value in fields.items() if key != exposure.EXPOSURE}
    mismatch = band_mismatch(theirs.bands, scan.wavelengths_nm, ours.bands, wavelengths_nm)
    if mismatch := mismatch or differences(scan.fields, fixed):
        raise SorterError(
            f"the reference {scan.origin} does not fit {origin} ({mismatch}); "
            "use references from the same camera and settings"
        )


def panel_reflectance(white: ReferenceScan) -> float:
    text = white.fields.get(PANEL) or "1"
    with suppress(ValueError):
        value = float(text.replace(",", ".").removesuffix("%")) / (100 if "%" in text else 1)
        if 0 < value < math.inf:
            return value
    raise SorterError(f"{white.origin}: '{PANEL}' is {text!r}; write it as a fraction, like 0.5")
