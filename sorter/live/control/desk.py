"""Carrying out commands. Each runs in its sender's thread, and returns once it has happened."""

import threading
import time
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import msgspec

from sorter.errors import SorterError
from sorter.live.control.chooser import Chooser
from sorter.live.control.cookbook import ModelFile, rule_text
from sorter.live.control.journal import BATCH, PAUSED, RECIPE, Change, Topic
from sorter.live.control.overview import can_undo, overview
from sorter.live.control.references import ReferenceTaker
from sorter.live.control.wording import describe
from sorter.settings import recipes
from sorter.settings.saved import recipe_text
from sorter.settings.schema import Recipe, Rule
from sorter.sorting.decider import Decider
from sorter.sorting.matching import bounds_of
from sorter.sorting.novelty_doubts import novelty_doubts
from sorter.stream.outputs import Outputs
from sorter.stream.run import Run
from sorter.wire import control
from sorter.wire.protocol import Eject
from sorter_drivers.lines import now_us

_TEST_AHEAD_US, _TEST_US = 150_000, 100_000
_ACTUATOR_PATIENCE_S = 3


class Desk:
    """A pause or a batch does not wait for a slow change."""

    def __init__(
        self,
        chooser: Chooser,
        references: ReferenceTaker,
        decider: Decider,
        run: Run,
        outputs: Outputs,
        keep: Callable[[], Path] | None,
    ) -> None:
        self._chooser, self._journal, self._references = chooser, chooser.journal, references
        self._decider, self._run, self._out, self._keep = decider, run, outputs, keep
        self._pausing, self._batching, self._testing = (threading.RLock() for _ in range(3))
        self._paused, self._calibrating = bool(chooser.value(PAUSED)), False
        run.health.paused = self._paused

    def __call__(self, command: control.Command, origin: str) -> bytes:
        if isinstance(command, control.Status):
            if not self._run.status.last:
                raise SorterError("the line is still starting; try again in a moment")
            return self._run.status.last
        if isinstance(command, control.Describe):
            facts = overview(self._chooser, self._references) | {"can_keep": bool(self._keep)}
            return msgspec.json.encode(facts)
        known = set(novelty_doubts(self._decider.setup.rules))
        change = self._carry_out(command, origin)
        doubts = [text for text in novelty_doubts(self._decider.setup.rules) if text not in known]
        warning = "; ".join(filter(None, [self._journal.problem, *doubts]))
        answer = {"done": change.text if change else "it was so already", "change": change}
        return msgspec.json.encode(answer | {"warning": warning or None})

    def _carry_out(self, command: control.Command, origin: str) -> Change | None:
        match command:
            case control.Pause(paused):
                return self._pause(paused, origin)
            case control.Batch(name):
                return self._batch(name, origin)
            case control.Valve(channel):
                return self._test_valve(channel, origin)
            case control.Undo(number):
                return self._undo(number, origin)
            case control.Keep():
                if not self._keep:
                    raise SorterError(
                        "nothing is being overwritten; see `keep_minutes` in line.toml"
                    )
                return self._journal.add(origin, f"the newest minutes are kept in {self._keep()}")
        with self._chooser.turn:
            return self._change_setup(command, origin)

    def _change_setup(self, command: control.Command, origin: str) -> Change | None:
        chooser, recipe = self._chooser, self._chooser.recipe
        if getattr(command, "recipe", None) not in (None, recipe):
            raise SorterError(f"the recipe has changed to {recipe} meanwhile; look again")
        match command:
            case control.Recipe(name):
                recipes.for_recipe(chooser.book.settings, name)
                return chooser.choose(RECIPE, name, origin)
            case control.Tune(key, value):
                value = _whole(value)
                recipes.tuned(chooser.book.as_written(recipe), {key: value})
                topic = Topic("tuning", recipe if key in recipes.PRODUCT_KEYS else None, key)
                return chooser.choose(topic, value, origin)
            case control.Threshold(name, key, value):
                rule = _rule_named(name, chooser.book.as_written(recipe).rules)
                if key not in (bounds := bounds_of(rule)):
                    has = ", ".join(bounds) or "no threshold"
                    raise SorterError(f"rule {name} has no `{key}` to move; it has {has}")
                topic = Topic("threshold", recipe, key, rule_text(rule))
                return chooser.choose(topic, _whole(value), origin)
            case control.Model(path):
                return chooser.use_model(Path(path) if path else None, origin)
            case control.Save(name, path, rules, min_pixels, object_pixels):
                recipes.check_name(name, "recipe")
                shelf, file = chooser.book.shelf, ModelFile.read(Path(path))
                shelf.put(file)
                new = Recipe(shelf.path_from_recipes(file), rules, min_pixels, object_pixels)
                return chooser.save(name, recipe_text(name, new), origin)
            case control.Remove(name):
                return chooser.save(name, None, origin)
        assert isinstance(command, control.Reference)
        kind, before = command.kind, self._references.in_use(command.kind)
        with self._holding_fire():
            self._references.take(kind, command.panel_reflectance)
        return self._note_reference(origin, f"a new {kind} reference", kind, before)

    def _note_reference(
        self, origin: str, text: str, kind: str, before: str, undoes: int | None = None
    ) -> Change:
        """It is in the line's files now, so it is no choice that departs from them."""
        after, topic = self._references.in_use(kind), Topic("reference", key=kind)
        return self._journal.add(origin, text, topic, (before, after, after), undoes)

    def _undo(self, number: int | None, origin: str) -> Change | None:
        change = can_undo(self._journal.changes, number)
        topic = change.topic
        assert topic
        if topic == PAUSED:
            return self._pause(bool(change.before), origin, change.number)
        with self._chooser.turn:
            can_undo(self._journal.changes, change.number)  # another may have had its turn
            if topic.what == "saved":
                earlier = None if change.before is None else str(change.before)
                return self._chooser.save(topic.key or "", earlier, origin, change.number)
            if topic.what != "reference":
                if topic == RECIPE:
                    recipes.for_recipe(self._chooser.book.settings, str(change.before))
                return self._chooser.choose(topic, change.before, origin, change.number)
            kind = topic.key or ""
            if (before := self._references.in_use(kind)) != change.after:
                raise SorterError(f"`sorter calibrate` has replaced that {kind} reference since")
            self._references.restore(kind, str(change.before))
            text = f"back to the {kind} reference before"
            return self._note_reference(origin, text, kind, before, change.number)

    def _pause(self, paused: bool, origin: str, undoes: int | None = None) -> Change | None:
        with self._pausing:
            if paused == self._paused:
                return None
            self._set_hold(paused, self._calibrating)
            text = describe(PAUSED, not paused, paused, has_recipes=False)
            change = self._journal.add(origin, text, PAUSED, (not paused, paused, False), undoes)
            self._await_actuator()
        return change

    @contextmanager
    def _holding_fire(self) -> Iterator[None]:
        """A panel, a hand or the dark would be taken for rejects."""
        with self._pausing:
            self._set_hold(self._paused, True)
        try:
            yield
        finally:
            with self._pausing:
                self._set_hold(self._paused, False)

    def _set_hold(self, paused: bool, calibrating: bool) -> None:
        def hold() -> None:
            self._paused, self._calibrating = paused, calibrating
            self._run.health.paused = paused or calibrating
            self._run.status.announce()

        self._run.errands.have_done(hold)

    def _await_actuator(self) -> None:
        """One that does not answer has dropped its pulses by itself."""
        link, deadline = self._out.actuator, time.monotonic() + 1
        while link and link.answering and link.report and time.monotonic() < deadline:
            if link.report.paused == self._run.health.paused:
                return
            time.sleep(0.01)

    def _batch(self, name: str | None, origin: str) -> Change | None:
        if name is not None:
            recipes.check_name(name := name.strip(), "batch")

        def begin() -> None:
            self._decider.name_batch(name)
            self._run.status.announce()

        with self._batching:
            if name == (before := self._decider.batch):
                raise SorterError(
                    f"batch {name} is running already" if name else "no batch is running"
                )
            self._run.errands.have_done(begin)
            text = describe(BATCH, before, name, has_recipes=False)
            return self._journal.add(origin, text, BATCH, (before, name, None))

    def _test_valve(self, channel: int, origin: str) -> Change:
        banks = self._decider.planner.banks if self._decider.planner else {}
        outlet = next((bank.name for bank in banks.values() if channel in bank.channels), None)
        if not outlet:
            last = sum(len(bank.channels) for bank in banks.values()) - 1
            valves = f"they are 0 to {last}" if banks else "the line has no [ejector]"
            raise SorterError(f"there is no valve {channel}; {valves}")
        if fault := self._run.health.actuator_fault:
            raise SorterError(fault)

        def fire() -> Any:
            opens_us = now_us() + _TEST_AHEAD_US
            pulse = Eject(None, [channel], opens_us, opens_us + _TEST_US, outlet)
            return self._run.dispatcher.test_valve(pulse)

        with self._testing:
            try:
                fate = self._run.errands.have_done(fire).result(_ACTUATOR_PATIENCE_S)
            except TimeoutError:
                fate = "unconfirmed"
        if fate != "fired":
            raise SorterError(f"valve {channel} got no pulse ({fate}); check the PLC's run permit")
        return self._journal.add(origin, f"valve {channel} was opened for a test")


def _rule_named(name: str, rules: tuple[Rule, ...]) -> Rule:
    by_number = {text: r for n, r in enumerate(rules, 1) for text in (f"{n}", f"rule {n}")}
    found = [by_number[name]] if name in by_number else [r for r in rules if r.name == name]
    if len(found) != 1:
        listed = ", ".join(f"{n} ({rule.name or rule.action})" for n, rule in enumerate(rules, 1))
        cause = f"several rules are named {name!r}" if found else f"there is no rule {name!r}"
        raise SorterError(f"{cause}; give one of these numbers: {listed}" if rules else cause)
    return found[0]


def _whole(value: float | str) -> float | str:
    return int(value) if isinstance(value, float) and value.is_integer() else value
