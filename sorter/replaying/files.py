"""What a replay leaves in its output folder."""

import json
from collections.abc import Iterator, Sequence
from contextlib import ExitStack, contextmanager
from itertools import islice
from pathlib import Path
from typing import Any, BinaryIO

import numpy as np

from sorter.pictures.colours import PALETTE, PICTURE_LINES
from sorter.recordings.recording import Recording
from sorter.sorting.engine import Result
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.sidecars import read_timing
from sorter_drivers.envi.writers import LabelWriter, LineWriter, write_cube, write_labels
from sorter_drivers.lines import Array, LineFormat, read_lines
from sorter_models.labels import BACKGROUND_NAME, UNKNOWN
from sorter_models.model import Model
from sorter_models.votes.shapes import paint

IMAGES = ("pixels", "window", "voted")


class ReplayFiles:
    """`names` grows where a swapped-in model brings other classes."""

    def __init__(
        self, names: list[str], images: list[LabelWriter], objects: BinaryIO, pixels: int
    ) -> None:
        self.names = names
        self.abundances: LineWriter | None = None
        self.object_map: LineWriter | None = None
        self._first_rows, self._filled = np.zeros((PICTURE_LINES, pixels), np.uint32), 0
        self._runs = np.zeros((0, 4), np.int64)  # of the objects in lines that are not final yet
        self._pixels, self._window, self._voted = images
        self._objects = objects
        self._first_classes, self._same_classes = names[1:], True
        self._values: Array | None = None  # in the files, for each of the model's labels

    @property
    def first_objects(self) -> Array:
        """The head of the object map, for the preview."""
        return self._first_rows[: self._filled]

    def use_classes(self, classes: Sequence[str]) -> None:
        self.names += [name for name in classes if name not in self.names]
        self._same_classes = list(classes) == self._first_classes
        self._values = np.arange(256, dtype=np.uint8)
        self._values[1 : len(classes) + 1] = [min(self.names.index(n), UNKNOWN) for n in classes]

    def add(self, result: Result, object_messages: list[bytes]) -> None:
        self._write(self._pixels, result.first_line, result.pixels)
        self._write(self._window, result.first_line, result.window)
        if (maps := self.abundances) and result.abundances is not None and self._same_classes:
            maps.skip_to(result.first_line)
            maps.write(result.abundances)
        numbers = result.voted_lines
        if result.runs is not None:
            self._runs = np.concatenate([self._runs, result.runs])
        if len(numbers):
            gaps = (np.flatnonzero(np.diff(numbers) > 1) + 1).tolist()
            for start, stop in zip([0, *gaps], [*gaps, len(numbers)], strict=True):
                self._write(self._voted, int(numbers[start]), result.voted[start:stop])
                self._map_objects(int(numbers[start]), result.voted[start:stop].shape)
        self._objects.writelines(message + b"\n" for message in object_messages)

    def _map_objects(self, first_line: int, shape: tuple[int, ...]) -> None:
        is_final = self._runs[:, 1] < first_line + shape[0]
        room = self._first_rows[self._filled :][: shape[0]]
        runs, self._runs = self._runs[is_final], self._runs[~is_final]
        if self.object_map or len(room):
            paint(runs, image := np.zeros(shape, np.uint32), first_line)
            room[:], self._filled = image[: len(room)], self._filled + len(room)
            if self.object_map:
                self.object_map.skip_to(first_line)
                self.object_map.write(image)

    def _write(self, image: LabelWriter, first_line: int, labels: Array) -> None:
        image.skip_to(first_line)
        if len(labels):
            image.write(labels if self._values is None else self._values[labels])


@contextmanager
def replay_files(
    folder: Path, model: Model, recording: Recording, *, object_map: bool = False
) -> Iterator[ReplayFiles]:
    folder.mkdir(exist_ok=True)
    names = [BACKGROUND_NAME, *model.classes]
    extra = {"simulated": "yes"} if recording.simulated else {}
    with ExitStack() as stack:
        images = [
            stack.enter_context(
                write_labels(folder / f"{image}.hdr", recording.pixels, names, extra, PALETTE)
            )
            for image in IMAGES
        ]
        objects = stack.enter_context((folder / "objects.jsonl").open("wb"))
        files = ReplayFiles(names, images, objects, recording.pixels)
        if model.grader:
            format = LineFormat(len(model.classes), recording.pixels, np.dtype(np.float32))
            fields = {**extra, "band names": list(model.classes)}
            maps = write_cube(folder / "abundances.hdr", format, None, fields, ".img")
            files.abundances = stack.enter_context(maps)
        if object_map:
            format = LineFormat(1, recording.pixels, np.dtype(np.uint32))
            maps = write_cube(folder / "objects.hdr", format, None, extra, ".img")
            files.object_map = stack.enter_context(maps)
        yield files
        for image in filter(None, (images[-1], files.abundances, files.object_map)):
            image.skip_to(images[0].lines)


def write_overview(
    folder: Path,
    recording: Recording,
    timing: Path | None,
    files: ReplayFiles,
    summary: dict[str, Any],
    *,
    voted: bool = True,
) -> None:
    from sorter.pictures.scans import label_picture

    count = min(recording.lines, PICTURE_LINES)
    # The images have a row for each lost line too, and the recording has not.
    lines = [stamp.line for stamp in islice(read_timing(timing), count)] if timing else range(count)
    images = {}
    panels = [("Each pixel's class", "pixels"), *[("After the object vote", "voted")] * voted]
    for title, name in panels:
        cube = Cube.open(folder / f"{name}.img")
        rows = [read_lines(cube, min(line, cube.lines - 1), 1)[0, 0] for line in lines]
        images[title] = np.array(rows)
    # Lines that a paced replay lost have no row here.
    objects = files.first_objects if len(files.first_objects) == count else None
    counts = summary["objects_by_label"]
    picture = label_picture(recording, images, files.names[1:], counts, objects=objects)
    (folder / "preview.png").write_bytes(picture)
    (folder / "summary.json").write_text(json.dumps(summary, indent=2) + "\n", encoding="utf-8")


def read_labels(header: Path, start: int, stop: int) -> Array:
    return read_lines(Cube.open(header.with_suffix(".img")), start, stop - start)[:, 0]
