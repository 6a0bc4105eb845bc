"""A rotating log of object messages, and its summary by class."""

import csv
import io
import json
import logging
import time
from collections import Counter, defaultdict, deque
from collections.abc import Iterable, Sequence
from contextlib import suppress
from datetime import UTC, datetime
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Any

from sorter.errors import SorterError, user_errors
from sorter.settings.schema import ACCEPT
from sorter.wire.messages import FATES
from sorter_drivers.text import as_cell_text

_FILE, _FILES = "objects.jsonl", 20
_IN_ORDER_S = 3


class ObjectLog(RotatingFileHandler):
    """The oldest twentieth is deleted when it is full. `problem` tells of a failed write."""

    def __init__(self, folder: Path, budget_mb: float) -> None:
        folder.mkdir(parents=True, exist_ok=True)
        size = max(1, round(budget_mb * 1e6 / _FILES))
        super().__init__(folder / _FILE, maxBytes=size, backupCount=_FILES - 1, encoding="utf-8")
        self.problem: str | None = None

    def add(self, message: dict[str, Any], utc: datetime) -> None:
        self.problem = None
        entry = json.dumps({"utc": utc.isoformat(timespec="milliseconds"), **message})
        self.handle(logging.makeLogRecord({"msg": entry}))

    def handleError(self, record: logging.LogRecord) -> None:
        self.problem = f"{self.baseFilename} cannot be written; free some disk space"


class AirLog:
    """Holds each reject back until it is known what became of its air, and the rest behind it."""

    def __init__(self, log: ObjectLog) -> None:
        self.log = log
        self._queue: deque[tuple[dict[str, Any], datetime, float]] = deque()
        self._waiting: dict[int, dict[str, Any]] = {}
        self._overtaken: dict[int, datetime] = {}  # as on a belt that stands

    def add(self, message: dict[str, Any]) -> None:
        entry: dict[str, Any] = {
            key: value for key, value in message.items() if key != "outline"
        } | {"air": None}
        if entry["action"] != ACCEPT:
            self._waiting[entry["id"]] = entry
        self._queue.append((entry, datetime.now(UTC), time.monotonic() + _IN_ORDER_S))
        self.settle(())

    def settle(self, fates: Iterable[Sequence[Any]]) -> None:
        for id, fate in fates:
            if entry := self._waiting.pop(id, None):
                entry["air"] = fate
                if utc := self._overtaken.pop(id, None):
                    self.log.add(entry, utc)
        while self._queue:
            entry, utc, patience = self._queue[0]
            if entry["id"] not in self._waiting:
                self.log.add(entry, utc)
            elif time.monotonic() > patience:
                self._overtaken[entry["id"]] = utc
            else:
                return
            self._queue.popleft()

    def give_up(self) -> None:
        """Word of those that wait has been missed, or will not come."""
        self.settle([(id, "unconfirmed") for id in self._waiting])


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
