"""`sorter number`"""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Argument, Option

from sorter.cli import options
from sorter.cli.console import progress_display


def number(
    recording: Annotated[Path, Argument(metavar="RECORDING")],
    model: Annotated[
        Path | None, Option(metavar="MODEL", help="Find the pieces with it, not by brightness.")
    ] = None,
    background: options.Background = None,
    object_pixels: options.ObjectPixels = None,
    out: Annotated[
        Path | None, Option(metavar="DIR", help="[default: the recording's folder]")
    ] = None,
    dark: options.Dark = None,
    white: options.White = None,
) -> None:
    """Draw a number on each piece, and write a table for the laboratory to fill in."""
    import sorter
    from sorter.teaching.numbering import write_numbers

    opened = sorter.open_recording(recording, dark=dark, white=white)
    belt = sorter.open_recording(background, dark=dark, white=white) if background else None
    finder = sorter.load_model(model) if model else None
    folder = out or Path(opened.origin).parent
    with progress_display() as progress:
        count, table, pictures = write_numbers(
            opened, finder, belt, object_pixels, folder, progress
        )
    print(f"Numbered {count:,} pieces in {', '.join(map(str, pictures))}.")
    print(f"Add a column for each value to {table}. Then:")
    print(f"  sorter train --values {shlex.quote(str(table))} --out values.model")
