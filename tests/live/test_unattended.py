"""What keeps a line going for months: the loop of recordings, the whole log, and clearing up."""

import json
import os
import signal
import subprocess
import sys
import time

import numpy as np
import pytest

import sorter
from sorter.live.tapes import Loop, Note, OverBudgetError, Plan, size_of
from sorter.settings.schema import Sorting
from sorter.sorting import events
from sorter_drivers.envi.sidecars import read_events
from sorter_drivers.lines import LineFormat, Stamp
from sorter_drivers.scratch import scratch_folder
from sorter_drivers.staging import staged_folder
from sorter_models.kernels import compiled
from tests.rig.faults import dashboard_of
from tests.rig.line import RECORDING, stop
from tests.rig.operating import NUTS
from tests.rig.web import request
from tests.support import SORTER, started, wait_until

FORMAT = LineFormat(4, 50, np.dtype(np.uint16))


def loop_in(folder, budget_gb=1, minutes=1):
    plan = Plan(folder / "x/belt.hdr", None, {}, None, budget_gb, folder, None, minutes)
    loop = Loop(plan, FORMAT)
    loop.note(Note(events.Start(0, Sorting(), (), recipe="a"), b"first"))
    return loop


def play(loop, lines):
    """At 100 lines a second. Each line's counts are its number."""
    for first in lines[::10]:
        numbers = np.arange(first, first + 10)
        frames = np.broadcast_to(numbers[:, None, None], (10, 4, 50)).astype(np.uint16)
        loop.append(
            frames.copy(order="C"), [Stamp(n, n * 10_000, n * 10_000, n) for n in numbers.tolist()]
        )
        loop.sorted_up_to(first - 200)


def lines_in(folder):
    parts = sorted(folder.glob("*/belt.raw"))
    return np.concatenate([np.fromfile(part, np.uint16)[::200] for part in parts]).tolist()


def test_the_loop_holds_the_newest_minutes_and_never_deletes_what_is_kept(tmp_path):
    loop = loop_in(tmp_path)
    (theirs := tmp_path / "recent/notes").mkdir()
    play(loop, range(20_000))
    kept = loop.keep()
    assert lines_in(kept) == [*range(lines_in(kept)[0], 20_000)]
    assert 6000 <= len(saved := lines_in(kept)) <= 7500
    play(loop, range(20_000, 40_000))
    loop.close()
    loop = loop_in(tmp_path)  # after a restart, the last run's minutes are still there
    play(loop, range(1000))
    loop.close()
    assert lines_in(tmp_path / "recent")[-6000:] == [*range(35_000, 40_000), *range(1000)]
    assert (lines_in(kept), theirs.exists()) == (saved, True)


def test_the_loop_stays_within_its_budget_until_what_is_kept_fills_it(tmp_path):
    loop, sizes = loop_in(tmp_path, budget_gb=0.004, minutes=60), []

    def keep_on():
        for first in range(0, 60_000, 6000):
            play(loop, range(first, first + 6000))
            sizes.append(size_of(tmp_path))
            assert lines_in(loop.keep())[-1] == first + 5999

    with pytest.raises(OverBudgetError):
        keep_on()
    loop.close()
    assert len(sizes) >= 4
    assert 3.4e6 < max(sizes) <= 4e6


@pytest.mark.parametrize("is_late", [True, False])
def test_each_part_has_its_setup_whenever_word_of_a_swap_comes(tmp_path, is_late):
    loop = loop_in(tmp_path)
    swap = Note(events.Swap(1190, 1, (), "b", Sorting(min_pixels=9)), b"second")
    play(loop, range(1300 if is_late else 1000))
    loop.note(swap)
    loop.note(Note(events.Cut(1250, 1230)))
    play(loop, range(1300 if is_late else 1000, 1500))
    loop.close()
    first, second = sorted((tmp_path / "recent").iterdir())
    [start, cut] = read_events(second / "belt.events.jsonl")
    assert [*read_events(first / "belt.events.jsonl")][1]["line"] == 1190
    assert (start["line"], start["recipe"], start["sorting"]["min_pixels"]) == (0, "b", 9)
    assert cut["line"] + np.fromfile(second / "belt.raw", np.uint16)[0] == 1250
    assert (second / "belt.setups/0/line.model").read_bytes() == b"second"


