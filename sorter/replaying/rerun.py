"""Doing in a replay what the live run did: its gaps, early decisions and swaps."""

import logging
from collections import deque
from dataclasses import replace
from functools import cached_property
from pathlib import Path

import msgspec

from sorter.errors import SorterError
from sorter.recordings.model_store import load_model
from sorter.recordings.recording import Recording, open_recording
from sorter.replaying.timeline import Timeline
from sorter.settings.schema import Rule
from sorter.sorting import events
from sorter.sorting.decider import Decider
from sorter.sorting.line_path import Setup
from sorter.sorting.rules import rules_fit
from sorter.stream.ring import Batch
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.locate import find_reference
from sorter_drivers.envi.sidecars import events_path, read_events, timing_path
from sorter_drivers.lines import Stamp
from sorter_models import model_file
from sorter_models.model import Model

log = logging.getLogger("sorter")


class Rerun:
    """Given rules, and another model or references than the run's first, stay through its swaps."""

    def __init__(self, recording: Recording, *, enabled: bool) -> None:
        self._recording = recording
        self._events: deque[events.Event] = deque()
        self.timing: Path | None = None
        self.start: events.Start | None = None
        self.timeline: Timeline | None = None
        self.singly = False  # for what meets deadlines, which must not depend on the batches
        store = recording.store
        if not isinstance(store, Cube) or not timing_path(store.header.path).exists():
            return
        if not enabled:
            log.info("%s: in a loop, its gaps and events are left out", recording.origin)
            return
        self._header = store.header.path
        self.timing = timing_path(self._header)
        if (path := events_path(self._header)).exists():
            try:
                self._events += msgspec.convert(list(read_events(path)), list[events.Event])
            except msgspec.ValidationError as error:
                raise SorterError(f"{path} is damaged ({error}); restore or remove it") from error
        if self._events and isinstance(self._events[0], events.Start):
            self.start = self._events[0]

    def first_setup(self, model: Model, rules: tuple[Rule, ...] | None) -> Setup:
        recording, given = self._recording, rules is not None
        if rules is None:
            rules = self.start.rules if self.start else ()
            if not rules_fit(rules, model):
                log.info("the recorded rules name classes that this model lacks; using none")
                rules = ()
        self._follows_rules = bool(not given and self.start and rules == self.start.rules)
        self._first = Setup(model, recording.calibration, recording.references, rules)
        return self._first

    def trim(self, batch: Batch, decider: Decider) -> tuple[Batch, bool]:
        """The head of `batch` up to the next event, and whether the live run sorted those lines."""
        first = batch.stamps[0].line
        self.catch_up(first, decider)
        batch = batch.head(1) if self.singly else batch
        if first < decider.engine.next_line:
            return batch.head(decider.engine.next_line - first), False
        return batch.head(self._events[0].line - first) if self._events else batch, True

    def retimed(self, stamps: list[Stamp]) -> list[Stamp]:
        return self.timeline.retimed(stamps) if self.timeline else stamps

    def catch_up(self, line: int, decider: Decider) -> None:
        while self._events and self._events[0].line <= max(line, decider.engine.next_line):
            event = self._events.popleft()
            decider.skip_to(event.line)
            match event:
                case events.Gap():
                    decider.skip_to(event.line + event.lines)
                case events.Cut():
                    decider.cut(event.up_to_line)
                case events.Outage():
                    decider.interrupt()
                case events.Swap():
                    setup = self._swapped(event)
                    decider.swap(setup, decider.prepare(setup))

    def _swapped(self, swap: events.Swap) -> Setup:
        setup = self._first
        model, dark, white = events.setup_files(self._header, swap.setup)
        if self._starts_with_recorded_model:
            log.info(
                "from line %d on, the model is the one that the live run swapped in", swap.line
            )
            setup = replace(setup, model=load_model(model))
        if self._follows_rules and rules_fit(swap.rules, setup.model):
            setup = replace(setup, rules=swap.rules)
        beside = find_reference(self._header, "white")
        given = setup.references and Path(setup.references.white.origin)
        if given and beside and given.absolute() == beside.absolute() and white.exists():
            again = open_recording(self._header, dark=dark, white=white)
            setup = replace(setup, calibration=again.calibration, references=again.references)
        return setup

    @cached_property
    def _starts_with_recorded_model(self) -> bool:
        file, model = events.setup_files(self._header, 0)[0], self._first.model
        return file.exists() and model_file.encode(load_model(file)) == model_file.encode(model)
