"""`sorter simulate`"""

import shlex
from pathlib import Path
from typing import Annotated

from typer import Option

from sorter import defaults
from sorter.cli import options
from sorter.cli.console import progress_display


def simulate(
    out: Annotated[Path, Option(metavar="DIR", help="The folder to write into.")],
    scene: options.Scene = "fruit",
    library: Annotated[
        Path | None, Option(metavar="FILE", help="Measured spectra: CSV, xlsx or ENVI .sli.")
    ] = None,
    classes: options.LibraryClasses = None,
    layout: options.Layout = None,
    class_column: options.ClassColumn = None,
    decimal: options.Decimal = None,
    quantity: options.Quantity = None,
    blended: Annotated[
        float, Option(metavar="SHARE", help="Of objects that mix two materials.")
    ] = 0,
    cover: Annotated[
        float,
        Option(metavar="SHARE", help="Of the belt, under objects that touch and cast shadows."),
    ] = 0,
    overlap: Annotated[
        float,
        Option(
            metavar="SHARE",
            help="Heap the objects: up to this share of each lies on others. Needs --cover.",
        ),
    ] = 0,
    foreign: Annotated[
        float,
        Option(
            metavar="SHARE",
            help="Of objects that are not goods, such as wood or plastic. "
            "Use such a belt to test a model, not to train one.",
        ),
    ] = 0,
    seed: Annotated[int, Option(metavar="N", help="Each seed is another belt.")] = 0,
    lines: Annotated[
        int, Option(metavar="N", help="The belt's length.")
    ] = defaults.SIMULATED_LINES,
) -> None:
    """Write a simulated recording, with references and the truth."""
    import sorter

    tables = options.tables([library] if library else [], layout, class_column, decimal, quantity)
    with progress_display() as progress:
        recording, mask = sorter.simulate(
            out,
            scene=scene,
            library=next(iter(tables), None),
            classes=options.listed(classes),
            blended=blended,
            cover=cover,
            overlap=overlap,
            foreign=foreign,
            seed=seed,
            lines=lines,
            progress=progress,
        )
    wrote = f"Wrote {lines:,} simulated lines to {recording}, and their truth to {mask}."
    model = f"{'library' if library else scene}.model"
    if foreign:
        print(wrote)
        print("Do not train on this belt: the model would learn the foreign pieces as a class.")
        print("Train on a belt without --foreign. Then:")
        print(f"  sorter replay {shlex.quote(str(recording))} --model {model}")
        return
    print(f"{wrote} Next:")
    scan = shlex.join(["--scan", str(recording), "--mask", str(mask)])
    scan += " --split" * bool(cover)
    print(f"  sorter train {scan} --out {model}")