@pytest.mark.slow
def test_the_log_is_whole_through_kills_and_kept_minutes_replay(operated, line):
    log = ['object_log = "objects"']
    operated.write(RECORDING + "keep_minutes = 0.05", rate=1000, dashboard=log)
    with started(*SORTER, "actuator", line.file), line.running() as (process, watcher):
        watcher.until(lambda status: status["ready"])
        operated.control("start-batch", "whole")
        operated.control("recipe", NUTS)
        for _ in range(2):
            wait_until(lambda: request(operated.page_port, "/readyz")[0] == 200)
            time.sleep(1.3)  # so that some of its work is confirmed, and some is not
            os.kill(dashboard_of(process), signal.SIGKILL)
            watcher.until(lambda status: "dashboard" in status["alarms"])
            watcher.until(lambda status: "dashboard" not in status["alarms"])
        operated.control("keep")
        operated.post(do="batch", name=None)
        report, alarms = operated.get("/api/batch?id=1"), operated.get("/api/alarms")["alarms"]
        os.kill(dashboard_of(process), signal.SIGKILL)  # and the line ends without one
        status = stop(process, watcher)
    objects = watcher.messages["object"]
    logged = [*map(json.loads, (line.folder / "objects/objects.jsonl").read_text().splitlines())]
    assert sorted(entry["id"] for entry in logged) == [*range(status["objects"])]
    fates = dict(pair for status in watcher.messages["status"] for pair in status["air"])
    assert {entry["id"]: entry["air"] for entry in logged if entry["air"]} == fates
    assert report["objects"] == sum("batch" in item for item in objects) > 100
    assert [bool(alarm["ended"]) for alarm in alarms if alarm["name"] == "dashboard"] == [True] * 2

    parts = sorted((line.folder / "archive").glob("kept/*/*"))
    summaries = sorter.replay(parts, jobs=1)
    assert 3000 <= sum(summary["lines"] for summary in summaries) < 4000
    assert {(summary["recipe"], summary["lines_lost"]) for summary in summaries} == {(NUTS, 0)}
    assert all(summary["objects_by_action"]["reject"] for summary in summaries[:-1])


def test_folders_of_killed_processes_are_cleared_and_those_of_live_ones_are_not(
    tmp_path, monkeypatch
):
    monkeypatch.setattr("tempfile.tempdir", str(tmp_path))
    code = f"""if True:
        from pathlib import Path
        from sorter_drivers.scratch import scratch_folder
        with scratch_folder(), scratch_folder(Path({str(tmp_path)!r})):
            input("ready\\n")
    """

    def left():
        with scratch_folder(), staged_folder(tmp_path):
            pass
        return len([*tmp_path.iterdir()])

    environment = os.environ | {"TMPDIR": str(tmp_path)}
    with started(sys.executable, "-c", code, stdin=subprocess.PIPE, env=environment) as process:
        process.stdout.readline()
        assert left() == 2
    assert left() == 0


def test_compile_caches_that_nothing_uses_are_cleared(tmp_path, monkeypatch):
    monkeypatch.setattr("numba.config.CACHE_DIR", str(tmp_path))
    for name, days in (("0" * 16, 8), ("1" * 16, 1), ("not ours", 8)):
        (folder := tmp_path / "pushbroom-sorter" / name).mkdir(parents=True)
        os.utime(folder, (time.time() - days * 86_400,) * 2)
    ours = compiled.cache_folder.__wrapped__().rpartition("/")[2]
    assert {folder.name for folder in tmp_path.glob("*/*")} == {"1" * 16, "not ours", ours}
