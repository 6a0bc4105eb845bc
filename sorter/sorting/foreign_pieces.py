"""Finding the foreign pieces among the decided objects, and showing them in the voted lines."""

import math

import numpy as np

from sorter.settings.schema import Sorting
from sorter.sorting.objects import SortedObject
from sorter_models.arrays import Floats, Integers, Labels
from sorter_models.labels import UNKNOWN, UNKNOWN_NAME
from sorter_models.sensor.binning import CELL
from sorter_models.unknown.novelty_meter import NoveltyMeter, Reading, piece_novelty
from sorter_models.votes import records
from sorter_models.votes.components import Decisions
from sorter_models.votes.foreign_parts import (
    LEAST_CELLS,
    Clump,
    compile_foreign_parts,
    foreign_parts,
)

_LEAST_SHARE = 0.01  # of a clump's cells; fewer of one kind are strays
_LEAST_UNKNOWN_PIXELS = 60
_LEAST_CLUMP = 1.2  # times a typical piece's area; splitting has left what is smaller whole

_Object = tuple[Integers, Floats, Integers, Reading]  # its record, sums and runs


class ForeignPieces:
    """Objects have `channels` of features."""

    def __init__(
        self, meter: NoveltyMeter, sorting: Sorting, channels: int, *, is_split: bool
    ) -> None:
        self.meter = meter
        self._sorting, self._channels = sorting, channels
        self._least_area = _LEAST_CLUMP * meter.piece_pixels * is_split
        self._radius = math.sqrt(meter.piece_pixels / math.pi)
        self._unpainted: dict[int, list[tuple[slice, int | Labels]]] = {}  # by line

    def compile(self) -> None:
        self.meter.compile()
        compile_foreign_parts()

    def take_over(self, old: "ForeignPieces") -> None:
        self.meter.take_over(old.meter)
        self._unpainted = old._unpainted

    def examine(self, decisions: Decisions) -> tuple[Decisions, list[Reading]]:
        """Clumps of foreign and good pieces are replaced by their parts."""
        runs = decisions.runs
        readings = self.meter.read(runs, len(decisions.objects))
        are_mixed = [*map(self._may_be_of_both_kinds, decisions.objects.tolist(), readings)]
        if not any(are_mixed):
            return decisions, readings
        found: list[_Object] = []
        for index, (record, reading) in enumerate(zip(decisions.objects, readings, strict=True)):
            whole = (record, decisions.sums[index], runs[runs[:, 0] == index], reading)
            found += (are_mixed[index] and self._parts_of(*whole[:3])) or [whole]
        objects, sums, parts, each = zip(*found, strict=True)
        for index, part in enumerate(parts):
            part[:, 0] = index
        runs = np.concatenate(parts)
        decisions = decisions._replace(objects=np.array(objects), sums=np.array(sums), runs=runs)
        return decisions, [*each]

    def note_unknown(self, objects: list[SortedObject], runs: Integers) -> None:
        """`runs` have the objects' ids. `repaint` then shows the unknown ones as such."""
        for item in objects:
            if item.label == UNKNOWN_NAME:
                for _, line, start, stop in runs[runs[:, 0] == item.id].tolist():
                    self._unpainted.setdefault(line, []).append((slice(start, stop), UNKNOWN))

    def repaint(self, voted: Labels, lines: Integers) -> None:
        """An object's lines become final only when its neighbours have ended too."""
        for row, line in enumerate(lines.tolist() if self._unpainted else ()):
            for pixels, labels in self._unpainted.pop(line, ()):
                voted[row, pixels] = labels

    def _may_be_of_both_kinds(self, record: list[int], reading: Reading) -> bool:
        least = max(LEAST_CELLS, _LEAST_SHARE * reading.cells)
        return (
            (reading.novel_cells >= least or record[-1] >= _LEAST_UNKNOWN_PIXELS)
            and reading.cells - reading.novel_cells >= least
            and record[records.AREA] >= self._least_area
        )

    def _parts_of(self, record: Integers, sums: Floats, runs: Integers) -> list[_Object]:
        """There are none unless, judged as pieces, some are foreign and some are not."""
        top, left, bottom, right = record[records.FIRST_LINE : records.LAST_PIXEL + 1].tolist()
        first, sorting = left // CELL, self._sorting
        pictures = self.meter.pictures(np.arange(top, bottom + 1), first, right // CELL + 1)
        clump = Clump(record, runs, CELL * first, *pictures)
        if not (parts := foreign_parts(clump, sorting.share, sorting.min_pixels, self._radius)):
            return []
        table, runs = parts
        readings, found = self.meter.read(runs, len(table)), []
        each = map(piece_novelty, readings, table[:, -1] / table[:, records.AREA])
        if len({novelty > 1 for novelty in each}) == 1:
            return []
        for index, (part, reading) in enumerate(zip(table, readings, strict=True)):
            # Only the clump's sums are known. Its features are those of none of its parts.
            own = sums * part[records.AREA] / record[records.AREA]
            own[:, : self._channels] = np.nan
            found.append((part, own, own_runs := runs[runs[:, 0] == index], reading))
            if part[records.WINNER] != record[records.WINNER]:
                self._note_vote(part[records.WINNER], own_runs, clump)
        return found

    def _note_vote(self, winner: int, runs: Integers, clump: Clump) -> None:
        """Without a winner, each pixel shows its own label."""
        top = clump.record[records.FIRST_LINE]
        for _, line, start, stop in runs.tolist():
            shown = winner or clump.labels[line - top, start - clump.left : stop - clump.left]
            self._unpainted.setdefault(line, []).append((slice(start, stop), shown))
