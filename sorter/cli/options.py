"""Options that several commands share."""

from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Annotated, Any

import typer
from typer import Argument, Option

from sorter import defaults

if TYPE_CHECKING:
    from sorter_drivers.tables.table import Table

Json = Annotated[bool, Option("--json", help="Print the result as JSON.")]
ModelFile = Annotated[Path, Option("--model", metavar="MODEL", help="A file from `sorter train`.")]
Scene = Annotated[str, Option(metavar="fruit|ore", help="What the simulated belt carries.")]

Dark = Annotated[
    Path | None, Option(metavar="RECORDING", help="Dark reference, if not beside the recording.")
]
White = Annotated[
    Path | None, Option(metavar="RECORDING", help="White reference, if not beside the recording.")
]

Scans = Annotated[
    list[Path] | None,
    Option(
        "--scan",
        metavar="RECORDING",
        help="A recording with a --mask, or with --values. Repeatable.",
    ),
]
Masks = Annotated[
    list[Path] | None,
    Option("--mask", metavar="MASK", help="ENVI classification or PNG; 0 is unlabelled."),
]
MaskNames = Annotated[
    list[str] | None,
    Option(
        metavar="NAME,...",
        help="Classes of a PNG's values 1, 2, ...; or 255=NAME, #ff0000=NAME. '255=' leaves that "
        "unlabelled, and '*=' all others. Once, or once a mask.",
    ),
]
Classes = Annotated[
    list[str] | None,
    Option("--class", metavar="NAME=RECORDING", help="A recording of one material. Repeatable."),
]
Libraries = Annotated[
    list[Path] | None,
    Option(
        "--library", metavar="FILE", help="Labelled spectra: CSV, xlsx or ENVI .sli. Repeatable."
    ),
]
Layout = Annotated[
    list[str] | None,
    Option(
        metavar="rows|columns|long",
        help="A table has a spectrum a row or column, or a value a row.",
    ),
]
ClassColumn = Annotated[
    list[str] | None, Option(metavar="HEADING", help="What names a table's classes.")
]
Decimal = Annotated[
    list[str] | None,
    Option(metavar="point|comma", help="A table's number format; the other mark parts thousands."),
]
Quantity = Annotated[
    list[str] | None,
    Option(
        metavar="reflectance|percent|absorbance|counts",
        help="What a library's values are. Give each of these four once, or once a library.",
    ),
]
LibraryClasses = Annotated[
    str | None,
    Option("--classes", metavar="NAME,...", help="Use only these of a library's classes."),
]
Value = Annotated[
    list[str] | None,
    Option(metavar="NAME", help="A column of numbers, such as sugar, in the tables. Repeatable."),
]
Values = Annotated[
    Path | None,
    Option(metavar="TABLE", help="A laboratory's results for the recordings, or for their pieces."),
]
Preprocess = Annotated[
    str | None,
    Option(
        metavar="STEP,...",
        help="bands=A-B, drop=A-B, resample=NM, norm, snv, minmax, maxabs, standard, smooth[=NM], "
        "derivative[=NM], derivative2[=NM], wavelet[=NAME], denoise.",
    ),
]
Background = Annotated[
    Path | None, Option(metavar="RECORDING", help="A recording of the empty belt.")
]

LineFile = Annotated[Path, Argument(metavar="line.toml", help="The line's settings.")]
Keys = Annotated[Path | None, Option(metavar="DIR", help="Encrypt, with keys from `sorter keys`.")]
Unencrypted = Annotated[
    bool, Option("--unencrypted", help="Allow an address off loopback without keys.")
]
WaitSubscribers = Annotated[
    int, Option(metavar="N", min=0, help="Start when this many clients have subscribed.")
]

