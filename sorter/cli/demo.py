"""`sorter demo`"""

import math
from pathlib import Path
from typing import Annotated

from typer import Option

from sorter.cli import options
from sorter.cli.console import open_browser, print_outcome, print_summary, progress_display


def demo(
    scene: options.Scene = "fruit",
    seconds: Annotated[float, Option(metavar="N", help="How long the belt runs.")] = 20,
    out: Annotated[Path, Option(metavar="DIR", help="Where the results go.")] = Path("demo-output"),
    publish: Annotated[
        str | None, Option(metavar="ADDRESS", help="Publish on ZeroMQ, for `sorter listen`.")
    ] = None,
    port: Annotated[
        int | None, Option(metavar="N", help="Of the dashboard. [default: 8080]", min=0, max=65535)
    ] = None,
    no_browser: Annotated[bool, Option("--no-browser", help="Do not open the dashboard.")] = False,
) -> None:
    """Learn from one simulated belt and sort a crowded one in real time."""
    from sorter.demo import run_demo

    def show_page(url: str) -> None:
        if not no_browser:
            open_browser(url)

    with progress_display() as progress:
        score = run_demo(scene, seconds, out, publish, port, show_page, progress)
    print_summary(score.summary)
    print("\nScore against the simulated truth")
    if errors := score.grade_errors:
        print(f"  objects graded: {len(errors)} of {score.true_objects}")
        print(f"  mean error of their iron grade: {sum(errors) / len(errors):.3f}")
    else:
        print(f"  objects labelled right: {score.right_objects} of {score.true_objects}")
        print(f"  pixels of goods right before voting: {score.pixel_accuracy:.1%}")
    if errors := score.sugar_errors:
        error = math.sqrt(sum(error**2 for error in errors) / len(errors))
        print(f"  sugar measured in {len(errors)} of them, with an RMSE of {error:.2f} Brix")
    print(f"  objects found on the empty belt: {score.spurious_objects}")
    print(f"  {score.unwanted}: {score.hits} hit by air, {score.misses} missed")
    print(f"  foreign pieces: {score.foreign_hits} stopped, {score.foreign_misses} missed")
    print(f"  good objects blown off: {score.good_hit}")
    print(f"\nPicture: {out / 'preview.png'}")
    print_outcome(**score.bins)
