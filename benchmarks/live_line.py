"""Latency and firing error of a whole line on the real clock.

Run from the repository's root: python -m benchmarks.live_line [--seconds 600]

The test producer plays a simulated ore belt as a Specim FX17 would: 640 by 224, Mono12Packed,
670 lines/s. `sorter run` and `sorter actuator` are processes, and this one subscribes.
"""

import argparse
import gc
import json
import os
import shutil
import tempfile
import time
from collections.abc import Iterator
from contextlib import ExitStack, contextmanager
from functools import partial
from pathlib import Path
from subprocess import DEVNULL
from typing import Any

import msgspec
import numpy as np
import zmq
from playwright.sync_api import sync_playwright

import sorter
from benchmarks.floors import bare_hop, wake_up_jitter
from benchmarks.processes import cpu_share, memory_mb, stolen_share
from benchmarks.report import judge, print_machine
from sorter.bench import workloads
from sorter.bench.timing import percentiles
from sorter.defaults import LINE_RATE
from sorter.recordings.simulation import simulated_scan
from sorter_drivers.lines import now_us
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.valves.simulated import read_pulses
from tests.rig import file_camera
from tests.rig.plant import IoModule
from tests.rig.web import request
from tests.support import SORTER, children_of, free_port, started, wait_until

TABLES, RECORDING = ("sorting", "ejector"), '\n[recording]\nfolder = "kept"'
FRAMES, TRAVEL_S = 256, 0.45
BLOCKS_US = 500  # lines that come sooner are moved in blocks, and wait for each other

LINE = """
model = "ore.model"
{source}
[references]
dark = "dark.hdr"
white = "white.hdr"
[belt]
speed_mm_s = {speed}
width_mm = 640
{belt}
[ejector]
nozzle_distance_mm = {distance}
channels = 16
{ejector}
[[rules]]
label = ["shale", "chert"]
action = "reject"
[sorting]
{sorting}
[publish]
address = {port}
[dashboard]
port = {page_port}
[actuator]
address = {actuator_port}
"""


