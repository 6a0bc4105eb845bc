"""Finding the foreign pieces among the decided objects, and showing them in the voted lines."""

import math

import numpy as np

from sorter.sorting.objects import SortedObject
from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.labels import UNKNOWN, UNKNOWN_NAME
from sorter_models.sensor.binning import CELL
from sorter_models.splitting.pieces import Pieces
from sorter_models.unknown.novelty_meter import NoveltyMeter, Reading
from sorter_models.votes import records
from sorter_models.votes.components import Decisions
from sorter_models.votes.foreign_parts import LEAST_CELLS, foreign_parts, record_of_part, runs_of
from sorter_models.votes.shapes import paint

_LEAST_SHARE = 0.01  # of a clump's cells; fewer of one kind are strays
_LEAST_CLUMP = 1.2  # times a typical piece's area

_Object = tuple[Integers, Floats, Integers]  # its record, sums and runs


class ForeignPieces:
    """With `pieces`, clumps have been split already. Objects have `channels` of features."""

    def __init__(
        self,
        meter: NoveltyMeter,
        share: float,
        min_pixels: int,
        channels: int,
        pieces: Pieces | None,
    ) -> None:
        self.meter = meter
        self._share, self._min_pixels, self._channels = share, min_pixels, channels
        self._least_area = _LEAST_CLUMP * pieces.typical_pixels if pieces else 0
        self._radius = math.sqrt(pieces.typical_pixels / math.pi) if pieces else math.inf
        self._unpainted: list[list[int]] = []  # label, line, start and stop

    def compile(self) -> None:
        self.meter.compile()
        foreign_parts(np.ones((CELL, CELL), bool), np.ones((CELL, 1), np.float32), 0)

    def take_over(self, old: "ForeignPieces") -> None:
        self.meter.take_over(old.meter)
        self._unpainted = old._unpainted

    def examine(self, decisions: Decisions) -> tuple[Decisions, list[Reading]]:
        """Clumps of foreign and good pieces are replaced by their parts."""
        runs = decisions.runs
        readings = self.meter.read(runs, len(decisions.objects))
        if not any(map(_is_of_both_kinds, readings)):
            return decisions, readings
        found: list[_Object] = []
        for index, reading in enumerate(readings):
            whole = (decisions.objects[index], decisions.sums[index], runs[runs[:, 0] == index])
            is_clump = _is_of_both_kinds(reading) and whole[0][records.AREA] >= self._least_area
            found += self._parts_of(*whole) if is_clump else [whole]
        if len(found) == len(readings):
            return decisions, readings
        objects, sums, parts = zip(*found, strict=True)
        for index, part in enumerate(parts):
            part[:, 0] = index
        runs = np.concatenate(parts)
        decisions = decisions._replace(objects=np.array(objects), sums=np.array(sums), runs=runs)
        return decisions, self.meter.read(runs, len(found))

    def note_unknown(self, objects: list[SortedObject], runs: Integers) -> None:
        """`runs` have the objects' ids. `repaint` then shows the unknown ones as such."""
        for item in objects:
            if item.label == UNKNOWN_NAME:
                own = runs[runs[:, 0] == item.id, 1:].tolist()
                self._unpainted += ([UNKNOWN, *run] for run in own)

    def repaint(self, voted: Labels, lines: Integers) -> None:
        """An object's lines become final only when its neighbours have ended too."""
        if self._unpainted and len(lines):
            rows = {line: row for row, line in enumerate(lines.tolist())}
            last = max(rows)
            for label, line, start, stop in self._unpainted:
                if line in rows:
                    voted[rows[line], start:stop] = label
            self._unpainted = [run for run in self._unpainted if run[1] > last]

    def _parts_of(self, record: Integers, sums: Floats, runs: Integers) -> list[_Object]:
        top, left, bottom, right = record[records.FIRST_LINE : records.LAST_PIXEL + 1].tolist()
        first, stop = left // CELL, right // CELL + 1
        left, clump = CELL * first, np.zeros((bottom - top + 1, CELL * (stop - first)), bool)
        paint(runs * [0, 1, 1, 1] - [0, 0, left, left], clump, top)
        novelties, labels = self.meter.pictures(np.arange(top, bottom + 1), first, stop)
        parts = foreign_parts(clump, novelties, self._min_pixels, self._radius)
        if parts is None or not self._differ(runs_of(parts, top, left)):
            return [(record, sums, runs)]
        found = []
        for number in np.unique(parts[clump]).tolist():
            inside = parts == number
            part = record_of_part(record, inside, labels, (top, left), self._share)
            # Only the clump's sums are known. Its features are those of none of its parts.
            own = sums * part[records.AREA] / record[records.AREA]
            own[:, : self._channels] = np.nan
            found.append((part, own, runs_of(inside.astype(np.int8), top, left)))
            shown = np.where(inside, part[records.WINNER] or labels, 0).astype(np.int16)
            self._unpainted += runs_of(shown, top, left).tolist()
        return found

    def _differ(self, runs: Integers) -> bool:
        """Whether some of these parts are foreign and some not, when each is judged as a piece."""
        numbers, runs[:, 0] = np.unique(runs[:, 0], return_inverse=True)
        return len({reading.novelty > 1 for reading in self.meter.read(runs, len(numbers))}) > 1


def _is_of_both_kinds(reading: Reading) -> bool:
    fewer = min(reading.novel_cells, reading.cells - reading.novel_cells)
    return fewer >= max(LEAST_CELLS, _LEAST_SHARE * reading.cells)
