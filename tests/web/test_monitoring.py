"""Access to the pages, alarms, the object log, Prometheus and the files under deploy/."""

import csv
import json
import os
import re
import shutil
import signal
import socket
import subprocess
import sys
import tomllib
from datetime import UTC, datetime, timedelta
from pathlib import Path
from urllib.parse import quote

import numpy as np
import pytest
import yaml
from packaging.specifiers import SpecifierSet

from sorter import SorterError
from sorter.settings.reading import read_settings
from sorter.settings.schema import Dashboard
from sorter.sorting.ejecting.geometry import check_geometry
from sorter.web.http.access import listen
from sorter.web.live.image_alarms import ImageAlarms
from sorter.web.live.object_log import ObjectLog, summary_csv
from tests import support
from tests.rig.line import EJECTOR
from tests.rig.web import request, running, write_line
from tests.support import SORTER, free_port, program, run_sorter, started, wait_until

DEPLOY = Path(__file__).parents[2] / "deploy"
OURS = {"X_Requested_With": "test"}


def test_only_the_token_and_our_own_pages_get_in(belt, tmp_path):
    folder, token = tmp_path / "line", "0123456789abcdef"
    shutil.copytree(belt.scan.parent, folder)
    (tmp_path / "outside.model").write_bytes(belt.model.read_bytes())
    (folder / "link.model").symlink_to(tmp_path / "outside.model")
    (folder / "token").write_text(token + "\n")
    port = write_line(folder, "scan.hdr", "fruit.model", dashboard=['token_file = "token"'])
    key, use = {"Authorization": f"Bearer {token}"}, "/api/teach/use?name="
    with running(folder, port):
        for expected, path, method, headers in (
            (401, "/", "GET", {}),
            (401, "/metrics", "GET", {"Authorization": "Bearer wrong"}),
            (303, f"/?token={token}", "GET", {}),
            (200, "/", "GET", {"Cookie": f"sorter-token={token}"}),
            (403, "/", "GET", key | {"Host": f"elsewhere.example:{port}"}),
            (403, use + "fruit.model", "POST", key),
            (403, use + "fruit.model", "POST", key | OURS | {"Origin": "http://elsewhere.example"}),
            (200, use + "fruit.model", "POST", key | OURS | {"Origin": f"http://127.0.0.1:{port}"}),
            (400, "/api/live?line=x", "GET", key),
        ):
            assert request(port, path, method, **headers)[0] == expected, (path, headers)
        for path in (use + "../outside.model", use + "link.model", use + str(belt.model)):
            assert b"outside the working folder" in request(port, path, "POST", **key | OURS)[1]
        assert b"outside" in request(port, f"/api/teach/mask?name={belt.scan}", **key)[1]
        assert json.loads(request(port, "/api/teach/state", **key)[1])["models"] == ["fruit.model"]


def test_choices_of_a_model_wait_for_a_reload_and_each_other(belt, tmp_path):
    shutil.copytree(belt.scan.parent, folder := tmp_path / "line")
    port = write_line(folder, "scan.hdr", "fruit.model")
    with running(folder, port) as process:
        wait_until(lambda: request(port, "/readyz")[0] == 200)
        process.send_signal(signal.SIGHUP)
        for _ in range(2):
            assert request(port, "/api/teach/use?name=fruit.model", "POST", **OURS)[0] == 200
        wait_until(lambda: json.loads(request(port, "/api/model")[1])["swaps"] == 3)


def test_off_loopback_a_token_is_required():
    with pytest.raises(SorterError, match="need a token"):
        listen(Dashboard(host="0.0.0.0"))


def test_the_line_outlives_its_dashboard_and_logs_its_objects(belt, tmp_path, monkeypatch):
    port = write_line(tmp_path, belt.scan, belt.model, dashboard=['object_log = "log"'])
    with socket.socket(socket.AF_UNIX, socket.SOCK_DGRAM) as systemd:
        systemd.bind(str(tmp_path / "notify"))
        monkeypatch.setenv("NOTIFY_SOCKET", str(tmp_path / "notify"))
        with running(tmp_path, port) as process:
            assert systemd.recv(100) == b"READY=1\nWATCHDOG=1"
            wait_until(lambda: request(port, "/readyz")[0] == 200)
            wait_until(lambda: b"mixed,accept" in request(port, "/summary.csv")[1])
            dashboard = support.children_of(process.pid)[-1]
            os.kill(dashboard, signal.SIGKILL)
            wait_until(lambda: not support.is_running(dashboard))
            wait_until(lambda: request(port, "/readyz")[0] == 200)
            lost = re.findall(rb"\nsorter_lines_lost_total.* (.*)", request(port, "/metrics")[1])
            assert lost == [b"0.0"] * 2
    first = json.loads((tmp_path / "log/objects.jsonl").read_text().splitlines()[0])
    assert (first["id"], first["name"]) == (0, 'line <b>"1"</b>')
    assert "apple,accept" in run_sorter("summary", tmp_path / "log", "--from", "2020-01-01").stdout


def test_the_log_rotates_and_its_summary_keeps_names_as_text(tmp_path):
    log, start = ObjectLog(tmp_path, budget_mb=0.02), datetime(2026, 1, 1, tzinfo=UTC)
    for minute in range(1000):
        message = {"label": "=1+1" if minute % 4 else "pear", "action": "accept", "area": 10}
        log.add(message, start + timedelta(minutes=minute))
    log.close()
    assert 15_000 < sum(file.stat().st_size for file in tmp_path.iterdir()) <= 20_000
    text = summary_csv(tmp_path, "2026-01-01T15:00Z", "2026-01-01T17:00+01:00")
    assert list(csv.reader(text.splitlines()))[1:] == [
        ["'=1+1", "accept", "45", "0.7500", "450"],
        ["pear", "accept", "15", "0.2500", "150"],
    ]


