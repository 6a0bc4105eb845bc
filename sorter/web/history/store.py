"""The history's file. Sums are kept by the minute for days, and by the hour for months."""

import json
import sqlite3
import threading
from collections import defaultdict
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

from sorter.errors import SorterError

MINUTE, HOUR = 60, 3600

Key = tuple[Any, ...]
Sums = defaultdict[Key, float]

_FILE, _VERSION = "history.sqlite", 1
_SLOTS = {MINUTE: 2 * 24 * 60, HOUR: 93 * 24}
_MOST_EVENTS = 20_000
_TABLES = f"""
    PRAGMA journal_mode = WAL;
    PRAGMA synchronous = NORMAL;
    PRAGMA user_version = {_VERSION};
    CREATE TABLE IF NOT EXISTS sums (step, slot, sums, PRIMARY KEY (step, slot));
    CREATE TABLE IF NOT EXISTS batches (id INTEGER PRIMARY KEY, name, started, ended, sums);
    CREATE TABLE IF NOT EXISTS events (
        id INTEGER PRIMARY KEY, kind, name, text, started, ended, acknowledged, acknowledged_by
    );
    CREATE INDEX IF NOT EXISTS unseen ON events (kind, acknowledged);
    CREATE TABLE IF NOT EXISTS place (id INTEGER PRIMARY KEY, place);
"""


def no_sums() -> Sums:
    return defaultdict(int)


def decoded(text: str | None, into: Sums | None = None) -> Sums:
    sums = no_sums() if into is None else into
    for *key, value in json.loads(text or "[]"):
        sums[tuple(key)] += value
    return sums


def _encoded(sums: Sums) -> str:
    return json.dumps([[*key, value] for key, value in sums.items()], separators=(",", ":"))


class History:
    """Times are Unix seconds. An event is an alarm, or a change with its origin as `name`.

    A file that cannot be used is left as it is. Then `problem` says so, and memory stands in.
    """

    def __init__(self, folder: Path) -> None:
        self.file, self._lock = folder / _FILE, threading.RLock()
        self.problem: str | None = None
        try:
            self._connect(self.file)
        except sqlite3.Error as error:
            self.problem = f"trends and batches are not kept, as {self.file} fails: {error}"
            self._connect(":memory:")

    def _connect(self, file: Path | str) -> None:
        self._base = sqlite3.connect(file, check_same_thread=False)
        self._base.row_factory = sqlite3.Row
        if self.rows("PRAGMA user_version")[0]["user_version"] > _VERSION:
            raise sqlite3.DatabaseError("a newer release has written it")
        self._base.executescript(_TABLES)

    def close(self) -> None:
        with self._lock:
            self._base.close()

    @contextmanager
    def transaction(self) -> Iterator[None]:
        try:
            with self._lock, self._base:
                yield
        except sqlite3.Error as error:
            raise SorterError(f"{self.file} fails: {error}") from error

    def rows(self, statement: str, *values: object) -> list[dict[str, Any]]:
        with self._lock:
            return [*map(dict, self._base.execute(statement, values))]

    def add_sums(self, minute: int, sums: Sums) -> None:
        for step, kept in _SLOTS.items():
            place = step, minute * MINUTE // step
            old = self.rows("SELECT sums FROM sums WHERE step = ? AND slot = ?", *place)
            total = decoded(old[0]["sums"] if old else None, sums.copy())
            self.rows("REPLACE INTO sums VALUES (?, ?, ?)", *place, _encoded(total))
            if not old:  # by their order, as a clock that is set wrong must not wipe them
                self.rows(
                    "DELETE FROM sums WHERE rowid IN (SELECT rowid FROM sums WHERE step = ? "
                    "ORDER BY rowid DESC LIMIT -1 OFFSET ?)",
                    step,
                    kept,
                )

    def sums(self, step: int, start: int, stop: int) -> Iterator[tuple[int, str]]:
        """Each slot's first second, and what `decoded` takes."""
        statement = "SELECT slot, sums FROM sums WHERE step = ? AND slot >= ? AND slot < ?"
        for row in self.rows(statement, step, start // step, stop // step):
            yield row["slot"] * step, row["sums"]

    def add_to_batch(self, name: str, sums: Sums) -> None:
        """The last one of that name."""
        for row in self.rows("SELECT * FROM batches WHERE name = ? ORDER BY id DESC LIMIT 1", name):
            total = _encoded(decoded(row["sums"], sums.copy()))
            self.rows("UPDATE batches SET sums = ? WHERE id = ?", total, row["id"])

    def switch_batch(self, name: str | None, time: float) -> None:
        self.rows("UPDATE batches SET ended = ? WHERE ended IS NULL", time)
        if name is not None:
            self.rows("INSERT INTO batches (name, started) VALUES (?, ?)", name, time)

    def add_event(self, kind: str, name: str, text: str, time: float, *, lasts: bool) -> None:
        statement = "INSERT INTO events (kind, name, text, started, ended) VALUES (?, ?, ?, ?, ?)"
        self.rows(statement, kind, name, text, time, None if lasts else time)
        self.rows("DELETE FROM events WHERE id <= last_insert_rowid() - ?", _MOST_EVENTS)

    def end_alarm(self, name: str, time: float) -> None:
        self.rows("UPDATE events SET ended = ? WHERE name = ? AND ended IS NULL", time, name)

    @property
    def place(self) -> dict[str, Any]:
        """How far the keeper has come."""
        rows = self.rows("SELECT place FROM place")
        return json.loads(rows[0]["place"]) if rows else {}

    @place.setter
    def place(self, place: dict[str, Any]) -> None:
        self.rows("REPLACE INTO place VALUES (1, ?)", json.dumps(place))
