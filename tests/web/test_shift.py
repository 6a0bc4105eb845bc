"""An operator's shift on a touch panel, in real Chromium."""

import csv
import os
import re
from collections import Counter
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import sorter
from tests.rig.line import RECORDING, stop
from tests.rig.operating import FORMULA, FRUIT, NUTS
from tests.rig.web import too_small_for_gloves
from tests.support import SORTER, SPECTRA, started


@pytest.mark.slow
def test_a_shift(panel, operated, line, camera):
    page = panel

    def tap(name, role="button"):
        page.get_by_role(role, name=name).first.tap()

    def done(text):
        expect(page.locator("#notice")).to_contain_text(text)

    def looks_right(name):
        """Set SORTER_SCREENSHOTS to a folder, to look at them."""
        if folder := os.environ.get("SORTER_SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"{name}.png"))
        assert page.locator("b", has_text=re.compile("^x$")).count() == 0
        root = page.evaluate("['Width', 'Height'].map(s => document.documentElement['scroll' + s])")
        assert root[0] == 1024
        assert root[1] == 600 or name == "report"
        assert name == "live" or too_small_for_gloves(page) == []

    def objects_pass(count):
        start = operated.status()["objects"]
        watcher.until(lambda status: status["objects"] >= start + count)

    operated.write(RECORDING + "keep_minutes = 1")
    with line.running() as (process, watcher):
        watcher.until(lambda status: "actuator" in status["alarms"])
        with started(*SORTER, "actuator", line.file):
            page.goto(f"http://127.0.0.1:{operated.page_port}/")
            expect(page.locator("#state")).to_have_text("Sorting")
            expect(page.locator("#rehearsal")).to_have_text("Rehearsalsimulated valves")
            tap("Batches", "link")
            page.get_by_label("The batch's name").fill(FORMULA)
            tap("Start a batch")
            expect(page.locator("#batch-list")).to_contain_text(FORMULA)
            objects_pass(10)
            looks_right("batches")

            tap(f"Recipe {FRUIT}")
            expect(page.locator("#recipes button")).to_have_text([FRUIT, NUTS])
            looks_right("recipes")
            tap(NUTS)
            expect(page.locator("#recipe")).to_have_text(f"Recipe {NUTS}")
            objects_pass(12)

            tap("Adjust", "link")
            outcome = page.locator(".outcome")
            expect(outcome).to_contain_text("are rejected")
            page.get_by_label(f"Slide share of {FORMULA} from").fill("0.4")
            expect(outcome).to_contain_text("would be rejected")
            then, now = map(float, re.findall(r"([\d.]+)%", outcome.inner_text())[:2])
            assert (then, now) == pytest.approx((400 / 6, 300 / 6), abs=12)
            assert then > now
            looks_right("adjust")
            tap("Apply")
            done(f"min_share of the rule {NUTS} in {NUTS} is 0.4, was 0.8")
            tap("Raise Valve delay")
            tap("Set Valve delay")
            done("valve_delay_ms is 3.5, was 3")
            objects_pass(12)

            tap("Pause")
            expect(page.locator("#state")).to_have_text("Paused: no air")
            tap("Service", "link")
            tap("Take white")
            done("the old white reference stays")
            looks_right("service")
            camera.show(np.full((12, 70), 3050))
            tap("Take dark")
            done("a new dark reference")
            tap("Take white")
            done("a new white reference")
            camera.show(None)
            for button, text in (("Test valve 3", "valve 3 was opened"), ("Keep this", "are kept")):
                tap(button)
                done(text)
            tap("Resume")
            expect(page.locator("#state")).to_have_text("Sorting")
            objects_pass(12)

            tap("Alarms", "link")
            expect(page.locator("#alarm-list")).to_contain_text("actuator does not answer")
            looks_right("alarms")
            tap("Acknowledge all")
            expect(page.locator("#unseen")).to_be_hidden()
            tap("Trends", "link")
            expect(page.locator(".key")).to_contain_text(FORMULA)
            expect(page.locator("rect.bar")).to_have_count(7)
            looks_right("trends")
            tap("Batches", "link")
            tap("End the batch")
            done(f"batch {FORMULA} ended")
            with page.expect_download() as download:
                tap("CSV", "link")
            text = download.value.path().read_text(encoding="utf-8-sig")
            tap("Report", "link")
            expect(page.locator("h1")).to_have_text(f"Batch {FORMULA}")
            expect(page.locator("#events")).to_contain_text(f"recipe {NUTS}, was {FRUIT}")
            looks_right("report")
            shown = [row.split("\t") for row in page.locator("#rows tr").all_inner_texts()[1:]]

            page.goto(f"http://127.0.0.1:{operated.page_port}/")
            expect(page.locator("#rejects figure")).to_have_count(8)
            looks_right("live")
            tap("Hold")
            tap(f"Teach this {FORMULA}")
            expect(page.locator("#recording")).to_have_value(re.compile("rejects/"))
            expect(page.locator("#calibration")).to_contain_text("calibrated with")
            stop(process, watcher)
    assert [error for error in page.errors if "Failed to load resource" not in error] == []

    objects = [item for item in watcher.messages["object"] if item.get("batch") == FORMULA]
    counts = Counter((item["recipe"], item["label"], item["action"]) for item in objects)
    assert 46 <= len(objects) < len(watcher.messages["object"])
    assert {(NUTS, "mixed", "accept"), (NUTS, "mixed", "reject")} <= counts.keys()
    assert {tuple(row[:3]): int(row[3]) for row in shown} == counts
    rows = [*csv.DictReader(text.splitlines())]
    assert not any(cell.startswith("=") for row in rows for cell in row.values())
    keys = ((row["recipe"], row["class"].removeprefix("'"), row["action"]) for row in rows)
    assert dict(zip(keys, (int(row["objects"]) for row in rows), strict=True)) == counts
    assert sum(int(row["paused"]) for row in rows) > 0

    piece = sorter.open_recording(next(line.folder.glob("rejects/*")))
    outside, corner = piece.reflectance(7, 9)[:, :, -9]  # it has a margin of 8
    assert np.abs([outside - SPECTRA[0], corner - SPECTRA[1]]).max() < 0.03
