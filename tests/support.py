"""Files and processes for tests, made without the product's own writers."""

import io
import logging
import os
import re
import shutil
import socket
import subprocess
import sys
import time
from collections import deque
from contextlib import chdir, contextmanager, redirect_stderr, redirect_stdout
from pathlib import Path
from types import SimpleNamespace

import numpy as np
import pytest
from spectral.io import envi

from sorter import cli

ROOT = Path(__file__).parents[1]
SORTER = [sys.executable, "-m", "sorter"]
WAVELENGTHS = np.linspace(500, 900, 12)
SPECTRA = np.array([np.full(12, 0.05), np.linspace(0.2, 0.8, 12), np.linspace(0.7, 0.3, 12)])
_TYPE_CODES = {"u1": 1, "i2": 2, "i4": 3, "f4": 4, "f8": 5, "u2": 12, "u4": 13, "i8": 14, "u8": 15}
_recent_ports = deque(maxlen=100)


def write_envi(header, lines, interleave="bil", offset=0, **fields):
    """Write (lines, bands, pixels). Underscores in field names become spaces."""
    axes = {"bil": (0, 1, 2), "bip": (0, 2, 1), "bsq": (1, 0, 2)}[interleave]
    header.with_suffix(".raw").write_bytes(b"x" * offset + lines.transpose(axes).tobytes())
    fields = {
        **dict(zip(("lines", "bands", "samples"), lines.shape, strict=True)),
        "data_type": _TYPE_CODES[lines.dtype.str[1:]],
        "byte_order": int(lines.dtype.str[0] == ">"),
        "interleave": interleave,
        "header_offset": offset,
        **fields,
    }
    text = "ENVI\n"
    for key, value in fields.items():
        listed = "{" + ", ".join(map(str, value)) + "}" if np.ndim(value) else value
        text += f"{key.replace('_', ' ')} = {listed}\n"
    header.write_text(text, encoding="utf-8")
    return header


def write_mask(header, labels, names):
    labels = labels[:, None].astype(np.uint8)
    names = ["Unclassified", *names]
    return write_envi(header, labels, file_type="ENVI Classification", class_names=names)


def read_image(header):
    return np.array(envi.open(str(header)).open_memmap()[:, :, 0])


def counts_for(labels, seed=0):
    """Raw lines whose pixels are the belt (0) or one of two materials."""
    reflectance = SPECTRA[labels].transpose(0, 2, 1)
    noise = np.random.default_rng(seed).normal(0, 8, reflectance.shape)
    return (100 + 3000 * reflectance + noise).astype(np.uint16)


def write_scan(header, labels, seed=0):
    for prefix, level in (("DARKREF_", 100), ("WHITEREF_", 3100)):
        flat = np.full((3, 12, labels.shape[1]), level, np.uint16)
        write_envi(header.with_name(prefix + header.name), flat, wavelength=WAVELENGTHS)
    return write_envi(header, counts_for(labels, seed), wavelength=WAVELENGTHS)


def write_belt(folder):
    """Five objects: apples at the very start and with a flaw, a pear, a mixed one, a last pear."""
    labels = np.zeros((120, 70), np.uint8)
    labels[0:12, 5:20] = 1
    labels[20:50, 30:55] = 1
    labels[30:34, 40:44] = 2
    labels[40:70, 0:15] = 2
    labels[80:100, 20:30], labels[80:100, 30:40] = 1, 2
    labels[110:120, 55:70] = 2
    labels[60, 60:62] = 1  # a speck
    return SimpleNamespace(
        labels=labels,
        objects=["apple", "apple", "pear", "mixed", "pear"],
        scan=write_scan(folder / "scan.hdr", labels),
        mask=write_mask(folder / "mask.hdr", labels + 1, ["background", "apple", "pear"]),
        model=folder / "fruit.model",
    )


def run_sorter(*arguments, fails=False, **options):
    done = subprocess.run(
        [*SORTER, *map(str, arguments)], capture_output=True, text=True, timeout=180, **options
    )
    assert bool(done.returncode) == fails, done.stderr
    assert "Traceback" not in done.stderr
    return done


def call_sorter(*arguments, fails=False, cwd="."):
    """The same within this process, which saves two seconds of imports."""
    out, err, log = io.StringIO(), io.StringIO(), logging.getLogger("sorter")
    try:
        with (
            chdir(cwd),
            redirect_stdout(out),
            redirect_stderr(err),
            pytest.raises(SystemExit) as end,
        ):
            cli.execute([*map(str, arguments)])
    finally:
        log.handlers.clear()
        log.setLevel(logging.NOTSET)
    assert bool(end.value.code) == fails, err.getvalue()
    return SimpleNamespace(stdout=out.getvalue(), stderr=err.getvalue())


@contextmanager
def started(*command, **options):
    pipes = {"stdout": subprocess.PIPE, "stderr": subprocess.PIPE, "text": True}
    with subprocess.Popen([*map(str, command)], **pipes | options) as process:
        try:
            yield process
        finally:
            process.kill()


def code_blocks(page, language):
    text = (ROOT / page).read_text(encoding="utf-8")
    return re.findall(rf"```{language}\n(.*?)```", text, re.DOTALL)


def absent(reason):
    (pytest.fail if os.environ.get("SORTER_REQUIRE_ALL") else pytest.skip)(reason)


def program(name):
    return shutil.which(name) or absent(f"{name} is not installed")


def free_port():
    """The system may offer a port again before a test has bound it, so recent ones are skipped."""
    while True:
        with socket.create_server(("127.0.0.1", 0)) as probe:
            port = probe.getsockname()[1]
        if port not in _recent_ports:
            _recent_ports.append(port)
            return port


def children_of(pid):
    return [int(child) for child in Path(f"/proc/{pid}/task/{pid}/children").read_text().split()]


def is_running(pid):
    try:
        return Path(f"/proc/{pid}/stat").read_text().rpartition(")")[2].split()[0] != "Z"
    except (FileNotFoundError, ProcessLookupError):
        return False


def wait_until(condition, seconds=60):
    """For what gives no event to wait on. Returns the condition's value."""
    deadline = time.monotonic() + seconds
    while not (value := condition()):
        assert time.monotonic() < deadline, "the condition never came true"
        time.sleep(0.01)
    return value
