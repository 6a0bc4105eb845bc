"""`sorter convert`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sorter.cli import options
from sorter.cli.console import progress_display


def convert(
    file: Annotated[Path, Argument(help="An ENVI recording, or a .mat or .npy cube.")],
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
) -> None:
    """Make a plain ENVI copy of a truncated, .mat or .npy cube."""
    from sorter.recordings import converting

    with progress_display() as progress:
        copy = converting.convert(
            file,
            out,
            salvage=salvage,
            variable=variable,
            axes=tuple(options.listed(axes)) or None,
            wavelengths=wavelengths,
            progress=progress,
        )
    format = copy.format
    print(
        f"Wrote {out}: {copy.lines:,} lines of {format.pixels:,} pixels by {format.bands:,} bands."
    )
