"""Outputs that appear whole or not at all."""

import os
from collections.abc import Iterable, Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sorter_drivers.errors import DriverError
from sorter_drivers.scratch import scratch_folder


@contextmanager
def staged_folder(target: Path, outdated: Iterable[Path] = ()) -> Iterator[Path]:
    """A hidden folder whose files move into `target` if the block succeeds.

    Other files in `target` stay, but for those of an earlier output named in `outdated`.
    Entering fails at once where `target` cannot be written.
    """
    home = next(folder for folder in (target, *target.absolute().parents) if folder.exists())
    if not home.is_dir():
        raise DriverError(f"{home} is a file, where a folder is needed; choose another path")
    with ExitStack() as stack:
        try:
            stage = stack.enter_context(scratch_folder(home))
        except OSError as error:
            raise DriverError(f"cannot write in {home}: {error.strerror}") from error
        yield stage
        moves = {file: target / file.relative_to(stage) for file in stage.rglob("*")}
        for file, destination in moves.items():
            if destination.exists() and destination.is_dir() != file.is_dir():
                raise DriverError(f"{destination} is in the way; move it, or choose another path")
        for name in outdated:
            (target / name).unlink(missing_ok=True)
        for file, destination in moves.items():
            if file.is_file():
                destination.parent.mkdir(parents=True, exist_ok=True)
                file.replace(destination)


@contextmanager
def staged_file(target: Path) -> Iterator[Path]:
    """A path to write, which reaches the disk and replaces `target` if the block succeeds."""
    if target.is_dir():
        raise DriverError(f"{target} is a folder, where a file name is needed")
    with staged_folder(target.parent) as stage:
        yield stage / target.name
        with (stage / target.name).open("rb+") as file:
            os.fsync(file.fileno())
