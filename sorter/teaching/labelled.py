"""What training and evaluation are given: recordings with their pixels' true classes."""

import logging
from collections.abc import Iterable, Mapping, Sequence, Sized
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.recordings.recording import PathName, Recording, as_recording, reflectance_blocks
from sorter_drivers.cubes.masks import NO_NAMES, Mask, keyed_names, read_mask
from sorter_drivers.envi.cube import Cube
from sorter_models.arrays import Array, Floats, Integers
from sorter_models.errors import ModelError
from sorter_models.labels import BACKGROUND_NAME
from sorter_models.sensor.bands import band_mismatch, matching_order
from sorter_models.training.separation import separate_goods

log = logging.getLogger("sorter")

RecordingInput = Recording | PathName
Classes = Mapping[str, RecordingInput] | Iterable[tuple[str, RecordingInput]]
MaskNames = Sequence[str] | Mapping[str, str] | None
Scans = Iterable[
    tuple[RecordingInput, PathName | Mask]
    | tuple[RecordingInput, PathName, MaskNames]
    | RecordingInput  # alone, only beside a laboratory's table
]


@dataclass(frozen=True, eq=False)
class Labelled:
    recording: Recording
    mask: Mask
    belt_is_inferred: bool = False  # by a threshold, rather than labelled by the user

    def marked_goods(self) -> Array:
        """Where the mask has a class other than the belt."""
        is_goods = np.array([False, *(name != BACKGROUND_NAME for name in self.mask.names)])
        goods: Array = is_goods[self.mask.labels]
        return goods


def gather(
    scans: Scans,
    classes: Classes,
    background: RecordingInput | None,
    mask_names: MaskNames,
    progress: Progress,
    *,
    are_mixed: bool = False,
) -> list[Labelled]:
    """Open every input. Class names that differ only in case or spacing become one.

    Where the `classes` `are_mixed`, a recording may hold goods of any brightness.
    """
    pairs = classes.items() if isinstance(classes, Mapping) else classes
    singles = [(" ".join(name.split()), as_recording(source)) for name, source in pairs]
    belts = [recording for name, recording in singles if name.casefold() == BACKGROUND_NAME]
    goods = [(name, recording) for name, recording in singles if recording not in belts]
    belts += [as_recording(background)] if background else []
    keyed, scans = keyed_names(mask_names), list(scans)
    given = [pair for pair in scans if isinstance(pair, tuple | list) and len(pair) in (2, 3)]
    if len(given) < len(scans):
        raise SorterError("scans is a list of pairs, as in [(recording, mask)]")
    masked, alike = [], []
    for scan, mask, *own in given:
        names = keyed | keyed_names(own[0]) if own else keyed
        masked.append(_with_mask(as_recording(scan), mask, names))
        alike += masked[-1:] * (not own)
        _check_names(masked[-1:] * len(own), names)
    _check_palettes(alike)
    _check_names(alike, keyed)
    recordings = [*(item.recording for item in masked), *(pair[1] for pair in goods), *belts]
    if not recordings:
        return []
    first = min(recordings, key=lambda recording: recording.wavelengths_nm is None)
    masked = [Labelled(_like(first, item.recording), item.mask) for item in masked]
    goods = [(name, _like(first, recording)) for name, recording in goods]
    belts = [_like(first, recording) for recording in belts]

    belt_spectrum = _mean_spectrum(belts[0]) if belts and goods else None
    inputs = masked + [
        _separate(*pair, belt_spectrum, progress, are_mixed=are_mixed) for pair in goods
    ]
    for belt in belts:
        everywhere = np.ones((belt.lines, belt.pixels), np.uint8)
        inputs.append(Labelled(belt, Mask(everywhere, (BACKGROUND_NAME,))))

    spellings = {BACKGROUND_NAME: BACKGROUND_NAME}

    def respell(item: Labelled) -> Labelled:
        names = tuple(spellings.setdefault(name.casefold(), name) for name in item.mask.names)
        return Labelled(item.recording, Mask(item.mask.labels, names), item.belt_is_inferred)

    return [respell(item) for item in inputs]


def require_labels(inputs: list[Labelled], libraries: Sized) -> None:
    if not libraries and {name for item in inputs for name in item.mask.names} <= {BACKGROUND_NAME}:
        raise SorterError(
            "there are no labelled goods; give --scan with --mask, --class NAME=RECORDING "
            "or --library"
        )


