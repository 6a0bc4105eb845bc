"""What the line's files say, and the setup that follows from them and from what was chosen."""

import hashlib
import io
from collections.abc import Mapping
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import msgspec
from msgspec.structs import replace

from sorter.errors import SorterError, user_errors
from sorter.live.control.journal import RECIPE, Topic, Value
from sorter.live.feeds import Feed, open_calibrated_feed
from sorter.recordings.compatibility import compare_scales
from sorter.settings import recipes
from sorter.settings.reading import parse_settings, read_settings, required
from sorter.settings.saved import read_saved, saved_file, with_saved
from sorter.settings.schema import LineSettings, Recipe, Rule, Sorting
from sorter.sorting.ejecting.geometry import check_geometry
from sorter.sorting.line_path import Setup
from sorter_drivers.cameras.conditions import differences
from sorter_drivers.staging import staged_file
from sorter_models import model_file
from sorter_models.model import Model

Choices = Mapping[Topic, Value]

_RELOADED = ("model", "rules", "references", "recipe", "recipes")


@dataclass(frozen=True)
class ModelFile:
    id: str  # its digest, a slash, and its name
    data: bytes
    model: Model

    @classmethod
    def read(cls, path: Path) -> "ModelFile":
        with user_errors(path), path.open("rb") as file:
            model_file.decode(file)  # a wrong file may be too large to read whole
            file.seek(0)
            data = file.read()
            id = f"{hashlib.sha256(data).hexdigest()[:16]}/{path.name}"
            return cls(id, data, model_file.decode(io.BytesIO(data)))


class Shelf:
    """Copies of the models that were chosen, so that their files may go."""

    def __init__(self, state: Path) -> None:
        self.state, self._folder = state, state / "models"
        self._last: ModelFile | None = None

    def put(self, file: ModelFile) -> None:
        with staged_file(self._folder / file.id) as copy:
            copy.write_bytes(file.data)

    @staticmethod
    def path_from_recipes(file: ModelFile) -> Path:
        return Path("..", "models", file.id)

    def get(self, id: str) -> ModelFile:
        if not self._last or self._last.id != id:
            self._last = ModelFile.read(self._folder / id)
        return self._last


