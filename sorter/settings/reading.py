"""Reading `line.toml`, with errors that name the key."""

import difflib
import os
import re
import tomllib
from collections.abc import Iterator
from contextlib import suppress
from pathlib import Path
from typing import Any, TypeVar

import msgspec
from msgspec import inspect

from sorter.errors import SorterError, user_errors
from sorter.settings.recipes import with_all_recipes
from sorter.settings.schema import LineSettings, Recipe
from sorter_drivers.text import read_text

Part = TypeVar("Part")

_SLASHES = "write paths with / between the folders"
_SLIPS = {
    r"\\": _SLASHES,
    "[\u2018-\u201e]": 'use straight quotes (")',
    r"= *-?\d+,\d": "write numbers with a decimal point, and no mark between the thousands",
    r"= *(True|False|TRUE|FALSE)\b": "write true and false in lower case",
    r"= *(?!true|false)[^\s\d\"'\[{+-]": "put text and paths in quotes",
}


@user_errors()
def read_settings(path: Path) -> LineSettings:
    """Paths in the file are relative to it."""
    return parse_settings(read_text(path, 1 << 20), path)


def parse_settings(text: str, path: Path) -> LineSettings:
    def to_path(kind: type, value: object) -> Path:
        if not isinstance(value, str) or "\0" in value:
            raise TypeError("Expected a path in quotes")
        if min(value, default=" ") < " ":
            raise ValueError(f"a backslash has changed the path; {_SLASHES}")
        return path.parent / Path(os.path.expanduser(value.replace("\\", "/")))  # noqa: PTH111

    def is_recipe(table: object) -> bool:
        with suppress(msgspec.ValidationError):
            return bool(msgspec.convert(table, Recipe, dec_hook=to_path))
        return False

    try:
        tables = tomllib.loads(text)
    except (tomllib.TOMLDecodeError, RecursionError) as error:
        raise SorterError(f"{path} is not valid TOML: {error}{_toml_hint(text, error)}") from error
    with suppress(KeyError, TypeError, AttributeError):  # the schema tells what is wrong then
        if "host" not in (output := tables["actuator"]["output"]):
            output.setdefault("kind", "simulated")
    try:
        return with_all_recipes(msgspec.convert(tables, LineSettings, dec_hook=to_path))
    except msgspec.ValidationError as error:
        message = str(error)
        if "$.recipes[...]" in message:
            name = next(n for n, table in tables["recipes"].items() if not is_recipe(table))
            raise SorterError(f"{path}: {_explain_recipe(message, name, tables)}") from error
        raise SorterError(f"{path}: {_explain(message, tables)}") from error
    except SorterError as error:
        raise SorterError(f"{path}: {error}") from error


def required(part: Part | None, name: str, path: Path) -> Part:
    if part is None:
        raise SorterError(f"{path} has no {name}, which this command needs; add it")
    return part


def _toml_hint(text: str, error: Exception) -> str:
    number = re.search(r"at line (\d+)", str(error))
    row = text.split("\n")[int(number[1]) - 1 if number else -1]
    return next((f"; {hint}" for pattern, hint in _SLIPS.items() if re.search(pattern, row)), "")


def _explain_recipe(message: str, name: str, tables: dict[str, Any]) -> str:
    """msgspec does not tell which recipe it means."""
    message = message.replace("$.recipes[...]", "$.recipes.NAME")
    text = _explain(message, {"recipes": {"NAME": tables["recipes"][name]}})
    return text.replace("recipes.NAME", f"recipes.{name}")


def _explain(message: str, tables: dict[str, Any]) -> str:
    cause, _, location = message.partition(" - at `$.")
    location = re.sub(r"\[(\d+)\]", lambda n: f" number {int(n[1]) + 1}", location.rstrip("`"))
    place = re.sub(r" number \d+", "", location)
    keys = list(_keys(inspect.type_info(LineSettings), ""))
    if unknown := re.fullmatch(r"Object contains unknown field `(.*)`", cause, re.DOTALL):
        cause = f"there is no key `{unknown[1]}`{_hint(unknown[1], place, keys)}"
    elif missing := re.fullmatch(r"Object missing required field (.*)", cause):
        cause = f"the key {missing[1]} is missing"
        for name in place.split("."):
            tables = inner if isinstance(inner := tables.get(name), dict) else {}
        strange = set(tables) - {name for table, name, _ in keys if table == place}
        if near := difflib.get_close_matches(missing[1].strip("`"), strange, 1):
            cause = f"there is no key `{near[0]}`; did you mean {missing[1]}?"
    elif (cause, place) == ("Expected `object`, got `array`", "recipes.NAME"):
        cause = "write [recipes.NAME], with one bracket"
    elif cause == "Expected `array`, got `object`":
        cause = f"write [[{place}]], with two brackets, above each of them"
    elif invalid := re.fullmatch(r"Invalid (?:enum )?value (.*)", cause, re.DOTALL):
        choices = [c for table, key, cs in keys if f"{table}.{key}" == place for c in cs]
        cause = f"{invalid[1]} is not one of {', '.join(choices)}"
    else:
        cause = cause.replace("Expected", "expected").replace(" | null", "")
    return f"{location}: {cause}" if location else cause


def _hint(key: str, place: str, keys: list[tuple[str, str, tuple[str, ...]]]) -> str:
    here = [name for table, name, _ in keys if table == place]
    if key in here:
        return " for this kind"
    if homes := [f"[{table}]" if table else "the top" for table, name, _ in keys if name == key]:
        return f" here; it belongs under {' or '.join(dict.fromkeys(homes))}"
    near = difflib.get_close_matches(key.lower(), here, 1, 0.5)
    return (
        f"; did you mean `{near[0]}`?" if near else f"; there are {', '.join(dict.fromkeys(here))}"
    )


def _keys(kind: Any, table: str) -> Iterator[tuple[str, str, tuple[str, ...]]]:
    """Every key, as its table, its name and the words that it may be."""
    if isinstance(kind, inspect.UnionType):
        for member in kind.types:
            yield from _keys(member, table)
    elif isinstance(kind, inspect.VarTupleType):
        yield from _keys(kind.item_type, table)
    elif isinstance(kind, inspect.DictType):
        yield from _keys(kind.value_type, f"{table}.NAME")
    elif isinstance(kind, inspect.StructType):
        if kind.tag_field:
            yield table, kind.tag_field, (str(kind.tag),)
        for field in kind.fields:
            yield table, field.name, getattr(field.type, "values", ())
            yield from _keys(field.type, f"{table}.{field.name}".lstrip("."))
