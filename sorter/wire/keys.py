"""CURVE keys: a folder with `NAME.key` (public) and `NAME.key_secret` for each party."""

import logging
from collections.abc import Iterator
from contextlib import contextmanager
from dataclasses import dataclass
from pathlib import Path
from typing import Any

import zmq.auth

from sorter.errors import SorterError, user_errors
from sorter_drivers.staging import staged_folder

SERVER = "sorter"
PARTIES = (SERVER, "actuator", "viewer")

_KEY_CHARACTERS = 40


@user_errors()
def make_keys(folder: Path) -> None:
    if any(folder.glob("*.key*")):
        raise SorterError(f"{folder} already holds keys; remove them, or choose another folder")
    with staged_folder(folder) as stage:
        for name in PARTIES:
            _, secret = zmq.auth.create_certificates(stage, name)
            Path(secret).chmod(0o600)


def public_key(file: Path) -> bytes:
    return _load(file)[0]


def own_pair(folder: Path, name: str) -> tuple[bytes, bytes]:
    file = folder / f"{name}.key_secret"
    public, secret = _load(file)
    if not secret:
        raise SorterError(f"{file} holds no secret key; copy it again")
    return public, secret


def _load(file: Path) -> tuple[bytes, bytes | None]:
    try:
        pair = zmq.auth.load_certificate(file)
    except (OSError, ValueError):
        pair = b"", None
    if any(key is not None and len(key) != _KEY_CHARACTERS for key in pair):
        raise SorterError(
            f"{file} is missing or not a key; copy it from the sorter's host, where `sorter keys` "
            "makes one set for all"
        )
    return pair


@dataclass
class _Guests:
    keys: set[bytes]

    def callback(self, domain: str, key: bytes) -> bool:
        return key in self.keys


@contextmanager
def admitting(context: "zmq.Context[Any]", folder: Path, pattern: str) -> Iterator[None]:
    from zmq.auth.thread import ThreadAuthenticator

    files = sorted(folder.glob(f"{pattern}.key")) or [
        folder / f"{pattern.strip('*') or SERVER}.key"
    ]
    guests = _Guests({public_key(file) for file in files})
    quiet = logging.Logger("zmq.auth", logging.CRITICAL)  # a refused client retries without end
    gate = ThreadAuthenticator(context, log=quiet)
    gate.start()
    try:
        gate.configure_curve_callback("*", guests)
        yield
    finally:
        gate.stop()
