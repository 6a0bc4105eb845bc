"""Doing in a replay what the live run did: its gaps, early decisions and swaps."""

import logging
from collections import deque
from dataclasses import replace
from functools import cached_property, lru_cache
from pathlib import Path

import msgspec

from sorter.errors import SorterError
from sorter.recordings.model_store import load_model
from sorter.recordings.recording import Recording, open_recording
from sorter.replaying.timeline import Timeline
from sorter.replaying.wishes import Wishes
from sorter.settings.recipes import for_recipe
from sorter.settings.schema import LineSettings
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

_MODELS_AT_HAND = 8
_RULES_DO_NOT_FIT = "the recorded rules need a class, grade, value or novelty that this model lacks"


class Rerun:
    """Given rules, and another model or references than the run's first, stay through its swaps."""

    def __init__(self, recording: Recording, wishes: Wishes, *, enabled: bool) -> None:
        self._recording, self._wishes, self._told = recording, wishes, set[str]()
        self._recorded = lru_cache(_MODELS_AT_HAND)(self._load)
        self._events: deque[events.Event] = deque()
        self.timing: Path | None = None
        self.start: events.Start | None = None
        self.timeline: Timeline | None = None
        self.singly = False  # for what meets deadlines, which must not depend on the batches
        store = recording.store
        if not isinstance(store, Cube):
            return
        self._header = store.header.path
        if not timing_path(self._header).exists():
            return
        if not enabled:
            log.info("%s: in a loop, its gaps and events are left out", recording.origin)
            return
        self.timing = timing_path(self._header)
        if (path := events_path(self._header)).exists():
            try:
                self._events += msgspec.convert(list(read_events(path)), list[events.Event])
            except msgspec.ValidationError as error:
                raise SorterError(f"{path} is damaged ({error}); restore or remove it") from error
        if self._events and isinstance(self._events[0], events.Start):
            self.start = self._events[0]

    def first_setup(self) -> Setup:
        recording, wishes, start = self._recording, self._wishes, self.start
        recipe = wishes.recipe_for(start.recipe if start else None)
        model = wishes.model or wishes.models.get(recipe or "") or self._recorded(0)
        given = wishes.settings and wishes.settings.rules
        rules = start.rules if start and given is None else given or ()
        if given is None and not rules_fit(rules, model):
            log.warning("%s; using none", _RULES_DO_NOT_FIT)
            rules = ()
        self._follows_rules = bool(given is None and start and rules == start.rules)
        self._first = Setup(model, recording.calibration, recording.references, rules)
        return self._with_settings(self._first, recipe, start)

    def settings(self, *, actuated: bool = False) -> LineSettings:
        """Where the settings file has no belt, it is the recorded run's."""
        settings = self._wishes.settings or LineSettings()
        belt = settings.belt or (self.start.belt if self.start else None)
        if belt and belt.encoder == "counter" and not (self.timing or actuated):
            log.info("the recording has no encoder positions, so the belt is taken at top speed")
            belt = msgspec.structs.replace(belt, encoder="none", mm_per_step=None)
        return msgspec.structs.replace(settings, source=None, belt=belt)

    def keep_time(self, settings: LineSettings) -> None:
        """Go by the times of the recorded lines. `settings` are those that it gave."""
        timed = msgspec.structs.replace(self._wishes.settings or settings, belt=settings.belt)
        self.timeline = Timeline(timed, self._recording.pixels, self.timing)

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
                case events.Start():
                    decider.batch = event.batch
                case events.Batch():
                    decider.batch = event.name
                case events.Swap():
                    setup = self._swapped(event)
                    decider.swap(setup, decider.prepare(setup))

    def _swapped(self, swap: events.Swap) -> Setup:
        setup, wishes = self._first, self._wishes
        recipe = wishes.recipe_for(swap.recipe)
        if recipe is not None and not wishes.model:
            setup = replace(setup, model=wishes.models[recipe])
        elif wishes.recipe is None and self._starts_with_recorded_model:
            setup = replace(setup, model=self._recorded(swap.setup))
            self._tell_once("the models are those that the live run swapped in")
        if wishes.recipe is None and recipe not in (None, swap.recipe):
            self._tell_once(f"the settings lack the recorded recipe {swap.recipe}; using {recipe}")
        if self._follows_rules and rules_fit(swap.rules, setup.model):
            setup = replace(setup, rules=swap.rules)
        elif self._follows_rules:
            self._tell_once(f"after a change, {_RULES_DO_NOT_FIT}; using the first rules")
        _, dark, white = events.setup_files(self._header, swap.setup)
        beside = find_reference(self._header, "white")
        given = setup.references and Path(setup.references.white.origin)
        if given and beside and given.absolute() == beside.absolute() and white.exists():
            again = open_recording(self._header, dark=dark, white=white)
            setup = replace(setup, calibration=again.calibration, references=again.references)
        return self._with_settings(setup, recipe, swap)

    def _with_settings(
        self, setup: Setup, recipe: str | None, event: events.Start | events.Swap | None
    ) -> Setup:
        wishes = self._wishes
        settings = for_recipe(wishes.settings or LineSettings(), recipe)
        if recipe is not None:
            sorting, ejector = wishes.sorting(settings.sorting, None), settings.ejector
            return replace(
                setup, rules=settings.rules, recipe=recipe, sorting=sorting, ejector=ejector
            )
        recorded = next((e.sorting for e in (event, self.start) if e and e.sorting), None)
        recipe = event.recipe if event and self._follows_rules else None
        return replace(setup, recipe=recipe, sorting=wishes.sorting(settings.sorting, recorded))

    def _load(self, setup: int) -> Model:
        return load_model(events.setup_files(self._header, setup)[0])

    def _tell_once(self, text: str) -> None:
        if text not in self._told:
            self._told.add(text)
            log.info("%s", text)

    @cached_property
    def _starts_with_recorded_model(self) -> bool:
        file, model = events.setup_files(self._header, 0)[0], self._first.model
        return file.exists() and model_file.encode(load_model(file)) == model_file.encode(model)
