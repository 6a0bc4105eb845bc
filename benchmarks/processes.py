"""Readings from Linux's /proc."""

import os
import re
import time
from collections.abc import Callable
from pathlib import Path


def memory_mb(pid: int) -> int:
    """Resident, without shared memory, which is the ring."""
    status = Path(f"/proc/{pid}/status").read_text()
    return sum(map(int, re.findall(r"Rss(?:Anon|File):\s*(\d+)", status))) * 1024 // 10**6


def cpu_share(pid: int) -> Callable[[], float]:
    """The result tells how much of a core the process has used since this call."""
    return _share(lambda: sum(map(int, _fields(f"/proc/{pid}/stat", ")")[11:13])))


def stolen_share() -> Callable[[], float]:
    """The same for the time that a virtual machine's host has taken from it."""
    return _share(lambda: int(_fields("/proc/stat", "cpu ")[7]) / (os.cpu_count() or 1))


def _fields(path: str, after: str) -> list[str]:
    return Path(path).read_text().rpartition(after)[2].split()


def _share(ticks: Callable[[], float]) -> Callable[[], float]:
    before, began = ticks(), time.monotonic()
    return lambda: (ticks() - before) / os.sysconf("SC_CLK_TCK") / (time.monotonic() - began)
