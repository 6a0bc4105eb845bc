"""`sorter cluster`"""

from pathlib import Path
from typing import Annotated

import typer
from typer import Argument, Option

from sorter.cli import options
from sorter.cli.console import print_table, progress_display


def cluster(
    recording: Annotated[Path, Argument(metavar="RECORDING")],
    out: Annotated[Path, Option(metavar="MASK.hdr", help="The mask to write.")],
    clusters: Annotated[
        int | None, Option(metavar="K", min=2, max=50, help="[default: the best of 2 to 5]")
    ] = None,
    names: Annotated[
        str | None, Option(metavar="NAME,...", help="Of the clusters, darkest first; may repeat.")
    ] = None,
    preprocess: options.Preprocess = None,
    dark: options.Dark = None,
    white: options.White = None,
    seed: Annotated[int, Option(metavar="N", min=0, help="For sampling and k-means.")] = 0,
) -> None:
    """Propose a mask for an unlabelled recording, by k-means."""
    import sorter
    from sorter.teaching.clustering import propose, write_proposal

    given = options.listed(names)
    if given and (len(given) < 2 or clusters not in (None, len(given))):
        raise typer.BadParameter("--names needs one name for each of two clusters or more")
    opened = sorter.open_recording(recording, dark=dark, white=white)
    with progress_display() as progress:
        steps = options.listed(preprocess)
        labels, scores = propose(opened, clusters or len(given), steps, seed, progress)
    classes = given or [f"cluster {number}" for number in range(1, int(labels.max()) + 1)]
    picture = write_proposal(opened, labels, classes, out)
    print_table([("clusters", "silhouette"), *scores.items()])
    print()
    print_table((name, int((labels == value).sum())) for value, name in enumerate(classes, 1))
    print(
        f"\nWrote {out} and {picture}." + " Run it again with --names to name them." * (not given)
    )
