"""Commands to a running line. The command line, the page and OPC UA all send them this way.

Each is one line of JSON on a Unix socket in the line's state folder, and so is its answer.
"""

import hashlib
import json
import os
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Annotated, Any, Literal

import msgspec
from msgspec import Meta, Struct

from sorter.errors import PassingError, SorterError
from sorter.settings.reading import read_settings
from sorter.settings.schema import Rule
from sorter_drivers.settings import Count, Index

SOCKET = "control"

_PATIENCE_S = 180  # a new model may have to be compiled


class _Command(Struct, frozen=True, forbid_unknown_fields=True, tag_field="do", tag=str.lower):
    pass


class Status(_Command, frozen=True):
    """Gives the last `status` message."""


class Describe(_Command, frozen=True):
    """Gives what there is to choose, and the last changes."""


class Recipe(_Command, frozen=True):
    name: str


class Pause(_Command, frozen=True):
    paused: bool


class Tune(_Command, frozen=True):
    key: str
    value: float | int | str
    recipe: str | None = None  # that the sender takes to be in use


class Threshold(_Command, frozen=True):
    rule: str  # its name or number
    key: str
    value: float | int
    recipe: str | None = None


class Model(_Command, frozen=True):
    path: str | None  # None goes back to the one before


class Save(_Command, frozen=True):
    """Adds a recipe to the line's own, or replaces one that was added so."""

    name: str
    path: str  # of its model
    rules: tuple[Rule, ...] = ()
    min_pixels: Index | None = None
    object_pixels: Index | None = None


class Remove(_Command, frozen=True):
    name: str  # of a saved recipe


class Undo(_Command, frozen=True):
    number: Count | None = None  # None is the last one that can be undone


class Reference(_Command, frozen=True):
    kind: Literal["dark", "white"]
    panel_reflectance: Annotated[float, Meta(ge=0.01, le=1)] | None = None


class Valve(_Command, frozen=True):
    channel: Index


class Batch(_Command, frozen=True):
    name: str | None  # None ends it


class Keep(_Command, frozen=True):
    pass


Command = (
    Status
    | Describe
    | Recipe
    | Pause
    | Tune
    | Threshold
    | Model
    | Save
    | Remove
    | Undo
    | Reference
    | Valve
    | Batch
    | Keep
)


class Request(Struct, frozen=True):
    command: Command
    origin: str | None = None  # None is the command line


def ask(
    folder: Path, command: Command, origin: str | None = None, patience_s: float = _PATIENCE_S
) -> dict[str, Any]:
    """Returns once it has happened, with `done` saying what. A refusal is a `SorterError`."""
    with socket.socket(socket.AF_UNIX) as link:
        link.settimeout(patience_s)
        try:
            with socket_path(folder) as path:
                link.connect(path)
            link.sendall(msgspec.json.encode(Request(command, origin)) + b"\n")
            with link.makefile("rb") as answers:
                answer = answers.readline()
        except (FileNotFoundError, ConnectionRefusedError):
            raise PassingError("the line is not running; start it with `sorter run`") from None
        except PermissionError:
            raise SorterError(f"you may not use {folder}; be the user who runs the line") from None
        except UnicodeError:
            raise SorterError("a name is not valid text") from None
        except OSError:
            answer = b""
    if not answer.endswith(b"\n"):
        raise PassingError("the line has not answered; look at its status before you try again")
    reply: dict[str, Any] = json.loads(answer)
    if "error" in reply:
        raise SorterError(reply["error"])
    return reply


def find_state(line_file: Path) -> Path:
    """A line must stay within reach while someone's edit has left its file invalid."""
    try:
        folders = state_folders(line_file, read_settings(line_file).state)
    except SorterError:
        folders = state_folders(line_file, None)
        if not (os.access(line_file, os.R_OK) and any(map(_is_in_use, folders))):
            raise
    return next(filter(_is_in_use, folders), folders[0])


def _is_in_use(folder: Path) -> bool:
    return os.access(folder / SOCKET, os.F_OK)


def state_folders(line_file: Path, given: Path | None) -> list[Path]:
    """Where a line keeps its state: beside its file or, if it cannot write there, at home."""
    if given:
        return [given]
    home = os.environ.get("XDG_STATE_HOME") or os.path.expanduser("~/.local/state")  # noqa: PTH111
    name = hashlib.sha256(os.fsencode(line_file.resolve())).hexdigest()[:16]
    return [line_file.with_name(f"{line_file.stem}.state"), Path(home, "pushbroom-sorter", name)]


@contextmanager
def socket_path(folder: Path) -> Iterator[str]:
    """A socket's path may have only a hundred characters, so Linux is given a short cut."""
    if not hasattr(os, "O_PATH"):
        yield str(folder / SOCKET)
        return
    descriptor = os.open(folder, os.O_PATH)
    try:
        yield f"/proc/self/fd/{descriptor}/{SOCKET}"
    finally:
        os.close(descriptor)
