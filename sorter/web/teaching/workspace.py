"""The teaching page's folder: its recordings, masks and models. No path leads out of it."""

import hashlib
import io
import re
import threading
from contextlib import suppress
from datetime import datetime
from pathlib import Path
from typing import Any

import numpy as np

from sorter.errors import SorterError
from sorter.pictures.colours import PALETTE
from sorter.recordings.recording import (
    GIVE_REFERENCES,
    Recording,
    open_recording,
    reflectance_blocks,
)
from sorter.stream.ring import RingReader
from sorter.web.live.gallery import Piece
from sorter.web.live.line_watch import LineWatch
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.header import Header
from sorter_drivers.envi.locate import find_pair, recording_name
from sorter_drivers.envi.writers import write_cube, write_labels
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array, MemoryStore, read_lines
from sorter_drivers.staging import staged_folder
from sorter_models.labels import BACKGROUND_NAME, check_class_names
from sorter_models.training.separation import separate_goods

MAX_LINES = 8000

_NOT_SCANS = re.compile(r"(dark|white)(ref.*|\.hdr)", re.IGNORECASE)
_CAPTURE_PATIENCE_S = 5


class Workspace:
    def __init__(self, folder: Path) -> None:
        self.folder = folder.resolve()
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

    def read_mask(self, name: str) -> tuple[list[str], Array]:
        """The names of the values 1, 2 and so on, and the labels."""
        recording, path = self.open(name), self.mask_path(name)
        if not path.exists():
            return [], np.zeros((recording.lines, recording.pixels), np.uint8)
        mask = Cube.open(path)
        self.inside(mask.path)
        if mask.header.shape != (recording.lines, 1, recording.pixels):
            raise SorterError(f"{path.name} is not a mask of this recording; move it away")
        return mask.header.items("class names")[1:], read_lines(mask, 0, mask.lines).astype(
            np.uint8
        )

    def mask_revision(self, name: str) -> str:
        header = self.mask_path(name)
        files = [file for file in (header, header.with_suffix(".img")) if file.exists()]
        return hashlib.sha256(
            b"".join(self.inside(file).read_bytes() for file in files)
        ).hexdigest()

    def write_mask(self, name: str, classes: list[str], labels: bytes, revision: str) -> str:
        """Replace the mask that has `revision`, and return the new one's."""
        recording, path = self.open(name), self.mask_path(name)
        if goods := [name for name in classes if name != BACKGROUND_NAME]:
            check_class_names(goods)
        values = np.frombuffer(labels, np.uint8)
        if len(values) != recording.lines * recording.pixels or values.max() > len(classes):
            raise SorterError("the labels do not fit the recording; reload the page")
        with self._writing:
            if revision != self.mask_revision(name):
                raise SorterError("these labels were changed in another window; reload the page")
            names = ["Unclassified", *classes]
            with (
                staged_folder(path.parent) as stage,
                write_labels(stage / path.name, recording.pixels, names, {}, PALETTE) as mask,
            ):
                mask.write(values.reshape(recording.lines, -1))
            return self.mask_revision(name)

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

    def capture(self, watch: LineWatch, lines: int) -> str:
        """Keep the line's next lines as a recording, and return its name."""
        layout, scenery = watch.wiring.layout, watch.scenery
        name = f"captures/{datetime.now():%Y-%m-%d-%H%M%S}/belt.hdr"
        header, ring = self.inside(name), RingReader(layout, watch.wiring.memory)
        grid = scenery.calibration.wavelengths_nm
        with staged_folder(header.parent) as stage:
            if scenery.references:
                scenery.references.write_beside(stage / header.name)
            with write_cube(stage / header.name, layout.format, grid, scenery.fields) as cube:
                for frames in ring.next_lines(lines, _CAPTURE_PATIENCE_S):
                    cube.write(frames)
                if cube.lines < lines:
                    raise SorterError("no lines are coming; start the belt, and try again")
        return name

    def keep_piece(self, piece: Piece, id: int) -> str:
        """As a recording of its own, as narrow as the piece. Returns its name."""
        name = f"rejects/{datetime.now():%Y-%m-%d-%H%M%S}-{id}/belt.hdr"
        header, scenery, store = self.inside(name), piece.scenery, MemoryStore(piece.frames)
        with staged_folder(header.parent) as stage:
            if scenery.references:
                scenery.references.in_memory(piece.pixels).write_beside(stage / header.name)
            grid = scenery.calibration.wavelengths_nm
            with write_cube(stage / header.name, store.format, grid, scenery.fields) as cube:
                cube.write(piece.frames)
        return name

    def _named(self, pattern: str) -> list[str]:
        files = (file for depth in range(3) for file in self.folder.glob("*/" * depth + pattern))
        inner = (
            file.relative_to(self.folder)
            for file in files
            if file.resolve().is_relative_to(self.folder)
        )
        return sorted(str(name) for name in inner if not any(p[0] == "." for p in name.parts))


def scans_of(workspace: Workspace, names: list[str]) -> list[tuple[Any, Path]]:
    """Those of the recordings that have labels."""
    masked = [name for name in names if workspace.mask_path(name).exists()]
    labelled = [name for name in masked if workspace.read_mask(name)[1].any()]
    return [(workspace.inside(name), workspace.mask_path(name)) for name in labelled]
