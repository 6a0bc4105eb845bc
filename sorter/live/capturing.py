"""`sorter record`: lines from the source to disk, without sorting them."""

import logging
import shutil
import time
from collections.abc import Callable
from pathlib import Path

from sorter.errors import SorterError, user_errors
from sorter.live.feeds import open_feed
from sorter.live.recorder import Recorder
from sorter.live.recorder_process import State
from sorter.live.tapes import Plan
from sorter.progress import Progress
from sorter.settings.reading import read_settings
from sorter.sorting import events
from sorter.stream.acquisition import Acquisition

log = logging.getLogger("sorter")


@user_errors()
def record(
    path: Path,
    out: Path,
    *,
    seconds: float | None,
    lines: int | None,
    budget_gb: float,
    stopping: Callable[[], bool],
    progress: Progress,
) -> tuple[Path, State, int]:
    """Returns the header's path, the recorder's last state, and the lines that the source lost."""
    if out.exists() and (out.is_file() or any(out.iterdir())):
        raise SorterError(f"{out} is not an empty folder; choose a new one")
    feed = open_feed(read_settings(path), path)
    if not feed.calibration:
        log.warning("there are no references to store with it; `sorter calibrate` takes them")
    header, existed = out / "belt.hdr", out.exists()
    plan = Plan(header, feed.wavelengths_nm, feed.fields, feed.references, budget_gb, out, lines)
    with Acquisition(feed.source, feed.supervision) as acquisition:
        recorder = Recorder(plan, acquisition)
        try:
            with recorder:
                try:
                    lost = _follow(acquisition, recorder, seconds, lines, stopping, progress)
                finally:
                    acquisition.close()
        finally:
            if not recorder.state.lines:
                shutil.rmtree(out, ignore_errors=True)
                if existed:
                    out.mkdir()
    if not recorder.state.lines:
        raise SorterError(f"nothing was recorded: {recorder.state.problem or 'no line came'}")
    if recorder.alarm:
        log.warning("%s", recorder.alarm)
    return header, recorder.state, lost


def _follow(
    acquisition: Acquisition,
    recorder: Recorder,
    seconds: float | None,
    lines: int | None,
    stopping: Callable[[], bool],
    progress: Progress,
) -> int:
    next_line = seen = outages = 0
    started, fault = None, None
    while not (acquisition.ended or recorder.state.done or stopping()):
        batch = acquisition.take(0.1)
        if batch and acquisition.release(batch):
            next_line, seen = batch.stamps[-1].line + 1, seen + len(batch.stamps)
            started = started or time.monotonic()
        if acquisition.fault and not next_line:
            raise SorterError(acquisition.fault)
        if acquisition.fault and acquisition.fault != fault:
            log.warning("%s", fault := acquisition.fault)
        if acquisition.outages > outages:
            outages = acquisition.outages
            recorder.note(events.Outage(next_line))
        if seconds and started and time.monotonic() - started >= seconds:
            break
        recorder.refresh()
        progress("Recording", recorder.state.lines, lines or 0)
    return next_line - seen - acquisition.ring.overrun_lines
