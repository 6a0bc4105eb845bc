"""From the votes' records to objects. One that was decided in parts is described as a whole too."""

from collections import deque
from itertools import repeat
from typing import NamedTuple, Protocol

import numpy as np

from sorter.sorting.measuring import Measurer
from sorter.sorting.objects import (
    Measured,
    SortedObject,
    changed,
    object_from_record,
    with_measures,
    with_novelty,
)
from sorter_models.arrays import Floats, Integers
from sorter_models.model import Model
from sorter_models.unknown.novelty_meter import NoveltyMeter, Reading
from sorter_models.votes import records
from sorter_models.votes.components import Decisions
from sorter_models.votes.runs import find_winner
from sorter_models.votes.shapes import Shape, measure

_UNFINISHED = records.DEADLINE | records.LENGTH_LIMIT
_REMEMBERED_PARTS = 512
_MOST_GAP_LINES = 1000  # no object is followed across more lost lines
_MOST_RUNS = 10_000  # of an object that never ends, the newest give its length and width
_OF_THE_WHOLE = (
    *("label", "confidence", "uncertainty", "grade", "values", "outside", "novelty"),
    *("length", "width", "length_mm", "width_mm", "compactness"),
)


class Gauge(Protocol):
    @property
    def pixel_mm(self) -> float: ...

    def line_mm(self, first_line: int, last_line: int) -> float: ...


class Whole(NamedTuple):
    """All that has been seen of an object whose first parts were decided early."""

    item: SortedObject
    earlier: tuple[int, ...]  # the parts that it directly continues


class _Part(NamedTuple):
    id: int
    record: list[int]  # this and the next two include the parts before it
    sums: Floats
    runs: Integers


class Describer:
    def __init__(
        self,
        model: Model,
        share: float,
        measurer: Measurer | None,
        meter: NoveltyMeter | None,
        *,
        splits: bool,
    ) -> None:
        self.gauge: Gauge | None = None
        self.next_id = 0
        self._model, self._share, self._splits = model, share, splits
        self._measurer, self._meter = measurer, meter
        self._parts: deque[_Part] = deque(maxlen=_REMEMBERED_PARTS)

    def take_over(self, old: "Describer", *, same: bool) -> None:
        self.next_id = old.next_id
        self._parts += old._parts if same else ()

    def describe(
        self, decisions: Decisions, readings: list[Reading] | None = None
    ) -> tuple[list[SortedObject], dict[int, Whole]]:
        """The runs of `decisions` get their objects' ids. `readings` spare reading them again."""
        rows, runs, first = decisions.objects.tolist(), decisions.runs, self.next_id
        objects, wholes = self._objects(first, rows, decisions.sums, runs, readings), {}
        for index, record in enumerate(rows):
            if not record[records.FLAGS] & (_UNFINISHED | records.CONTINUED):
                continue
            part = _Part(first + index, record, decisions.sums[index], runs[runs[:, 0] == index])
            part.runs[:, 0] = 0
            if earlier := self._continued_by(part):
                part = self._joined(part, earlier)
                [whole] = self._objects(part.id, [part.record], part.sums[None], part.runs)
                wholes[part.id] = Whole(whole, tuple(before.id for before in earlier))
                shared = {name: getattr(whole, name) for name in _OF_THE_WHOLE}
                flags = objects[index].seen_in_part + Measured(whole.values, whole.outside).flags
                objects[index] = changed(objects[index], flags=flags, **shared)
            if record[records.FLAGS] & _UNFINISHED:
                self._parts.append(part)
        runs[:, 0] += first
        self.next_id += len(objects)
        return objects, wholes

    def _objects(
        self,
        first: int,
        rows: list[list[int]],
        sums: Floats,
        runs: Integers,
        readings: list[Reading] | None = None,
    ) -> list[SortedObject]:
        line_mm, pixel_mm, model = np.zeros(len(rows)), 0.0, self._model
        if gauge := self.gauge:
            line_mm[:] = [gauge.line_mm(r[records.FIRST_LINE], r[records.LAST_LINE]) for r in rows]
            pixel_mm = gauge.pixel_mm
        shapes, outlines = measure(runs, line_mm, pixel_mm)
        values = self._measurer.measure(runs, len(rows)) if self._measurer else repeat(Measured())
        measured = zip(rows, shapes.tolist(), outlines.tolist(), values, strict=False)
        objects = [
            object_from_record(id, record, model.classes, Shape(*shape), outline, own)
            for id, (record, shape, outline, own) in enumerate(measured, first)
        ]
        if sums.shape[2]:
            objects = [with_measures(*pair, model) for pair in zip(objects, sums, strict=True)]
        if model.novelty_test:
            readings = readings or (
                self._meter.read(runs, len(rows)) if self._meter else [Reading()] * len(rows)
            )
            return [with_novelty(*pair) for pair in zip(objects, readings, strict=True)]
        return objects

    def _continued_by(self, rest: _Part) -> list[_Part]:
        """The remembered parts that end where `rest` goes on. They are then forgotten."""
        if not rest.record[records.FLAGS] & records.CONTINUED:
            return []
        top, left, bottom, right = rest.record[records.FIRST_LINE : records.LAST_PIXEL + 1]
        most_lines = _MOST_GAP_LINES if rest.record[records.FLAGS] & records.GAP else 1
        found, kept = [], deque[_Part](maxlen=_REMEMBERED_PARTS)
        for part in self._parts:
            _, its_left, last, its_right = part.record[records.FIRST_LINE : records.LAST_PIXEL + 1]
            is_near = top - most_lines <= last < bottom and its_left <= right + 1
            if is_near and left <= its_right + 1 and self._meet(part, rest):
                found.append(part)
            else:
                kept.append(part)
        self._parts = kept
        return found

    def _meet(self, part: _Part, rest: _Part) -> bool:
        """A piece's border may shift a little, so it also touches its neighbour's first part."""
        last, lines = part.record[records.LAST_LINE], rest.runs[:, 1]
        ends = part.runs[part.runs[:, 1] == last, 2:]
        starts = rest.runs[lines == lines[lines > last].min(), 2:]
        shared = np.minimum(ends[:, 1:], starts[:, 1]) - np.maximum(ends[:, :1], starts[:, 0])
        if not self._splits:
            return bool(shared.max() >= 0)
        return bool(
            2 * (shared + 1).clip(0).sum() >= min(np.diff(ends).sum(), np.diff(starts).sum())
        )

    def _joined(self, rest: _Part, earlier: list[_Part]) -> _Part:
        parts = [*earlier, rest]
        table = np.array([part.record for part in parts], object)  # its sums have no limit
        record = table.sum(axis=0)
        for field in (records.FIRST_LINE, records.FIRST_PIXEL):
            record[field] = table[:, field].min()
        for field in (records.LAST_LINE, records.LAST_PIXEL):
            record[field] = table[:, field].max()
        flags = np.bitwise_or.reduce(table[:, records.FLAGS]) & ~(_UNFINISHED | records.CONTINUED)
        record[records.FLAGS] = flags | rest.record[records.FLAGS] & _UNFINISHED
        record[records.WINNER] = find_winner(record[records.TALLY :], self._share)
        runs = np.concatenate([part.runs for part in parts])[-_MOST_RUNS:]
        return _Part(rest.id, record.tolist(), np.sum([part.sums for part in parts], axis=0), runs)
