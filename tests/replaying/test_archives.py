"""Many recordings at once, and comparing replays."""

import json
import sys
from pathlib import Path

import numpy as np
import pytest

from tests.support import call_sorter, free_port, started, write_scan


def contents(out):
    """All that must not depend on where it was worked out."""
    images = {str(file.relative_to(out)): file.read_bytes() for file in out.rglob("*.img")}
    objects = {
        file.parent.name: [json.loads(row) | {"run": ""} for row in file.read_bytes().splitlines()]
        for file in out.rglob("objects.jsonl")
    }
    assert (len(images), len(objects)) == (9, 3)
    return images, objects


@pytest.mark.slow
def test_cores_and_a_dask_cluster_give_what_one_process_gives(belt, tmp_path):
    scans = [
        write_scan(tmp_path / f"{n}.hdr", np.roll(belt.labels, 9 * n, 1), n).name for n in range(3)
    ]

    def replayed(out, *options):
        call_sorter("replay", *scans, "--model", belt.model, "--out", out, *options, cwd=tmp_path)
        return contents(tmp_path / out)

    serial, port = replayed("serial", "--jobs", 1), free_port()
    assert replayed("cores", "--jobs", 2) == serial
    dask, loopback = (
        Path(sys.executable).with_name("dask"),
        ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"],
    )
    with (
        started(dask, "scheduler", "--port", port, *loopback) as scheduler,
        started(dask, "worker", f"127.0.0.1:{port}", "--nthreads", 2, "--no-nanny", *loopback),
    ):
        assert any("Register worker" in line for line in scheduler.stderr)
        assert replayed("cluster", "--cluster", f"tcp://127.0.0.1:{port}") == serial


def test_compare_lists_changed_decisions_and_fails_past_its_tolerance(belt, tmp_path):
    replay = ["replay", belt.scan, "--model", belt.model]
    call_sorter(*replay, "--out", tmp_path)
    twice = call_sorter(*replay, belt.scan, "--compare", tmp_path, fails=True)
    assert "a replay of these recordings" in twice.stderr
    onto = call_sorter(*replay, "--compare", tmp_path, "--out", tmp_path, fails=True)
    assert "would replace" in onto.stderr
    assert "0 of 5 objects" in call_sorter(*replay, "--compare", tmp_path).stdout
    (tmp_path / "line.toml").write_text('[[rules]]\nlabel = "mixed"\naction = "reject"')
    changed = [
        *replay,
        "--compare",
        tmp_path,
        "--config",
        tmp_path / "line.toml",
        "--min-pixels",
        160,
    ]
    listed = json.loads(call_sorter(*changed, "--json", fails=True).stdout)["changes"]
    assert [(change["line"], change["before"], change["after"]) for change in listed] == [
        (90, "mixed, accept", "mixed, reject"),
        (114, "pear, accept", "not found"),
    ]
    assert "2 of 5 objects" in call_sorter(*changed, "--tolerance", 0.4).stdout
