"""`sorter convert`"""

import re
from pathlib import Path
from typing import Annotated

from typer import Argument, BadParameter, Option

from sorter.cli import options
from sorter.cli.console import progress_display


def convert(
    file: Annotated[Path, Argument(help="An ENVI recording, or a .mat, .npy or TIFF cube.")],
    out: Annotated[Path, Option(metavar="NEW.hdr", help="The header of the copy.")],
    salvage: Annotated[
        bool, Option("--salvage", help="Keep the whole lines of a truncated data file.")
    ] = False,
    variable: Annotated[
        str | None, Option(metavar="NAME", help="Which of a .mat file's cubes.")
    ] = None,
    axes: Annotated[
        str | None, Option(metavar="A,B,C", help="Of the array. [default: lines,pixels,bands]")
    ] = None,
    wavelengths: Annotated[
        Path | None, Option(metavar="FILE", help="Give the bands these, one a row.")
    ] = None,
    lines: Annotated[
        str | None, Option(metavar="FIRST-LAST", help="Keep only these, counted from 0.")
    ] = None,
) -> None:
    """Make a plain ENVI copy of a truncated, .mat, .npy or TIFF cube."""
    from sorter.recordings import converting

    span = re.fullmatch(r"(\d{1,12})-(\d{1,12})", lines or "")
    kept = range(int(span[1]), int(span[2]) + 1) if span else None
    if lines and not kept:
        raise BadParameter("write --lines as FIRST-LAST, such as 0-65")
    with progress_display() as progress:
        copy = converting.convert(
            file,
            out,
            salvage=salvage,
            variable=variable,
            axes=tuple(options.listed(axes)) or None,
            wavelengths=wavelengths,
            lines=kept,
            progress=progress,
        )
    format = copy.format
    print(
        f"Wrote {out}: {copy.lines:,} lines of {format.pixels:,} pixels by {format.bands:,} bands."
    )
