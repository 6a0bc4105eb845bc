"""Each mistake gets one message, and leaves no file, process or shared memory behind."""

import os
import shutil
import signal
import socket
from pathlib import Path

import numpy as np
import pytest

from tests import support
from tests.support import SORTER, WAVELENGTHS, started, write_envi, write_mask


@pytest.fixture
def refused(belt, tmp_path, monkeypatch):
    shutil.copytree(belt.scan.parent, tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)

    def check(command, *causes):
        before = set(tmp_path.rglob("*"))
        done = support.call_sorter(*command.split(), fails=True)
        assert all(cause in done.stderr.splitlines()[-1] for cause in causes), done.stderr
        assert (done.stdout, set(tmp_path.rglob("*"))) == ("", before)

    return check


REPLAY = "replay scan.hdr --model fruit.model --out out"
TRAIN = "train --scan scan.hdr --mask mask.hdr --out new.model"


def test_a_truncated_file(refused):
    os.truncate("scan.raw", 100_000)
    refused(REPLAY, "scan.raw is truncated", "100,000", "201,600")


def test_references_of_another_shape(refused):
    write_envi(Path("WHITEREF_scan.hdr"), np.ones((2, 12, 35), np.uint16))
    refused(TRAIN, "WHITEREF_scan.hdr has 35 pixels", "has 70")


def test_a_missing_reference(refused):
    Path("DARKREF_scan.hdr").unlink()
    refused(REPLAY, "no dark one", "--dark")


def test_a_model_for_other_wavelengths(refused):
    write_envi(Path("other.hdr"), np.ones((2, 12, 70), np.float32), wavelength=WAVELENGTHS + 500)
    refused("replay scan.hdr other.hdr --model fruit.model --out out", "other.hdr", "1000 to 1400")


def test_a_class_with_too_few_pixels(refused, belt):
    labels = belt.labels + 1
    labels[0, :3] = 4
    write_mask(Path("mask.hdr"), labels, ["background", "apple", "pear", "plum"])
    refused(TRAIN, "'plum' has too few pixels: 3")


def test_a_mask_of_another_size(refused, belt):
    write_mask(Path("mask.hdr"), belt.labels.T, ["apple", "pear"])
    refused(TRAIN, "mask.hdr has 70 lines of 120 pixels")


def test_a_port_in_use(refused):
    with socket.create_server(("127.0.0.1", 0)) as taken:
        port = str(taken.getsockname()[1])
        refused(f"{REPLAY} --publish {port}", port, "already in use")


@pytest.mark.parametrize(
    ("command", "cause"),
    [
        ("info nothing.hdr", "nothing.hdr does not exist"),
        ("replay scan.hdr --model scan.raw", "not a model file"),
        (f"{REPLAY} --rate 0", "above 0"),
        (f"{REPLAY} --publish 127.0.0.1", "no valid port"),
        ("train --scan scan.hdr --out new.model", "needs one --mask"),
        ("train --class scan.hdr --out new.model", "NAME=RECORDING"),
        ("simulate --out out --scene fish", "one of fruit, ore"),
    ],
)
def test_slips_of_the_hand(refused, command, cause):
    refused(command, cause)


@pytest.mark.skipif(not Path("/proc/self/task").exists(), reason="finds processes through /proc")
@pytest.mark.parametrize(
    ("victim", "how"),
    [("sorter", "SIGINT"), ("sorter", "SIGTERM"), ("sorter", "SIGKILL"), ("source", "SIGKILL")],
)
def test_an_interrupted_replay_leaves_nothing(belt, tmp_path, victim, how):
    shared = set(Path("/dev/shm").iterdir())
    options = ["--model", belt.model, "--out", tmp_path / "out", "--rate", 500, "--loop", 10_000]
    with started(
        *SORTER,
        "replay",
        belt.scan,
        *options,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as replay:
        assert any("Sorting" in line for line in replay.stderr)
        [source] = support.wait_until(lambda: support.children_of(replay.pid))
        os.kill(source if victim == "source" else replay.pid, signal.Signals[how])
        errors = replay.stderr.read()
        assert replay.wait() != 0
    support.wait_until(lambda: not support.is_running(source))
    assert "Traceback" not in errors
    assert victim == "sorter" or "acquisition process was killed by signal 9" in errors
    assert set(Path("/dev/shm").iterdir()) <= shared
    # A killed sorter cannot remove its hidden staging folder.
    visible = "[!.]*" if (victim, how) == ("sorter", "SIGKILL") else "*"
    assert list(tmp_path.glob(visible)) == []


NOZZLES = (
    "[belt]\nspeed_mm_s = 300\nwidth_mm = 70\n[ejector]\nnozzle_distance_mm = 99\nchannels = 7\n"
)


@pytest.mark.parametrize(
    ("ejector", "command", "cause"),
    [
        ("", f"{REPLAY} --object-pixels 3", "9 to 1,000,000 pixels, not 3"),
        ("", "replay scan.hdr --model fruit.model --object-map", "add --out"),
        ("", f"{REPLAY} --truth mask.hdr", "add a --config"),
        ("", f"{REPLAY} --config l.toml --truth mask.hdr --truth mask.hdr", "there are 1 and 2"),
        ("", f"{REPLAY} --config l.toml --truth short.hdr", "short.hdr"),
        ("", f"{TRAIN} --classifier gml --foreground none --split", "needs a foreground"),
        ("", "simulate --out belt --cover 40", "0.6"),
        ("cover = 50", f"{REPLAY} --config l.toml", "cover"),
        ('mode = "lines"\ncover = 0.5', f"{REPLAY} --config l.toml", "`cover` is about objects"),
    ],
)
def test_mistakes_about_crowded_belts(belt, tmp_path, ejector, command, cause):
    shutil.copytree(belt.scan.parent, tmp_path, dirs_exist_ok=True)
    (tmp_path / "l.toml").write_text(NOZZLES + ejector)
    write_mask(tmp_path / "short.hdr", belt.labels[:50] + 1, ["background", "apple", "pear"])
    before = set(tmp_path.rglob("*"))
    done = support.call_sorter(*command.split(), fails=True, cwd=tmp_path)
    assert cause in done.stderr.splitlines()[-1]
    assert set(tmp_path.rglob("*")) == before
