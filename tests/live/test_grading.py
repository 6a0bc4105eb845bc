"""From simulated scans and a laboratory's table to fruit leaving by three outlets."""

import csv
import json

import numpy as np
from playwright.sync_api import expect

import sorter
from sorter_drivers.valves.simulated import read_pulses
from tests.rig import orchard
from tests.rig.plant import watching
from tests.rig.web import request
from tests.support import SORTER, call_sorter, free_port, started, wait_until, write_mask

NAME, RATE, CHANNELS = "<b>Brix</b>", 300, 12
LINE = f"""
[belt]
speed_mm_s = {RATE}
width_mm = {orchard.PIXELS}
[ejector]
nozzle_distance_mm = 150
channels = {CHANNELS}
[[ejector.outlets]]
name = "premium"
nozzle_distance_mm = 250
[[rules]]
outside = true
action = "reject"
[[rules]]
value = "{NAME}"
max_value = 9
action = "reject"
[[rules]]
value = "{NAME}"
min_value = 13
action = "premium"
"""
SUGARS = [7, 11, 15, 14, 8.5, 9.5, 12.5, 13.5, 6.5, 10, 15.5, 11]
MEANT = [*np.take(["reject", "accept", "premium"], np.searchsorted([9, 13], SUGARS[:-1])), "reject"]


def set_up(fruit, folder):
    """The last fruit on the belt is a stranger."""
    (folder / "lab.csv").write_text(fruit.table.read_text().replace("sugar", NAME))
    lesson = ("--scan", fruit.path, "--values", folder / "lab.csv")
    call_sorter("train", *lesson, "--out", folder / "m.model")
    spectra = orchard.spectra_for(SUGARS, seed=7)
    spectra[-1] = spectra[-1, ::-1]
    image, centres = orchard.laid_out(spectra)
    return orchard.write_counts(folder / "belt.hdr", image), centres, image


def test_fruit_leave_by_three_outlets(fruit, tmp_path, page):
    _, centres, image = set_up(fruit, tmp_path)
    port, messages, line = free_port(), free_port(), tmp_path / "line.toml"
    line.write_text(f"""model = "m.model"
        [source]
        kind = "replay"
        recording = "belt.hdr"
        lines_per_second = {RATE}
        loop = 100000
        [publish]
        address = {messages}
        [dashboard]
        port = {port}
        object_log = "log"
        [actuator]
        address = {free_port()}
        max_late_ms = 200
        output = {{ kind = "simulated", log_file = "valves.csv" }}
        {LINE}""")
    with (
        started(*SORTER, "actuator", line) as actuator,
        started(*SORTER, "run", line, "--wait-subscribers", 1) as process,
        watching(messages) as watcher,
    ):
        first = -(-watcher.until(lambda status: status["ready"])["lines"] // len(image)) + 1
        page.goto(f"http://127.0.0.1:{port}/")
        expect(page.locator("#values h2")).to_have_text(NAME)
        expect(page.locator("#rejects")).to_contain_text(f"{NAME} ?")
        expect(page.locator("#values")).to_contain_text("mean 11")
        watcher.until(lambda status: status["lines"] > (first + 4) * len(image))
        metrics = wait_until(lambda: request(port, "/metrics")[1]).decode()
        assert (page.errors, page.locator("#values b").count()) == ([], 0)
        process.terminate()
        status = watcher.until(lambda status: status["state"] == "stopped")
        process.wait()
        actuator.terminate()
        actuator.wait()

    pulses = read_pulses(tmp_path / "valves.csv")
    captures = {message["line"]: message["capture_us"] for message in watcher.messages["line"]}

    def outlet_of(row, pixel):
        for bank, (name, distance_mm) in enumerate((("reject", 150), ("premium", 250))):
            passes_us = captures[first * len(image) + row] + 1e6 * distance_mm / RATE
            channel = bank * CHANNELS + pixel * CHANNELS // orchard.PIXELS
            if any(own == channel and start <= passes_us <= stop for own, start, stop in pulses):
                return name
        return "accept"

    assert [outlet_of(*centre) for centre in centres] == MEANT
    objects, values = watcher.messages["object"], status["values"][NAME]
    graded = [item["values"][NAME] for item in objects if not item["outside"]]
    assert (values["count"], values["outside"]) == (len(graded), len(objects) - len(graded))
    assert np.allclose([values["mean"], values["sd"]], [np.mean(graded), np.std(graded, ddof=1)])
    bins = np.searchsorted(values["bounds"], graded)
    assert values["counts"] == np.bincount(bins, minlength=len(values["counts"])).tolist()
    for series in ("bucket", "sum", "count", "outside_total"):
        assert f"\nsorter_value_{series}{{" in metrics
    rows = csv.DictReader(call_sorter("summary", tmp_path / "log").stdout.splitlines())
    rows = {row["action"]: row for row in rows}
    assert 14 < float(rows["premium"][f"{NAME} mean"]) < 15
    assert int(rows["reject"][f"{NAME} outside"]) == values["outside"]


def test_a_replay_grades_and_does_not_take_a_mask_for_the_truth_about_values(fruit, tmp_path):
    scan, _, image = set_up(fruit, tmp_path)
    (tmp_path / "line.toml").write_text(LINE)
    mask = write_mask(tmp_path / "mask.hdr", (image[:, 20] > 0.1) + 1, ["background", "goods"])
    line = ("--model", tmp_path / "m.model", "--config", tmp_path / "line.toml")
    done = call_sorter("replay", scan, *line, "--truth", mask, "--out", tmp_path / "out", "--json")
    objects = (tmp_path / "out/objects.jsonl").read_text().splitlines()
    assert [json.loads(item)["action"] for item in objects] == MEANT
    assert "a mask has no values" in done.stderr
    assert json.loads(done.stdout)[0]["figures"]["good_lost"] is None


def test_another_crop_raises_an_alarm(fruit, tmp_path, caplog):
    spectra = orchard.spectra_for([10] * 24) * (1 - 0.1 * np.sin(orchard.GRID / 20))
    sorter.replay(fruit.path, fruit.model)
    assert "sorter adapt" not in caplog.text
    sorter.replay(
        orchard.write_counts(tmp_path / "b.hdr", orchard.laid_out(spectra)[0]), fruit.model
    )
    assert "sorter adapt" in caplog.text
