"""A recording: lines, together with the calibration that turns them into reflectance."""

import logging
from collections.abc import Iterable, Iterator
from dataclasses import dataclass
from os import PathLike
from pathlib import Path

import numpy as np

from sorter.errors import SorterError, user_errors
from sorter.recordings.references import References, open_reference
from sorter_drivers.cubes.opening import open_cube
from sorter_drivers.envi.header import Header
from sorter_drivers.envi.locate import find_reference, is_reference, recording_name
from sorter_drivers.lines import MOST_REFLECTANCE, LineStore, block_spans, read_blocks, read_lines
from sorter_models.arrays import Array, Floats
from sorter_models.sensor.calibration import Calibration, Reference

log = logging.getLogger("sorter")

GIVE_REFERENCES = "give --dark and --white"
_BLACKER_THAN_BELTS = 0.002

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
    """Open an ENVI recording by its header, data file or capture folder; or a .mat or .npy cube.

    References that are not given are looked for beside it. With neither, its values are taken as
    reflectance times the header's scale factor.
    """
    store, header = open_cube(Path(path))
    format, grid, origin = store.format, store.wavelengths_nm, str(header.path)
    references, why = None, "no references found"
    if not (dark or white) and _is_reflectance_already(store, header):
        why = "the references beside it are for raw counts, which it does not hold"
    else:
        dark = dark or find_reference(header.path, "dark")
        white = white or find_reference(header.path, "white")
    if dark and white:
        references = References(open_reference(Path(dark)), open_reference(Path(white)))
        calibration = references.calibrate(origin, format, grid, header.fields)
        note = f"calibrated with {Path(dark).name} and {Path(white).name}"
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
    if references and not is_reference(header.path) and peak_of(recording) < _BLACKER_THAN_BELTS:
        message = "%s is as dark as its dark reference; if it is calibrated already, move it away"
        log.warning(message, origin)
    return recording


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


def peak_of(recording: Recording) -> float:
    """The highest reflectance in a few of its lines, but for outliers."""
    return _peak(map(recording.calibration.reflectance, _some_lines(recording.store)))


def _some_lines(store: LineStore) -> Iterator[Array]:
    for line in np.unique(np.linspace(0, store.lines - 1, 9, dtype=int)).tolist():
        yield read_lines(store, line, 1)


def _peak(lines: Iterable[Array]) -> float:
    return max(float(np.quantile(line, 0.99, method="lower")) for line in lines)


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
    return Calibration.from_references(
        Reference.average([stacks[0]]), Reference.average([stacks[1]]), wavelengths_nm
    )


def reflectance_blocks(
    recording: Recording, stop: int | None = None
) -> Iterator[tuple[slice, Floats]]:
    """Each block's range of lines and its reflectance."""
    for span in block_spans(recording.store, stop):
        yield span, recording.reflectance(span.start, span.stop)
