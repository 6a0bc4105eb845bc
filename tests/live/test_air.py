"""The object log, its summary and the metrics say what became of each reject's air."""

import csv
import json
import re
import signal

import numpy as np
import pytest

from tests.rig.web import request, running, write_line
from tests.support import SORTER, call_sorter, free_port, started, wait_until, write_scan

EJECTOR = """
[belt]
speed_mm_s = 300
width_mm = 70
[ejector]
nozzle_distance_mm = 150
channels = 7
"""
PEARS = '[[rules]]\nlabel = "pear"\naction = "reject"'


def logged(folder):
    rows = (folder / "log/objects.jsonl").read_text().splitlines(keepends=True)
    return [json.loads(row) for row in rows if row.endswith("\n")]


def test_no_actuator_then_one_that_fires_stalls_and_dies(belt, tmp_path):
    tables = (EJECTOR, PEARS, f"[actuator]\naddress = {free_port()}\nmax_late_ms = 100")
    port = write_line(tmp_path, belt.scan, belt.model, *tables, dashboard=['object_log = "log"'])

    def await_air(*fates):
        known = len(logged(tmp_path))
        wait_until(lambda: any(item["air"] in fates for item in logged(tmp_path)[known:]))

    with running(tmp_path, port):
        await_air("unsent")
        with started(*SORTER, "actuator", tmp_path / "line.toml") as actuator:
            await_air("fired")
            actuator.send_signal(signal.SIGSTOP)
            wait_until(lambda: request(port, "/readyz")[0] == 503)
            actuator.send_signal(signal.SIGCONT)
            await_air("late", "missed")
            await_air("fired")
        await_air("lost")
    items = logged(tmp_path)
    assert all((item["air"] is None) == (item["action"] == "accept") for item in items)
    assert sorted(item["id"] for item in items) == [*range(len(items))]
    rows = csv.DictReader(call_sorter("summary", tmp_path / "log").stdout.splitlines())
    [pears] = [row for row in rows if row["action"] == "reject"]
    for fate in ("unsent", "fired", "lost"):
        assert int(pears[fate]) == sum(item["air"] == fate for item in items) > 0


def test_a_pulse_that_is_held_back_for_a_neighbour(belt, tmp_path):
    labels = np.zeros((100, 70), np.uint8)
    labels[10:51, 10:14], labels[25:36, 16:20] = 2, 1
    tables = (EJECTOR + 'prefer = "yield"', PEARS, f"[actuator]\naddress = {free_port()}")
    scan = write_scan(tmp_path / "scan.hdr", labels)
    port = write_line(tmp_path, scan, belt.model, *tables, dashboard=['object_log = "log"'])
    with running(tmp_path, port):
        wait_until(lambda: any(item["air"] == "held" for item in logged(tmp_path)))
        counted = re.compile(rb"^sorter_neighbours_total.*held.* [1-9]", re.MULTILINE)
        wait_until(lambda: counted.search(request(port, "/metrics")[1]))  # with the next status


@pytest.mark.parametrize(("mode", "pulses"), [("lines", 0), ("patches", 4)])
def test_a_closed_bed_gets_air_or_an_alarm(belt, tmp_path, mode, pulses):
    labels = np.ones((200, 70), np.uint8)
    for line in range(30, 190, 40):
        labels[line : line + 6, 22:28] = 2
    (tmp_path / "line.toml").write_text(f'{EJECTOR}mode = "{mode}"\n{PEARS}')
    scan, options = write_scan(tmp_path / "bed.hdr", labels), ("--config", tmp_path / "line.toml")
    done = call_sorter("replay", scan, "--model", belt.model, *options, "--json")
    assert json.loads(done.stdout)[0]["ejects"] == pulses
    assert ('use mode = "patches"' in done.stderr) == (not pulses)
