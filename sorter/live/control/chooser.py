"""Making a choice hold: it is prepared in the caller's thread, and swapped in between two lines."""

import threading
from collections.abc import Callable
from contextlib import suppress
from dataclasses import replace
from pathlib import Path
from typing import Any

from sorter.errors import SorterError, user_errors
from sorter.live.control.cookbook import Choices, Cookbook, ModelFile
from sorter.live.control.journal import PAUSED, RECIPE, Change, Journal, Topic, Value
from sorter.live.control.wording import describe
from sorter.live.feeds import Feed
from sorter.settings.recipes import errors_of
from sorter.settings.saved import saved_file
from sorter.sorting.decider import Decider
from sorter.sorting.engine import Engine
from sorter.sorting.line_path import Setup
from sorter.stream.run import Run
from sorter_drivers.errors import DriverError
from sorter_drivers.staging import staged_file
from sorter_drivers.text import read_text

FILE = "line.toml"  # as the origin of a change

_OF_A_SETUP = ("model", "tuning", "threshold")


class Chooser:
    """Hold `turn` while you use it. `on_swap` is called in the sorting thread."""

    def __init__(self, book: Cookbook, journal: Journal, decider: Decider, run: Run) -> None:
        self.book, self.journal, self.turn = book, journal, threading.RLock()
        self.recipe = book.recipe(self.choices)
        self.model = book.models[self.recipe]
        self.on_swap: Callable[[], object] = bool
        self._decider, self._run = decider, run

    @property
    def choices(self) -> dict[Topic, Value]:
        return self.journal.values

    def value(self, topic: Topic) -> Value:
        if topic == RECIPE:
            return self.recipe
        try:
            return self.choices.get(topic, self.book.base(topic))
        except LookupError:
            raise SorterError("line.toml no longer has what this is about") from None

    def begin(self) -> None:
        """Before the first line: check every recipe, and take up what was chosen.

        The decider has `recipe` as it is written.
        """
        book, recipe, before = self.book, self.recipe, self.choices
        for other in book.models.keys() - {recipe}:
            self._prepare(book, other, {})
        lapsed = self._lapsed(book)
        is_in_doubt = RECIPE in lapsed
        for other in book.models:
            kept = {topic: value for topic, value in before.items() if topic not in lapsed}
            own = [t for t in kept if t.what in _OF_A_SETUP and t.recipe in (None, other)]
            try:
                if own:
                    self._prepare(book, other, kept)
            except SorterError as error:
                lapsed |= dict.fromkeys(own, str(error))
                is_in_doubt |= other == recipe or any(topic.recipe is None for topic in own)
        if is_in_doubt and not before.get(PAUSED):  # first, in case the power fails again
            text = "paused, as the line cannot go on as it was left"
            self.journal.add(FILE, text, PAUSED, (False, True, False))
        self._drop(lapsed)
        if any(topic.what in _OF_A_SETUP for topic in self.choices):
            self._decider.adopt(*self._prepare(book, recipe, self.choices))
        self.model = book.model(recipe, self.choices)
        if lapsed:
            self._mention_lapse()

    def choose(
        self, topic: Topic, value: Value, origin: str, undoes: int | None = None
    ) -> Change | None:
        """None where it was so already."""
        before, choices = self.value(topic), self.choices | {topic: value}
        if value == before:
            return None
        recipe = str(value) if topic == RECIPE else self.recipe
        for other in self.book.models if topic != RECIPE else ():
            if other != recipe and topic.recipe == other:
                self._prepare(self.book, other, choices)
            elif other != recipe and topic.recipe is None:
                with errors_of(other):
                    self.book.setup(other, choices)
        if topic.recipe in (None, recipe):
            self._swap(self.book, recipe, choices)
        text = describe(topic, before, value, has_recipes=bool(self.book.settings.recipes))
        values = (before, value, self.book.base(topic))
        return self.journal.add(origin, text, topic, values, undoes)

    def use_model(self, path: Path | None, origin: str) -> Change | None:
        """None goes back to the one before."""
        topic, shelf = Topic("model", self.recipe), self.book.shelf
        if path:
            file = ModelFile.read(path)
            with user_errors(path.name):
                self._decider.prepare(replace(self._decider.setup, model=file.model))
        elif last := next((c for c in self.journal.changes if c.topic == topic), None):
            file = shelf.get(str(last.before))
        else:
            raise SorterError("there is no earlier model to go back to")
        if file.id == self.model.id:
            self._swap(self.book, self.recipe, self.choices)
            return None
        shelf.put(self.model)
        shelf.put(file)
        return self.choose(topic, file.id, origin)

    def save(
        self, name: str, text: str | None, origin: str, undoes: int | None = None
    ) -> Change | None:
        """`text` is the recipe's file, and None removes it. What was chosen for it lapses."""
        book, file = self.book.saving(name, text), saved_file(self.book.shelf.state, name)
        if name == self.recipe and not text:
            raise SorterError(f"{name} is in use; change to another recipe first")
        before = read_text(file, 1 << 20) if file.exists() else None
        lapsed = {t: "the recipe was saved again" for t in self.choices if t.recipe == name}
        if text == before and not lapsed:
            return None
        choices = {topic: value for topic, value in self.choices.items() if topic not in lapsed}
        if text:
            self._decider.prepare(book.setup(name, choices))
            with staged_file(file) as copy:
                copy.write_text(text, encoding="utf-8")
        else:
            file.unlink(missing_ok=True)
        self._swap(book, self.recipe, choices)
        self._drop(lapsed)
        words = f"recipe {name} {'removed' if not text else 'replaced' if before else 'saved'}"
        topic = Topic("saved", key=name)
        return self.journal.add(origin, words, topic, (before, text, text), undoes)

    def use_feed(self, feed: Feed) -> None:
        self._swap(replace(self.book, feed=feed), self.recipe, self.choices)

    def reload(self, origin: str) -> None:
        """Read the files again. Their models take the place of any that were chosen."""
        book, old, old_model = self.book.read_again(), self.recipe, self.model
        lapsed = self._lapsed(book)
        if old not in book.models and self.book.settings.recipes:
            raise SorterError(f"the recipe in use, {old}, is gone; choose another first")
        lapsed |= {t: "the files were read again" for t in self.choices if t.what == "model"}
        choices = {topic: value for topic, value in self.choices.items() if topic not in lapsed}
        recipe = book.recipe(choices)
        for other in book.models.keys() - {recipe}:
            self._prepare(book, other, choices)
        self._swap(book, recipe, choices)
        self.journal.add(origin, "the line's files were read again")
        if recipe == old and self.model.id != old_model.id:
            topic, ids = Topic("model", recipe), (old_model.id, self.model.id)
            lapsed.pop(topic, None)
            text = describe(topic, *ids, has_recipes=bool(book.settings.recipes))
            self.journal.add(FILE, text, topic, (*ids, self.model.id))
            with suppress(DriverError, OSError):  # then there is only no way back
                book.shelf.put(old_model)
        self._drop(lapsed)
        if lapsed:
            self._run.errands.have_done(self._mention_lapse)

    def _lapsed(self, book: Cookbook) -> dict[Topic, str]:
        """The choices that `book` has overtaken, and why."""
        lapsed = {}
        for topic, change in self.journal.choices.items():
            if topic == RECIPE and change.after not in book.models:
                lapsed[topic] = "line.toml no longer has it"
            elif _base(book, topic, ...) != change.base:
                lapsed[topic] = "the line's files have changed"
        return lapsed

    def _drop(self, lapsed: dict[Topic, str]) -> None:
        for topic, cause in lapsed.items():
            old, base = self.journal.choices[topic], _base(self.book, topic, None)
            text = f"no longer holds, as {cause}: {old.text}"
            self.journal.add(FILE, text, topic, (old.after, base, base))

    def _mention_lapse(self) -> None:
        text = "something that was chosen no longer holds; look at the list of changes"
        self._run.health.mention("choices", text)

    def _prepare(self, book: Cookbook, recipe: str, choices: Choices) -> tuple[Setup, Engine]:
        settings = book.as_written(recipe)
        with errors_of(book.title(recipe)), user_errors(settings.model):
            setup = book.setup(recipe, choices)
            return setup, self._decider.prepare(setup)

    def _swap(self, book: Cookbook, recipe: str, choices: Choices) -> None:
        setup, engine = self._prepare(book, recipe, choices)
        model = book.model(recipe, choices)

        def swap() -> None:
            self.book, self.recipe, self.model = book, recipe, model
            self._decider.swap(setup, engine)
            self.on_swap()

        self._run.errands.have_done(swap, lambda: self._decider.would_cut(setup, engine))


def _base(book: Cookbook, topic: Topic, otherwise: Any) -> Any:
    try:
        return book.base(topic)
    except LookupError:
        return otherwise
