"""Where the recorder writes: one recording, or a loop of short ones with the newest minutes."""

import hashlib
import re
import shutil
import time
from collections import deque
from collections.abc import Sequence
from contextlib import ExitStack, suppress
from dataclasses import dataclass
from datetime import UTC, datetime
from itertools import pairwise
from pathlib import Path

import msgspec
from msgspec.structs import replace

from sorter.errors import SorterError
from sorter.recordings.references import TAKEN, References
from sorter.sorting import events
from sorter_drivers.envi.growing import GrowingRecording
from sorter_drivers.envi.header import FORMAT_KEY, FORMAT_VERSION
from sorter_drivers.envi.sidecars import read_timing, timing_path
from sorter_drivers.errors import DriverError
from sorter_drivers.lines import Array, LineFormat, Stamp, as_stamp
from sorter_drivers.scratch import locked

RECENT, KEPT = "recent", "kept"

_TIMING_BYTES = 64  # a line, at most
_PARTS, _LEAST_LINES = 5, 50  # whole parts in the loop; lines in a part
_STANDSTILL_US = 1_000_000  # a longer time between two lines counts as this
_PART_NAME = re.compile(r"\d{4}-\d\d-\d\dT\d{6}\.\d{3}")
_PREDECESSOR_S = 5


@dataclass(frozen=True)
class Plan:
    header: Path
    wavelengths_nm: Array | None
    fields: dict[str, str]
    references: References | None
    budget_gb: float
    budget_folder: Path  # all that is in it counts
    max_lines: int | None = None
    keep_minutes: float | None = None  # then `header` only gives the files their name


@dataclass
class Note:
    """The start and a swap come with their model, and with their references if those are new."""

    event: events.Event
    model: bytes | None = None
    references: References | None = None


class OverBudgetError(Exception):
    pass


def time_name() -> str:
    return f"{datetime.now(UTC):%Y-%m-%dT%H%M%S.%f}"[:-3]


def size_of(folder: Path) -> int:
    size = 0
    for file in folder.rglob("*"):
        with suppress(FileNotFoundError):
            size += file.stat().st_size if file.is_file() else 0
    return size


