"""A rotating log of object messages, and its summary by class."""

import csv
import io
import json
import logging
from collections import Counter
from contextlib import suppress
from datetime import UTC, datetime
from logging.handlers import RotatingFileHandler
from pathlib import Path
from typing import Any

from sorter.errors import SorterError, user_errors

_FILE, _FILES = "objects.jsonl", 20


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


@user_errors()
def summary_csv(folder: Path, start: str | None, stop: str | None) -> str:
    """Objects from `start` up to `stop`, by class and action. Times without a zone are local."""
    first, last = _time(start, datetime.min), _time(stop, datetime.max)
    files = sorted(folder.glob(f"{_FILE}*"))
    if not files:
        raise SorterError(f"{folder} holds no object log; set `object_log` under [dashboard]")
    objects: Counter[tuple[str, str]] = Counter()
    pixels: Counter[tuple[str, str]] = Counter()
    for path in files:
        with path.open("rb") as file:
            for row in file:
                with suppress(ValueError, LookupError, TypeError):  # a row that a crash cut short
                    entry = json.loads(row)
                    if first <= datetime.fromisoformat(entry["utc"]) < last:
                        pixels[entry["label"], entry["action"]] += entry["area"]
                        objects[entry["label"], entry["action"]] += 1
    text = io.StringIO()
    table = csv.writer(text)
    table.writerow(["class", "action", "objects", "share", "pixels"])
    for key, count in sorted(objects.items()):
        table.writerow([*map(_as_text, key), count, f"{count / objects.total():.4f}", pixels[key]])
    return text.getvalue()


def _time(text: str | None, otherwise: datetime) -> datetime:
    try:
        return (
            datetime.fromisoformat(text).astimezone(UTC) if text else otherwise.replace(tzinfo=UTC)
        )
    except (ValueError, OverflowError):
        raise SorterError(f"{text!r} is not a time; write it like 2026-03-01T06:00") from None


def _as_text(cell: str) -> str:
    """A spreadsheet would run a name such as "=1+1" as a formula."""
    return "'" + cell if cell.lstrip().startswith(("=", "+", "-", "@")) else cell
