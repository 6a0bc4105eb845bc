"""Numbering the pieces in a recording, so that a laboratory's results can name them."""

import os
from pathlib import Path

import numpy as np

from sorter.errors import SorterError, user_errors
from sorter.progress import Progress
from sorter.recordings.compatibility import check_fit
from sorter.recordings.recording import Recording
from sorter.settings.schema import Sorting
from sorter.teaching.labelled import gather
from sorter.teaching.training import train
from sorter.teaching.values.laboratory import numbers_file
from sorter.teaching.values.pieces import GOODS, Found, find_pieces
from sorter_drivers.staging import staged_folder
from sorter_drivers.text import as_cell_path, csv_bytes
from sorter_models.model import Model
from sorter_models.votes.shapes import paint

_PAGE_LINES = 1500


def untaught_pieces(
    recording: Recording,
    progress: Progress,
    background: Recording | None = None,
    object_pixels: int | None = None,
) -> Found:
    """Without a model, they are told from the belt by brightness, or by a recording of it."""
    inputs = gather((), {GOODS: recording}, background, None, progress, are_mixed=True)
    model = train(
        scans=[(item.recording, item.mask) for item in inputs],
        foreground="class" if background else "mean",
        classifier="gml",
        unknown="off",
        line_rate=0,
        progress=progress,
    )
    return find_pieces(model, recording, Sorting(object_pixels=object_pixels), progress)


@user_errors()
def write_numbers(
    recording: Recording,
    model: Model | None,
    background: Recording | None,
    object_pixels: int | None,
    folder: Path,
    progress: Progress,
) -> tuple[int, Path, list[Path]]:
    """Gives the count, the table and the pictures. An earlier table is never changed."""
    from sorter.pictures.scans import numbered_picture

    if model:
        check_fit(model, [recording])
        found = find_pieces(model, recording, Sorting(object_pixels=object_pixels), progress)
    else:
        found = untaught_pieces(recording, progress, background, object_pixels)
    if not len(pieces := found.sizable):
        raise SorterError(f"no piece is found in {recording.origin}; give --model or --background")
    points = {number: found.point_in(piece) for number, piece in enumerate(pieces.tolist(), 1)}
    table, pictures = folder / numbers_file(recording), []
    text = _table(os.path.relpath(recording.origin, folder), points)
    if table.exists() and table.read_bytes() != text:
        raise SorterError(f"{table} has results or other numbers in it; move it, or give --out")
    runs = found.runs[np.isin(found.runs[:, 0], pieces)]
    with staged_folder(folder) as stage:
        (stage / table.name).write_bytes(text)
        for page, first in enumerate(range(0, recording.lines, _PAGE_LINES), 1):
            progress("Drawing", first, recording.lines)
            span = slice(first, min(first + _PAGE_LINES, recording.lines))
            if own := {n: point for n, point in points.items() if first <= point[0] < span.stop}:
                image = np.zeros((span.stop - first, recording.pixels), np.int32)
                paint(runs[(first <= runs[:, 1]) & (runs[:, 1] < span.stop)], image, first)
                pictures.append(folder / f"{table.stem}{f'-{page}' * (page > 1)}.png")
                (stage / pictures[-1].name).write_bytes(
                    numbered_picture(recording, span, image, own)
                )
    return len(points), table, pictures


def _table(path: str, points: dict[int, tuple[int, int]]) -> bytes:
    rows = [(as_cell_path(path), number, *point) for number, point in points.items()]
    return csv_bytes([("recording", "object", "line", "pixel"), *rows])
