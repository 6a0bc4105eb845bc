"""The folder where a line keeps what it must remember."""

import logging
import os
import stat
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from pathlib import Path

from sorter.errors import SorterError
from sorter.wire.control import state_folders
from sorter_drivers.scratch import clear_leftovers, locked, scratch_folder

log = logging.getLogger("sorter")


@contextmanager
def state_folder(line_file: Path, given: Path | None) -> Iterator[Path]:
    """One line at a time has it."""
    with ExitStack() as stack:
        for folder in state_folders(line_file, given):
            try:
                folder.mkdir(0o750 if is_shared(line_file) else 0o700, parents=True, exist_ok=True)
            except OSError:
                if given:
                    raise
                continue
            if not os.access(folder, os.W_OK):
                raise SorterError(
                    f"cannot write in {folder}; give it to the user who runs the line"
                )
            try:
                stack.enter_context(locked(folder))
            except BlockingIOError:
                raise SorterError(f"a line that uses {folder} is running already") from None
            clear_leftovers(folder)
            break
        else:
            log.warning("nothing that is chosen will outlast this run; name a folder as `state`")
            folder = stack.enter_context(scratch_folder())
        yield folder.absolute()


def is_shared(line_file: Path) -> bool:
    """Whether our group may read the line's file, and so may control the line."""
    facts = line_file.stat()
    return bool(facts.st_mode & stat.S_IRGRP) and facts.st_gid == os.getegid()
