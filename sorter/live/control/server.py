"""The control socket. Each client has a thread, so a slow one holds up nobody."""

import json
import logging
import pwd
import socket
import struct
import threading
from collections.abc import Callable
from contextlib import suppress
from pathlib import Path
from typing import Self

import msgspec

from sorter.errors import SorterError, user_errors
from sorter.wire.control import SOCKET, Command, Request, socket_path

log = logging.getLogger("sorter")

_MOST_CLIENTS, _MOST_BYTES, _CLIENT_PATIENCE_S = 64, 1 << 16, 5


class ControlServer:
    """A context manager. `desk(command, origin)` gives the answer as JSON."""

    def __init__(self, folder: Path, *, for_group: bool) -> None:
        self.desk: Callable[[Command, str], bytes] | None = None
        self._file, self._room = folder / SOCKET, threading.Semaphore(_MOST_CLIENTS)
        self._file.unlink(missing_ok=True)
        self._server = socket.socket(socket.AF_UNIX)
        try:
            with socket_path(folder) as path:
                self._server.bind(path)
            self._file.chmod(0o660 if for_group else 0o600)
            self._server.listen(_MOST_CLIENTS)
        except OSError as error:
            self._server.close()
            raise SorterError(
                f"cannot make a socket in {folder}: {error.strerror}; name another as `state`"
            ) from error

    def __enter__(self) -> Self:
        threading.Thread(target=self._accept, daemon=True).start()
        return self

    def __exit__(self, *_: object) -> None:
        self._file.unlink(missing_ok=True)
        with suppress(OSError), self._server:
            self._server.shutdown(socket.SHUT_RDWR)

    def _accept(self) -> None:
        with suppress(OSError):
            while self._room.acquire():
                link, _ = self._server.accept()
                threading.Thread(target=self._serve, args=(link,), daemon=True).start()

    def _serve(self, link: socket.socket) -> None:
        try:
            with suppress(OSError), link, link.makefile("rb") as requests:
                link.settimeout(_CLIENT_PATIENCE_S)
                link.sendall(self._answer(requests.readline(_MOST_BYTES), link) + b"\n")
        finally:
            self._room.release()

    def _answer(self, text: bytes, link: socket.socket) -> bytes:
        try:
            request = msgspec.json.decode(text, type=Request)
            if not self.desk:
                raise SorterError("the line is still starting; try again in a moment")
            with user_errors():
                return self.desk(request.command, request.origin or f"command ({_user(link)})")
        except SorterError as error:
            cause = str(error)
        except msgspec.DecodeError as error:
            cause = f"that is no command: {error}"
        except Exception as error:  # the line sorts on, whatever a command meets
            log.exception("a command has failed")
            cause = f"the command has failed: {error!r}"
        return json.dumps({"error": cause}).encode()


def _user(link: socket.socket) -> str:
    if not hasattr(socket, "SO_PEERCRED"):
        return "a local user"
    _, uid, _ = struct.unpack("iII", link.getsockopt(socket.SOL_SOCKET, socket.SO_PEERCRED, 12))
    with suppress(KeyError):
        return pwd.getpwuid(uid).pw_name
    return f"user {uid}"
