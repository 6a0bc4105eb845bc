"""Marks, classes and warnings on the teaching page."""

import json

import numpy as np
import pytest
from playwright.sync_api import expect

import sorter
from sorter.settings.schema import Belt, LineSettings, Rule, Sorting
from sorter.web.teaching.pieces import describe_pieces, sort_recording
from sorter.web.teaching.training import Task
from sorter.web.teaching.workspace import Marks
from tests.rig.teaching import Pupil, copy_into, teaching
from tests.support import read_image, write_mask, write_scan
from tests.teaching import lessons

NAMES = ["background", "apple", "pear"]


@pytest.fixture
def folder(belt, tmp_path):
    copy_into(tmp_path, belt.scan.parent.glob("*scan.*"))
    return tmp_path


def test_two_fingers_pan_and_zoom_and_never_paint(panel, folder):
    with teaching(panel, folder) as pupil:
        link = panel.context.new_cdp_session(panel)

        def touch(kind, *points):
            fingers = [{"x": x, "y": y, "id": id} for id, (x, y) in enumerate(points)]
            link.send("Input.dispatchTouchEvent", {"type": f"touch{kind}", "touchPoints": fingers})
            panel.evaluate("() => new Promise(requestAnimationFrame)")

        def drawn():
            return panel.locator("#sheet").evaluate("e => e.toDataURL()")

        clean, width = drawn(), panel.locator("#sheet").bounding_box()["width"]
        for tool in ("Brush", "Whole object"):
            pupil.press(tool)
            touch("Start", (300, 250))
            touch("Move", (300, 256))  # one finger lands first
            touch("Start", (300, 256), (360, 256))
            for step in range(1, 6):
                touch("Move", (300 - 3 * step, 256), (360 + 3 * step, 256))
            touch("End", (375, 256))  # and one leaves last
            touch("Move", (300, 290))
            touch("End")
        assert panel.locator("#sheet").bounding_box()["width"] == pytest.approx(2.25 * width, 0.01)
        top = panel.locator("#sheet").bounding_box()["y"]
        touch("Start", (300, 400), (380, 400))
        for step in range(1, 6):
            touch("Move", (300, 400 - 20 * step), (380, 400 - 20 * step))
        touch("End")
        assert panel.locator("#sheet").bounding_box()["y"] == pytest.approx(top - 100, abs=2)
        pupil.settle()
        assert drawn() == clean
        expect(panel.locator("#undo")).to_be_disabled()
        assert not (folder / "scan-mask.hdr").exists()

        pupil.press("Brush")
        touch("Start", (250, 250))
        for step in range(1, 6):
            touch("Move", (250 + 30 * step, 250 + step % 2 * 60))
        touch("End")
        expect(panel.locator("#saved")).to_have_text("Labels saved")
        assert np.count_nonzero(read_image(folder / "scan-mask.hdr")) > 100
        panel.locator("#undo").tap()
        expect(pupil.chosen).to_have_text("background (0)")
        pupil.settle()
        assert drawn() == clean
        assert not read_image(folder / "scan-mask.hdr").any()


@pytest.mark.slow
def test_without_background_there_is_a_remedy_and_no_score(panel, belt, folder):
    write_mask(folder / "scan-mask.hdr", belt.labels, NAMES[1:])
    with teaching(panel, folder) as pupil:
        pupil.train("gml")
        expect(panel.locator("#warnings")).to_contain_text("mark some empty belt as background")
        expect(panel.locator("#scores")).to_contain_text("There is no score")
        assert "--" not in panel.locator("#side").inner_text()
        pupil.look("no-background")
        pupil.go("save")
        for button in ("#recipe-button", "#model-button"):
            expect(panel.locator(button)).to_be_disabled()
        refused = panel.request.post(
            panel.url.split("?")[0] + "api/teach/save?name=x", headers={"X-Requested-With": "test"}
        )
        assert "finds no pieces" in refused.json()["error"]

        pupil.train("gml", "layer")
        goods = np.count_nonzero(belt.labels)
        expect(panel.locator(".score")).to_have_text(
            f"{goods:,} of {goods:,} marked pixels get the right label"
        )
        pupil.look("layer")
        pupil.save_recipe("powder")
    assert sorter.load_model(folder / "powder.model").classes == ("apple", "pear")


@pytest.mark.slow
def test_a_more_accurate_method_is_shown_with_the_scores(panel, tmp_path):
    lessons.lesson(tmp_path, lessons.DARKER)
    with teaching(panel, tmp_path) as pupil:
        pupil.train("auto")
        expect(panel.locator("#scores")).to_contain_text("But under changes of light")
        expect(panel.locator("#warnings")).not_to_contain_text("auto chose")


