"""`sorter info`"""

from pathlib import Path
from typing import Annotated, Any

import typer
from typer import Argument, Option

from sorter.cli import options
from sorter.cli.console import print_json, print_table


def info(
    file: Annotated[Path, Argument(help="A recording, mask, library or model.")],
    dark: options.Dark = None,
    white: options.White = None,
    pixel: Annotated[
        str | None,
        Option(metavar="LINE,PIXEL", help="Print this spectrum of a recording; both from 0."),
    ] = None,
    mask_names: options.MaskNames = None,
    layout: options.Layout = None,
    class_column: options.ClassColumn = None,
    decimal: options.Decimal = None,
    quantity: options.Quantity = None,
    as_json: options.Json = False,
) -> None:
    """Describe a file, or print one pixel's calibrated spectrum."""
    from sorter.recordings.description import describe

    place = None
    if pixel:
        line, _, across = (part.strip() for part in pixel.partition(","))
        if not (line.isdecimal() and across.isdecimal()):
            raise typer.BadParameter("write --pixel as LINE,PIXEL, such as 15,20")
        place = int(line), int(across)
    [table] = options.tables([file], layout, class_column, decimal, quantity)
    [names] = options.for_each("--mask-names", mask_names, 1, "mask")
    facts = describe(table, dark, white, place, names)
    if (layout or class_column or decimal or quantity) and facts["kind"] != "library":
        raise typer.BadParameter(
            f"those options are for a library, and {file} is a {facts['kind']}"
        )
    if place and "raw" not in facts:
        raise typer.BadParameter(f"--pixel needs a recording, and {file} is a {facts['kind']}")
    if as_json:
        print_json(facts)
        return
    raw, reflectance = facts.pop("raw", None), facts.pop("reflectance", None)
    grid = facts.get("wavelengths_nm")
    if "bands_used" in facts:
        facts["bands_used"] = len(facts["bands_used"])
        facts["training"].pop("by_bands", None)
    _print_facts(facts | ({"wavelengths_nm": f"{min(grid):g} to {max(grid):g}"} if grid else {}))
    if raw:
        wavelengths = [f"{value:.1f}" for value in grid] if grid else [None] * len(raw)
        rows = zip(map(str, range(len(raw))), wavelengths, raw, reflectance, strict=True)
        print()
        print_table([("band", "nm", "raw", "reflectance"), *rows])


def _print_facts(facts: dict[str, Any], indent: str = "") -> None:
    for key, value in facts.items():
        if key.endswith("leaderboard") and not indent.startswith("    "):
            value = {row["method"]: row["accuracy"] for row in value}
        if isinstance(value, dict):
            print(f"{indent}{key}:")
            _print_facts(value, indent + "  ")
        else:
            print(f"{indent}{key + ':':<{18 - len(indent)}} {_text(value)}")


def _text(value: object) -> str:
    if isinstance(value, list | tuple):
        return ", ".join(map(str, value)) or "none"
    if isinstance(value, bool):
        return "yes" if value else "no"
    return "none" if value is None else f"{value:g}" if isinstance(value, float) else str(value)
