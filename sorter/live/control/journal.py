"""The log of changes. What was chosen follows from it, so there is nothing else to store."""

import logging
import os
import threading
from collections import deque
from contextlib import suppress
from datetime import UTC, datetime
from pathlib import Path
from typing import Literal

import msgspec
from msgspec import Struct

from sorter.errors import SorterError
from sorter.stream.outputs import Chronicle

log = logging.getLogger("sorter")

Value = bool | int | float | str | None

_FILE, _VERSION = "changes.jsonl", 1
_REMEMBERED = 1000


class Topic(Struct, frozen=True, omit_defaults=True):
    """Something that can be chosen."""

    what: Literal["recipe", "paused", "batch", "model", "tuning", "threshold", "reference", "saved"]
    recipe: str | None = None  # None where it holds for all
    key: str | None = None
    rule: str | None = None  # as line.toml has it, in JSON


RECIPE, PAUSED, BATCH = Topic("recipe"), Topic("paused"), Topic("batch")


class Change(Struct, frozen=True, omit_defaults=True):
    """One without a topic, such as a valve's test, leaves nothing to keep or to undo."""

    v: int
    number: int
    utc: str
    origin: str
    text: str
    topic: Topic | None = None
    before: Value = None
    after: Value = None
    base: Value = None  # what line.toml said; the choice holds for as long as it says that
    undoes: int | None = None


class Journal:
    """A change is on the disk when `add` returns, or `problem` says why not."""

    def __init__(self, folder: Path, chronicle: Chronicle | None = None) -> None:
        self.problem: str | None = None
        self._chronicle = chronicle
        self._file, self._lock = folder / _FILE, threading.Lock()
        self._changes: deque[Change] = deque(maxlen=_REMEMBERED)
        self._choices: dict[Topic, Change] = {}
        self._unwritten = b""
        self._size = 0  # a row that a crash has cut short lies beyond it
        if self._file.exists():
            self._read()

    @property
    def changes(self) -> list[Change]:
        """The newest first."""
        with self._lock:
            return [*reversed(self._changes)]

    @property
    def choices(self) -> dict[Topic, Change]:
        """The changes that depart from line.toml, and still hold."""
        with self._lock:
            return dict(self._choices)

    @property
    def values(self) -> dict[Topic, Value]:
        return {topic: change.after for topic, change in self.choices.items()}

    def add(
        self,
        origin: str,
        text: str,
        topic: Topic | None = None,
        values: tuple[Value, Value, Value] = (None, None, None),
        undoes: int | None = None,
    ) -> Change:
        """`values` are before, after and base."""
        utc = datetime.now(UTC).isoformat(timespec="milliseconds")
        with self._lock:
            number = self._changes[-1].number + 1 if self._changes else 1
            self._take(
                change := Change(_VERSION, number, utc, origin, text, topic, *values, undoes)
            )
            self._unwritten += (row := msgspec.json.encode(change)) + b"\n"
        if self._chronicle:
            self._chronicle.add("change", row)
        log.info("%s: %s", origin, text)
        self.save()
        return change

    def save(self) -> None:
        with self._lock:
            try:
                with self._file.open("ab") as file:
                    file.truncate(self._size)
                    file.write(self._unwritten)
                    file.flush()
                    os.fsync(file.fileno())
                if not self._size:
                    _sync(self._file.parent)
                self._size, self._unwritten = self._size + len(self._unwritten), b""
                self.problem = None
            except OSError as error:
                self.problem = (
                    f"a restart would forget the last changes; {self._file}: {error.strerror}"
                )

    def _take(self, change: Change) -> None:
        self._changes.append(change)
        if change.topic and change.after != change.base:
            self._choices[change.topic] = change
        elif change.topic:
            self._choices.pop(change.topic, None)

    def _read(self) -> None:
        with self._file.open("rb") as file:
            for number, row in enumerate(file, 1):
                try:
                    if row.strip():
                        self._take(_decoded(row, self._file))
                except msgspec.DecodeError:
                    if not row.endswith(b"\n"):
                        return
                    raise SorterError(
                        f"{self._file} is damaged in row {number}; restore it, or remove it to "
                        "start from line.toml alone"
                    ) from None
                self._size += len(row)
                self._unwritten = b"" if row.endswith(b"\n") else b"\n"


class _Versioned(Struct):
    v: int


def _decoded(row: bytes, file: Path) -> Change:
    if msgspec.json.decode(row, type=_Versioned).v > _VERSION:
        raise SorterError(f"{file} was written by a newer release; upgrade, or remove it")
    return msgspec.json.decode(row, type=Change)


def _sync(folder: Path) -> None:
    """So that a new file's name outlasts a power cut."""
    descriptor = os.open(folder, os.O_RDONLY)
    with suppress(OSError):
        os.fsync(descriptor)
    os.close(descriptor)
