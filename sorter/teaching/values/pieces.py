"""The pieces in a recording and their spectra, exactly as the line would see them."""

from dataclasses import dataclass

import numpy as np

from sorter.errors import SorterError, user_errors
from sorter.progress import Progress
from sorter.recordings.recording import Recording
from sorter.settings.schema import Sorting
from sorter.sorting.engine import Engine, Result
from sorter.sorting.objects import SortedObject
from sorter_drivers.lines import read_blocks
from sorter_models.arrays import Array, Floats, Integers
from sorter_models.model import Model

GOODS = "goods"  # the class of what has no other

_CRUMB = 0.1  # of the area of the piece that the middle pixel of the goods is in


@dataclass(frozen=True, eq=False)
class Found:
    spectra: Floats  # (pieces, the model's bands); NaN for one that is too thin
    labels: list[str]
    areas: Integers
    centres: Floats  # (pieces, 2): line and pixel
    runs: Integers  # (runs, 4): piece, line, start and stop

    @property
    def is_measured(self) -> Array:
        return np.asarray(np.isfinite(self.spectra).all(axis=1))

    @property
    def sizable(self) -> Integers:
        """Those that are measured and are no crumbs, by their centres along the belt."""
        order, usual = np.lexsort(self.centres.T[::-1]), usual_area(self.areas)
        return order[(self.is_measured & (self.areas >= _CRUMB * usual))[order]]

    def at(self, line: int, pixel: int) -> int | None:
        piece, lines, starts, stops = self.runs.T
        there = piece[(lines == line) & (starts <= pixel) & (pixel < stops)]
        return int(there[0]) if len(there) else None

    def point_in(self, piece: int) -> tuple[int, int]:
        return point_in(self.runs, piece, self.centres[piece])


def usual_area(areas: Integers) -> int:
    """Of the piece that has the middle pixel of them all, which crumbs do not sway."""
    areas = np.sort(areas)
    return int(areas[np.searchsorted(areas.cumsum(), areas.sum() / 2)]) if len(areas) else 0


def point_in(runs: Integers, piece: int, centre: Floats) -> tuple[int, int]:
    """The middle of its run that lies nearest its centre, which a bent piece may not hold."""
    _, lines, starts, stops = runs[runs[:, 0] == piece].T
    points = np.stack([lines, (starts + stops - 1) // 2], axis=1)
    line, pixel = points[np.square(points - centre).sum(axis=1).argmin()].tolist()
    return line, pixel


def find_pieces(model: Model, recording: Recording, sorting: Sorting, progress: Progress) -> Found:
    with user_errors(recording.origin):
        engine = Engine(model, recording.calibration, sorting, keeps_spectra=True)
    if not (measurer := engine.measurer):
        raise SorterError(
            "the model has no foreground, so it finds no pieces to measure; label some of the "
            "belt as 'background', or give --background"
        )
    spectra: list[Floats] = [np.zeros((0, recording.bands))]
    runs: list[Integers] = [np.zeros((0, 4), np.int64)]
    objects: list[SortedObject] = []

    def note(result: Result) -> None:
        if result.objects and result.runs is not None:
            own = result.runs.copy()
            own[:, 0] -= result.objects[0].id
            spectra.append(measurer.cells.spectra(own, len(result.objects)))
            runs.append(result.runs)
            objects.extend(result.objects)

    for block in read_blocks(recording.store):
        while room := engine.room(len(block)):
            note(engine.vote(engine.label(block[:room])))
            block = block[room:]
        progress(f"Measuring pieces in {recording.name}", engine.next_line, recording.lines)
    note(engine.finish())
    return Found(
        measurer.to_model.apply(np.concatenate(spectra)),
        [item.label for item in objects],
        np.array([item.area for item in objects], np.int64),
        np.reshape([item.centroid for item in objects], (-1, 2)),
        np.concatenate(runs),
    )
