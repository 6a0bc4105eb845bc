"""Working through the sorter's ledger, for the object log and the history.

The sorter sends again all that was not confirmed to a process that has ended.
"""

import json
import time
from datetime import UTC, datetime
from pathlib import Path
from typing import Any, NamedTuple

from sorter.web.history.keeper import Keeper
from sorter.web.live.object_log import AirLog, ObjectLog, logged_ids

_FLUSH_S = 1


class Entry(NamedTuple):
    number: int
    time: float
    kind: str  # object, status or change
    message: bytes


class Clerk:
    def __init__(self, keeper: Keeper, log_folder: Path | None, log_mb: float) -> None:
        self.done = 0  # all entries before this one are stored
        self.status_seq = -1  # of the last status that it has taken
        self._keeper, self._folder = keeper, log_folder
        self._log = AirLog(ObjectLog(log_folder, log_mb) if log_folder else None)
        self._run: str | None = None
        self._early: list[Entry] = []  # changes, before a message has named the run
        self._next: int | None = None
        self._logged: set[int] | None = None
        self._flush_at = 0.0
        self._has_missed = False

    @property
    def alarms(self) -> dict[str, str]:
        missed = "the dashboard was down for so long that objects are missing from log and history"
        problem = self._log.log and self._log.log.problem
        alarms = {
            "object_log": problem or missed * self._has_missed,
            "history": self._keeper.problem,
        }
        return {name: text for name, text in alarms.items() if text}

    def take(self, entries: list[Entry]) -> None:
        for entry in entries:
            message = json.loads(entry.message)
            if not self._run and entry.kind != "change":
                self._begin(message["run"], entry.time)
            if self._run:
                self._enter(entry, message)
            else:
                self._early.append(entry)

    def review(self) -> None:
        self._log.settle(())
        if time.monotonic() >= self._flush_at and self._next is not None:
            self._flush_at = time.monotonic() + _FLUSH_S
            self._keeper.flush()
            self.done = min(self._log.held, default=self._next)

    def close(self) -> None:
        self._log.give_up()
        self._keeper.flush()

    def _begin(self, run: str, time: float) -> None:
        self._run, early, self._early = run, self._early, []
        self._keeper.begin_run(run, time)
        self.take(early)

    def _enter(self, entry: Entry, message: dict[str, Any]) -> None:
        number, keeper, run = entry.number, self._keeper, self._run or ""
        is_new = keeper.is_new(run, number)
        if self._next is None:
            self._has_missed = number > 0 and keeper.is_new(run, number - 1)
        self._has_missed |= self._next not in (None, number)
        self._next = number + 1
        if entry.kind == "object":
            if self._logged is None:
                self._logged = (
                    logged_ids(self._folder, run, message["id"]) if self._folder else set()
                )
            utc = datetime.fromtimestamp(entry.time, UTC)
            self._log.add(message, utc, number, is_logged=message["id"] in self._logged)
            if is_new:
                keeper.add_object(number, entry.time, message)
        elif entry.kind == "status":
            settled = self._log.settle(message["air"])
            if is_new:
                keeper.add_status(number, entry.time, message, settled)
            self.status_seq = message["seq"]
        elif is_new:
            keeper.add_change(number, entry.time, message)
