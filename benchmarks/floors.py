"""What this machine needs at the least: to wake from a sleep, and to pass a message on."""

import os
import time
from functools import partial
from pathlib import Path

import zmq

from sorter.defaults import LINE_RATE
from sorter.stream.worker import Worker
from sorter_drivers.lines import now_us

_PERIOD_US = round(1e6 / LINE_RATE)
_SETTLING = 100


def wake_up_jitter(seconds: float) -> list[int]:
    late = []
    for _ in range(round(seconds * LINE_RATE)):
        due = now_us() + _PERIOD_US
        time.sleep(_PERIOD_US / 1e6)
        late.append(now_us() - due)
    return late


def bare_hop(seconds: float) -> list[int]:
    """Microseconds for a message like a line's, between two processes that sleep."""
    os.environ.setdefault("PYTHONPATH", str(Path(__file__).parents[1]))
    count = round(seconds * LINE_RATE) + _SETTLING
    with zmq.Context() as context, context.socket(zmq.PULL) as socket:
        sender = Worker("sender", _send, socket.bind_to_random_port("tcp://127.0.0.1"), count)
        receive, delays = partial(zmq.backend.Socket.recv, socket), []  # as the benchmarks do
        for _ in range(count):
            parts = receive(), receive(), receive()
            delays.append(now_us() - int(parts[1]))
        sender.close()
    return delays[_SETTLING:]


def _send(_: object, port: int, count: int) -> None:
    with zmq.Context() as context, context.socket(zmq.PUSH) as socket:
        socket.connect(f"tcp://127.0.0.1:{port}")
        for _ in range(count):
            time.sleep(_PERIOD_US / 1e6)
            socket.send_multipart([b"line", b"%d" % now_us(), bytes(640)])
