"""The OPC UA server, with asyncua's client."""

import asyncio
import dataclasses
import os
import signal
import socket
from contextlib import ExitStack, closing

import pytest
from asyncua import Client, ua
from asyncua.crypto.security_policies import SecurityPolicyBasic256Sha256

from sorter import SorterError
from sorter.opcua.credentials import read_credentials
from sorter.opcua.server import serve
from sorter.settings.schema import OpcUa
from sorter.stream.worker import Worker
from sorter.wire.control import socket_path
from tests.rig.faults import opcua_of
from tests.rig.line import stop
from tests.rig.operating import FORMULA, FRUIT, NUTS, OURS
from tests.rig.web import request
from tests.support import free_port, wait_until

TOKEN = "0123456789abcdef"


def identity(folder):
    """A certificate and its key."""
    folder.mkdir()
    read_credentials(OpcUa(1), folder)
    return folder / "opcua-certificate.der", folder / "opcua-key.pem"


def as_user(certificate, key):
    def prepare(client):
        client.load_client_certificate(str(certificate))
        client.load_private_key(key)

    return prepare


def encrypted(certificate, key):
    def prepare(client):
        client.set_security(SecurityPolicyBasic256Sha256, str(certificate), str(key))

    return prepare


def test_only_who_has_credentials_changes_anything(operated, line):
    plc, stranger = identity(line.folder / "plc"), identity(line.folder / "stranger")
    (line.folder / "token").write_text(TOKEN)
    trusting = f'{operated.opcua_table}user_certificates = ["{plc[0]}"]'
    operated.write(trusting, dashboard=['token_file = "token"'])

    def refusal(*credentials):
        with pytest.raises(ua.UaStatusCodeError) as raised, operated.client(*credentials) as node:
            node("Paused").write_value(True)
        return type(raised.value).__name__

    with line.running() as (process, watcher):
        watcher.until(lambda status: status["objects"] > 5)
        with operated.client(None) as node:
            assert (node("Recipe").read_value(), node("Recipes").read_value()) == (
                FRUIT,
                [FRUIT, NUTS],
            )
            assert (node("Paused").read_value(), node("Ready").read_value()) == (False, False)
            assert "actuator does not answer" in node("Alarms").read_value()[0]
            assert node("ObjectsByClass", FORMULA).read_value() == 0
            wait_until(lambda: node("ObjectsByAction", "reject").read_value() > 1)
            assert node("Objects").read_value() > node("ObjectsByClass", "pear").read_value() > 1
            with pytest.raises(ua.uaerrors.BadUserAccessDenied):
                node("Recipe").write_value(NUTS)
        for credentials in (
            [None],
            ["wrong"],
            [None, as_user(*stranger)],
            [None, encrypted(*plc)],  # as a program's certificate, which names no user
        ):
            assert refusal(*credentials) == "BadUserAccessDenied"
        key = {"Authorization": f"Bearer {TOKEN}"}
        for code, headers in (
            (401, OURS),
            (401, OURS | {"Authorization": f"Bearer {TOKEN[::-1]}"}),
            (403, key),
            (403, key | OURS | {"Origin": "http://elsewhere.example"}),
        ):
            assert operated.post(headers, do="pause", paused=True)[0] == code
        with operated.client() as node:
            for name, value, error in (
                ("Recipe", "nothing", ua.uaerrors.BadOutOfRange),
                ("Paused", "yes", ua.uaerrors.BadTypeMismatch),
                ("Ready", True, ua.uaerrors.BadNotWritable),
            ):
                with pytest.raises(error):
                    node(name).write_value(value)
            assert node("Recipe").read_value() == FRUIT
        status = operated.status()
        assert (operated.changes(), status["paused"], status["swaps"]) == ([], False, 0)

        with operated.client(None, as_user(*plc)) as node:
            node("Paused").write_value(True)
            assert (node("Paused").read_value(), operated.status()["paused"]) == (True, True)
        assert operated.post(key | OURS, do="pause", paused=False)[0] == 200
        origins = [change["origin"] for change in operated.changes()]
        assert origins == ["OPC UA (opcua-certificate)", "page (127.0.0.1)"]

        # A second server, as it would be off loopback.
        state, operated.opcua_port = line.folder / "line.state", free_port()
        settings = OpcUa(operated.opcua_port, password_file=line.folder / "password")
        strict = dataclasses.replace(read_credentials(settings, state), must_encrypt=True)
        with closing(Worker("OPC UA", serve, settings, strict, state)) as server:
            server.outcome(60)
            with pytest.raises(ua.UaError), operated.client():
                pass
            with pytest.raises(ua.uaerrors.BadSecurityPolicyRejected):
                session_despite_the_endpoints(operated.opcua_port)
            with operated.client(prepare=encrypted(*stranger)) as node:
                node("Recipe").write_value(NUTS)
        assert stop(process, watcher)["recipe"] == NUTS