def prepare(folder: Path, bands: int, rate: int, encoder: bool) -> file_camera.FileCamera:
    scene = workloads.ore_scene(bands=bands)
    recording, _ = simulated_scan(SimulatedBelt(scene, 2, FRAMES, workloads.CROWDING))
    model = sorter.train(
        scans=[workloads.lesson(scene)], classifier="gml", components=min(8, bands)
    )
    sorter.save_model(model, folder / "ore.model")
    sorter.Pipeline(model, recording.calibration).feed(recording.read(0, 1))  # warms the cache
    assert recording.references
    recording.references.dark.write(folder / "dark.hdr")
    recording.references.white.write(folder / "white.hdr")
    camera = file_camera.FileCamera(file_camera.build(folder), folder / "camera")
    frames = recording.read().repeat(max(1, rate // LINE_RATE), axis=0)  # the same rocks a second
    camera.load(frames, "Mono12Packed", dark=frames[:1], rate=rate, encoder_steps=int(encoder))
    os.environ["FILE_CAMERA"] = str(camera.folder)
    return camera


class Watcher:
    """A subscriber to everything."""

    def __init__(self, socket: zmq.Socket) -> None:
        self.socket = socket
        self.status: dict[str, Any] = {}
        self.latencies: list[int] = []
        self.rejects: list[tuple[int, int]] = []  # first line and first channel

    def await_ready(self) -> None:
        while not self.status.get("ready"):
            topic, body, *_ = self.socket.recv_multipart()
            if topic == b"status":
                self.status = json.loads(body)

    def watch(self, seconds: float, *, timed: bool = True) -> None:
        channels, end = {}, time.monotonic() + seconds
        receive = partial(zmq.backend.Socket.recv, self.socket)  # `recv_multipart` is far slower
        while time.monotonic() < end:
            topic, body = receive(), receive()
            if topic == b"line":
                receive()
            arrived_us, message = now_us(), msgspec.json.decode(body)
            if topic == b"line":
                self.latencies += [arrived_us - message["t_us"]] * timed
            elif topic == b"status":
                self.status = message
            elif topic == b"eject":
                channels[message["object"]] = message["channels"][0]
            elif topic == b"object" and message["id"] in channels:
                self.rejects.append((message["bbox"][0], channels.pop(message["id"])))


def firing_errors(
    rejects: list[tuple[int, int]], openings: list[tuple[int, int]], started_us: int, rate: int
) -> list[float]:
    """From the moment that an object's first line truly was at the nozzles, to the valve."""
    channel, opened_us = np.array(openings).reshape(-1, 2).T
    errors = []
    for line, wanted in rejects:
        offsets = opened_us[channel == wanted] - (
            started_us + (line + 1 + round(TRAVEL_S * rate)) * 1e6 / rate
        )
        # Otherwise the valve was open already, for a neighbour, or the pulse was dropped.
        errors += offsets[(offsets > -1000) & (offsets < 20_000)][:1].tolist()
    return errors


@contextmanager
def onlookers(pages: int, page_port: int, port: int) -> Iterator[None]:
    """Live pages in Chromium, and a subscriber that never reads.

    The browser asks for the lowest priority: in a plant it is on another computer.
    """
    wait_until(lambda: request(page_port, "/readyz")[0] == 200)
    with (
        sync_playwright() as playwright,
        zmq.Context() as context,
        context.socket(zmq.SUB) as stalled,
    ):
        stalled.rcvhwm, stalled.rcvbuf, stalled.linger = 1, 4096, 0
        stalled.subscribe(b"")
        stalled.connect(f"tcp://127.0.0.1:{port}")
        options = ["--idle", "0", str(shutil.which("chromium"))]
        with tempfile.TemporaryDirectory() as folder:
            (launcher := Path(folder, "chromium")).write_text(
                f'#!/bin/sh\nexec chrt {" ".join(options)} "$@"'
            )
            launcher.chmod(0o755)
            browser = playwright.chromium.launch(executable_path=launcher)
        opened = [browser.new_page() for _ in range(pages)]
        for page in opened:
            page.goto(f"http://127.0.0.1:{page_port}/")
        yield
        print("the pages' line rates:", [page.inner_text("#rate") for page in opened])


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--seconds", type=float, default=60)
    parser.add_argument("--rate", type=int, default=LINE_RATE)
    parser.add_argument("--bands", type=int, default=224)
    parser.add_argument("--modbus", action="store_true", help="fire a pymodbus server's coils")
    parser.add_argument("--pages", type=int, default=0, help="with one stalled subscriber too")
    parser.add_argument("--no-lines", action="store_true", help="subscribe to all but `line`")
    for table in TABLES:
        parser.add_argument(f"--{table}", default="", help=f"rows for the table [{table}]")
    parser.add_argument("--encoder", action="store_true", help="a counter in each frame")
    parser.add_argument("--record", action="store_true")
    options = parser.parse_args()
    print_machine()
    gc.disable()  # this process is the measuring instrument
    with ExitStack() as stack:
        folder = Path(stack.enter_context(tempfile.TemporaryDirectory()))
        camera = prepare(folder, options.bands, options.rate, options.encoder)
        module = stack.enter_context(IoModule(free_port())) if options.modbus else None
        output = module.table() if module else 'output = {kind = "simulated", log_file = "log"}'
        places = {name: free_port() for name in ("port", "page_port", "actuator_port")}
        belt = {"speed": options.rate, "distance": round(TRAVEL_S * options.rate)}  # 1 mm a line
        text = LINE.format(
            source=camera.table(
                f"buffers = {max(256, options.rate // 4)}",
                'encoder_node = "ChunkEncoderValue"' * options.encoder,
            ),
            belt='encoder = "counter"\nmm_per_step = 1' * options.encoder,
            **{table: getattr(options, table) for table in TABLES},
            **belt,
            **places,
        )
        (folder / "line.toml").write_text(text + output + RECORDING * options.record)

        floor_s = max(5, options.seconds / 10)  # before the run, and again after it
        rows = {
            "idle wake-up jitter": wake_up_jitter(floor_s),
            "bare ZeroMQ hop": bare_hop(floor_s),
        }
        watcher, started_us = run(folder, camera, places, options)
        rows["bare ZeroMQ hop"] += bare_hop(floor_s)
        if module:
            openings = [(coil, t_us) for t_us, coil, on in module.changes if on]
        else:
            openings = [pulse[:2] for pulse in read_pulses(folder / "log")]
    rows["frame to subscriber"] = watcher.latencies
    rows["firing error"] = firing_errors(watcher.rejects, openings, started_us, options.rate)
    report(rows, watcher.status, 1e6 / options.rate)


def run(
    folder: Path,
    camera: file_camera.FileCamera,
    places: dict[str, int],
    options: argparse.Namespace,
) -> tuple[Watcher, int]:
    """Also returns when the camera started."""
    with ExitStack() as stack:
        socket = stack.enter_context(stack.enter_context(zmq.Context()).socket(zmq.SUB))
        socket.reconnect_ivl, socket.rcvtimeo, socket.rcvhwm = 10, 60_000, 0
        for topic in (b"object", b"eject", b"status") if options.no_lines else (b"",):
            socket.subscribe(topic)
        socket.connect(f"tcp://127.0.0.1:{places['port']}")
        actuator = stack.enter_context(
            started(*SORTER, "actuator", folder / "line.toml", stderr=DEVNULL)
        )
        began = time.monotonic()
        line = stack.enter_context(started(*SORTER, "run", folder / "line.toml", stderr=DEVNULL))
        (watcher := Watcher(socket)).await_ready()
        judge("seconds until ready", time.monotonic() - began, most=3)
        started_us, processes = camera.started_us, [line.pid, actuator.pid, *children_of(line.pid)]
        with ExitStack() as viewers:
            if options.pages:
                viewers.enter_context(onlookers(options.pages, places["page_port"], places["port"]))
            stolen, busy = stolen_share(), cpu_share(line.pid)
            watcher.watch(0.5, timed=False)
            watcher.watch(options.seconds / 4)
            early = [memory_mb(pid) for pid in processes]
            watcher.watch(0.5, timed=False)  # what queued up meanwhile
            watcher.watch(options.seconds * 3 / 4)
            late = [memory_mb(pid) for pid in processes]
        print(f"the host took {stolen():.1%} of the cores; the sorter used {busy():.0%} of one")
        print("MB of the sorter, the actuator and the others:", early, "and at the end", late)
        judge("MB of the largest process, without the ring", max(late), most=400)
        camera.fault("paused")
        time.sleep(0.5)
        idle = cpu_share(line.pid)
        time.sleep(5)
        judge("% of a core, without lines", 100 * idle(), most=5)
    return watcher, started_us


def report(rows: dict[str, list[Any]], status: dict[str, Any], period_us: float) -> None:
    rows = {name: values for name, values in rows.items() if values}
    figures = {name: percentiles(values) for name, values in rows.items()}
    print(f"\n{'µs':22}{'count':>10}{'median':>10}{'99%':>10}{'99.9%':>10}{'max':>10}")
    for name, values in rows.items():
        print(f"{name:22}" + "".join(f"{n:10,.0f}" for n in (len(values), *figures[name].values())))
    print({key: status["actuator"][key] for key in ("fired", "late", "missed", "lost")})
    if status["recorder"]:
        print("recorder:", status["recorder"])
    print("lines lost:", status["lines_lost_by_cause"], "\n")
    judge(f"lines lost of {status['lines']:,}", status["lines_lost"], most=0)
    if "frame to subscriber" not in rows or period_us < BLOCKS_US:
        return
    ours, hop = figures["frame to subscriber"], figures["bare ZeroMQ hop"]
    judge("median / the bare hop's", ours["median"] / hop["median"], most=2.5)
    judge("99th percentile, µs", ours["p99"], most=round(max(period_us, 2 * hop["p99"])))


if __name__ == "__main__":
    main()
