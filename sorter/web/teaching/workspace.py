"""The teaching page's folder: its recordings, masks and models. No path leads out of it."""

import hashlib
import io
import os
import re
import threading
from collections.abc import Mapping, Sequence
from contextlib import suppress
from pathlib import Path
from typing import NamedTuple

import numpy as np

from sorter.errors import SorterError
from sorter.pictures.colours import PALETTE
from sorter.recordings.recording import (
    GIVE_REFERENCES,
    Recording,
    open_recording,
    reflectance_blocks,
)
from sorter.web.teaching.notebook import FILE, Notebook
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.header import Header
from sorter_drivers.envi.locate import find_pair, recording_name
from sorter_drivers.envi.writers import write_labels
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array, read_lines
from sorter_drivers.staging import staged_folder
from sorter_models.labels import BACKGROUND_NAME, check_class_names
from sorter_models.training.separation import separate_goods

MAX_LINES = 8000

_NOT_SCANS = re.compile(r"(dark|white)(ref.*|\.hdr)", re.IGNORECASE)


class Marks(NamedTuple):
    classes: list[str]  # the names of the values 1, 2 and so on
    labels: Array

    @property
    def counts(self) -> dict[str, int]:
        counts = np.bincount(self.labels.ravel(), minlength=len(self.classes) + 1)[1:].tolist()
        return {name: count for name, count in zip(self.classes, counts, strict=False) if count}

    def renamed(self, new_names: Mapping[str, str | None]) -> "Marks":
        """Whatever their case. Classes that get one name are merged, and None deletes."""
        folded = {old.casefold(): new for old, new in new_names.items()}
        names = [folded.get(name.casefold(), name) for name in self.classes]
        kept = [name for name in dict.fromkeys(names) if name]
        values = np.array([0, *(kept.index(name) + 1 if name else 0 for name in names)], np.uint8)
        return Marks(kept, values[self.labels])


class Workspace:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
        self.notebook = Notebook(self.inside(FILE))
        self._writing = threading.Lock()

    def inside(self, name: str | Path) -> Path:
        with suppress(ValueError, OSError):
            if (path := (self.folder / name).resolve()).is_relative_to(self.folder):
                return path
        raise SorterError(f"{name} is outside the working folder")

    def recordings(self) -> list[str]:
        """Those that are too long to label come last."""
        too_long = {}
        for name in self._named("*.hdr"):
            with suppress(DriverError, OSError):
                header = Header.read(self.folder / name)
                if header.shape[1] > 1 and not _NOT_SCANS.fullmatch(header.path.name):
                    too_long[name] = header.shape[0] > MAX_LINES
        return sorted(too_long, key=too_long.__getitem__)

    def models(self) -> list[str]:
        return self._named("*.model")

    def open(self, name: str) -> Recording:
        for file in find_pair(self.inside(name)):
            self.inside(file)
        recording = open_recording(self.inside(name))
        if recording.lines > MAX_LINES:
            raise SorterError(f"{name} has over {MAX_LINES:,} lines; label a shorter recording")
        return recording

    def calibration_note(self, name: str) -> str:
        stem = recording_name(Path(name))
        remedy = f"put DARKREF_{stem} and WHITEREF_{stem} beside it"
        return self.open(name).calibration_note.replace(GIVE_REFERENCES, remedy)

    def mask_path(self, name: str) -> Path:
        header = self.inside(name)
        return self.inside(header.with_name(f"{recording_name(header)}-mask.hdr"))

    def read_mask(self, name: str, spellings: Sequence[str] = ()) -> Marks:
        """Names that differ only in case are one class, as in training."""
        recording, path = self.open(name), self.mask_path(name)
        if not path.exists():
            return Marks([], np.zeros((recording.lines, recording.pixels), np.uint8))
        mask = Cube.open(path)
        self.inside(mask.path)
        if mask.header.shape != (recording.lines, 1, recording.pixels):
            raise SorterError(f"{path.name} is not a mask of this recording; move it away")
        labels = read_lines(mask, 0, mask.lines)[:, 0].astype(np.uint8)
        classes = [" ".join(kind.split()) for kind in mask.header.items("class names")[1:]]
        if labels.max() > len(classes):
            raise SorterError(f"{path.name} has more classes than `class names`; add the others")
        names = (*reversed(classes), *spellings, BACKGROUND_NAME)
        return Marks(classes, labels).renamed({kind: kind for kind in names})

    def masked(self) -> list[str]:
        return [name for name in self.recordings() if self.mask_path(name).exists()]

    def mask_revision(self, name: str) -> str:
        return hashlib.sha256(b"".join(map(Path.read_bytes, self._mask_files(name)))).hexdigest()

    def _mask_files(self, name: str) -> list[Path]:
        """Another program may have given its data another suffix than ours."""
        header = self.mask_path(name)
        return [*map(self.inside, find_pair(header))] if header.exists() else []

    def write_masks(self, masks: dict[str, Marks], revisions: dict[str, str]) -> dict[str, str]:
        """Replace those that have these revisions, all or none. Returns the new revisions."""
        folder = Path(os.path.commonpath([self.mask_path(name).parent for name in masks]))
        with self._writing:
            old = (file for name in masks for file in self._mask_files(name))
            foreign = [file for file in old if file.suffix not in (".hdr", ".img")]
            with staged_folder(folder, outdated=foreign) as stage:
                for name, (classes, labels) in masks.items():
                    if goods := [kind for kind in classes if kind != BACKGROUND_NAME]:
                        check_class_names(goods)
                    if revisions[name] != self.mask_revision(name):
                        raise SorterError(
                            "these labels were changed in another window; reload the page"
                        )
                    header = stage / self.mask_path(name).relative_to(folder)
                    header.parent.mkdir(parents=True, exist_ok=True)
                    names = ["Unclassified", *classes]
                    with write_labels(header, labels.shape[1], names, {}, PALETTE) as mask:
                        mask.write(labels)
            return {name: self.mask_revision(name) for name in masks}

    def picture(self, name: str) -> bytes:
        from PIL import Image

        from sorter.pictures.scans import false_colour

        recording, file = self.open(name), io.BytesIO()
        Image.fromarray(false_colour(recording, recording.lines)).save(file, "png")
        return file.getvalue()

    def regions(self, name: str) -> Array:
        """1 for goods, 2 for belt, and 0 for specks."""
        blocks = reflectance_blocks(self.open(name))
        image = np.concatenate([block.mean(axis=1) for _, block in blocks])
        goods, belt = separate_goods(image)
        # Among bright goods, one threshold takes dull ones for belt.
        level = np.median(image[belt])
        deviations = np.abs(image - level)
        dull = deviations > max(level / 2, 8 * np.median(deviations[belt]))
        goods, belt = goods | (belt & dull), belt & ~dull
        regions: Array = goods + 2 * belt.astype(np.uint8)
        return regions

    def _named(self, pattern: str) -> list[str]:
        files = (file for depth in range(3) for file in self.folder.glob("*/" * depth + pattern))
        inner = (
            file.relative_to(self.folder)
            for file in files
            if file.resolve().is_relative_to(self.folder)
        )
        return sorted(str(name) for name in inner if not any(p[0] == "." for p in name.parts))
