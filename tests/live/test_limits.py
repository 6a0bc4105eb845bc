"""What is past the limits is refused: files, by a process that could not hold them."""

import gzip
import io
import json
import os
import struct
import subprocess
import sys
import zipfile
import zlib

import h5py
import numpy as np
import zmq

from tests.rig.line import EJECTOR, stop
from tests.rig.web import request
from tests.support import SORTER, free_port, started, write_envi

CAPPED = """
import json, resource, sys
from pathlib import Path

import h5py, openpyxl, PIL.PngImagePlugin, scipy.io
from sorter import SorterError
from sorter.recordings.description import describe
from sorter.settings.reading import read_settings

size = int(Path("/proc/self/statm").read_text().split()[0]) * resource.getpagesize()
resource.setrlimit(resource.RLIMIT_AS, (size + (100 << 20),) * 2)
resource.setrlimit(resource.RLIMIT_FSIZE, (1 << 20,) * 2)
for path in map(Path, sys.argv[1:]):
    try:
        read_settings(path) if path.suffix == ".toml" else describe(path, None, None, None)
        print(json.dumps("accepted"))
    except SorterError as error:
        print(json.dumps(str(error)))
"""
TINY = np.zeros((1, 1, 1), np.uint8)


def hollow(path, size):
    path.touch()
    os.truncate(path, size)
    return path


def zip_of(path, megabytes):
    with (
        zipfile.ZipFile(path, "w", zipfile.ZIP_DEFLATED, compresslevel=1) as archive,
        archive.open("model.json", "w") as member,
    ):
        for _ in range(megabytes):
            member.write(bytes(1 << 20))
    return path


def png_of(path, side):
    chunks = [b"IHDR" + struct.pack(">IIBBBBB", side, side, 8, 0, 0, 0, 0), b"IDAT"]
    framed = (struct.pack(f">I{len(c)}sI", len(c) - 4, c, zlib.crc32(c)) for c in chunks)
    path.write_bytes(b"\x89PNG\r\n\x1a\n" + b"".join(framed))
    return path


def picture_of(path, side):
    """Of zeros that take no room."""
    with h5py.File(path, "w", userblock_size=512) as file:
        file.create_dataset("gt", (side, side), np.uint8)
    with path.open("r+b") as file:
        file.write(b"MATLAB 7.3 MAT-file")
    return path


def with_a_claim(model, path):
    claim = io.BytesIO()
    np.lib.format.write_array_header_1_0(
        claim, {"descr": "<f4", "fortran_order": False, "shape": (10**11,)}
    )
    with zipfile.ZipFile(model) as old, zipfile.ZipFile(path, "w") as new:
        for name in old.namelist():
            new.writestr(name, claim.getvalue() if "shift" in name else old.read(name))
    return path


def test_what_is_too_large_is_refused_under_a_memory_cap(belt, tmp_path):
    hollow(tmp_path / "long.raw", 1)
    bomb = write_envi(tmp_path / "bomb.hdr", TINY, file_compression=1)
    bomb.with_suffix(".raw").write_bytes(gzip.compress(bytes(1 << 20)) * 1000)
    (tmp_path / "deep.toml").write_text("a = " + "[" * 100_000)
    (tmp_path / "many.csv").write_text(
        "class," + ",".join(map(str, range(300, 9300))) + "\nx" + ",1" * 9000
    )
    (tmp_path / "ragged.csv").write_text("nm" + ",ore" * 9000 + "\n" + "400,1\n" * 8000)
    tall = np.zeros((30_000, 1, 1), np.uint8)
    mask = write_envi(tmp_path / "mask.hdr", tall, samples=10**4, file_type="ENVI Classification")
    hollow(tmp_path / "mask.raw", 3 * 10**8)
    cases = {
        hollow(tmp_path / "long.hdr", 1 << 32): "larger than the 4 MiB",
        hollow(tmp_path / "long.csv", 1 << 32): "larger than the 128 MiB",
        hollow(tmp_path / "long.toml", 1 << 32): "larger than the 1 MiB",
        tmp_path / "deep.toml": "not valid TOML",
        tmp_path / "many.csv": "the limit is 8,192",
        tmp_path / "ragged.csv": "cells of a table",
        write_envi(tmp_path / "wide.hdr", TINY, samples=10**9): "the limits are",
        write_envi(tmp_path / "deep.hdr", TINY, bands=10**5): "the limits are",
        write_envi(tmp_path / "both.hdr", TINY, bands=8000, samples=16_000): "the limits are",
        write_envi(tmp_path / "far.hdr", TINY, header_offset=10**15): "truncated",
        bomb: "accepted",  # as far as its header goes
        png_of(tmp_path / "wide.png", 60_000): "pixels of a mask",
        picture_of(tmp_path / "wide.mat", 20_000): "pixels of a mask",
        picture_of(tmp_path / "wider.mat", 40_000): "save it as .npy",
        mask: "pixels of a mask",
        zip_of(tmp_path / "big.xlsx", 513): "more than 512 MiB",
        zip_of(tmp_path / "big.model", 257): "more than 256 MiB",
        zip_of(tmp_path / "wordy.model", 200): "larger than 4 MiB",
        with_a_claim(belt.model, tmp_path / "claim.model"): "damaged",
    }
    done = subprocess.run([sys.executable, "-c", CAPPED, *cases], capture_output=True, text=True)
    assert done.returncode == 0, done.stderr
    for cause, row in zip(cases.values(), done.stdout.splitlines(), strict=True):
        assert cause in json.loads(row)


def is_cut_off_for(message, kind, address):
    with zmq.Context() as context, context.socket(kind) as socket:
        socket.linger = 0
        with socket.get_monitor_socket(zmq.EVENT_DISCONNECTED) as monitor:
            socket.connect(f"tcp://127.0.0.1:{address}")
            socket.send(message)
            return bool(monitor.poll(30_000))


def test_a_listener_drops_a_publisher_of_oversized_messages():
    with zmq.Context() as context, context.socket(zmq.XPUB) as socket:
        socket.linger, socket.rcvtimeo = 0, 30_000
        port = socket.bind_to_random_port("tcp://127.0.0.1")
        with started(*SORTER, "listen", port, "--topic", "status") as listener:
            assert socket.recv() == b"\x01status"
            for padding in ((1 << 20) - 100, 1 << 20):
                socket.send_multipart([b"status", json.dumps({"x": " " * padding}).encode()])
            assert len(json.loads(listener.stdout.readline())["x"]) == (1 << 20) - 100
            assert socket.recv() == b"\x00status"


def test_oversized_messages_and_uploads_do_not_disturb_the_line(line):
    line.write(EJECTOR, dashboard=[f"port = {(port := free_port())}"])
    with line.running() as (process, watcher):
        watcher.until(lambda status: status["lines_sorted"])
        message = b"\x01" + bytes(64 << 10)
        assert is_cut_off_for(message, zmq.XSUB, line.port)
        assert is_cut_off_for(message, zmq.DEALER, line.actuator_port)
        upload = bytes((32 << 20) + 1)
        assert request(port, "/api/teach/mask", "PUT", upload, X_Requested_With="test")[0] == 413
        assert request(port, "/healthz")[0] == 200
        assert stop(process, watcher)["lines_lost"] == 0
