"""Recipes and what an operator chooses, on a whole line."""

import json
import signal
import stat
import time

import pytest

from sorter import SorterError
from sorter.live.requests import Requests
from sorter.live.running import run_line
from tests.rig.line import RECORDING, further, stop
from tests.rig.operating import FORMULA, FRUIT, NUTS, RULES
from tests.rig.plant import IoModule
from tests.support import SORTER, call_sorter, free_port, started, wait_until


def sorted_on(watcher, lines):
    now_us = time.monotonic_ns() // 1000
    start = watcher.until(lambda status: status["t_us"] > now_us)["lines_sorted"]
    return watcher.until(lambda status: status["lines_sorted"] >= start + lines)


@pytest.mark.slow
def test_a_hundred_changes_of_recipe_lose_nothing_and_replay_alike(operated, line):
    operated.write(RECORDING, operated.opcua_table, rate=670)
    with line.running() as (process, watcher):
        watcher.until(lambda status: status["lines_sorted"])
        with operated.client() as node:
            recipe = node("Recipe")
            ways = (
                lambda name: operated.control("recipe", name),
                lambda name: operated.post(do="recipe", name=name),
                recipe.write_value,
            )
            for turn in range(100):
                ways[turn % 3](name := (NUTS, FRUIT)[turn % 2])
                assert operated.status()["recipe"] == name
                time.sleep(0.01 * (turn % 7))
            wait_until(lambda: recipe.read_value() == FRUIT)
        origins = [change["origin"].partition(" (")[0] for change in operated.changes()]
        assert origins == (["command", "page", "OPC UA"] * 34)[:100]
        status = stop(process, watcher)
    assert (status["swaps"], status["lines_lost"], status["recorder"]["lines_lost"]) == (100, 0, 0)
    assert [message["line"] for message in watcher.messages["line"]] == [*range(status["lines"])]
    objects = watcher.messages["object"]
    for name in (FRUIT, NUTS):
        own = [item for item in objects if item["recipe"] == name and item["flags"] == []]
        assert len(own) > 20
        assert {(item["label"], item["action"]) for item in own} == RULES[name].items()
        assert any(item["area"] == 2 for item in own) == (name == NUTS)  # its own least area
    assert not any("model_changed" in item["flags"] for item in objects)  # it waits for a gap

    [recording] = (line.folder / "archive").iterdir()
    assert len([*(recording / "belt.setups").iterdir()]) == 2

    def replayed(*options):
        call_sorter("replay", recording, *options, "--out", line.folder / "out")
        rows = (line.folder / "out/objects.jsonl").read_text().splitlines()
        return [json.loads(row) | {"run": status["run"]} for row in rows]

    assert replayed() == objects
    assert replayed("--config", line.file) == objects
    one = replayed("--config", line.file, "--recipe", NUTS)
    assert {(item["recipe"], item["label"]) for item in one} == {(NUTS, n) for n in RULES[NUTS]}


