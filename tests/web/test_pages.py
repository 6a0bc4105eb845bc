"""The live page in real Chromium."""

import re
import signal

import numpy as np
from playwright.sync_api import expect

import sorter
from tests.rig.web import running, write_line
from tests.support import SORTER, free_port, started, write_mask


def test_the_live_page(page, belt, tmp_path):
    pear = "<img src=x onerror=alert(1)>"
    mask = write_mask(tmp_path / "m.hdr", belt.labels + 1, ["background", "apple", pear])
    sorter.save_model(
        sorter.train(scans=[(belt.scan, mask)], classifier="gml"), tmp_path / "m.model"
    )
    tables = (
        "[belt]\nspeed_mm_s = 300\nwidth_mm = 70",
        "[ejector]\nnozzle_distance_mm = 100\nchannels = 7",
        f'[actuator]\naddress = {free_port()}\n[[rules]]\nname = "no pears"\nlabel = "{pear}"',
        'action = "reject"',
    )
    port = write_line(tmp_path, belt.scan, "m.model", *tables)
    with started(*SORTER, "actuator", tmp_path / "line.toml") as actuator:
        with running(tmp_path, port) as process:
            page.goto(f"http://127.0.0.1:{port}/")
            expect(page.locator("#state")).to_have_text("Sorting")
            expect(page.locator("h1")).to_have_text('line <b>"1"</b>')
            expect(page.locator("#legend")).to_contain_text(pear)
            expect(page.locator("#rejects [data-air=fired]").first).to_have_text(
                re.compile(rf"^{re.escape(pear)}no pearsnovelty 0\.\d\d$")
            )
            expect(page.locator("#rate")).to_have_text(re.compile(r"^(2[5-9]|3[0-4])\d$"))
            page.wait_for_selector("#valves .open")
            page.hover("#picture", position={"x": 100, "y": 60})
            expect(page.locator("#spectrum")).to_have_attribute("data-bands", "12")
            pixels = page.evaluate(
                "() => [...document.getElementById('classes').getContext('2d')"
                ".getImageData(0, 0, 400, 400).data]"
            )
            assert (np.reshape(pixels, (-1, 4)) == [0, 0x72, 0xB2, 255]).all(axis=1).sum() > 100

            actuator.kill()
            expect(page.locator("#alarms")).to_contain_text("start `sorter actuator`")
            expect(page.locator("#state")).to_have_text("Not ready")
            expect(page.locator("#rejects [data-air=lost]").first).to_contain_text("no air: lost")
            expect(page.locator("#of-objects")).to_contain_text("got no air")
            process.send_signal(signal.SIGSTOP)
            expect(page.locator("#state")).to_have_text("No data")
            process.send_signal(signal.SIGCONT)
            assert (page.errors, page.locator("img").count()) == ([], 0)
            expect(page.locator("#state")).to_have_text("Not ready")
            process.kill()
        expect(page.locator("#state")).to_have_text("Disconnected")
        expect(page.locator("body")).to_have_class("stale")
        with running(tmp_path, port):
            expect(page.locator("#state")).to_have_text("Not ready")
            expect(page.locator("body")).to_have_class("")
        expect(page.locator("#state")).to_have_text("Stopped")
    assert all("Failed to load resource" in error for error in page.errors)