def _check_names(masked: list[Labelled], keyed: dict[str, str]) -> None:
    used = {name for item in masked for name in item.mask.names}
    for key, name in keyed.items() if masked else ():
        if " ".join(name.split()) not in (*used, *NO_NAMES):
            hint = "; values count from 1, and '0=NAME' names the value 0" * key.isdecimal()
            log.warning("no mask gives the name %r to %s%s", name, key, hint)


def _check_palettes(masked: list[Labelled]) -> None:
    """Editors renumber a palette when they save it."""
    meanings: dict[str, tuple[str, str]] = {}
    for item in masked:
        for key, meaning in (item.mask.colours | item.mask.palette).items():
            other, origin = meanings.setdefault(key, (meaning, item.recording.origin))
            if other != meaning:
                colour = item.mask.palette.get(key, key)
                raise SorterError(
                    f"{key} is {other!r} in the mask of {origin} and {meaning!r} in that of "
                    f"{item.recording.origin}, whose palette has another order or other colours; "
                    f"name the colours, as in --mask-names '{colour}=NAME,...'"
                )


def _with_mask(recording: Recording, path: PathName | Mask, names: dict[str, str]) -> Labelled:
    if isinstance(path, Mask):
        return Labelled(recording, path)
    mask = read_mask(Path(path), names)
    lines, pixels = mask.labels.shape
    if isinstance(store := recording.store, Cube) and lines == store.header.shape[0] > store.lines:
        lines, mask = store.lines, replace(mask, labels=mask.labels[: store.lines])  # dark lines
    if (lines, pixels) != (recording.lines, recording.pixels):
        raise SorterError(
            f"the mask {path} has {lines} lines of {pixels} pixels, and {recording.origin} has "
            f"{recording.lines} of {recording.pixels}; use the mask made for this recording"
        )
    if not mask.names:
        raise SorterError(f"the mask {path} labels no pixel: all of it is 0")
    return Labelled(recording, mask)


@dataclass(frozen=True, eq=False, repr=False)
class _Reordered(Recording):
    """Its reflectance has another recording's order of bands. Raw lines keep their own."""

    order: Integers

    @property
    def wavelengths_nm(self) -> Floats | None:
        grid = self.calibration.wavelengths_nm
        return None if grid is None else grid[self.order]

    def reflectance(self, start: int = 0, stop: int | None = None) -> Floats:
        return super().reflectance(start, stop)[:, self.order]


def _like(first: Recording, other: Recording) -> Recording:
    grids = (first.bands, first.wavelengths_nm, other.bands, other.wavelengths_nm)
    if not (mismatch := band_mismatch(*grids)):
        return other
    if (order := matching_order(first.wavelengths_nm, other.wavelengths_nm)) is None:
        raise SorterError(
            f"{first.origin} and {other.origin} have different wavelengths ({mismatch}); "
            "use recordings from one camera"
        )
    return _Reordered(**vars(other), order=order)


def _mean_spectrum(recording: Recording) -> Floats:
    sums = [block.mean(axis=2).sum(axis=0) for _, block in reflectance_blocks(recording)]
    spectrum: Floats = np.sum(sums, axis=0) / recording.lines
    return spectrum


def _separate(
    name: str,
    recording: Recording,
    belt_spectrum: Floats | None,
    progress: Progress,
    *,
    are_mixed: bool,
) -> Labelled:
    """Find one material's objects: by brightness, or by distance from a known belt."""
    image: Array = np.empty((recording.lines, recording.pixels), np.float32)
    for span, block in reflectance_blocks(recording):
        contrast = block if belt_spectrum is None else np.abs(block - belt_spectrum[:, None])
        image[span] = contrast.mean(axis=1)
        progress(f"Finding objects in {recording.name}", span.stop, recording.lines)
    try:
        goods, belt = separate_goods(
            image, goods_are_high=None if belt_spectrum is None else True, are_mixed=are_mixed
        )
    except ModelError as error:
        remedy = "give the empty belt with --background, or " * (belt_spectrum is None)
        raise SorterError(f"{recording.origin}: {error}; {remedy}label it with a mask") from error
    log.info("%s: %s covers %.1f%% of the belt", recording.origin, name, 100 * goods.mean())
    labels = goods + 2 * belt.astype(np.uint8)
    return Labelled(recording, Mask(labels, (name, BACKGROUND_NAME)), belt_is_inferred=True)
