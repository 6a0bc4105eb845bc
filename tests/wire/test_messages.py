import json
import signal
import sys
import time
from pathlib import Path

import numpy as np
import pytest

from tests.support import SORTER, free_port, read_image, run_sorter, started

CLIENT = [sys.executable, Path(__file__).with_name("plain_client.py")]


@pytest.fixture
def address():
    return f"tcp://127.0.0.1:{free_port()}"


def publishing(belt, address, *options, subscribers=1):
    arguments = ["--publish", address, "--wait-subscribers", subscribers, *options]
    return started(*SORTER, "replay", belt.scan, "--model", belt.model, *arguments)


def received(client):
    messages = {"line": [], "object": [], "status": []}
    for text in client.stdout:
        topic, message, *labels = json.loads(text)
        messages[topic].append(message | ({"labels": labels[0]} if labels else {}))
    return messages


def test_a_plain_client_gets_every_line_and_object(belt, address, tmp_path):
    before_us = time.monotonic_ns() // 1000
    # Nothing reads the client's output at first, so it falls thousands of lines behind.
    with (
        publishing(belt, address, "--loop", 400, "--out", tmp_path) as replay,
        started(*CLIENT, address, "") as client,
    ):
        assert any("Sorting" in line for line in replay.stderr)
        time.sleep(2)
        messages = received(client)
        assert replay.wait() == 0
    lines, objects, statuses = messages.values()
    assert [line["line"] for line in lines] == list(range(48_000))
    labels = np.frombuffer(bytes.fromhex("".join(line["labels"] for line in lines)), np.uint8)
    assert (labels == read_image(tmp_path / "window.hdr").ravel()).all()
    assert objects == [*map(json.loads, (tmp_path / "objects.jsonl").read_text().splitlines())]
    assert [item["label"] for item in objects] == belt.objects * 400
    for topic in messages.values():
        assert [message["seq"] for message in topic] == list(range(len(topic)))
        assert {(message["v"], message["run"]) for message in topic} == {(1, lines[0]["run"])}
    assert before_us < lines[0]["t_us"] == lines[0]["capture_us"] < statuses[-1]["t_us"]
    expected = {"state": "finished", "classes": ["apple", "pear"], "pixels": 70, "objects": 2000}
    assert expected.items() <= statuses[-1].items()


def test_one_client_with_three_topics_is_one_subscriber(belt, address):
    with (
        publishing(belt, address, subscribers=2) as replay,
        started(*CLIENT, address, "line", "object", "status") as first,
    ):
        assert any("waiting for 2" in line for line in replay.stderr)
        time.sleep(1)  # long enough for a wrong start to finish
        printed = run_sorter("listen", address, "--topic", "object").stdout.splitlines()
        assert [json.loads(line)["label"] for line in printed] == belt.objects
        assert len(received(first)["line"]) == 120


def test_a_listener_that_hears_nothing_says_so(address):
    with started(*SORTER, "listen", address) as listener:
        assert "listening to" in listener.stderr.readline()
        assert "is the sorter running there" in listener.stderr.readline()


def test_a_paused_sorter_counts_the_lines_that_it_lost(belt, address, tmp_path):
    with (
        publishing(belt, address, "--rate", 40_000, "--loop", 700, "--out", tmp_path) as replay,
        started(*CLIENT, address, "status") as client,
    ):
        assert any(json.loads(text)[1]["lines_sorted"] for text in client.stdout)
        replay.send_signal(signal.SIGSTOP)
        time.sleep(1.5)  # longer than the ring lasts
        replay.send_signal(signal.SIGCONT)
        status = received(client)["status"][-1]
    assert status["lines_lost"] > 0
    assert status["lines_sorted"] + status["lines_lost"] == 84_000
    pixels, voted = (read_image(tmp_path / f"{name}.hdr") for name in ("pixels", "voted"))
    lost = (pixels == 255).all(axis=1)
    assert lost.sum() == status["lines_lost"]
    assert (lost == (voted == 255).all(axis=1)).all()
    assert (pixels == np.tile(belt.labels, (700, 1)))[~lost].all()
