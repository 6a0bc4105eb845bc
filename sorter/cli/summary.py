"""`sorter summary`"""

from pathlib import Path
from typing import Annotated

from typer import Argument, Option


def summary(
    folder: Annotated[Path, Argument(help="A line's object log.")],
    start: Annotated[
        str | None, Option("--from", metavar="TIME", help="Like 2026-03-01T06:00.")
    ] = None,
    stop: Annotated[str | None, Option("--to", metavar="TIME", help="Not included.")] = None,
) -> None:
    """Count the logged objects by class and action, as CSV."""
    from sorter.web.live.object_log import summary_csv

    print(summary_csv(folder, start, stop), end="")