@pytest.mark.parametrize(
    ("level", "peak", "label", "expected"),
    [(0.1, 3000, 1, []), (0.08, 3000, 1, ["light"]), (0.1, 4095, 255, ["saturation", "unknown"])],
)
def test_alarms_from_the_picture(level, peak, label, expected):
    alarms, goods = ImageAlarms(belt_level=0.1, full_scale=4095), np.arange(100) < 30
    for _ in range(10):
        alarms.add(np.tile(goods * peak, (5, 1)), np.full((5, 100), level), goods * label)
    assert list(alarms.review()) == expected


def test_a_dim_lamp_reaches_the_metrics(belt, tmp_path):
    scan = support.write_scan(tmp_path / "dim.hdr", belt.labels)
    support.write_envi(tmp_path / "WHITEREF_dim.hdr", np.full((3, 12, 70), 4100, np.uint16))
    with running(tmp_path, port := write_line(tmp_path, scan, belt.model)):
        assert wait_until(lambda: re.search(rb'alarm="light".* 1.0', request(port, "/metrics")[1]))


def test_prometheus_scrapes_every_metric_that_rules_and_dashboard_name(belt, tmp_path):
    promtool, prometheus = program("promtool"), program("prometheus")
    shutil.copytree(belt.scan.parent, tmp_path, dirs_exist_ok=True)
    with (tmp_path / "WHITEREF_scan.hdr").open("a") as header:
        header.write(f"acquisition time = {datetime.now(UTC).isoformat()}\n")
    port, own_port = write_line(tmp_path, "scan.hdr", "fruit.model"), free_port()
    config = shutil.copytree(DEPLOY / "prometheus", tmp_path / "prometheus") / "prometheus.yml"
    subprocess.run([promtool, "check", "config", config], check=True)
    config.write_text(config.read_text().replace("8080", str(port)).replace("5s", "1s"))
    rules = yaml.safe_load(config.with_name("alerts.yml").read_text())["groups"][0]["rules"]
    panels = json.loads((DEPLOY / "grafana/dashboard.json").read_text())["panels"]
    queries = [
        item["expr"] for item in (*rules, *(t for panel in panels for t in panel["targets"]))
    ]
    names = set(re.findall(r"sorter_\w+", " ".join(queries)))
    assert len(names) >= 10

    def answer(query):
        code, body = request(own_port, f"/api/v1/query?query={quote(query)}")
        return json.loads(body)["data"]["result"] if code == 200 else None

    options = [f"--config.file={config}", f"--storage.tsdb.path={tmp_path}/data"]
    with (
        running(tmp_path, port) as process,
        started(prometheus, *options, f"--web.listen-address=127.0.0.1:{own_port}"),
    ):
        [series] = wait_until(lambda: answer("sorter_lines_sorted_total > 300"))
        assert series["metric"]["line"] == 'line <b>"1"</b>'
        assert [name for name in names if not answer(name)] == []
        assert [query for query in queries if answer(query) is None] == []
        metrics = request(port, "/metrics")[1]
        subprocess.run([promtool, "check", "metrics"], input=metrics, check=True)

        # A panel with one figure would otherwise show the last of its whole range.
        figures = {p["title"]: p["targets"][0] for p in panels if p["type"] == "stat"}
        assert all(target["instant"] for target in figures.values())

        def shown():
            return [series["value"][1] for series in answer(figures["Ready"]["expr"])]

        wait_until(lambda: shown() == ["1"])
        process.kill()
        wait_until(lambda: shown() == ["0"])


def test_priorities_are_granted_and_a_refusal_is_told(line):
    services = yaml.safe_load((DEPLOY / "compose.yaml").read_text())["services"]
    assert (services["sorter"]["ulimits"], services["actuator"]["ulimits"]) == (
        {"nice": 30},
        {"rtprio": 10},
    )
    line.write(EJECTOR)
    plain = [program("prlimit"), "--nice=0", "--rtprio=0", *SORTER]
    if os.geteuid() == 0:
        plain = [program("setpriv"), "--bounding-set=-sys_nice", *plain]
    with started(*plain, "actuator", line.file) as actuator:
        assert "real-time priority is refused" in actuator.stderr.readline()
    recording = [*plain, "record", line.file, "--out", line.folder / "out", "--seconds", 0.1]
    with started(*recording) as recorder:
        assert "refused a niceness of -10" in recorder.communicate()[1]


def test_only_pythons_that_genicam_has_wheels_for_are_admitted():
    project = tomllib.loads((DEPLOY.parent / "pyproject.toml").read_text())["project"]
    admitted = SpecifierSet(project["requires-python"])
    assert [minor for minor in range(8, 30) if f"3.{minor}" in admitted] == [11, 12, 13, 14]


def test_systemd_accepts_the_units(tmp_path):
    units = []
    for unit in (DEPLOY / "systemd").iterdir():
        text = unit.read_text().replace("/opt/pushbroom-sorter/bin/sorter", sys.executable)
        (tmp_path / unit.name).write_text(text)
        units.append(tmp_path / unit.name.replace("@", "@fruit"))
    done = subprocess.run(
        [program("systemd-analyze"), "verify", *units], capture_output=True, text=True
    )
    assert (len(units), done.returncode) == (2, 0), done.stderr
    assert "sorter" not in done.stderr


@pytest.mark.parametrize("name", ["fruit", "ore"])
def test_the_examples_are_lines_that_can_work(name):
    assert check_geometry(read_settings(DEPLOY / "examples" / f"{name}.toml")) > 100