def session_despite_the_endpoints(port):
    """As a client that has been set up for no security, and does not look at what is offered."""

    async def connect():
        async with Client(f"opc.tcp://127.0.0.1:{port}/"):
            pass

    with pytest.MonkeyPatch.context() as patch:
        patch.setattr(Client, "find_endpoint", lambda endpoints, *_: endpoints[0])
        asyncio.run(connect())


@pytest.mark.slow
def test_stalled_clients_and_helpers_hold_up_neither_sorting_nor_commands(operated, line):
    operated.write(operated.opcua_table, rate=2000)
    with line.running() as (process, watcher), ExitStack() as stack:
        watcher.until(lambda status: status["lines_sorted"])
        half_a_request = b"POST /api/control HTTP/1.1\r\nHost: 127.0.0.1\r\n"
        for port, opening in ((operated.opcua_port, b"HELF"), (operated.page_port, half_a_request)):
            stack.enter_context(socket.create_connection(("127.0.0.1", port))).send(opening)
        with socket_path(line.folder / "line.state") as path:
            for opening in (b'{"command":', b'{"command":{"do":"describe"}}\n') * 4:
                (link := stack.enter_context(socket.socket(socket.AF_UNIX))).connect(path)
                link.send(opening)  # and it neither finishes nor reads
        with operated.client() as node:
            node("Recipe").write_value(NUTS)
        assert operated.post(do="recipe", name=FRUIT)[0] == 200
        os.kill(opcua_of(process), signal.SIGSTOP)
        start = operated.status()["lines_sorted"]
        watcher.until(lambda status: status["lines_sorted"] > start + 2000)
        operated.control("recipe", NUTS)
        os.kill(opcua_of(process), signal.SIGKILL)
        watcher.until(lambda status: "signal 9" in status["alarms"].get("opcua", ""))
        watcher.until(lambda status: "opcua" not in status["alarms"])
        with operated.client(None) as node:
            assert node("Recipe").read_value() == NUTS
        assert request(operated.page_port, "/healthz")[0] == 200
        assert stop(process, watcher)["lines_lost"] == 0


def test_off_loopback_it_needs_encryption_unless_the_settings_opt_out(tmp_path):
    hosts = [OpcUa(1), OpcUa(1, "::1"), OpcUa(1, "0.0.0.0"), OpcUa(1, "0.0.0.0", unencrypted=True)]
    needs = [read_credentials(settings, tmp_path).must_encrypt for settings in hosts]
    assert needs == [False, False, True, False]
    assert (tmp_path / "opcua-key.pem").stat().st_mode & 0o077 == 0


def test_credentials_that_cannot_work_are_refused(tmp_path):
    (certificate, _), (_, key) = identity(tmp_path / "a"), identity(tmp_path / "b")
    (short := tmp_path / "password").write_text("1234")
    for keys, cause in (
        ({"certificate": certificate, "private_key": key}, "is not the key of"),
        ({"password_file": short}, "8 characters or more"),
        ({"user_certificates": (key,)}, "is not a certificate"),
    ):
        with pytest.raises(SorterError, match=cause):
            read_credentials(OpcUa(1, **keys), tmp_path)
    assert not read_credentials(OpcUa(1), tmp_path).admits("operator", "")
