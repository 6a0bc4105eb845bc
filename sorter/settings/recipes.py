"""A line's recipes, and the settings that may change while it runs."""

import difflib
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from typing import Any, TypeVar

import msgspec
from msgspec.structs import replace

from sorter.errors import SorterError
from sorter.settings.schema import LineSettings, Recipe, Sorting
from sorter_drivers.settings import Table

Part = TypeVar("Part", bound=Table)

DEFAULT = "default"
PRODUCT_KEYS = Recipe.__struct_fields__[2:]  # each recipe has its own
MACHINE_KEYS = ("valve_delay_ms", "nozzle_distance_mm", "offset_mm", "decision_margin_ms")
TUNING_KEYS = (*PRODUCT_KEYS, *MACHINE_KEYS)

_LONGEST_NAME = 100


def with_all_recipes(settings: LineSettings) -> LineSettings:
    """Beside recipes, a model and rules at the top are one more. `recipe` then names the first."""
    recipes = settings.recipes
    if not recipes:
        if settings.recipe is not None:
            raise SorterError(f"there is no table [recipes.{settings.recipe}]; add it")
        return settings
    if settings.model and DEFAULT in recipes:
        raise SorterError(f"`model` at the top is the recipe {DEFAULT!r}; rename the other one")
    if settings.model:
        recipes = {DEFAULT: Recipe(settings.model, settings.rules), **recipes}
    elif settings.rules:
        raise SorterError("[[rules]] belong to no recipe; write them as [[recipes.NAME.rules]]")
    first = next(iter(recipes)) if settings.recipe is None else settings.recipe
    settings = replace(settings, model=None, rules=(), recipe=first, recipes=recipes)
    for name in (first, *recipes):
        check_name(name, "recipe")
        for_recipe(settings, name)
    return settings


def for_recipe(settings: LineSettings, name: str | None) -> LineSettings:
    """With that recipe's model, rules and keys in place. None is for a line without recipes."""
    if name is None:
        return settings
    if name not in settings.recipes:
        near = difflib.get_close_matches(name, settings.recipes, 1)
        hint = f"did you mean {near[0]!r}?" if near else f"there are {', '.join(settings.recipes)}"
        raise SorterError(
            f"there is no recipe {name!r}; {hint if settings.recipes else 'the line has none'}"
        )
    recipe = settings.recipes[name]
    own = {key: value for key in PRODUCT_KEYS if (value := getattr(recipe, key)) is not None}
    with errors_of(name):
        return tuned(replace(settings, recipe=name, model=recipe.model, rules=recipe.rules), own)


@contextmanager
def errors_of(recipe: str | None) -> Iterator[None]:
    try:
        yield
    except SorterError as error:
        if recipe is None:
            raise
        raise SorterError(f"recipe {recipe}: {error}") from error


def tuning(settings: LineSettings) -> dict[str, Any]:
    """The values of those `TUNING_KEYS` that this line has."""
    tables = (settings.sorting or Sorting(), settings.ejector)
    return {key: getattr(t, key) for key in TUNING_KEYS for t in tables if hasattr(t, key)}


def tuned(settings: LineSettings, values: Mapping[str, Any]) -> LineSettings:
    for key in values:
        if key not in TUNING_KEYS:
            raise SorterError(f"`{key}` is none of {', '.join(TUNING_KEYS)}")
    if own := {key: value for key, value in values.items() if key in Sorting.__struct_fields__}:
        settings = replace(settings, sorting=changed(settings.sorting or Sorting(), own))
    if aim := {key: value for key, value in values.items() if key not in own}:
        if not settings.ejector:
            raise SorterError(f"`{min(aim)}` needs the table [ejector]")
        settings = replace(settings, ejector=changed(settings.ejector, aim))
    return settings


def changed(table: Part, values: Mapping[str, Any]) -> Part:
    """The new values are checked as those in the file are."""
    try:
        return msgspec.convert(msgspec.to_builtins(table) | dict(values), type(table))
    except msgspec.ValidationError as error:
        cause, _, key = str(error).replace(" | null", "").partition(" - at `$.")
        cause = cause.replace("Expected", "expected")
        raise SorterError(f"`{key}: {cause}" if key else cause) from error


def check_name(name: str, kind: str) -> None:
    if not (name.strip() == name != "" and name.isprintable() and len(name) <= _LONGEST_NAME):
        raise SorterError(
            f"{name!r} cannot name a {kind}; use 1 to {_LONGEST_NAME} characters on one line, "
            "with no space at either end"
        )
