"""A recording: lines, together with the calibration that turns them into reflectance."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from sorter.errors import SorterError, user_errors
from sorter.recordings.references import References, appended_dark, open_reference
from sorter.recordings.steady_lines import average_dark, average_white
from sorter_drivers.cubes.opening import open_cube
from sorter_drivers.envi.header import Header
from sorter_drivers.envi.locate import find_reference, is_reference, recording_name
from sorter_drivers.envi.sense import ABSURD
from sorter_drivers.lines import (
    MOST_REFLECTANCE,
    LineStore,
    MemoryStore,
    block_spans,
    read_blocks,
    read_lines,
)
from sorter_models.arrays import Array, Floats
from sorter_models.sensor.calibration import Calibration, Reference

log = logging.getLogger("sorter")

GIVE_REFERENCES = "give --dark and --white"
_BLACKER_THAN_BELTS, _PERCENT = 0.002, 100

PathName = str | PathLike[str]


@dataclass(frozen=True, eq=False, repr=False)
class Recording:
    """Made by `open_recording`. Iterating gives its raw lines, each (bands, pixels)."""

    name: str
    origin: str  # how messages refer to it
    store: LineStore
    calibration: Calibration
    calibration_note: str
    simulated: bool
    references: References | None

    def __repr__(self) -> str:
        return f"<Recording {self.name}: {self.lines} lines, {self.pixels} by {self.bands}>"

    def __iter__(self) -> Iterator[Array]:
        with user_errors():
            for block in read_blocks(self.store):
                yield from block

    @property
    def lines(self) -> int:
        return self.store.lines

    @property
    def pixels(self) -> int:
        return self.store.format.pixels

    @property
    def bands(self) -> int:
        return self.store.format.bands

    @property
    def wavelengths_nm(self) -> Floats | None:
        return self.calibration.wavelengths_nm

    @user_errors()
    def read(self, start: int = 0, stop: int | None = None) -> Array:
        """The raw lines `[start:stop]`, as (lines, bands, pixels)."""
        span = range(self.lines)[start:stop]
        return read_lines(self.store, span.start, len(span))

    def reflectance(self, start: int = 0, stop: int | None = None) -> Floats:
        """The same lines, calibrated."""
        return self.calibration.reflectance(self.read(start, stop))


@user_errors()
def open_recording(
    path: PathName, *, dark: PathName | None = None, white: PathName | None = None
) -> Recording:
    """Open an ENVI recording by its header, data file or capture folder; or a .mat, .npy or TIFF.

    References that are not given are looked for beside it. With neither, its values are taken as
    reflectance times the header's scale factor.
    """
    store, header, _ = opened = open_cube(Path(path))
    format, grid, origin = store.format, store.wavelengths_nm, str(header.path)
    references, why = None, "no references found"
    if not (dark or white) and _is_reflectance_already(store, header):
        why = "the references beside it are for raw counts, which it does not hold"
    else:
        dark = dark or find_reference(header.path, "dark")
        white = white or find_reference(header.path, "white")
    dark_scan = open_reference(Path(dark)) if dark and white else appended_dark(opened)
    if dark_scan and white:
        references = References(dark_scan, open_reference(Path(white)))
        calibration = references.calibrate(origin, format, grid, header.fields)
        source = Path(dark).name if dark else f"its last {dark_scan.store.lines} lines as dark,"
        note = f"calibrated with {source} and {Path(white).name}"
        note += ", less white's own dark" * bool(references.white.own_dark)
    elif dark or white:
        missing = "white" if dark else "dark"
        raise SorterError(
            f"{origin} has the reference {dark or white} but no {missing} one; "
            f"give it with --{missing}"
        )
    elif header.gains:
        calibration = Calibration.from_gains(*header.gains, format.pixels, grid)
        note = f"{why}; calibrated with the header's gain and offset values"
    else:
        calibration = Calibration.from_scale(format.bands, format.pixels, header.scale or 1, grid)
        note = f"{why}; taken as already calibrated"
        if header.scale:
            note += f", divided by {header.scale:g}"
        elif format.dtype.kind != "f" and not header.is_classification:
            note += f" (if these are raw counts, {GIVE_REFERENCES})"
    if header.bad_bands is not None:
        with user_errors(origin):
            calibration = calibration.without_bands(header.bad_bands)
        note += f"; its {header.bad_bands.sum()} bad bands are bridged"
    if header.ignore_value == 0:
        note += "; its ignore value marks only pixels that are 0 in every band"
    log.info("%s: %s", origin, note)
    name = recording_name(header.path)
    if name == "belt":  # as all of those that we write are called
        name = header.path.resolve().parent.name or name
    recording = Recording(name, origin, store, calibration, note, header.simulated, references)
    if not (is_reference(header.path) or header.is_classification):
        _check_sense(recording, header)
    return recording


def _check_sense(recording: Recording, header: Header) -> None:
    """Reflectance far outside 0 to 1, or all near 0, points to a cause."""
    origin, peak, white = recording.origin, peak_of(recording), recording.references
    reaches = f"{origin} reaches a reflectance of {peak:.3g}"
    if peak > ABSURD or 0 < peak < 1 / ABSURD:
        raise SorterError(f"{reaches}; check its 'data type', 'byte order' and 'header offset'")
    if white and peak > MOST_REFLECTANCE:
        cause = (
            f"{reaches}, so {white.white.origin} was taken with less light or exposure, or not on "
            "a white panel; record it again, or give its header the exposure or a "
            "'panel reflectance'"
        )
        if peak_of(recording, 0.5) > MOST_REFLECTANCE:
            raise SorterError(cause)
        log.warning("%s", cause)
    elif white and peak < _BLACKER_THAN_BELTS:
        message = "%s is as dark as its dark reference; if it is calibrated already, move it away"
        log.warning(message, origin)
    elif (scale := header.scale or 1) >= _PERCENT and 0 < peak * scale <= MOST_REFLECTANCE:
        if recording.store.format.dtype.kind == "f" and not white:
            raise SorterError(
                f"{origin} holds fractions already, and its 'reflectance scale factor' of "
                f"{scale:g} would make them all near 0; remove it from the header"
            )
    elif peak > MOST_REFLECTANCE and (header.scale or recording.store.format.dtype.kind == "f"):
        log.warning(
            "%s; if that is percent or counts, correct its 'reflectance scale factor' or %s",
            reaches,
            GIVE_REFERENCES,
        )


def _is_reflectance_already(store: LineStore, header: Header) -> bool:
    """Makers' software saves its calibrated copy into the folder that has the references."""
    if not (path := find_reference(header.path, "white")):
        return False
    white = Header.read(path)
    if header.scale not in (None, 1, white.scale):
        return True
    if store.format.dtype.kind != "f" or white.dtype.kind == "f":
        return False
    return 0 < _peak(_some_lines(store)) <= MOST_REFLECTANCE


