"""What the teaching page knows besides the masks. It is kept in the working folder."""

import threading
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct, field

from sorter.errors import SorterError
from sorter_drivers.settings import Finite, Index
from sorter_drivers.staging import staged_file

FILE, _VERSION = "teaching.json", 1

Role = Literal["teach", "test", "unused"]


class Draft(Struct, frozen=True):
    """A recipe in the making. Its rules are as they were typed, and may be invalid."""

    rules: list[dict[str, Any]] | None = None
    min_pixels: Index | None = None  # None takes the suggestion
    sensitivity: Annotated[float, Meta(ge=0.01, le=100)] = 1


class Numbered(Struct):
    """A point in a piece, so that no later model changes its number."""

    number: int
    line: int
    pixel: int
    results: dict[str, Finite] = field(default_factory=dict)


class Notes(Struct):
    v: int = _VERSION
    roles: dict[str, Role] = field(default_factory=dict)  # by recording
    draft: Draft = Draft()
    values: list[str] = field(default_factory=list)
    numbered: dict[str, list[Numbered]] = field(default_factory=dict)

    def role(self, recording: str) -> Role:
        return self.roles.get(recording, "teach")


class Notebook:
    def __init__(self, file: Path) -> None:
        self._file, self._lock = file, threading.RLock()

    def read(self) -> Notes:
        if not self._file.exists():
            return Notes()
        try:
            notes = msgspec.json.decode(self._file.read_bytes().removeprefix(b"\xef\xbb\xbf"))
            if isinstance(notes, dict) and isinstance(v := notes.get("v"), int) and v > _VERSION:
                raise SorterError(f"{FILE} was written by a newer release; upgrade")
            return msgspec.convert(notes, Notes)
        except (msgspec.DecodeError, UnicodeError) as error:
            raise SorterError(f"{FILE} is damaged ({error}); restore or remove it") from error

    @contextmanager
    def changing(self) -> Iterator[Notes]:
        with self._lock:
            yield (notes := self.read())
            with staged_file(self._file) as file:
                file.write_bytes(msgspec.json.format(msgspec.json.encode(notes)))
