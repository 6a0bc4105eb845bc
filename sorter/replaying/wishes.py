"""What a replay is to use in place of what a recorded run used."""

import logging
from dataclasses import dataclass
from pathlib import Path
from typing import Any

from msgspec.structs import replace

from sorter.errors import SorterError
from sorter.recordings.compatibility import check_fit
from sorter.recordings.model_store import as_model, load_model
from sorter.recordings.recording import PathName, Recording
from sorter.settings.recipes import errors_of, for_recipe
from sorter.settings.schema import LineSettings, Sorting
from sorter.sorting import events
from sorter.sorting.ejecting.geometry import check_geometry
from sorter_drivers.envi.cube import Cube
from sorter_models.model import Model

log = logging.getLogger("sorter")


@dataclass(frozen=True)
class Wishes:
    model: Model | None  # as given, or of a line without recipes
    settings: LineSettings | None
    models: dict[str, Model]  # of the recipes that may be used
    overrides: dict[str, Any]  # of [sorting]
    recipe: str | None  # to be kept throughout

    @classmethod
    def read(
        cls,
        model: Model | PathName | None,
        settings: LineSettings | None,
        recipe: str | None,
        overrides: dict[str, Any],
        recordings: list[Recording],
    ) -> "Wishes":
        model = model or (settings.model if settings else None)
        given, models = as_model(model) if model else None, {}
        for name in (
            ([recipe] if recipe is not None else settings.recipes or [None]) if settings else ()
        ):
            assert settings
            own = for_recipe(settings, name)
            with errors_of(name):
                if own.ejector:
                    check_geometry(own)
                if name is not None and own.model:
                    models[name] = given or load_model(own.model)
        for each in [given] if given else models.values():
            check_fit(each, recordings)
            if each.foreground.kind == "none":
                log.info("the model has no foreground, so there are no votes and no objects")
        if not (given or models or all(map(recorded_model, recordings))):
            raise SorterError("there is no model; give --model, or a --config that names one")
        return cls(given, settings, models, overrides, recipe)

    def recipe_for(self, recorded: str | None) -> str | None:
        """Of those in the settings, the one to use where the run used that."""
        if self.recipe is not None or not self.settings:
            return self.recipe
        return recorded if recorded in self.models else self.settings.recipe

    def sorting(self, own: Sorting | None, recorded: Sorting | None) -> Sorting:
        """Options come before the settings file, and that before the recorded run's settings."""
        return replace(own or recorded or Sorting(), **self.overrides)


def recorded_model(recording: Recording) -> Path | None:
    if isinstance(recording.store, Cube):
        file = events.setup_files(recording.store.header.path, 0)[0]
        return file if file.exists() else None
    return None
