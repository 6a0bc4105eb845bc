"""Both pages in real Chromium."""

import re
import shutil
import signal

import numpy as np
from playwright.sync_api import expect

import sorter
from tests.rig.web import request, running, write_line
from tests.support import SORTER, free_port, read_image, started, wait_until, write_mask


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
            expect(page.locator("#rejects [data-air=fired]").first).to_have_text(f"{pear}no pears")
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


def at(page, line, pixel, shape=(256, 192)):
    box = page.locator("#sheet").bounding_box()
    return (
        box["x"] + (pixel + 0.5) / shape[1] * box["width"],
        box["y"] + (line + 0.5) / shape[0] * box["height"],
    )


def brush(page, *places):
    page.mouse.move(*at(page, *places[0]))
    page.mouse.down()
    for place in places[1:]:
        page.mouse.move(*at(page, *place))
    page.mouse.up()


def add_class(page, name):
    page.get_by_label("A new class").press_sequentially(name)
    page.get_by_role("button", name="Add").click()
    expect(page.locator("#class-list [aria-pressed=true]")).to_have_text(f"{name} (0)")


def test_from_labelling_sweets_to_a_model_in_use(page, data, tmp_path):
    for file in (data / "sweets").glob("*sweets.*"):
        shutil.copyfile(file, tmp_path / file.name)
    first = write_mask(
        tmp_path / "m.hdr",
        read_image(data / "sweets/train-mask.hdr").clip(0, 2),
        ["background", "sweet"],
    )
    sorter.save_model(
        sorter.train(scans=[(tmp_path / "sweets.hdr", first)], classifier="gml"),
        tmp_path / "old.model",
    )
    port = write_line(tmp_path, "sweets.hdr", "old.model")
    with running(tmp_path, port):
        page.goto(f"http://127.0.0.1:{port}/teach")
        chosen = page.locator("#class-list [aria-pressed=true]")
        expect(chosen).to_have_text("background (0)")
        brush(page, (8, 5), (8, 100), (10, 8), (248, 8), (248, 185))
        add_class(page, "baked")
        brush(page, (40, 45), (115, 50), (40, 85), (70, 150), (110, 165))
        add_class(page, "raw")
        page.get_by_role("button", name="Accept a cluster").click()
        page.mouse.click(*at(page, 5, 5))  # a slip
        expect(chosen).not_to_have_text("raw (0)")
        page.get_by_role("button", name="Undo").click()
        expect(chosen).to_have_text("raw (0)")
        page.get_by_role("button", name="Click an object").click()
        page.mouse.click(*at(page, 200, 100))
        expect(chosen).to_have_text(re.compile(r"raw \(\d,\d\d\d\)|raw \(10,\d\d\d\)"))
        expect(page.locator("#saved")).to_have_text("Labels saved")
        labels = page.locator("#class-list").inner_text()
        page.reload()
        expect(page.locator("#class-list")).to_have_text(labels, use_inner_text=True)

        page.get_by_label("Classifier").select_option("lda")
        page.get_by_role("button", name="Train").click()
        expect(page.locator("#progress")).to_be_visible()
        expect(page.locator("#confusion")).to_contain_text("backgroundbakedraw")
        expect(page.locator("#overlay")).to_be_checked()
        page.get_by_label("A name for the model").press_sequentially("new")
        page.get_by_role("button", name="Save").click()
        expect(page.locator("#saved")).to_have_text("Saved new.model")
        page.get_by_role("button", name="Use on the line").click()
        expect(page.locator("#in-use")).to_have_text("The line uses new.model.")
        wait_until(lambda: b'class="raw"' in request(port, "/metrics")[1])
        page.get_by_role("button", name="Go back").click()
        expect(page.locator("#in-use")).to_have_text("The line uses old.model.")
        page.get_by_role("button", name="Capture from the line").click()
        expect(page.locator("#recording")).to_have_value(re.compile("captures/"))
        assert page.errors == []
    assert sorter.open_recording(next(tmp_path.glob("captures/*"))).lines == 800
    assert sorter.load_model(tmp_path / "new.model").pieces
    test = [(tmp_path / "sweets.hdr", data / "sweets/test-mask.hdr")]
    assert sorter.evaluate(tmp_path / "new.model", scans=test)["accuracy"] > 0.97
    again = sorter.train(
        scans=[(tmp_path / "sweets.hdr", tmp_path / "sweets-mask.hdr")], classifier="lda"
    )
    assert again.classes == ("baked", "raw")


def test_teaching_on_its_own_shows_what_is_wrong(page, belt, tmp_path):
    shutil.copytree(belt.scan.parent, tmp_path, dirs_exist_ok=True)
    with started(*SORTER, "teach", tmp_path, "--port", 0, "--no-browser") as process:
        page.goto(process.stderr.readline().split()[-1])
        expect(page.locator("#recording option")).to_have_text(["scan.hdr"])
        expect(page.locator("#capture")).to_be_hidden()
        expect(page.locator("#calibration")).to_contain_text("calibrated with DARKREF_scan.hdr")
        page.get_by_role("button", name="Train").click()
        expect(page.locator("#problem")).to_contain_text("nothing is labelled yet")
        other = page.context.browser.new_page()
        other.goto(page.url)
        expect(other.locator("#class-list")).to_have_text("background (0)")
        add_class(page, "apple")
        expect(page.locator("#saved")).to_have_text("Labels saved")
        add_class(other, "pear")
        expect(other.locator("#problem")).to_contain_text("changed in another window")
    assert "background, apple}" in (tmp_path / "scan-mask.hdr").read_text()