MinPixels = Annotated[
    int | None,
    Option(metavar="N", help=f"Smaller specks are not objects. [default: {defaults.MIN_PIXELS}]"),
]
Window = Annotated[
    int | None,
    Option(metavar="LINES", help=f"Length of the window vote. [default: {defaults.WINDOW_LINES}]"),
]
Share = Annotated[
    float | None,
    Option(
        metavar="S", help=f"A class wins with more than this. [default: {defaults.WINNING_SHARE}]"
    ),
]
ObjectPixels = Annotated[
    int | None,
    Option(
        metavar="N",
        min=0,
        help="Split what touches into pieces of about this area; 0 does not split. "
        "[default: as the model was trained]",
    ),
]
Threads = Annotated[
    int | None,
    Option(
        metavar="N", min=1, help="That label lines, for wide cameras or slow models. [default: 1]"
    ),
]


def listed(text: str | None) -> list[str]:
    return [item.strip() for item in (text or "").split(",") if item.strip()]


def for_each(option: str, values: list[str] | None, count: int, what: str) -> Sequence[str | None]:
    """An option that is given once for all, or once for each."""
    if values and (not count or len(values) not in (1, count)):
        times = {1: "once", 2: "twice"}.get(len(values), f"{len(values)} times")
        raise typer.BadParameter(
            f"{option} is given {times}, for {count} {what}; give it once, or once for each"
        )
    return (values * count)[:count] if values else [None] * count


def tables(
    paths: list[Path] | None,
    layout: list[str] | None,
    class_column: list[str] | None,
    decimal: list[str] | None,
    quantity: list[str] | None,
) -> list["Table"]:
    from sorter_drivers.tables.table import Table

    paths = paths or []
    given = {
        "layout": layout,
        "class_column": class_column,
        "decimal": decimal,
        "quantity": quantity,
    }
    each = {
        key: for_each(f"--{key.replace('_', '-')}", values, len(paths), "libraries")
        for key, values in given.items()
    }
    return [
        Table(path, **{key: values[at] for key, values in each.items()})
        for at, path in enumerate(paths)
    ]


def table_inputs(
    libraries: list[Path] | None,
    values: Path | None,
    layout: list[str] | None,
    class_column: list[str] | None,
    decimal: list[str] | None,
    quantity: list[str] | None,
) -> dict[str, Any]:
    """A `--decimal` that is given once holds for the laboratory's table too."""
    from sorter_drivers.tables.table import Table

    shared = decimal[0] if decimal and not decimal[1:] else None
    decimal = None if values and shared and not libraries else decimal
    return {
        "libraries": tables(libraries, layout, class_column, decimal, quantity),
        "values": values and Table(values, decimal=shared),
    }


def labelled_inputs(
    scans: list[Path] | None,
    masks: list[Path] | None,
    mask_names: list[str] | None,
    classes: list[str] | None,
    background: Path | None,
    dark: Path | None,
    white: Path | None,
    *,
    has_values: bool = False,
) -> dict[str, Any]:
    """The input options as arguments for `train` and `evaluate`."""
    from sorter.recordings.recording import Recording, open_recording

    def opened(path: Path | str) -> Recording:
        return open_recording(Path(path).expanduser(), dark=dark, white=white)

    scans, masks = scans or [], masks or []
    if len(scans) != len(masks) and (masks or not has_values):
        raise typer.BadParameter(
            f"each --scan needs one --mask; there are {len(scans)} and {len(masks)}"
        )
    pairs = [text.partition("=")[::2] for text in classes or []]
    if not all(name and path for name, path in pairs):
        raise typer.BadParameter("write --class as NAME=RECORDING, such as lemon=lemons.hdr")
    shared, *others = mask_names or [""]
    own = [for_each("--mask-names", mask_names, len(masks), "masks")] if others else []
    recordings = [*map(opened, scans)]
    return {
        "scans": [*zip(recordings, masks, *own, strict=True)] if masks else recordings,
        "classes": [(name, opened(path)) for name, path in pairs],
        "background": opened(background) if background else None,
        "mask_names": None if others else shared or None,
    }
