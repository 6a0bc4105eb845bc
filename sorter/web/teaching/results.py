"""Laboratory results for numbered pieces: typed in, uploaded, or handed to training."""

import re
from collections.abc import Sequence
from pathlib import PurePosixPath

import numpy as np

from sorter.errors import SorterError
from sorter.replaying.previewing import Preview
from sorter.settings.recipes import check_name
from sorter.teaching.values.laboratory import numbers_file
from sorter.teaching.values.pieces import point_in
from sorter.web.teaching.notebook import Notes, Numbered
from sorter.web.teaching.pieces import piece_at
from sorter.web.teaching.workspace import Workspace
from sorter_drivers.errors import DriverError
from sorter_drivers.scratch import scratch_folder
from sorter_drivers.tables.laboratory import Sheet, read_sheet
from sorter_drivers.tables.results import spelling
from sorter_drivers.tables.table import Table
from sorter_drivers.text import as_cell_path, as_cell_text, csv_bytes

_KEYS = ("recording", "object", "line", "pixel")
_TYPED = re.compile(r"-?(?![1-9]\d{0,2},\d{3}$)(\d{1,15}([.,]\d*)?|[.,]\d+)")  # 1,250 is unclear


def number_pieces(files: Workspace, notes: Notes, name: str, preview: Preview) -> list[Numbered]:
    """Along the belt. Numbers that were given before, here or by `sorter number`, stay."""
    numbered, found = notes.numbered.setdefault(name, []), preview.found()
    drawn = files.inside(name).with_name(numbers_file(files.open(name)))
    if not numbered and drawn.exists():
        entries = read_sheet(Table(files.inside(drawn)), ()).entries
        numbered += [Numbered(e.number, *e.point) for e in entries if e.number and e.point]
    taken = {piece_at(found, point.line, point.pixel) for point in numbered}
    last = max((point.number for point in numbered), default=0)
    new = [item for item in preview.objects() if item.id not in taken]
    for number, item in enumerate(sorted(new, key=lambda item: item.centroid), last + 1):
        centre = (preview.rows_of(np.array(item.centroid[0])), item.centroid[1])
        numbered.append(Numbered(number, *point_in(preview.runs, item.id, np.array(centre))))
    return numbered


def add_value(notes: Notes, value: str) -> str:
    """Returns its name, as it was first spelled."""
    check_name(value := " ".join(value.split()), "value")
    if known := [name for name in notes.values if spelling(value) in _spellings(name)]:
        return known[0]
    try:
        _read(
            csv_bytes([("specimen", *_KEYS, value), ("a", "b", 1, 1, 1, 1)]), "table.csv", [value]
        )
    except SorterError:
        raise SorterError(f"{value!r} cannot head a column of results; name it otherwise") from None
    notes.values.append(value)
    return value


def remove_value(notes: Notes, value: str) -> None:
    notes.values = [name for name in notes.values if name != value]
    for point in (point for points in notes.numbered.values() for point in points):
        point.results.pop(value, None)


def enter(notes: Notes, name: str, number: int, value: str, text: str) -> None:
    """As it was typed, with a decimal point or comma. No text removes the result."""
    point = next((p for p in notes.numbered.get(name, ()) if p.number == number), None)
    if not point or value not in notes.values:
        raise SorterError("that piece or value is gone; reload the page")
    if not text.strip():
        point.results.pop(value, None)
        return
    if not _TYPED.fullmatch(text := text.strip()):
        raise SorterError(f"piece {number}: {text!r} is not plainly a number, like 12.5")
    point.results[value] = float(text.replace(",", "."))


def upload(
    notes: Notes, name: str, preview: Preview | None, file_name: str, data: bytes
) -> tuple[int, int]:
    """Gives the count of the rows that were taken, and of those about other recordings."""
    sheet, found = _read(data, file_name, None), preview.found() if preview else None
    numbered = notes.numbered.get(name, [])
    by_number = {point.number: point for point in numbered}
    by_piece = {piece_at(found, p.line, p.pixel): p for p in numbered if found is not None}
    rows = [entry for entry in sheet.entries if _is_about(entry.recording, name)]
    if not rows:
        raise SorterError(f"{file_name} is about {sheet.entries[0].recording}; open that first")
    places: dict[tuple[int, str], str] = {}
    for entry in rows:
        where, point = f"{file_name}, {entry.place}", by_number.get(entry.number or 0)
        if entry.point and not (point and (point.line, point.pixel) == entry.point):
            if found is None:
                raise SorterError(f"{where} gives a piece by a point; train first, to find pieces")
            piece = piece_at(found, *entry.point)
            point = None if piece is None else by_piece.get(piece)
        if not point:
            at = entry.point and "at line {}, pixel {}".format(*entry.point)
            raise SorterError(
                f"{where}: there is no numbered piece {at or entry.number}"
                if at or entry.number is not None
                else f"{where} names no piece; add a column 'object' with their numbers"
            )
        for heading, result in entry.results.items():
            value = add_value(notes, heading)
            if (other := places.setdefault((point.number, value), entry.place)) != entry.place:
                raise SorterError(f"{where} and {other} are about one piece; give it one row")
            point.results[value] = result
    return len(rows), len(sheet.entries) - len(rows)


def table_for_laboratory(notes: Notes, name: str) -> bytes:
    """From the working folder, `sorter train --values` reads it too."""
    path = as_cell_path(name)
    rows = [
        (path, p.number, p.line, p.pixel, *(p.results.get(value, "") for value in notes.values))
        for p in notes.numbered.get(name, ())
    ]
    return csv_bytes([(*_KEYS, *map(as_cell_text, notes.values)), *rows])


def table_for_training(files: Workspace, names: Sequence[str], value: str) -> bytes:
    numbered = files.notebook.read().numbered
    rows = [
        (f"piece {p.number} of {name}", files.inside(name), p.number, p.line, p.pixel, result)
        for name in names
        for p in numbered[name]
        if (result := p.results.get(value)) is not None
    ]
    if not rows:
        raise SorterError("it has no result outside the tests; enter some under Values")
    return csv_bytes([("specimen", *_KEYS, value), *rows])


def _spellings(value: str) -> set[str]:
    return {spelling(value), spelling(as_cell_text(value))}


def _is_about(cell: str, name: str) -> bool:
    """A cell may have more or less of the path, and no suffix."""
    ours = PurePosixPath(name.casefold()).with_suffix("").parts
    theirs = PurePosixPath(
        cell.replace("\\", "/").casefold().removesuffix(".hdr").removesuffix(".raw")
    ).parts
    return all(a == b for a, b in zip(ours[::-1], theirs[::-1], strict=False))


def _read(data: bytes, file_name: str, wanted: Sequence[str] | None) -> Sheet:
    suffix = PurePosixPath(file_name).suffix
    with scratch_folder() as folder:
        (file := folder / f"table{suffix if suffix[1:].isalnum() else ''}").write_bytes(data)
        try:
            return read_sheet(Table(file), wanted)
        except DriverError as error:
            raise SorterError(str(error).replace(str(file), file_name)) from error
