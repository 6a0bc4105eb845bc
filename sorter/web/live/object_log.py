"""A rotating log of object messages, and its summary by class."""

import csv
import io
import json
import logging
import os
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from itertools import islice, takewhile
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Any, NamedTuple

from sorter.errors import SorterError, user_errors
from sorter.settings.schema import ACCEPT
from sorter.wire.messages import FATES
from sorter_drivers.text import as_cell_text

_FILE, _FILES = "objects.jsonl", 20
_IN_ORDER_S, _PATIENCE_S = 3, 600
_LAST_BYTES = 16 << 20


class ObjectLog(RotatingFileHandler):
    """The oldest twentieth is deleted when it is full. `problem` tells of a failed write."""

    def __init__(self, folder: Path, budget_mb: float) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        size = max(1, round(budget_mb * 1e6 / _FILES))
        super().__init__(folder / _FILE, maxBytes=size, backupCount=_FILES - 1, encoding="utf-8")
        self.problem: str | None = None
        with suppress(OSError), (folder / _FILE).open("rb+") as file:
            file.seek(-1, os.SEEK_END)
            file.write(b"" if file.read(1) == b"\n" else b"\n")  # a crash has cut a row short

    def add(self, message: dict[str, Any], utc: datetime) -> None:
        self.problem = None
        entry = json.dumps({"utc": utc.isoformat(timespec="milliseconds"), **message})
        self.handle(logging.makeLogRecord({"msg": entry}))

    def handleError(self, record: logging.LogRecord) -> None:
        self.problem = f"{self.baseFilename} cannot be written; free some disk space"


class _Held(NamedTuple):
    entry: dict[str, Any]
    utc: datetime
    number: int
    is_logged: bool
    since: float


class AirLog:
    """Holds each reject back until it is known what became of its air, and the rest behind it."""

    def __init__(self, log: ObjectLog | None) -> None:
        self.log = log
        self._queue: deque[_Held] = deque()
        self._waiting: dict[int, dict[str, Any]] = {}
        self._overtaken: dict[int, _Held] = {}  # as on a belt that stands

    @property
    def held(self) -> list[int]:
        """The numbers of the oldest that are not written yet."""
        return [
            held.number
            for some in (self._queue, self._overtaken.values())
            for held in islice(some, 1)
        ]

    def add(self, message: dict[str, Any], utc: datetime, number: int, *, is_logged: bool) -> None:
        entry: dict[str, Any] = {
            key: value for key, value in message.items() if key != "outline"
        } | {"air": None}
        if entry["action"] != ACCEPT:
            self._waiting[entry["id"]] = entry
        self._queue.append(_Held(entry, utc, number, is_logged, time.monotonic()))

    def settle(self, fates: Iterable[Sequence[Any]]) -> list[dict[str, Any]]:
        """Write what can be written, and return the rejects that `fates` are about."""
        now, settled = time.monotonic(), []
        stale = takewhile(lambda held: now > held.since + _PATIENCE_S, self._overtaken.values())
        for id, fate in (*fates, *((held.entry["id"], "unconfirmed") for held in stale)):
            if entry := self._waiting.pop(id, None):
                entry["air"] = fate
                settled.append(entry)
                if held := self._overtaken.pop(id, None):
                    self._write(held)
        while self._queue:
            if (held := self._queue[0]).entry["id"] not in self._waiting:
                self._write(held)
            elif now > held.since + _IN_ORDER_S:
                self._overtaken[held.entry["id"]] = held
            else:
                break
            self._queue.popleft()
        return settled

    def give_up(self) -> None:
        """Word of those that wait will not come."""
        self.settle([(id, "unconfirmed") for id in self._waiting])

    def _write(self, held: _Held) -> None:
        if self.log and not held.is_logged:
            self.log.add(held.entry, held.utc)


def logged_ids(folder: Path, run: str, least: int) -> set[int]:
    """Of that run's objects from `least` on, those that are among the log's last."""
    ids, mark = set(), json.dumps({"run": run})[1:-1].encode()
    for name in (f"{_FILE}.1", _FILE):
        with suppress(OSError), (folder / name).open("rb") as file:
            file.seek(max(0, file.seek(0, os.SEEK_END) - _LAST_BYTES))
            for row in (row for row in file if mark in row):
                with suppress(ValueError):  # a row that a crash cut short
                    ids.add(json.loads(row)["id"])
    return {id for id in ids if id >= least}


@user_errors()
def summary_csv(folder: Path, start: str | None, stop: str | None) -> str:
    """Objects from `start` up to `stop`, by class and action. Times without a zone are local."""
    first, last = _time(start, datetime.min), _time(stop, datetime.max)
    files = sorted(folder.glob(f"{_FILE}*"))
    if not files:
        raise SorterError(f"{folder} holds no object log; set `object_log` under [dashboard]")
    objects: Counter[tuple[str, str]] = Counter()
    pixels: Counter[tuple[str, str]] = Counter()
    air: Counter[tuple[str, str, str]] = Counter()
    values: defaultdict[str, Counter[tuple[str, str, str]]] = defaultdict(Counter)
    fates: tuple[str, ...] = ()  # older logs do not tell them
    for path in files:
        with path.open("rb") as file:
            for row in file:
                with suppress(ValueError, LookupError, TypeError):  # a row that a crash cut short
                    entry = json.loads(row)
                    fates = FATES if "air" in entry else fates
                    if first <= datetime.fromisoformat(entry["utc"]) < last:
                        pixels[entry["label"], entry["action"]] += entry["area"]
                        objects[entry["label"], entry["action"]] += 1
                        air[entry["label"], entry["action"], entry.get("air") or "unconfirmed"] += 1
                        _add_values(values, entry)
    text = io.StringIO()
    table = csv.writer(text)
    measured = (as_cell_text(f"{name} {what}") for name in values for what in ("mean", "outside"))
    table.writerow(["class", "action", "objects", "share", "pixels", *fates, *measured])
    for key, count in sorted(objects.items()):
        figures = [count, f"{count / objects.total():.4f}", pixels[key]]
        figures += [0 if key[1] == ACCEPT else air[*key, fate] for fate in fates]
        for sums in values.values():
            count = sums[*key, "count"]
            figures += [f"{sums[*key, 'sum'] / count:.6g}" if count else "", sums[*key, "outside"]]
        table.writerow([*map(as_cell_text, key), *figures])
    return text.getvalue()


def _add_values(values: dict[str, Counter[tuple[str, str, str]]], entry: dict[str, Any]) -> None:
    key = entry["label"], entry["action"]
    for name, value in dict(entry.get("values") or {}).items():
        if name in entry["outside"]:
            values[name][*key, "outside"] += 1
        else:
            values[name][*key, "sum"] += value
            values[name][*key, "count"] += 1


def _time(text: str | None, otherwise: datetime) -> datetime:
    try:
        return (
            datetime.fromisoformat(text).astimezone(UTC) if text else otherwise.replace(tzinfo=UTC)
        )
    except (ValueError, OverflowError):
        raise SorterError(f"{text!r} is not a time; write it like 2026-03-01T06:00") from None
