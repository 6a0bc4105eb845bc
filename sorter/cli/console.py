"""Results go to standard output; logs and progress to standard error."""

import json
import logging
import os
import queue
import sys
import threading
import time
from collections.abc import Iterable, Iterator, Sequence
from contextlib import contextmanager, suppress
from logging.handlers import QueueHandler
from typing import Any

from sorter.progress import Progress

_LOGGED_PROGRESS_S = 5


class _Handler(logging.Handler):
    def emit(self, record: logging.LogRecord) -> None:
        prefix = f"{record.levelname.lower()}: " if record.levelno >= logging.WARNING else ""
        with suppress(OSError):  # a full disk or a closed terminal must not stop a line
            print(prefix + record.getMessage(), file=sys.stderr)  # a progress bar replaces stderr


class _Handover(QueueHandler):
    def enqueue(self, record: logging.LogRecord) -> None:
        with suppress(queue.Full):
            super().enqueue(record)


def start_logging() -> None:
    log = logging.getLogger("sorter")
    log.handlers = [_Handler()]
    log.setLevel(logging.INFO)


@contextmanager
def logging_in_background() -> Iterator[None]:
    """For loops with deadlines, which a log that nobody reads must not hold up."""
    records: queue.Queue[logging.LogRecord | None] = queue.Queue(1000)

    def write() -> None:
        while record := records.get():
            _Handler().emit(record)

    writer = threading.Thread(target=write, daemon=True)
    writer.start()
    logging.getLogger("sorter").handlers = [_Handover(records)]
    try:
        yield
    finally:
        with suppress(queue.Full):
            records.put_nowait(None)
        writer.join(1)


@contextmanager
def progress_display() -> Iterator[Progress]:
    """A bar on a terminal; elsewhere a line for each task, and one every few seconds."""
    if not sys.stderr.isatty():
        yield ProgressLines()
        return
    from rich import progress as bars
    from rich.console import Console

    columns = (
        bars.TextColumn("{task.description}", markup=False),
        bars.BarColumn(),
        bars.TaskProgressColumn(),
        bars.TimeElapsedColumn(),
    )
    console = Console(stderr=True, highlight=False, markup=False)
    with bars.Progress(*columns, console=console, transient=True, redirect_stdout=False) as display:

        def show(task: str, done: int, total: int) -> None:
            if not display.tasks or display.tasks[0].description != task:
                for old in display.task_ids:
                    display.remove_task(old)
                display.add_task(task, total=total or None)
            display.update(display.task_ids[0], completed=done)

        yield show


class ProgressLines:
    _task = ""
    _due = 0.0

    def __call__(self, task: str, done: int, total: int) -> None:
        if task != self._task or time.monotonic() >= self._due:
            share = f": {done / total:.0%}" if total and task == self._task else ""
            print(task + share, file=sys.stderr)
            self._task, self._due = task, time.monotonic() + _LOGGED_PROGRESS_S


def print_json(value: object) -> None:
    print(json.dumps(value, indent=2))


def print_table(rows: Iterable[Sequence[object]]) -> None:
    """The first column is flush left and the others flush right."""
    cells = [[_cell(value) for value in row] for row in rows]
    first, *widths = (max(map(len, column)) for column in zip(*cells, strict=True))
    for name, *values in cells:
        print(name.ljust(first), *map(str.rjust, values, widths), sep="  ")


def _cell(value: object) -> str:
    if isinstance(value, float):
        return f"{value:.1e}" if 0 < abs(value) < 0.00005 else f"{value:.4f}"
    return f"{value:,}" if isinstance(value, int) else "n/a" if value is None else str(value)


def print_values(values: dict[str, Any], heading: str) -> None:
    keys = {"count": "count", "rmse": "RMSE", "bias": "bias", "r2": "R2", "rpd": "RPD"}
    keys |= {"outside": "outside"} if all("outside" in value for value in values.values()) else {}
    rows = [(name, *map(value.get, keys)) for name, value in values.items()]
    print_table([(heading, *keys.values()), *rows])


def print_summary(summary: dict[str, Any]) -> None:
    print(
        f"{summary.get('recording') or summary['name']}{' (simulated)' * summary['simulated']}: "
        f"{summary['lines_sorted']:,} lines at {summary['timings']['lines_per_second']:,.0f} "
        f"lines/s, {summary['lines_lost']:,} lost; {summary['objects']:,} objects"
    )
    if summary["objects"]:
        print_table((f"  {name}", count) for name, count in summary["objects_by_label"].items())
    if set(summary["objects_by_action"]) - {"accept"}:
        print("Actions:", counts_text(summary["objects_by_action"]))
    for name, value in summary["values"].items():
        spread = f", sd {value['sd']:.3g}" if value["sd"] is not None else ""
        known = f"mean {value['mean']:.4g}{spread}" if value["count"] else "no result"
        print(f"{name}: {known}; {value['outside']:,} objects outside what was taught")
    if actuator := summary["actuator"]:
        outcomes = {key: actuator[key] for key in ("fired", "late", "missed", "lost")}
        outcomes |= {key: actuator[key] for key in ("unsent", "pending") if actuator.get(key)}
        print(f"Ejections: {summary['ejects']:,} planned;", counts_text(outcomes))
    elif summary["ejects"]:
        print(f"Ejections: {summary['ejects']:,} planned")
    if any((near := summary["neighbours"] or {}).values()):
        print("Pulses with a good neighbour in their way:", counts_text(near))
    if summary["outages"]:
        print(f"Camera outages: {summary['outages']}, for {summary['outage_seconds']:.1f} s in all")


def print_outcome(outcome: dict[str, dict[str, float]], figures: dict[str, Any]) -> None:
    def percent(share: float | None) -> str:
        return "n/a" if share is None else f"{share:.1%}"

    print("\nWhere each true class ends up, by area")
    rows = [(f"  {name}", *map(percent, shares.values())) for name, shares in outcome.items()]
    print_table([("  class", *next(iter(outcome.values()), ())), *rows])
    print(f"  recovery of rejects: {percent(figures['recovery'])}")
    purity, before = percent(figures["purity"]), percent(figures["feed_purity"])
    print(f"  purity of the product: {purity}, from {before} in the feed")
    print(f"  good product lost: {percent(figures['good_lost'])}")
    if "grade" in figures:
        grade, recovery = percent(figures["grade"]), percent(figures["grade_recovery"])
        print(f"  grade of the product: {grade}, with {recovery} of the graded classes")
    print(f"  air used: {figures['air_valve_seconds']:,.2f} valve seconds")


def counts_text(counts: dict[str, int]) -> str:
    return ", ".join(f"{count:,} {name}" for name, count in counts.items())


def open_browser(url: str) -> None:
    """Only on a desktop: elsewhere a text browser would take over the terminal."""
    import webbrowser

    if sys.platform == "darwin" or os.environ.get("DISPLAY") or os.environ.get("WAYLAND_DISPLAY"):
        threading.Thread(target=webbrowser.open, args=(url,), daemon=True).start()
