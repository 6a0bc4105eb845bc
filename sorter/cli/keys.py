"""`sorter keys`"""

from pathlib import Path
from typing import Annotated

from typer import Argument


def keys(folder: Annotated[Path, Argument(metavar="DIR", help="Where to put them.")]) -> None:
    """Make CURVE keys, for links between hosts."""
    from sorter.wire.keys import make_keys

    make_keys(folder)
    print(
        f"Wrote keys to {folder}. Name it as `keys` under [actuator] and [publish].\n"
        "The actuator's host needs sorter.key and actuator.key_secret;\n"
        "a viewer needs sorter.key and viewer.key_secret."
    )