@pytest.mark.slow
def test_classes_change_in_every_recording_and_a_tap_corrects_a_piece(panel, belt, folder):
    wrong = belt.labels + 1
    wrong[110:120, 55:70] = 2
    write_mask(folder / "scan-mask.hdr", belt.labels + 1, NAMES)
    for name in ("second", "third"):
        write_scan(folder / f"{name}.hdr", belt.labels, seed=len(name))
        write_mask(folder / f"{name}-mask.hdr", wrong, ["Background", "Apple", "pear"])
    files = {name: folder / f"{name}-mask.hdr" for name in ("scan", "second", "third")}
    left_out = files["third"].read_bytes()
    with teaching(panel, folder) as pupil:
        pupil.go("train")
        panel.get_by_label("Use of second.hdr").select_option("test")
        panel.get_by_label("Use of third.hdr").select_option("unused")
        pupil.train("gml")
        expect(panel.locator("#test-score .score")).to_have_text(
            "4 of 5 marked pieces get the right label"
        )
        pupil.open("second.hdr")
        assert pupil.pieces()[0] == ([110, 55, 119, 69], "pear", "accept")
        panel.locator(".piece").first.get_by_role("button", name="pear").tap()
        expect(panel.locator("#doubted")).to_be_hidden()
        pupil.settle()
        assert (read_image(files["second"]) == belt.labels + 1).all()
        panel.get_by_label("Least area", exact=True).fill("160")
        assert pupil.pieces()[0][:2] == ([110, 55, 119, 69], "missed")
        pupil.go("rules")
        pupil.press("pear", pupil.add_rule("Its label is…"))

        def edit(name):
            pupil.go("label")
            pupil.choose(name)
            pupil.press("Rename, merge or delete")

        def counts():
            pupil.settle()
            return [np.bincount(read_image(files[n]).ravel()).tolist() for n in ("scan", "second")]

        _, empty, apple, pear = counts()[0]
        edit("pear")
        pupil.look("classes")
        panel.get_by_label("A new name").fill("quince")
        pupil.press("Rename")
        expect(pupil.chosen).to_have_text(f"quince ({pear:,})")
        assert all("quince}" in files[name].read_text() for name in ("scan", "second"))
        assert json.loads((folder / "teaching.json").read_text())["draft"]["rules"][1]["label"] == [
            "quince"
        ]
        edit("quince")
        panel.get_by_label("Merge into").select_option("Apple")
        pupil.press("Merge")
        expect(pupil.chosen).to_have_text(f"Apple ({apple + pear:,})")
        assert counts() == [[0, empty, apple + pear]] * 2
        pupil.press("Undo")
        expect(panel.locator("#class-list")).to_contain_text(f"quince ({pear:,})")
        assert counts() == [[0, empty, apple, pear]] * 2
        edit("Apple")
        pupil.press("Delete it and its marks")
        expect(panel.locator("#class-list button")).to_have_count(2)
        assert counts() == [[apple, empty, pear]] * 2
        expect(panel.locator("#stale")).to_be_visible()
    assert files["third"].read_bytes() == left_out


def test_a_flaw_that_the_model_overlooks_is_not_passed_as_right(belt):
    recording, model = sorter.open_recording(belt.scan), sorter.load_model(belt.model)
    preview = sort_recording(recording, model, LineSettings(), 5)
    rules = [Rule("reject", contains="pear", min_share=0.1)]
    filled = belt.labels + 1
    filled[2:8, 8:14] = 3  # in the first apple
    strokes = np.where(filled == 3, 3, 0)
    strokes[10, 6:19] = 2
    for labels in (filled, strokes):
        first, *others = describe_pieces(preview, rules, Marks(NAMES, labels), ())
        assert [first[key] for key in ("id", "label", "marked", "action", "due", "doubt")] == [
            0,
            "apple",
            "apple",
            "accept",
            "reject",
            "astray",
        ]
        assert "astray" not in {piece["doubt"] for piece in others}


def test_a_piece_from_the_gallery_keeps_its_width_in_mm(belt, tmp_path):
    strip = sorter.open_recording(write_scan(tmp_path / "s.hdr", belt.labels[15:55, 25:60]))
    light = Sorting(follow_light=True, white_strip_pixels=(66, 69))
    line = LineSettings(belt=Belt(100, 140), sorting=light)
    own = Task(tmp_path, [], [], "gml", "apart", line, 70).line_for("rejects/1/belt.hdr", strip)
    [apple] = sort_recording(strip, sorter.load_model(belt.model), own, 5).objects()
    assert apple.width_mm == pytest.approx(50, abs=2)


def test_the_page_says_what_is_wrong(page, folder):
    with teaching(page, folder) as pupil:
        expect(page.locator("#recording option")).to_have_text(["scan.hdr"])
        expect(page.locator("#capture")).to_be_hidden()
        expect(page.locator("#calibration")).to_contain_text("calibrated with DARKREF_scan.hdr")
        other = page.context.browser.new_page()
        other.goto(page.url)
        expect(other.locator("#class-list")).to_have_text("background (0)")
        pupil.add_class("apple")
        expect(page.locator("#saved")).to_have_text("Labels saved")
        Pupil(other).add_class("pear")
        expect(other.locator("#notice")).to_contain_text("changed in another window")
        pupil.go("train")
        pupil.press("Train")
        expect(page.locator("#notice")).to_contain_text("nothing is labelled yet")
    assert "background, apple}" in (folder / "scan-mask.hdr").read_text()
