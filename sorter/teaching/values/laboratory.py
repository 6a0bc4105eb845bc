"""Joining a laboratory's results to the pieces in recordings."""

import logging
from collections import defaultdict
from collections.abc import Sequence
from pathlib import Path

import numpy as np

from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.recordings.recording import PathName, Recording, open_recording
from sorter.settings.schema import Sorting
from sorter.teaching.values.pieces import Found, find_pieces
from sorter_drivers.tables.laboratory import Entry, read_sheet
from sorter_drivers.tables.table import Table
from sorter_models.model import Model
from sorter_models.values.assays import Assays

log = logging.getLogger("sorter")

_MOST_ASTRAY = 0.2  # of the rows; with more, the table is not meant as it is read


def numbers_file(recording: Recording) -> str:
    return f"{recording.name}-numbers.csv"


class Laboratory:
    """A recording that the table names, and that is not among the `given`, is opened beside it."""

    def __init__(self, path: PathName, wanted: Sequence[str], given: Sequence[Recording]) -> None:
        if isinstance(path, list | tuple):
            raise SorterError("`values` is a table of results; `value` names the columns")
        self.table = path if isinstance(path, Table) else Table(path)
        self.names, entries = read_sheet(self.table, wanted or None)
        known = {
            name: self._find(name, given) for name in dict.fromkeys(e.recording for e in entries)
        }
        self._entries: dict[Recording, list[Entry]] = defaultdict(list)
        for entry in entries:
            self._entries[known[entry.recording]].append(entry)
        for recording, own in self._entries.items():
            self._entries[recording] = own = self._with_points(recording, own)
            if (lot := [entry for entry in own if not entry.point])[1:]:
                raise SorterError(
                    f"{self.table}: {lot[0].place} and {lot[1].place} are both about all of "
                    f"{recording.name}; give a lot one row, or each piece its line and pixel"
                )

    @property
    def recordings(self) -> list[Recording]:
        return [*self._entries]

    def assays(self, model: Model, sorting: Sorting, progress: Progress) -> dict[str, list[Assays]]:
        """By value, on the model's bands."""
        assays: dict[str, list[Assays]] = {name: [] for name in self.names}
        astray = []
        for recording, entries in self._entries.items():
            found = find_pieces(model, recording, sorting, progress)
            pieces = [found.at(*entry.point) if entry.point else None for entry in entries]
            points = defaultdict(set)
            for entry, piece in zip(entries, pieces, strict=True):
                points[piece].add(entry.point)
            for entry, piece in zip(entries, pieces, strict=True):
                if fault := _fault(entry, piece, found, len(points[piece]), recording):
                    astray.append(f"{self.table}, {entry.place}: {fault}")
                    continue
                for name, result in entry.results.items():
                    assays[name].append(_assay(entry, piece, found, result, recording))
        rows = sum(map(len, self._entries.values()))
        if len(astray) > _MOST_ASTRAY * rows:
            raise SorterError(f"{astray[0]}. Of its {rows} rows, {len(astray)} cannot be used")
        for fault in astray:
            log.warning("%s; leaving it out", fault)
        return assays

    def _find(self, name: str, given: Sequence[Recording]) -> Recording:
        if not name:
            if len(given) != 1:
                raise SorterError(
                    f"{self.table} has no column 'recording', so it needs exactly one recording, "
                    f"not {len(given)}"
                )
            return given[0]
        path = Path(name.replace("\\", "/"))
        beside = Path(self.table).parent / path
        tails = {path.parts, path.with_suffix("").parts} if path.name else set()
        alike = [
            recording
            for recording in given
            for whole in [Path(recording.origin).absolute().with_suffix("").parts]
            if name.casefold() == recording.name.casefold()
            or any(tail in (whole[-len(tail) :], whole[-len(tail) - 1 : -1]) for tail in tails)
        ]
        if alike[1:]:
            listed = " or ".join(recording.origin for recording in alike)
            raise SorterError(f"{self.table}: {name!r} could be {listed}; write more of its path")
        if alike:
            return alike[0]
        for candidate in (beside, beside.parent / f"{beside.name}.hdr"):
            if candidate.exists():
                opened = open_recording(candidate)
                same = Path(opened.origin).resolve()
                return next((r for r in given if Path(r.origin).resolve() == same), opened)
        raise SorterError(f"{self.table}: the recording {name!r} is neither given nor beside it")

    def _with_points(self, recording: Recording, entries: list[Entry]) -> list[Entry]:
        """The picture's table has a point for each number, so no model can change them."""
        if all(entry.point or entry.number is None for entry in entries):
            return entries
        folders = dict.fromkeys([Path(recording.origin).parent, Path(self.table).parent])
        files = [file for at in folders if (file := at / numbers_file(recording)).exists()]
        if not files:
            raise SorterError(
                f"{self.table} gives pieces by number, and there is no {numbers_file(recording)} "
                f"beside it or the recording; `sorter number {recording.origin}` writes it"
            )
        points = {row.number: row.point for row in read_sheet(Table(files[0]), ()).entries}
        for entry in entries:
            if not (entry.point or points.get(entry.number)):
                raise SorterError(
                    f"{self.table}, {entry.place}: {files[0]} has no piece {entry.number}"
                )
        return [entry._replace(point=entry.point or points[entry.number]) for entry in entries]


def _fault(entry: Entry, piece: int | None, found: Found, points: int, recording: Recording) -> str:
    if not entry.point:
        return "" if len(found.sizable) else f"no piece is found in {recording.name}"
    place = f"line {entry.point[0]}, pixel {entry.point[1]} of {recording.name}"
    if piece is None:
        return f"there is no piece at {place} (both count from 0)"
    if points > 1:
        return f"the piece at {place} has another row's point too (for touching ones, use --split)"
    return "" if found.is_measured[piece] else f"the piece at {place} is too thin to measure"


def _assay(
    entry: Entry, piece: int | None, found: Found, result: float, recording: Recording
) -> Assays:
    if piece is None:
        some, name = found.sizable, entry.specimen or recording.origin
        return Assays.of_lot(found.spectra[some], found.areas[some] * 1.0, result, name)
    line, pixel = entry.point or (0, 0)
    name = entry.specimen or f"{recording.origin}, line {line}, pixel {pixel}"
    return Assays.of_singles(found.spectra[[piece]], np.array([result]), [name])