@dataclass(frozen=True)
class Cookbook:
    """All models are read at once, so a later change to a file cannot spoil a change of recipe."""

    path: Path
    written: LineSettings  # in line.toml
    saved: dict[str, Recipe]  # from the teaching page
    settings: LineSettings  # both together
    feed: Feed
    models: dict[str, ModelFile]  # by recipe; a line without recipes has only the default
    shelf: Shelf

    @classmethod
    def read(cls, path: Path, written: LineSettings, feed: Feed, shelf: Shelf) -> "Cookbook":
        if not feed.calibration:
            raise SorterError(f"{path}: the source has no references; name them under [references]")
        settings = with_saved(written, saved := read_saved(shelf.state))
        paths = {name: recipe.model for name, recipe in settings.recipes.items()}
        paths = paths or {recipes.DEFAULT: required(settings.model, "`model`", path)}
        files: dict[Path, ModelFile] = {}
        for name, file in paths.items():
            with recipes.errors_of(name if settings.recipes else None):
                if file not in files:
                    files[file] = ModelFile.read(file)
                    if feed.references:
                        compare_scales(files[file].model, {"the white reference": 1})
        models = {name: files[file] for name, file in paths.items()}
        return cls(path, written, saved, settings, feed, models, shelf)

    def saving(self, name: str, text: str | None) -> "Cookbook":
        """With that text as the saved recipe's file, or without the recipe."""
        if name in self.models and name not in self.saved:
            raise SorterError(f"the recipe {name} belongs to line.toml, which is never written")
        saved, models = dict(self.saved), dict(self.models)
        if text:
            saved |= parse_settings(text, saved_file(self.shelf.state, name)).recipes
            models[name] = self.shelf.get("/".join(saved[name].model.parts[-2:]))
        elif saved.pop(name, None):
            del models[name]
        else:
            raise SorterError(f"no recipe {name!r} was saved")
        settings = with_saved(self.written, saved)
        return Cookbook(self.path, self.written, saved, settings, self.feed, models, self.shelf)

    def title(self, recipe: str) -> str | None:
        """For errors."""
        if recipe in self.saved:
            return f"{recipe} (saved as {saved_file(self.shelf.state, recipe)})"
        return self.as_written(recipe).recipe

    def read_again(self) -> "Cookbook":
        settings = read_settings(self.path)
        before, now = _fixed(self.settings), _fixed(settings)
        if other := [name for name in now if now[name] != before[name]]:
            raise SorterError(f"[{other[0]}] has changed, which takes a restart")
        feed = open_calibrated_feed(settings, self.path)
        mismatch = differences(feed.fields, self.feed.fields)
        if mismatch or feed.source.format != self.feed.source.format:
            raise SorterError(
                f"the references are for other camera settings ({mismatch or 'size'})"
            )
        return self.read(self.path, settings, feed, self.shelf)

    def recipe(self, choices: Choices) -> str:
        chosen = choices.get(RECIPE)
        return str(chosen) if chosen in self.models else self.settings.recipe or recipes.DEFAULT

    def as_written(self, recipe: str) -> LineSettings:
        is_plain = not self.settings.recipes and recipe == recipes.DEFAULT
        return recipes.for_recipe(self.settings, None if is_plain else recipe)

    def base(self, topic: Topic) -> Any:
        """What the files say of it. `LookupError` where they no longer have such a thing."""
        if topic.recipe is not None and topic.recipe not in self.models:
            raise LookupError
        settings = self.as_written(topic.recipe or self.recipe({}))
        match topic.what:
            case "model":
                return self.models[topic.recipe or ""].id
            case "tuning":
                return recipes.tuning(settings)[topic.key or ""]
            case "threshold":
                rules = {rule_text(rule): rule for rule in settings.rules}
                return getattr(rules[topic.rule or ""], topic.key or "")
        return False if topic.what == "paused" else None

    def model(self, recipe: str, choices: Choices) -> ModelFile:
        own, chosen = self.models[recipe], choices.get(Topic("model", recipe))
        return own if chosen in (None, own.id) else self.shelf.get(str(chosen))

    def as_chosen(self, recipe: str, choices: Choices) -> LineSettings:
        def chosen(what: str, rule: str | None = None) -> dict[str, Value]:
            return {
                topic.key or "": value
                for topic, value in choices.items()
                if (topic.what, topic.rule) == (what, rule) and topic.recipe in (None, recipe)
            }

        settings = recipes.tuned(self.as_written(recipe), chosen("tuning"))
        rules = (recipes.changed(r, chosen("threshold", rule_text(r))) for r in settings.rules)
        return replace(settings, rules=tuple(rules))

    def setup(self, recipe: str, choices: Choices) -> Setup:
        settings, feed = self.as_chosen(recipe, choices), self.feed
        if settings.ejector:
            check_geometry(settings)
        assert feed.calibration
        return Setup(
            self.model(recipe, choices).model,
            feed.calibration,
            feed.references,
            settings.rules,
            settings.recipe,
            settings.sorting or Sorting(),
            settings.ejector,
        )


def rule_text(rule: Rule) -> str:
    return msgspec.json.encode(rule, order="sorted").decode()


def _fixed(settings: LineSettings) -> dict[str, Any]:
    """What only a restart can change."""
    tables = msgspec.structs.asdict(replace(settings, sorting=settings.sorting or Sorting()))
    for name in ("sorting", "ejector"):
        if tables[name]:
            items = msgspec.structs.asdict(tables[name]).items()
            tables[name] = [item for item in items if item[0] not in recipes.TUNING_KEYS]
    return {name: table for name, table in tables.items() if name not in _RELOADED}
