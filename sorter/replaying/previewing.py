"""A replay's objects without its processes and files, for the teaching page."""

from collections.abc import Iterator, Sequence
from itertools import islice, pairwise

import numpy as np

from sorter.recordings.recording import Recording
from sorter.replaying.rerun import Rerun
from sorter.replaying.wishes import Wishes
from sorter.settings.schema import LineSettings, Rule
from sorter.sorting.decider import Decider
from sorter.sorting.describing import Whole
from sorter.sorting.engine import Result
from sorter.sorting.events import Event
from sorter.sorting.line_path import Setup
from sorter.sorting.objects import SortedObject
from sorter.sorting.rules import Judge
from sorter.stream.ring import Batch
from sorter.wire.protocol import Eject
from sorter_drivers.envi.sidecars import read_timing
from sorter_drivers.lines import Stamp, now_us, read_blocks
from sorter_models.arrays import Integers, Labels
from sorter_models.model import Model
from sorter_models.votes.shapes import paint


class Preview:
    """`settings` has one recipe, without rules: they can be changed without sorting again.

    `labels` are the pixels' own, and `runs` are rows of object, row, start and stop. A row of the
    recording is its line, unless lines were lost.
    """

    def __init__(self, recording: Recording, model: Model, settings: LineSettings) -> None:
        [recipe] = settings.recipes
        rerun = Rerun(recording, Wishes(None, settings, {recipe: model}, {}, recipe), enabled=True)
        rows = range(recording.lines)
        every = read_timing(rerun.timing) if rerun.timing else (Stamp(n, 0, 0, n) for n in rows)
        stamps = [*islice(every, recording.lines)]
        self.has_belt = model.foreground.kind != "none"
        self._lines = np.array([stamp.line for stamp in stamps])
        self.labels: Labels = np.zeros((recording.lines, recording.pixels), np.uint8)
        self._objects: list[SortedObject] = []
        self._wholes: dict[int, Whole] = {}
        self._runs: list[Integers] = [np.zeros((0, 4), np.int64)]

        setup, own = rerun.first_setup(), rerun.settings()
        if own.belt:
            rerun.keep_time(own)
        decider = Decider(setup, own, recording.store.format, rerun.timeline or now_us, cuts=False)
        decider.listener = self
        for batch in _batches(recording, stamps):
            while batch.stamps:
                head, is_wanted = rerun.trim(batch, decider)
                head = head.head(done := decider.engine.room(len(head.stamps)))
                if is_wanted:
                    decider.advance(decider.label(head.frames), rerun.retimed(head.stamps))
                batch = Batch(batch.frames[done:], batch.stamps[done:])
        rerun.catch_up(0, decider)
        decider.finish()
        self.runs: Integers = np.concatenate(self._runs)
        self.runs[:, 1] = self.rows_of(self.runs[:, 1])

    def objects(self, rules: Sequence[Rule] = ()) -> list[SortedObject]:
        judge = Judge()
        return [judge(rules, item, self._wholes.get(item.id)) for item in self._objects]

    def found(self) -> Integers:
        """Each pixel's object plus 1."""
        image = np.zeros(self.labels.shape, np.int32)
        paint(self.runs, image)
        return image

    def rows_of(self, lines: Integers) -> Integers:
        return np.searchsorted(self._lines, lines)

    def decided(self, result: Result) -> None:
        first = self.rows_of(np.array(result.first_line))
        self.labels[first : first + len(result.pixels)] = result.pixels
        self._objects += result.objects
        self._wholes |= result.wholes or {}
        if result.runs is not None:
            self._runs.append(result.runs.copy())

    def eject(self, pulse: Eject) -> None:
        """Air, window votes and events are not shown."""

    def labelled(self, window: Labels, stamps: list[Stamp]) -> None: ...

    def happened(self, event: Event, setup: Setup) -> None: ...


def _batches(recording: Recording, stamps: list[Stamp]) -> Iterator[Batch]:
    row = 0
    for block in read_blocks(recording.store):
        own = stamps[row : (row := row + len(block))]
        gaps = np.flatnonzero(np.diff([stamp.line for stamp in own]) > 1) + 1
        for start, stop in pairwise([0, *gaps.tolist(), len(own)]):
            yield Batch(block[start:stop], own[start:stop])
