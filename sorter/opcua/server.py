"""What the OPC UA server's own process does. It reaches the line as `sorter control` does."""

import asyncio
import logging
import os
from contextlib import suppress
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

from asyncua import Server, ua
from asyncua.crypto.permission_rules import UserRole

from sorter.errors import PassingError, SorterError
from sorter.opcua.credentials import Credentials
from sorter.opcua.nodes import NAMESPACE, Nodes
from sorter.opcua.sessions import GuardedServer
from sorter.settings.schema import OpcUa
from sorter.wire import control
from sorter_drivers.lines import now_us

_POLL_S, _PATIENCE_S = 0.2, 1
_STALE_US = 1_500_000
_MOST_MESSAGE_BYTES = 1 << 20
_ENCRYPTED = [
    ua.SecurityPolicyType.Basic256Sha256_SignAndEncrypt,
    ua.SecurityPolicyType.Aes128Sha256RsaOaep_SignAndEncrypt,
    ua.SecurityPolicyType.Aes256Sha256RsaPss_SignAndEncrypt,
]


def serve(owner: Connection, settings: OpcUa, credentials: Credentials, state: Path) -> None:
    """As a `Worker`'s job. It sends its address once it listens, and ends with its owner."""
    os.nice(10)
    logging.getLogger("asyncua").setLevel(logging.CRITICAL)  # it tells of every refused client
    asyncio.run(_serve(owner, settings, credentials, state))


async def _serve(owner: Connection, settings: OpcUa, credentials: Credentials, state: Path) -> None:
    asyncio.get_running_loop().add_reader(owner.fileno(), os._exit, 0)
    server = Server(GuardedServer(credentials))
    await server.init()
    host = f"[{settings.host}]" if ":" in settings.host else settings.host
    server.set_endpoint(address := f"opc.tcp://{host}:{settings.port}/")
    server.set_server_name("pushbroom-sorter")
    server.limits.max_message_size = _MOST_MESSAGE_BYTES
    await server.set_application_uri(credentials.uri)
    await server.load_certificate(credentials.certificate, format="der")
    await server.load_private_key(credentials.private_key, format="der")
    plain = [] if credentials.must_encrypt else [ua.SecurityPolicyType.NoSecurity]
    server.set_security_policy([*plain, *_ENCRYPTED])
    nodes = Nodes(server, await server.register_namespace(NAMESPACE))
    await nodes.create()
    line = _Line(nodes, state, server.iserver.attribute_service)
    while not await line.mirror():
        await asyncio.sleep(_POLL_S)
    async with server:
        owner.send(address)
        while True:
            await asyncio.sleep(_POLL_S)
            await line.mirror()


class _Line:
    """It takes over the clients' writes: each is a command, and a node shows only what holds."""

    def __init__(self, nodes: Nodes, state: Path, attributes: Any) -> None:
        self._nodes, self._state, self._turn = nodes, state, asyncio.Lock()
        self._status: dict[str, Any] = {}
        self._overview: dict[str, Any] = {}
        self._own_write, attributes.write = attributes.write, self._write

    async def mirror(self) -> bool:
        async with self._turn:
            with suppress(SorterError):
                status = await self._ask(control.Status())
                if status["swaps"] != self._status.get("swaps"):
                    self._overview = await self._ask(control.Describe())
                self._status = status
            if self._status:
                fresh = now_us() - self._status["t_us"] < _STALE_US
                await self._nodes.show(self._status, self._overview, fresh=fresh)
        return bool(self._status)

    async def _ask(self, command: control.Command) -> dict[str, Any]:
        return await asyncio.to_thread(control.ask, self._state, command, None, _PATIENCE_S)

    async def _write(self, params: Any, user: Any = None) -> Any:
        if user is None or user.role == UserRole.Admin:  # the server itself; no client is
            return await self._own_write(params)
        return [ua.StatusCode(await self._obey(item, user.name)) for item in params.NodesToWrite]

    async def _obey(self, item: Any, user: str | None) -> Any:
        if not user:
            return ua.StatusCodes.BadUserAccessDenied
        commands = {
            self._nodes.id("Recipe"): (str, control.Recipe),
            self._nodes.id("Paused"): (bool, control.Pause),
        }
        if item.AttributeId != ua.AttributeIds.Value or item.NodeId not in commands:
            return ua.StatusCodes.BadNotWritable
        kind, command = commands[item.NodeId]
        if not isinstance(value := item.Value.Value and item.Value.Value.Value, kind):
            return ua.StatusCodes.BadTypeMismatch
        if kind is str and value not in self._overview["recipes"]:
            return ua.StatusCodes.BadOutOfRange
        try:
            await asyncio.to_thread(control.ask, self._state, command(value), f"OPC UA ({user})")
        except PassingError:
            return ua.StatusCodes.BadNoCommunication
        except SorterError:
            return ua.StatusCodes.BadInvalidState
        await self.mirror()
        return ua.StatusCodes.Good
