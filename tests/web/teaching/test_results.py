"""Laboratory values on the teaching page."""

import json
import re
from pathlib import Path

import numpy as np
import pytest
from playwright.sync_api import expect

import sorter
from sorter.web.teaching import results
from sorter.web.teaching.notebook import Notes, Numbered
from tests.rig import orchard
from tests.rig.teaching import teaching


@pytest.mark.slow
def test_values_are_typed_uploaded_learned_and_sorted_by(panel, tmp_path):
    random = np.random.default_rng(3)
    lesson = orchard.scan(tmp_path / "lesson.hdr", random.uniform(6, 16, 36).round(1))
    test = orchard.scan(tmp_path / "test.hdr", [7, 8, 9, 13, 14, 15], seed=1)
    with teaching(panel, tmp_path) as pupil:
        pupil.fill(1, 1)
        pupil.add_class("fruit")
        for centre in lesson.centres[:12]:
            pupil.fill(*centre)
        pupil.go("train")
        panel.get_by_label("Use of test.hdr").select_option("test")
        pupil.train("gml")
        expect(panel.locator("#warnings")).to_contain_text("fruit is the only class of goods")
        pupil.go("values")
        pupil.press("Number the pieces")
        expect(panel.locator("#outlines text")).to_have_count(36)
        rows = [(n, str(sugar).replace(".", ",")) for n, sugar in enumerate(lesson.sugars, 1)]
        table = orchard.write_rows(
            tmp_path / "lab.txt", ("Object", "sugar"), *rows[2:], delimiter=";"
        )
        panel.get_by_label("A table of results").set_input_files(table)
        expect(panel.locator("#notice")).to_have_text("Rows taken: 34.")
        panel.get_by_label("A new value").fill("=acid")
        pupil.press("Add the value")
        for number, value, text in (
            (1, "=acid", "3"),
            (1, "sugar", "sweet"),
            (1, "sugar", rows[0][1]),
            (2, "sugar", rows[1][1]),
        ):
            (cell := panel.get_by_label(f"{value} of piece {number}", exact=True)).fill(text)
            cell.press("Enter")
            if text == "sweet":
                expect(panel.locator("#notice")).to_contain_text("not plainly a number")
        pupil.open("test.hdr")
        pupil.press("Number the pieces")
        expect(panel.locator("#outlines text")).to_have_count(6)
        panel.get_by_label("A table of results").set_input_files(test.table)  # by points
        expect(panel.locator("#notice")).to_have_text("Rows taken: 6.")
        with panel.expect_download() as download:
            panel.click("#download")
        assert Path(download.value.path()).read_text("utf-8-sig").splitlines()[:2] == [
            "recording,object,line,pixel,sugar,'=acid",
            "test.hdr,1,15,12,7.0,",
        ]

        pupil.train("gml")
        expect(panel.locator("#warnings")).to_contain_text("=acid was not learned")
        expect(panel.locator("#taught-score")).to_contain_text("over 36 pieces, each held out")
        score = panel.locator("#test-score").inner_text()
        assert float(re.search(r"sugar is off by (\S+) .* over 6 pieces", score)[1]) < 0.3
        pupil.go("values")
        pupil.look("values")
        pupil.go("rules")
        rule = pupil.add_rule("A value lies within…")
        rule.get_by_label("Under").fill("11")
        expect(panel.locator("#outcome")).to_contain_text('"unlike those measured"')
        pupil.look("value-rules")
        shown = sorted(pupil.pieces())
        assert [action for *_, action in shown] == ["reject"] * 3 + ["accept"] * 3
        expect(panel.locator(".piece").first).to_contain_text("sugar")
        pupil.save_recipe("sweet")
    sorter.replay(test.path, config=tmp_path / "sweet.toml", out=tmp_path / "out")
    objects = [*map(json.loads, (tmp_path / "out/objects.jsonl").read_text().splitlines())]
    assert [(item["bbox"], item["label"], item["action"]) for item in objects] == shown


@pytest.mark.parametrize(
    ("table", "cause"),
    [
        ("object,sugar\n3,9", "lab.csv, row 2: there is no numbered piece 3"),
        ("object,sugar\n1,9\n1,10", "row 3 and row 2 are about one piece"),
        ("recording,sugar\nbelt,9", "names no piece"),
        ("recording,object,sugar\nb/belt.hdr,1,9", "is about b/belt.hdr"),
        ("object,sugar\n1,-999", "lab.csv, row 2: -999 is no result"),
    ],
)
def test_a_table_that_does_not_fit_is_refused(table, cause):
    notes = Notes(numbered={"a/belt.hdr": [Numbered(1, 5, 5), Numbered(2, 9, 9)]})
    with pytest.raises(sorter.SorterError, match=cause):
        results.upload(notes, "a/belt.hdr", None, "lab.csv", table.encode())


@pytest.mark.parametrize(
    ("text", "result"),
    [
        ("12.5", 12.5),
        ("12,5", 12.5),
        (" -3 ", -3),
        ("0.125", 0.125),
        ("1.250", 1.25),
        ("0,125", 0.125),
    ],
)
def test_a_typed_result_is_what_was_meant(text, result):
    notes = Notes(values=["sugar"], numbered={"a": [point := Numbered(1, 5, 5)]})
    results.enter(notes, "a", 1, "sugar", text)
    assert point.results == {"sugar": result}
