"""Temporary folders that do not pile up when their processes are killed.

Each is locked while it is in use, so the next process can tell which ones were left behind.
"""

import fcntl
import os
import shutil
import socket
import tempfile
import time
import zlib
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager, suppress
from pathlib import Path

PARTIAL = ".sorter-partial-"

_TEMPORARY = "sorter-scratch-"
_OTHER_HOSTS_S = 86_400  # on a shared disk, their locks may not show here


@contextmanager
def scratch_folder(home: Path | None = None) -> Iterator[Path]:
    """Hidden in `home`, or among the system's temporary files."""
    home, prefix = (home, PARTIAL) if home else (Path(tempfile.gettempdir()), _TEMPORARY)
    clear_leftovers(home, prefix)
    with ExitStack() as stack:
        while True:
            folder = Path(tempfile.mkdtemp(prefix=prefix, suffix=_host_mark(), dir=home))
            stack.callback(shutil.rmtree, folder, ignore_errors=True)
            with suppress(OSError):  # a disk without locks, where nobody can clear it either
                stack.enter_context(locked(folder, wait=True))
            if folder.exists():  # or another process was just clearing up
                break
        yield folder


def clear_leftovers(home: Path, prefix: str = PARTIAL) -> None:
    for folder in home.glob(f"{prefix}*"):
        with suppress(OSError), locked(folder):
            facts = folder.lstat()
            is_local = "@" not in folder.name or folder.name.endswith(_host_mark())
            is_old = time.time() - facts.st_mtime > _OTHER_HOSTS_S
            if facts.st_uid == os.getuid() and (is_local or is_old):
                shutil.rmtree(folder)


@contextmanager
def locked(folder: Path, *, wait: bool = False) -> Iterator[int]:
    """Gives its descriptor. Raises `BlockingIOError` where another process has it."""
    descriptor = os.open(folder, os.O_RDONLY | os.O_DIRECTORY)
    try:
        fcntl.flock(descriptor, fcntl.LOCK_EX | (0 if wait else fcntl.LOCK_NB))
        yield descriptor
    finally:
        os.close(descriptor)


def _host_mark() -> str:
    return f"@{zlib.crc32(socket.gethostname().encode()) & 0xFFFF:04x}"
