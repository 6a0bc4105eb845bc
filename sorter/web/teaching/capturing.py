"""Recordings that the page takes from the running line."""

from datetime import datetime

from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.stream.ring import RingReader
from sorter.web.live.gallery import Piece
from sorter.web.live.line_watch import LineWatch
from sorter.web.teaching.workspace import Workspace
from sorter_drivers.envi.sidecars import TIMING_HEADING, timing_path, timing_rows
from sorter_drivers.envi.writers import write_cube
from sorter_drivers.lines import MemoryStore, Stamp
from sorter_drivers.staging import staged_folder

REJECTS = "rejects"  # the folder

_PATIENCE_S = 5


def capture(files: Workspace, watch: LineWatch, lines: int, progress: Progress) -> str:
    """Keep the next lines, with their times, which give lengths in mm. Returns the name."""
    layout, scenery = watch.wiring.layout, watch.scenery
    name = _new_name(files, "captures")
    header, ring = files.inside(name), RingReader(layout, watch.wiring.memory)
    grid = scenery.calibration.wavelengths_nm
    stamps: list[Stamp] = []
    with staged_folder(header.parent) as stage:
        if scenery.references:
            scenery.references.write_beside(stage / header.name)
        with write_cube(stage / header.name, layout.format, grid, scenery.fields) as cube:
            for batch in ring.next_lines(lines, _PATIENCE_S):
                cube.write(batch.frames)
                stamps += batch.stamps
                progress("Capturing", cube.lines, lines)
            if cube.lines < lines:
                raise SorterError("no lines are coming; start the belt, and try again")
        if watch.scenery.calibration is not scenery.calibration:
            raise SorterError("the references were changed meanwhile; capture again")
        rows = timing_rows(stamp._replace(line=stamp.line - stamps[0].line) for stamp in stamps)
        timing_path(stage / header.name).write_bytes(TIMING_HEADING.encode() + rows)
    return name


def keep_piece(files: Workspace, piece: Piece) -> str:
    """As a recording of its own, as narrow as the piece. Returns its name."""
    name = _new_name(files, REJECTS)
    header, scenery, store = files.inside(name), piece.scenery, MemoryStore(piece.frames)
    with staged_folder(header.parent) as stage:
        if scenery.references:
            scenery.references.in_memory(piece.pixels).write_beside(stage / header.name)
        grid = scenery.calibration.wavelengths_nm
        with write_cube(stage / header.name, store.format, grid, scenery.fields) as cube:
            cube.write(piece.frames)
    return name


def _new_name(files: Workspace, kind: str) -> str:
    folder = f"{kind}/{datetime.now():%Y-%m-%d-%H%M%S}"
    while files.inside(folder).exists():
        folder += "+"
    return f"{folder}/belt.hdr"
