"""What the recorder's own process does."""

import os
import shutil
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from sorter.recordings.references import TAKEN, References
from sorter.sorting.events import setup_files
from sorter.stream.ring import RingLayout, RingReader
from sorter_drivers.envi.growing import GrowingRecording
from sorter_drivers.envi.header import FORMAT_KEY, FORMAT_VERSION
from sorter_drivers.lines import Array

_BATCH_LINES = 32
_IDLE_S, _NEWS_S = 0.02, 0.2
_TIMING_BYTES = 64  # a line, at most


@dataclass(frozen=True)
class Plan:
    header: Path
    wavelengths_nm: Array | None
    fields: dict[str, str]
    references: References | None
    budget_gb: float
    budget_folder: Path  # all that is in it counts
    max_lines: int | None = None


@dataclass
class Note:
    event: dict[str, Any]
    setup: int = 0
    model: bytes | None = None
    references: References | None = None


@dataclass
class State:
    lines: int = 0
    lines_lost: int = 0  # by the recorder; the sorter may have had them
    problem: str | None = None
    done: bool = False


def record(owner: Connection, plan: Plan, layout: RingLayout, memory: int) -> State:
    os.nice(5)
    state, header = State(), plan.header
    is_ours = not header.parent.exists()
    try:
        room = _room_bytes(plan) - _reference_bytes(plan.references)
        if room < layout.format.line_bytes + _TIMING_BYTES:
            raise _OverBudgetError
        header.parent.mkdir(parents=True, exist_ok=True)
        if plan.references:
            plan.references.write_beside(header)
        started = datetime.now(UTC).isoformat(timespec="seconds")
        extra = {FORMAT_KEY: FORMAT_VERSION, TAKEN: started, **plan.fields}
        with closing(GrowingRecording(header, layout.format, plan.wavelengths_nm, extra)) as files:
            _copy(owner, plan, RingReader(layout, memory), files, state, room)
    except _OverBudgetError:
        state.problem = f"{plan.budget_folder} has reached its budget of {plan.budget_gb:g} GB"
    except OSError as error:
        state.problem = f"{error.filename or header.parent}: {error.strerror}"
    if is_ours and not state.lines:
        shutil.rmtree(header.parent, ignore_errors=True)
    state.done = True
    return state


class _OverBudgetError(Exception):
    pass


def _copy(
    owner: Connection,
    plan: Plan,
    ring: RingReader,
    files: GrowingRecording,
    state: State,
    room: float,
) -> None:
    ending, news_due = False, 0.0
    while state.lines != plan.max_lines and not (ending and not ring.unread):
        if time.monotonic() >= news_due:
            news_due = time.monotonic() + _NEWS_S
            with suppress(ConnectionError):
                owner.send(state)
        while not ending and owner.poll(0 if ring.unread else _IDLE_S):
            note = _next_note(owner)
            ending = note is None
            room -= _write_note(note, plan.header, files) if note else 0
        batch = ring.take(min(_BATCH_LINES, (plan.max_lines or 1 << 62) - state.lines))
        if batch:
            frames = batch.frames.copy()
            if ring.release(batch):
                fitting = max(0, int(room // (frames[0].nbytes + _TIMING_BYTES)))
                files.append(frames[:fitting], batch.stamps[:fitting])
                room -= frames.nbytes + len(frames) * _TIMING_BYTES
                state.lines, state.lines_lost = files.lines, ring.overrun_lines
                if fitting < len(frames):
                    raise _OverBudgetError


def _next_note(owner: Connection) -> Note | None:
    """None when the sorter is done, or gone."""
    try:
        note: Note | None = owner.recv()
    except (EOFError, OSError):
        return None
    return note


def _write_note(note: Note, header: Path, files: GrowingRecording) -> int:
    """Returns about how many bytes that took."""
    if note.model:
        model, dark, white = setup_files(header, note.setup)
        model.parent.mkdir(parents=True, exist_ok=True)
        model.write_bytes(note.model)
        if note.references:
            note.references.dark.write(dark)
            note.references.white.write(white)
    files.note(note.event)
    return len(str(note.event)) + len(note.model or b"") + _reference_bytes(note.references)


def _room_bytes(plan: Plan) -> float:
    used = sum(file.stat().st_size for file in plan.budget_folder.rglob("*") if file.is_file())
    return plan.budget_gb * 1e9 - used


def _reference_bytes(references: References | None) -> int:
    scans = (references.dark, references.white) if references else ()
    return sum(scan.store.lines * scan.store.format.line_bytes for scan in scans)
