"""Printing figures beside their targets."""

import os
import platform
import re
from pathlib import Path

import numpy as np

from sorter_models.arrays import Floats
from sorter_models.kernels.vectors import LANES


def print_machine() -> None:
    name = re.search(r"model name\s*: (.*)", Path("/proc/cpuinfo").read_text())
    print(
        f"{name[1] if name else platform.machine()}, {os.cpu_count()} cores, kernels with "
        f"{16 * LANES}-bit registers, Python {platform.python_version()}; simulated lines"
    )


def print_times(times: dict[str, Floats], notes: dict[str, str] | None = None) -> None:
    print(f"\n{'':52}{'µs a line':>10}{'lines/s':>10}")
    for name, values in times.items():
        us = np.median(values)
        print(f"{name:52}{us:10.1f}{1e6 / us:10,.0f}  {(notes or {}).get(name, '')}".rstrip())
    print()


def judge(
    name: str, values: Floats | float, *, least: float = -np.inf, most: float = np.inf
) -> None:
    """`values` has one figure a round, and their median is judged."""
    figure = np.median(values)
    spread = f"({np.min(values):,.2f} to {np.max(values):,.2f})" if np.size(values) > 1 else ""
    target = f"at least {least:,g}" if least > -np.inf else f"at most {most:,g}"
    verdict = "met" if least <= figure <= most else "MISSED"
    print(f"{name:52}{figure:10,.2f} {spread:26}{target:18}{verdict}")
