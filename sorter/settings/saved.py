"""Recipes that the teaching page has saved. Each is a file with one `[recipes.NAME]` table."""

import hashlib
import re
from collections.abc import Mapping
from pathlib import Path

import msgspec
import tomli_w
from msgspec.structs import replace

from sorter.errors import SorterError
from sorter.settings.reading import read_settings
from sorter.settings.recipes import DEFAULT, with_all_recipes
from sorter.settings.schema import LineSettings, Recipe


def saved_file(state: Path, name: str) -> Path:
    digest = hashlib.sha256(name.encode()).hexdigest()[:8]
    return state / "recipes" / f"{file_stem(name)}-{digest}.toml"


def file_stem(name: str) -> str:
    return re.sub(r"[^\w -]+", "_", name)[:50].strip(" -") or "_"


def recipe_text(name: str, recipe: Recipe) -> str:
    table = msgspec.to_builtins(recipe, enc_hook=Path.as_posix)
    return tomli_w.dumps({"recipes": {name: {k: v for k, v in table.items() if v is not None}}})


def read_saved(state: Path) -> dict[str, Recipe]:
    saved: dict[str, Recipe] = {}
    for file in sorted(state.glob("recipes/*.toml")):
        recipes = read_settings(file).recipes
        if [saved_file(state, name) for name in recipes] != [file]:
            raise SorterError(f"{file} is not as the page saved it; move its recipe to line.toml")
        saved |= recipes
    return saved


def with_saved(settings: LineSettings, saved: Mapping[str, Recipe]) -> LineSettings:
    """A line without recipes gets its own model and rules as the first."""
    if not saved:
        return settings
    own = {DEFAULT: Recipe(settings.model, settings.rules)} if settings.model else settings.recipes
    if twice := own.keys() & saved.keys():
        raise SorterError(
            f"the recipe {min(twice)} is in line.toml, and was also saved from the teaching page; "
            "rename it in line.toml, or remove its file from recipes/ in the state folder"
        )
    return with_all_recipes(replace(settings, model=None, rules=(), recipes={**own, **saved}))
