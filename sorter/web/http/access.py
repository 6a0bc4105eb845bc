"""Who may use the pages: the listening socket, its names and its token."""

import ipaddress
import os
import socket
import sys
from contextlib import suppress
from dataclasses import dataclass
from pathlib import Path

from sorter.errors import SorterError, user_errors
from sorter.settings.schema import Dashboard

DEFAULT_PORT = 8080

_MIN_TOKEN = 16


@dataclass(frozen=True)
class Access:
    token: str | None
    hosts: tuple[str, ...]  # names, besides addresses, by which it may be asked for
    users: frozenset[int] = frozenset()  # of this machine, who may control the line with no token


@user_errors()
def listen(settings: Dashboard, owner: int = 0) -> tuple[socket.socket, Access, str]:
    """The socket, its rules and its URL. With no port set, a busy default gives way to any.

    `owner` is the user whom the line's file belongs to.
    """
    token = _read_token(settings.token_file) if settings.token_file else None
    host = "127.0.0.1" if settings.host == "localhost" else settings.host
    if not token and not (is_address(host) and ipaddress.ip_address(host).is_loopback):
        raise SorterError(
            f"the pages on {host} are not on loopback, so they need a token; put a long random one "
            "into a file, and name that as `token_file` (--token-file)"
        )
    family = socket.AF_INET6 if ":" in host else socket.AF_INET
    for port in (DEFAULT_PORT, 0) if settings.port is None else (settings.port,):
        try:
            server = socket.create_server((host, port), family=family)
        except OSError as error:
            cause = (error.strerror or "").partition(" (")[0].lower()
        else:
            name = f"[{host}]" if ":" in host else host
            hosts = ("localhost", socket.gethostname(), host, *settings.hosts)
            users = frozenset((0, os.geteuid(), owner))
            access = Access(token, tuple(name.lower() for name in hosts), users)
            return server, access, f"http://{name}:{server.getsockname()[1]}/"
    raise SorterError(f"cannot serve the pages on {host}, port {port}: {cause}; choose another")


def _read_token(file: Path) -> str:
    token = file.read_text(encoding="utf-8-sig", errors="replace").strip()
    if len(token) < _MIN_TOKEN or not (token.isascii() and token.isprintable()):
        raise SorterError(f"the token in {file} must be {_MIN_TOKEN} ASCII characters or more")
    return token


def is_address(host: str) -> bool:
    try:
        return bool(ipaddress.ip_address(host))
    except ValueError:
        return False


def user_at(client: tuple[str, int], server: tuple[str, int]) -> int | None:
    """Who has opened that connection on loopback, as Linux lists it."""

    def listed(host: str, port: int, table: str) -> str:
        address = ipaddress.ip_address(host)
        is_mapped = address.version == 4 and table == "tcp6"
        packed = ipaddress.ip_address(f"::ffff:{host}").packed if is_mapped else address.packed
        words = (
            int.from_bytes(packed[at : at + 4], sys.byteorder) for at in range(0, len(packed), 4)
        )
        return "".join(f"{word:08X}" for word in words) + f":{port:04X}"

    for table in ("tcp", "tcp6"):
        with suppress(OSError, ValueError), Path("/proc/net", table).open() as rows:
            ends = [listed(*client, table), listed(*server, table)]
            for cells in map(str.split, rows):
                if cells[1:3] == ends and cells[9] != "0":  # one that is closed counts as root's
                    return int(cells[7])
    return None
