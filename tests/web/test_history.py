"""Trends, batches and alarms, from a ledger that is made up."""

import json
import os
import sqlite3
import subprocess
import sys
from contextlib import closing

import pytest

from sorter.web.history.batches import report
from sorter.web.history.keeper import Keeper
from sorter.web.history.store import History
from sorter.web.history.trends import trends
from sorter.web.live.clerk import Clerk, Entry
from tests.rig.ledgers import DAY, START, object_message, status_message
from tests.rig.web import running, write_line
from tests.support import ROOT


@pytest.fixture
def history(tmp_path):
    with closing(History(tmp_path)) as history:
        yield history


def ledger(messages):
    """From pairs of seconds and message."""
    return [
        Entry(
            number,
            START + seconds,
            "object" if "id" in message else "status",
            json.dumps(message).encode(),
        )
        for number, (seconds, message) in enumerate(messages)
    ]


def ten_minutes():
    """An object a second. In the second half every fourth is a reject, and sugar is higher."""
    for second in range(601):
        late, id = second > 300, second - 1
        air = [[id - 2, "fired"]] if id - 2 >= 300 and id % 4 == 2 else []
        if second:
            action = "reject" if late and id % 4 == 0 else "accept"
            yield second - 0.5, object_message(id, action, 12 if late else 10, batch="lot")
        alarms = {"camera": "no lines"} if 100 <= second < 110 else {}
        yield (
            second - 0.1,
            status_message(second, batch="lot", alarms=alarms, air=air, firings=[0, id // 4]),
        )


def test_trends_tell_what_passed_and_when(history):
    clerk = Clerk(Keeper(history), None, 1)
    clerk.take(ledger(ten_minutes()))
    clerk.close()
    hour = trends(history, "hour", START + 899)
    assert hour["objects_a_minute"][-16:] == [None, *[60] * 10, *[None] * 5]
    assert hour["reject_share"][-15:-5] == [0] * 5 + [0.25] * 5
    assert hour["values"]["sugar"][-15:-5] == [10] * 5 + [12] * 5
    assert hour["classes"]["apple"][-15:-5] == [1] * 10
    for span in ("hour", "shift", "day", "week", "month"):
        sums = trends(history, span, START + 899)
        assert (sums["objects"], sums["rejects"], sums["firings"]) == (600, 75, [0, 149])
    assert trends(history, "day", START + 2 * DAY)["objects"] == 0
    [alarm] = history.rows("SELECT * FROM events")
    assert (alarm["text"], alarm["ended"] - alarm["started"]) == ("no lines", 10)


@pytest.mark.parametrize("killed_at", [1, 640, 643, 1201])
def test_what_is_sent_again_counts_once(history, tmp_path, killed_at):
    entries, log = ledger(ten_minutes()), tmp_path / "log"
    first = Clerk(Keeper(history), log, 100)
    first.take(entries[: killed_at - 20 * (killed_at > 20)])
    first.review()
    first.take(entries[killed_at - 20 * (killed_at > 20) : killed_at])  # logged, and not confirmed
    first._log.log.close()
    with (log / "objects.jsonl").open("a") as file:
        file.write('{"utc": "2026-')
    second = Clerk(Keeper(history), log, 100)
    second.take(entries[first.done :])
    second.close()
    second._log.log.close()
    rows = [row for row in (log / "objects.jsonl").read_text().splitlines() if row.endswith("}")]
    assert [json.loads(row)["id"] for row in rows] == [*range(600)]
    batch = report(history, 1)
    assert (batch["objects"], batch["lines"], second.alarms) == (600, 600 * 670, {})
    assert batch["rows"][1]["air"]["fired"] == batch["rejects"] == 75


def test_a_gap_in_the_ledger_and_a_kill_of_the_sorter_are_told(history):
    clerk, entries = Clerk(Keeper(history), None, 1), ledger(ten_minutes())
    clerk.take(entries[:205] + entries[208:210])
    clerk.close()
    assert "objects are missing" in clerk.alarms["object_log"]
    clerk = Clerk(Keeper(history), None, 1)
    clerk.take(ledger([(500, status_message(0, batch="lot") | {"run": "another"})]))
    clerk.close()
    camera, restart = history.rows("SELECT * FROM events")
    assert (camera["ended"], restart["name"]) == (pytest.approx(START + 103.9), "restart")
    assert [batch["ended"] for batch in history.rows("SELECT * FROM batches")] == [None]


@pytest.mark.slow
def test_old_sums_make_room(history):
    keeper = Keeper(history)
    for hour in range(2300):
        for minute in (0, 1):
            keeper.add_object(0, START + 3600 * hour + 60 * minute, object_message(0, "accept", 10))
    keeper.flush()
    counts = history.rows("SELECT count(*) AS rows FROM sums GROUP BY step ORDER BY step")
    assert counts == [{"rows": 2 * 24 * 60}, {"rows": 93 * 24}]
    assert trends(history, "month", START + 95 * DAY - 1)["objects"] == 31 * 24 * 2


@pytest.mark.parametrize("trouble", ["damaged", "newer"])
def test_a_history_that_cannot_be_used_is_left_alone(tmp_path, trouble):
    file = tmp_path / "history.sqlite"
    if trouble == "damaged":
        file.write_bytes(b"x" * 5000)
    else:
        with closing(sqlite3.connect(file)) as base:
            base.execute("PRAGMA user_version = 2")
    before = file.read_bytes()
    with closing(History(tmp_path)) as history:
        assert "are not kept" in Clerk(Keeper(history), None, 1).alarms["history"]
    assert file.read_bytes() == before


def test_without_a_token_another_user_of_the_machine_only_watches(belt, tmp_path):
    if os.geteuid():
        pytest.skip("only root can become another user")
    port = write_line(tmp_path, belt.scan, belt.model)
    code = f"""if True:
        import os, encodings.idna
        from tests.rig.web import request
        os.setuid(65534)
        print(request({port}, "/api/overview")[0])
        body = '{{"do": "pause", "paused": true}}'
        print(request({port}, "/api/control", "POST", body, X_Requested_With="test")[0])
    """
    with running(tmp_path, port):
        assert subprocess.check_output([sys.executable, "-c", code], cwd=ROOT).split() == [
            b"200",
            b"403",
        ]
    assert not (tmp_path / "line.state/changes.jsonl").exists()
