"""Opening ZeroMQ sockets: addresses as users type them, and encryption off loopback."""

import errno
import ipaddress
from collections.abc import Callable, Iterator, Mapping
from contextlib import ExitStack, contextmanager

import zmq

from sorter.errors import SorterError
from sorter.settings.schema import Link
from sorter.wire import keys

_LARGEST_REQUEST_BYTES = 1 << 16
_LARGEST_MESSAGE_BYTES = 1 << 20
_EVENTS, _READABLE = int(zmq.EVENTS), int(zmq.POLLIN)  # enums are slow
_MORE, _send = int(zmq.SNDMORE), zmq.backend.Socket.send

Socket = zmq.Socket[bytes]
Options = Mapping[zmq.SocketOption, int]


def full_address(address: str | int) -> str:
    """A bare port means loopback, and the transport defaults to TCP."""
    text = str(address).strip()
    if text.removeprefix(":").isdecimal():
        text = f"127.0.0.1:{text.removeprefix(':')}"
    if "://" not in text:
        text = f"tcp://{text}"
    port = text.rpartition(":")[2]
    if text.startswith("tcp://") and not (port == "*" or (port.isdecimal() and int(port) < 65536)):
        raise SorterError(f"{address} has no valid port; write it like tcp://127.0.0.1:5555")
    return text.replace("://localhost:", "://127.0.0.1:")


def checked_address(link: Link) -> str:
    address = full_address(link.address)
    transport, _, place = address.partition("://")
    try:
        local = ipaddress.ip_address(place.rpartition(":")[0].strip("[]")).is_loopback
    except ValueError:
        local = transport == "ipc"
    if not (local or link.keys or link.unencrypted):
        raise SorterError(
            f"{address} is not on loopback, so it needs keys. Make them with `sorter keys DIR` "
            "and name that folder as `keys` (--keys), or opt out with `unencrypted = true` "
            "(--unencrypted)"
        )
    return address


@contextmanager
def serving(
    link: Link, kind: int, options: Options, *, clients: str, also: str | None = None
) -> Iterator[Socket]:
    """Bind. With keys, it admits those whose public key file matches the pattern `clients`.

    `also` is a private address, which needs no keys.
    """
    address = checked_address(link)
    with ExitStack() as stack:
        context = stack.enter_context(zmq.Context())
        if link.keys:
            stack.enter_context(keys.admitting(context, link.keys, clients))
        socket = stack.enter_context(context.socket(kind))
        if also:
            _open(socket, socket.bind, also, options)
        if link.keys:
            socket.curve_publickey, socket.curve_secretkey = keys.own_pair(link.keys, keys.SERVER)
            socket.curve_server = True
        _open(socket, socket.bind, address, {zmq.MAXMSGSIZE: _LARGEST_REQUEST_BYTES, **options})
        yield socket


@contextmanager
def connecting(link: Link, kind: int, options: Options, *, role: str) -> Iterator[Socket]:
    address = checked_address(link)
    with zmq.Context() as context, context.socket(kind) as socket:
        if link.keys:
            socket.curve_publickey, socket.curve_secretkey = keys.own_pair(link.keys, role)
            socket.curve_serverkey = keys.public_key(link.keys / f"{keys.SERVER}.key")
        _open(socket, socket.connect, address, {zmq.MAXMSGSIZE: _LARGEST_MESSAGE_BYTES, **options})
        yield socket


def send_parts(socket: Socket, *parts: bytes) -> None:
    """`send_multipart` without its checks, which take longer than the sending."""
    for part in parts[:-1]:
        _send(socket, part, _MORE)
    _send(socket, parts[-1])


def readable(socket: Socket) -> bool:
    """Ask this before waiting on its descriptor, which signals only changes."""
    return bool(int(socket.getsockopt(_EVENTS)) & _READABLE)


def _open(socket: Socket, attach: Callable[[str], object], address: str, options: Options) -> None:
    for option, value in {zmq.LINGER: 200, zmq.IPV6: "[" in address, **options}.items():
        socket.setsockopt(option, value)
    try:
        attach(address)
    except zmq.ZMQError as error:
        if error.errno == errno.EADDRINUSE:
            cause = "the port is already in use; stop the program that has it, or choose another"
        else:
            cause = f"{zmq.strerror(error.errno or 0)}; write it like tcp://127.0.0.1:5555"
        raise SorterError(f"cannot use the address {address}: {cause}") from error