class Tape:
    """One recording, within `room` bytes. Its lines are numbered from `first_line`."""

    def __init__(
        self, header: Path, plan: Plan, format: LineFormat, room: float, first_line: int = 0
    ) -> None:
        self.header, self.room, self.first_line = header, room, first_line
        self._newest: References | None = None
        self._setups: dict[tuple[bytes, int], int] = {}
        self._renewals = 0
        header.parent.mkdir(parents=True, exist_ok=True)
        started = datetime.now(UTC).isoformat(timespec="seconds")
        extra = {FORMAT_KEY: FORMAT_VERSION, TAKEN: started, **plan.fields}
        self._files = GrowingRecording(header, format, plan.wavelengths_nm, extra)

    @classmethod
    def whole(cls, plan: Plan, format: LineFormat) -> "Tape":
        room = plan.budget_gb * 1e9 - size_of(plan.budget_folder)
        if room < _reference_bytes(plan.references) + format.line_bytes + _TIMING_BYTES:
            raise OverBudgetError
        tape = cls(plan.header, plan, format, room)
        tape.put_references(plan.references)
        return tape

    @property
    def lines(self) -> int:
        return self._files.lines

    def put_references(self, references: References | None) -> None:
        self._newest = references
        if references:
            references.write_beside(self.header)
            self.room -= _reference_bytes(references)

    def append(self, frames: Array, stamps: Sequence[Stamp]) -> None:
        each = frames[0].nbytes + _TIMING_BYTES
        fitting = max(0, int(self.room // each))
        self.write(frames[:fitting], stamps[:fitting])
        if fitting < len(frames):
            raise OverBudgetError

    def write(self, frames: Array, stamps: Sequence[Stamp]) -> None:
        if first := self.first_line:
            stamps = [as_stamp((stamp[0] - first, *stamp[1:])) for stamp in stamps]
        self._files.append(frames, stamps)
        self.room -= frames.nbytes + len(frames) * _TIMING_BYTES

    def note(self, note: Note) -> None:
        event = replace(note.event, line=note.event.line - self.first_line)
        if isinstance(event, events.Cut):
            event = replace(event, up_to_line=max(0, event.up_to_line - self.first_line))
        if note.references:
            self._newest, self._renewals = note.references, self._renewals + 1
        if note.model:
            number = self._setup_number(note.model)
            event = replace(event, setup=number) if isinstance(event, events.Swap) else event
        self._files.note(fields := msgspec.to_builtins(event))
        self.room -= len(str(fields))

    def close(self) -> None:
        self._files.close()

    def _setup_number(self, model: bytes) -> int:
        """A recipe that comes back is stored once."""
        key = hashlib.sha256(model).digest(), self._renewals
        if key not in self._setups:
            self._setups[key] = len(self._setups)
            file, dark, white = events.setup_files(self.header, self._setups[key])
            file.parent.mkdir(parents=True, exist_ok=True)
            self.room -= file.write_bytes(model)
            if self._renewals and self._newest:
                self._newest.dark.write(dark)
                self._newest.white.write(white)
                self.room -= _reference_bytes(self._newest)
        return self._setups[key]


class Loop:
    """Each part can be replayed alone. Only parts in `recent/` are ever deleted.

    It takes half of what the budget has left, so that it can go on after a `keep`. Notes come in
    the order of their lines, but earlier or later than those.
    """

    def __init__(self, plan: Plan, format: LineFormat) -> None:
        assert plan.keep_minutes
        self.lines = self._next_line = 0
        self._plan, self._format, self._folder = plan, format, plan.budget_folder / RECENT
        self._wanted_s, self._stack = 60 * plan.keep_minutes, ExitStack()
        self._folder.mkdir(parents=True, exist_ok=True)
        self._lock()
        earlier = (part for part in self._folder.iterdir() if _PART_NAME.fullmatch(part.name))
        self._seconds = {part: _seconds_in(part / plan.header.name) for part in sorted(earlier)}
        self._tape: Tape | None = None  # that takes lines
        self._noted: Tape | None = None  # that takes notes
        self._unstarted: deque[Tape] = deque()
        self._notes: deque[Note] = deque()
        self._start: events.Start | None = None  # this and the next three: after the last note
        self._model, self._references, self._gap_end = b"", plan.references, 0
        self._last_us = 0
        self._part_bytes()

    @property
    def seconds(self) -> float:
        return sum(self._seconds.values())

    def append(self, frames: Array, stamps: Sequence[Stamp]) -> None:
        if tape := self._tape:
            is_over = self._seconds[tape.header.parent] >= self._wanted_s / _PARTS
            if is_over or tape.room < frames.nbytes + len(frames) * _TIMING_BYTES:
                self._end_part()
        tape = self._tape or self._begin_part(stamps[0])
        tape.write(frames, stamps)
        times = [self._last_us, *(stamp.capture_us for stamp in stamps)]
        self._seconds[tape.header.parent] += _duration_s(times)
        self.lines, self._last_us = self.lines + len(frames), times[-1]
        self._next_line = stamps[-1].line + 1
        self._file_notes()

    def note(self, note: Note) -> None:
        self._notes.append(note)
        self._file_notes()

    def sorted_up_to(self, line: int) -> None:
        """No note of an earlier line is to come."""
        if not self._notes:
            self._start_parts(line - 1)

    def keep(self) -> Path:
        self._end_part()
        self._start_parts(self._next_line)
        if not self._seconds:
            raise SorterError("nothing has been recorded since the last time")
        (target := self._plan.budget_folder / KEPT / time_name()).mkdir(parents=True)
        for part in list(self._seconds):
            with suppress(FileNotFoundError):
                part.rename(target / part.name)
            del self._seconds[part]
        self._noted = None
        return target

    def close(self) -> None:
        with self._stack:
            self._end_part()
            self._next_line += 1  # so that what ended the last objects is filed too
            self._file_notes()
            self._start_parts(self._next_line)

    def _lock(self) -> None:
        deadline = time.monotonic() + _PREDECESSOR_S
        while True:
            try:
                self._stack.enter_context(locked(self._folder))
                return
            except BlockingIOError:
                if time.monotonic() > deadline:
                    raise SorterError(f"another line records into {self._folder}") from None
                time.sleep(0.1)

    def _part_bytes(self) -> float:
        others = size_of(self._plan.budget_folder) - sum(map(size_of, self._seconds))
        part = (self._plan.budget_gb * 1e9 - others) / 2 / (_PARTS + 1)
        if part < self._overhead + _LEAST_LINES * (self._format.line_bytes + _TIMING_BYTES):
            raise OverBudgetError
        return part

    @property
    def _overhead(self) -> int:
        return _reference_bytes(self._references) + len(self._model)

    def _begin_part(self, first: Stamp) -> Tape:
        room = self._part_bytes()
        while self._seconds:
            oldest, *others = self._seconds
            is_needed = sum(self._seconds[part] for part in others) < self._wanted_s
            if is_needed and sum(map(size_of, self._seconds)) <= _PARTS * room:
                break
            shutil.rmtree(oldest, ignore_errors=True)
            del self._seconds[oldest]
        while (part := self._folder / time_name()).exists():
            time.sleep(0.001)
        header = part / self._plan.header.name
        self._tape = Tape(header, self._plan, self._format, room - self._overhead, first.line)
        self._unstarted.append(self._tape)
        self._seconds[part], self._last_us = 0, first.capture_us
        return self._tape

    def _end_part(self) -> None:
        if tape := self._tape:
            self._tape = None
            tape.close()

    def _file_notes(self) -> None:
        while self._notes and self._notes[0].event.line < max(self._next_line, 1):
            note = self._notes.popleft()
            if not isinstance(event := note.event, events.Start):
                self._start_parts(event.line)
            if self._noted and self._noted.header.parent in self._seconds:
                self._noted.note(note)
            self._model, self._references = (
                note.model or self._model,
                note.references or self._references,
            )
            match event:
                case events.Start():
                    self._start = event
                case events.Swap(rules=rules, recipe=recipe, sorting=sorting) if self._start:
                    self._start = replace(self._start, rules=rules, recipe=recipe, sorting=sorting)
                case events.Batch() if self._start:
                    self._start = replace(self._start, batch=event.name)
                case events.Gap():
                    self._gap_end = event.line + event.lines

    def _start_parts(self, up_to_line: int) -> None:
        """Give them the setup that was in use at their first line."""
        while self._start and self._unstarted and self._unstarted[0].first_line <= up_to_line:
            self._noted = tape = self._unstarted.popleft()
            if tape.header.parent in self._seconds:
                tape.room += self._overhead
                tape.put_references(self._references)
                tape.note(Note(replace(self._start, line=tape.first_line), self._model))
                if (unseen := self._gap_end - tape.first_line) > 0:
                    tape.note(Note(events.Gap(tape.first_line, unseen)))


def _reference_bytes(references: References | None) -> int:
    scans = (references.dark, references.white) if references else ()
    return sum(scan.store.lines * scan.store.format.line_bytes for scan in scans)


def _duration_s(times_us: Sequence[int]) -> float:
    return sum(min(max(0, b - a), _STANDSTILL_US) for a, b in pairwise(times_us)) / 1e6


def _seconds_in(header: Path) -> float:
    times_us = []
    with suppress(DriverError, OSError):  # as at the file's end
        for stamp in read_timing(timing_path(header)):
            times_us.append(stamp.capture_us)
    return _duration_s(times_us)
