"""What the recorder's own process does."""

import os
import shutil
import time
from contextlib import closing, suppress
from dataclasses import dataclass
from multiprocessing.connection import Connection
from pathlib import Path

from sorter.errors import SorterError
from sorter.live.tapes import Loop, Note, OverBudgetError, Plan, Tape
from sorter.stream.ring import RingLayout, RingReader

KEEP = "keep"

_IDLE_S, _NEWS_S = 0.02, 0.2


@dataclass
class State:
    lines: int = 0
    lines_lost: int = 0  # by the recorder; the sorter may have had them
    problem: str | None = None
    done: bool = False
    recent_seconds: float | None = None  # that a loop holds


@dataclass
class Kept:
    outcome: Path | SorterError


def record(owner: Connection, plan: Plan, layout: RingLayout, memory: int) -> State:
    """The owner sends notes, the line that it has come to, `KEEP`, and None to end."""
    os.nice(5)
    state, folder = State(), plan.header.parent
    is_ours = not folder.exists()
    try:
        tape = Loop(plan, layout.format) if plan.keep_minutes else Tape.whole(plan, layout.format)
        with closing(tape):
            _copy(owner, plan, RingReader(layout, memory), tape, state, 2 * layout.batch_lines)
    except OverBudgetError:
        state.problem = f"{plan.budget_folder} has reached its budget of {plan.budget_gb:g} GB"
    except OSError as error:
        state.problem = f"{error.filename or folder}: {error.strerror}"
    if is_ours and not state.lines:
        shutil.rmtree(folder, ignore_errors=True)
    state.done = True
    return state


def _copy(
    owner: Connection, plan: Plan, ring: RingReader, tape: Tape | Loop, state: State, most: int
) -> None:
    ending, news_due, backlog = False, 0.0, 0
    while state.lines != plan.max_lines and not (ending and not ring.unread):
        if time.monotonic() >= news_due:
            news_due = time.monotonic() + _NEWS_S
            state.recent_seconds = round(tape.seconds, 1) if isinstance(tape, Loop) else None
            with suppress(ConnectionError):
                owner.send(state)
        # Lines are left to gather: a write for every few would take most of a core.
        while not ending and owner.poll(0 if backlog > 0 else _IDLE_S):
            ending, backlog = not _obey(owner, tape), max(backlog, ring.unread)
        backlog = backlog if backlog > 0 else ring.unread
        batch = ring.take(min(most, (plan.max_lines or 1 << 62) - state.lines))
        backlog -= len(batch.stamps) if batch else backlog
        if batch:
            frames = batch.frames.copy()
            if ring.release(batch):
                try:
                    tape.append(frames, batch.stamps)
                finally:
                    state.lines, state.lines_lost = tape.lines, ring.overrun_lines


def _obey(owner: Connection, tape: Tape | Loop) -> bool:
    """False when the sorter is done, or gone."""
    try:
        message = owner.recv()
    except (EOFError, OSError):
        return False
    if isinstance(message, Note):
        tape.note(message)
    elif isinstance(message, int) and isinstance(tape, Loop):
        tape.sorted_up_to(message)
    elif message == KEEP and isinstance(tape, Loop):
        try:
            kept = Kept(tape.keep())
        except SorterError as error:
            kept = Kept(error)
        with suppress(ConnectionError):
            owner.send(kept)
    return message is not None