def test_choices_outlast_a_kill_until_they_are_undone_or_the_file_says_otherwise(operated, line):
    operated.write(dashboard=None)
    written, state = line.file.read_bytes(), line.folder / "line.state"
    assert "not running" in operated.control("status", fails=True)

    def rule():
        return operated.control("status").partition("rule 1:")[2].splitlines()[0]

    with line.running() as (process, watcher):
        watcher.until(lambda status: status["lines_sorted"])
        assert not stat.S_IMODE((state / "control").stat().st_mode) & stat.S_IRWXO
        assert "did you mean 'fruit'" in operated.control("recipe", "friut", fails=True)
        assert "<= 1" in operated.control("threshold", 1, "min_share", 5, fails=True)
        assert "too close" in operated.control("set", "valve_delay_ms", 490, fails=True)
        assert "'pear' is none of" in operated.control(
            "model", line.folder / "nuts.model", fails=True
        )
        assert operated.changes() == []
        operated.control("threshold", "pears", "min_share", 0.4)
        operated.control("recipe", NUTS)
        (other := line.folder / "other.model").write_bytes(
            (line.folder / "nuts.model").read_bytes()
        )
        operated.control("model", other)
        other.unlink()
        operated.control("set", "offset_mm", -2.5)
        operated.control("start-batch", FORMULA)
        operated.control("pause")
        process.kill()
    assert line.file.read_bytes() == written
    with (state / "changes.jsonl").open("ab") as journal:
        journal.write(b'{"v":1,"number":7,"ut')  # as a power cut leaves it

    with line.running() as (process, watcher):
        first = watcher.until(bool)
        assert (first["recipe"], first["paused"], first["batch"]) == (NUTS, True, FORMULA)
        assert "offset_mm = -2.5" in operated.control("status")
        assert "was other.model" in operated.control("undo", 3)
        assert "a later one" in operated.control("undo", 3, fails=True)
        assert "cannot be undone" in operated.control("undo", 5, fails=True)
        undone = [operated.control("undo") for _ in range(3)]
        assert undone == [
            "Resumed.\n",
            "Offset_mm is 0, was -2.5.\n",
            f"Recipe fruit, was {NUTS}.\n",
        ]
        assert "min_share = 0.4" in rule()
        sorted_on(watcher, 400)
        assert [o["action"] for o in watcher.messages["object"] if o["label"] == "mixed"][
            -1
        ] == "reject"

        operated.edit("min_share = 0.8", "min_share = 0.7")
        operated.edit("valve_delay_ms = 3", "valve_delay_ms = 13")
        process.send_signal(signal.SIGHUP)
        status = watcher.until(lambda status: "choices" in status["alarms"])
        assert (status["deadline_us"], "min_share = 0.7" in rule()) == (487_000, True)
        assert "no longer holds" in operated.changes()[-1]["text"]
        operated.control("recipe", NUTS)
        line.file.write_text("half an edit")
        operated.control("end-batch")
        stop(process, watcher)

    line.file.write_bytes(written.replace(NUTS.encode(), b"renamed"))
    with line.running() as (_, watcher):
        first = watcher.until(bool)
        assert (first["recipe"], first["paused"], first["batch"]) == (FRUIT, True, None)
        assert "choices" in first["alarms"]


def test_a_pause_fires_nothing_and_the_aim_is_tuned_on_the_run(operated, line):
    module = IoModule(free_port())
    operated.write(module.table(), dashboard=None)
    with module, started(*SORTER, "actuator", line.file), line.running() as (process, watcher):
        further(watcher, 200)
        wait_until(lambda: any(module.coils[:7]))
        operated.control("pause")
        wait_until(lambda: module.coils[:7] + module.coils[16:17] == [False] * 8)
        seen, before = len(module.changes), sorted_on(watcher, 0)
        status = sorted_on(watcher, 500)
        assert (status["paused"], status["ready"], status["alarms"]) == (True, False, {})
        assert status["ejects"] == before["ejects"]
        assert status["objects_by_air"]["paused"] >= before["objects_by_air"]["paused"] + 4
        operated.control("valve", 3)
        wait_until(lambda: not module.coils[3])
        assert [c[1:] for c in module.changes[seen:] if c[1] < 7] == [(3, True), (3, False)]
        assert "0 to 6" in operated.control("valve", 7, fails=True)

        def shape_of(ejects):
            """Of the pulses for the first pear, which lies on 30 lines of 2.5 ms."""
            first = [eject for eject in ejects if 0 in eject["channels"]][-1]
            return first["channels"], (first["close_us"] - first["open_us"]) / 1000

        assert shape_of(watcher.messages["eject"]) == ([0, 1], pytest.approx(72.5, abs=3))
        operated.control("set", "side_margin_mm", 10)
        operated.control("set", "trail_margin_mm", 20)
        operated.control("resume")
        assert operated.status()["ready"]
        sorted_on(watcher, 500)
        assert shape_of(watcher.messages["eject"]) == ([0, 1, 2], pytest.approx(122.5, abs=3))
        status = stop(process, watcher)
    firings = status["actuator"]["firings"]
    assert firings == [sum(c[1:] == (n, True) for c in module.changes) for n in range(7)]
    assert (firings[3], status["lines_lost"]) == (1, 0)
    assert sum(status["objects_by_air"].values()) == status["objects_by_action"]["reject"]


@pytest.mark.parametrize(
    ("old", "new", "cause"),
    [
        ("nuts.model", "gone.model", "gone.model does not exist"),
        (f'contains = "{FORMULA}"', 'contains = "pear"', "rule 1: contains 'pear' is none of"),
        ("cover = 0.5", "lead_margin_mm = 199", "the nozzles are too close"),
    ],
)
def test_every_recipe_is_checked_at_the_start(operated, line, old, new, cause):
    operated.write(dashboard=None)
    operated.edit(old, new)
    with pytest.raises(SorterError, match=f"recipe {NUTS}: .*{cause}"):
        run_line(line.file, Requests(stop=True))
