"""The page's figures on real scans must foretell the line."""

import json
import re

import pytest
from playwright.sync_api import expect

import sorter
from sorter.teaching.labelled import gather
from tests.rig.teaching import copy_into, teaching
from tests.support import write_mask


def replayed(recording, recipe_file, out):
    sorter.replay(recording, config=recipe_file, out=out)
    objects = map(json.loads, (out / "objects.jsonl").read_text().splitlines())
    return sorted((item["bbox"], item["label"], item["action"]) for item in objects)


@pytest.mark.slow
def test_the_least_area_spares_crumbs_and_a_keen_test_shows_rejects_first(page, data, tmp_path):
    copy_into(tmp_path, data.glob("sweets/*sweets.*"))
    with teaching(page, tmp_path) as pupil:
        pupil.brush((8, 5), (8, 100), (10, 8), (248, 8), (248, 185))
        pupil.add_class("baked")
        pupil.brush((40, 45), (115, 50), (40, 85), (70, 150), (110, 165))
        pupil.add_class("raw")
        pupil.press("Cluster")
        page.mouse.click(*pupil.at(5, 5))  # a slip
        expect(pupil.chosen).not_to_have_text("raw (0)")
        pupil.press("Undo")
        expect(pupil.chosen).to_have_text("raw (0)")
        pupil.fill(200, 100)
        expect(page.locator("#saved")).to_have_text("Labels saved")
        labels = page.locator("#class-list").inner_text()
        page.reload()
        expect(page.locator("#class-list")).to_have_text(labels, use_inner_text=True)
        pupil.train("lda")
        pupil.look("sweets-score")
        suggested = pupil.pieces()
        assert {row[1:] for row in suggested} == {("baked", "accept"), ("raw", "accept")}
        pupil.save_recipe("suggested")

        pupil.go("pieces")
        page.get_by_label("Least area", exact=True).fill("5")
        crumbs = pupil.pieces()
        assert len(crumbs) > len(suggested)
        assert {row[2] for row in crumbs} == {"accept"}
        pupil.look("sweets-crumbs")
        pupil.save_recipe("crumbs")

        def unknown():
            pupil.settle()
            return float(re.search(r"[\d.]+", page.locator("#unknown").inner_text())[0])

        pupil.go("pieces")
        before = unknown()
        page.get_by_label("Sensitivity to unknown").fill("4")
        assert unknown() > 2 * before
        keen = pupil.pieces()
        assert keen[0][1:] == ("unknown", "reject")
        pupil.look("sweets-keen")
        pupil.save_recipe("keen")
    scan = tmp_path / "sweets.hdr"
    for name, shown in (("suggested", suggested), ("crumbs", crumbs), ("keen", keen)):
        assert replayed(scan, tmp_path / f"{name}.toml", tmp_path / name) == sorted(shown)
    test = [(scan, data / "sweets/test-mask.hdr")]
    assert sorter.evaluate(tmp_path / "suggested.model", scans=test)["accuracy"] > 0.97


@pytest.mark.slow
def test_two_recordings_teach_and_a_test_is_scored_by_grains(page, data, tmp_path):
    copy_into(tmp_path, [f for f in data.glob("wheat/*") if "truth" not in f.name])
    for name in ("var1", "var4"):
        [found] = gather((), {name: tmp_path / f"{name}.hdr"}, None, None, lambda *_: None)
        write_mask(tmp_path / f"{name}-mask.hdr", found.mask.labels, found.mask.names)
    for file in data.glob("wheat/mixed-truth.*"):
        (tmp_path / file.name.replace("truth", "mask")).write_bytes(file.read_bytes())
    with teaching(page, tmp_path) as pupil:
        pupil.open("var1.hdr")
        pupil.go("train")
        page.get_by_label("Use of mixed.hdr").select_option("test")
        pupil.train()
        went_in = page.locator("#roles .row", has_text="In the model")
        expect(went_in).to_have_text([re.compile("^var1.hdr"), re.compile("^var4.hdr")])
        score = page.locator(".score").first.inner_text()
        print(score)
        right = int(re.fullmatch(r"(\d+) of 50 marked pieces get the right label", score)[1])
        expect(page.locator("#scores section").first).to_contain_text("Test: never trained on")
        pupil.open("mixed.hdr")
        pupil.look("wheat-score")
        pupil.go("pieces")
        expect(page.locator(".piece .doubt").nth(49 - right)).to_contain_text("You marked it")
        pupil.look("wheat-pieces")
        pupil.save_recipe("wheat")

        pupil.go("train")
        page.get_by_label("Use of var4.hdr").select_option("test")  # too late
        expect(page.locator("#stale")).to_be_visible()
        pupil.settle()
        assert page.locator(".score").first.inner_text() == score
    model = sorter.load_model(tmp_path / "wheat.model")
    assert model.training["recordings"] == ["var1", "var4"]
    test = [(tmp_path / "mixed.hdr", tmp_path / "mixed-mask.hdr")]
    scores = sorter.evaluate(model, scans=test, min_pixels=200)["objects"]
    assert 44 <= right == round(scores["accuracy"] * scores["total"])
