"""Timing the whole service: a source process, the ring, the sorter, ZeroMQ and a subscriber."""

import json
import math
import socket
from collections.abc import Iterator
from contextlib import contextmanager
from multiprocessing.connection import Connection
from typing import Any

import zmq

from sorter.bench.workloads import Workload
from sorter.recordings.recording import Recording
from sorter.replaying.playing import replay
from sorter.stream.worker import Worker
from sorter.wire.messages import LINE, OBJECT, STATUS
from sorter_drivers.envi.cube import Cube
from sorter_drivers.envi.writers import write_cube
from sorter_drivers.lines import MemoryStore, now_us
from sorter_drivers.scratch import scratch_folder
from sorter_models.model import Model

_PATIENCE_S = 30


@contextmanager
def on_disk(workload: Workload) -> Iterator[Recording]:
    """As a recording that another process can read."""
    with scratch_folder() as folder:
        header = folder / "belt.hdr"
        with write_cube(header, MemoryStore(workload.raw).format, None, {}) as writer:
            writer.write(workload.raw)
        yield Recording("belt", "belt", Cube.open(header), workload.calibration, "", True, None)


def unpaced_rate(recording: Recording, model: Model, lines: int, threads: int = 1) -> float:
    """Lines a second over at least `lines`, with a subscriber to objects."""
    summary, _ = _run(recording, model, OBJECT, lines, threads=threads)
    return float(summary["timings"]["lines_per_second"])


def paced_latencies(
    recording: Recording, model: Model, lines: int, rate: float, threads: int = 1
) -> tuple[list[int], int]:
    """For each line, the µs from the ring to a subscriber; and the number of lost lines."""
    summary, latencies = _run(recording, model, LINE, lines, rate=rate, threads=threads)
    return latencies, summary["lines_lost"]


def _run(
    recording: Recording, model: Model, topic: bytes, lines: int, **options: Any
) -> tuple[dict[str, Any], list[int]]:
    with socket.create_server(("127.0.0.1", 0)) as probe:
        address = f"tcp://127.0.0.1:{probe.getsockname()[1]}"
    subscriber = Worker("subscriber", _subscribe, address, topic)
    try:
        passes = math.ceil(lines / recording.lines)
        (summary,) = replay(
            recording, model, publish=address, wait_subscribers=1, loop=passes, **options
        )
        return summary, subscriber.outcome(_PATIENCE_S)
    finally:
        subscriber.close()


def _subscribe(owner: Connection, address: str, topic: bytes) -> list[int]:
    latencies: list[int] = []
    with zmq.Context() as context, context.socket(zmq.SUB) as client:
        client.rcvtimeo = _PATIENCE_S * 1000
        client.subscribe(topic)
        client.subscribe(STATUS)
        client.connect(address)
        while True:
            kind, body, *_ = client.recv_multipart()
            arrived_us, message = now_us(), json.loads(body)
            if kind == LINE:
                latencies.append(arrived_us - message["t_us"])
            elif kind == STATUS and message["state"] == "finished":
                return latencies