def peak_of(recording: Recording, share: float = 0.99) -> float:
    """The highest reflectance in a few of its lines, but for outliers."""
    return _peak(map(recording.calibration.reflectance, _some_lines(recording.store)), share)


def _some_lines(store: LineStore) -> Iterator[Array]:
    for line in np.unique(np.linspace(0, store.lines - 1, 9, dtype=int)).tolist():
        yield read_lines(store, line, 1)


def _peak(lines: Iterable[Array], share: float = 0.99) -> float:
    return max(float(np.quantile(line, share, method="lower")) for line in lines)


def as_recording(recording: Recording | PathName) -> Recording:
    return recording if isinstance(recording, Recording) else open_recording(recording)


@user_errors()
def calibrate(dark: Array, white: Array, *, wavelengths_nm: Floats | None = None) -> Calibration:
    """A calibration for `Pipeline`, from references as (lines, bands, pixels) or as one line."""
    stacks = [np.array(lines, ndmin=3) for lines in (dark, white)]
    if not all(np.ndim(lines) in (2, 3) and np.size(lines) for lines in (dark, white)):
        raise SorterError("a reference is an array of (lines, bands, pixels), or one line")
    if wavelengths_nm is not None:
        wavelengths_nm = np.asarray(wavelengths_nm, float)
        if wavelengths_nm.shape != stacks[0].shape[1:2]:
            raise SorterError(
                f"there are {wavelengths_nm.size} wavelengths for {stacks[0].shape[1]} bands"
            )
    dark_store, white_store = map(MemoryStore, stacks)
    average = average_dark("dark", dark_store, white_store)
    if stacks[0].shape[1:] != stacks[1].shape[1:]:  # which the next step refuses
        return Calibration.from_references(average, Reference.average([stacks[1]]))
    return Calibration.from_references(
        average, average_white("white", white_store, average), wavelengths_nm
    )


def reflectance_blocks(
    recording: Recording, stop: int | None = None, start: int = 0
) -> Iterator[tuple[slice, Floats]]:
    """Each block's range of lines and its reflectance."""
    for span in block_spans(recording.store, stop, start):
        yield span, recording.reflectance(span.start, span.stop)
