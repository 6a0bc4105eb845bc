"""Trends over simulated months of objects: the time to open them, and what they take.

Run from the repository's root: python -m benchmarks.trends [--days 31] [--screenshot FILE]

The history is filled as the dashboard fills it, and then opened in Chromium on a running line.
"""

import argparse
import math
import os
import random
import shutil
import tempfile
import time
from contextlib import closing
from pathlib import Path

from playwright.sync_api import sync_playwright

import sorter
from benchmarks.processes import memory_mb
from sorter.web.history.keeper import Keeper
from sorter.web.history.store import History
from sorter.web.history.trends import SPANS
from tests.rig.faults import dashboard_of
from tests.rig.ledgers import DAY, object_message, status_message
from tests.rig.web import running, write_line
from tests.support import free_port, write_belt

CLASSES = ("apple", "pear", "plum", "stone", "unknown")
CHANNELS, DIRTY, DEAD = 64, 17, 40
STEP_S = 10  # between two statuses


def fill(state: Path, days: int, rate: int) -> int:
    """Two shifts a day, up to now. Returns the number of objects."""
    dice, objects, firings = random.Random(0), 0, [0] * CHANNELS
    start, running_s = time.time() - days * DAY, 0
    with closing(History(state)) as history:
        keeper = Keeper(history)
        keeper.begin_run("one", start)
        for second in range(0, days * DAY, STEP_S):
            now, wave = start + second, math.sin(second / 9000)
            if second % DAY >= DAY / 3:
                running_s, count = running_s + STEP_S, round(rate * STEP_S * (1 + wave / 5))
                for label in dice.choices(CLASSES, (60, 25 + 10 * wave, 10, 4, 1), k=count):
                    action = "reject" if label in CLASSES[3:] else "accept"
                    sugar = 11 + wave + dice.random()
                    keeper.add_object(0, now, object_message(objects, action, sugar, label))
                    firings[dice.randrange(CHANNELS)] += action == "reject"
                objects, firings[DIRTY], firings[DEAD] = objects + count, firings[DIRTY] + 1, 0
                keeper.add_cover(now, count, 4 * rate * STEP_S)
                keeper.add_status(0, now, status_message(running_s, firings=firings))
            if second % 60 == 0:
                keeper.flush()
            if (second + STEP_S) % (days * DAY // 4 // STEP_S * STEP_S) == 0:
                disk = sum(file.stat().st_size for file in state.iterdir()) / 1e6
                taken = f"{disk:.1f} MB on disk, {memory_mb(os.getpid())} MB in memory"
                print(f"day {second / DAY:5.1f}: {objects:11,} objects, {taken}", flush=True)
    return objects


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--days", type=int, default=31)
    parser.add_argument("--rate", type=int, default=10, help="objects a second")
    parser.add_argument("--screenshot", type=Path)
    options = parser.parse_args()
    with tempfile.TemporaryDirectory() as scratch, sync_playwright() as playwright:
        belt = write_belt(folder := Path(scratch))
        model = sorter.train(scans=[(belt.scan, belt.mask)], classifier="gml", unknown="off")
        sorter.save_model(model, belt.model)
        (state := folder / "line.state").mkdir()
        fill(state, options.days, options.rate)
        nozzles = f"[ejector]\nnozzle_distance_mm = 100\nchannels = {CHANNELS}"
        tables = "[belt]\nspeed_mm_s = 300\nwidth_mm = 70", nozzles
        port = write_line(
            folder, belt.scan, belt.model, *tables, f"[actuator]\naddress = {free_port()}"
        )
        browser = playwright.chromium.launch(executable_path=shutil.which("chromium"))
        with running(folder, port) as process:
            page = browser.new_page(viewport={"width": 1024, "height": 600})
            page.goto(f"http://127.0.0.1:{port}/#trends")
            page.wait_for_selector("#charts svg")
            before_mb, worst = memory_mb(dashboard_of(process)), dict.fromkeys(SPANS, 0.0)
            for span in [*reversed(SPANS)] * 5:
                began = time.monotonic()
                page.click(f"button[data-span={span}]")
                page.wait_for_function(
                    f"() => document.getElementById('charts').dataset.span == '{span}'"
                )
                worst[span] = max(worst[span], time.monotonic() - began)
                if options.screenshot and span == "day":
                    page.screenshot(path=options.screenshot)
            print(
                "From tap to chart, the worst of 5:", *(f"{k} {s:.2f} s" for k, s in worst.items())
            )
            print(
                f"The dashboard had {before_mb} MB, and now {memory_mb(dashboard_of(process))} MB"
            )


if __name__ == "__main__":
    main()
