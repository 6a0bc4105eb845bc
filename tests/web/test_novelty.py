"""Moving the limit of novelty on a running line, and finding it on the teaching page."""

import json
import os
import re
from pathlib import Path

import pytest
from playwright.sync_api import expect

import sorter
from sorter.settings.schema import Rule
from sorter.wire.control import Save, ask, find_state
from tests.rig.novelties import NAMES, ODD
from tests.rig.teaching import copy_into, teaching
from tests.rig.web import request, running, write_line
from tests.support import call_sorter, wait_until, write_mask

RULES = """
[[rules]]
name = "foreign"
min_novelty = 1
action = "reject"
[[rules]]
label = "pear"
action = "accept"
"""


def read_rows(file):
    return [json.loads(row) for row in file.read_text().splitlines(True) if row.endswith("\n")]


@pytest.mark.slow
def test_an_operator_sees_what_would_go_and_moves_the_limit(panel, novel, belt, tmp_path):
    page, config, log = panel, tmp_path / "line.toml", tmp_path / "log/objects.jsonl"
    tables = (RULES, '[recording]\nfolder = "recordings"')
    port = write_line(tmp_path, novel.scan, novel.model, *tables, dashboard=['object_log = "log"'])

    def control(*words, fails=False):
        return call_sorter("control", config, *words, fails=fails)

    def next_rejects():
        """The novelties of the rejects among one round of the belt's pieces."""
        first = json.loads(control("status", "--json").stdout)["objects"]
        wait_until(lambda: len(read_rows(log)) >= first + 5)
        return sorted(o["novelty"] for o in read_rows(log)[first:][:5] if o["action"] == "reject")

    def look(name):
        if folder := os.environ.get("SORTER_SCREENSHOTS"):
            page.screenshot(path=Path(folder, f"novelty-{name}.png"))

    with running(tmp_path, port):
        page.goto(f"http://127.0.0.1:{port}/")
        assert len(next_rejects()) == 2
        expect(page.locator("#rejects figure").first).to_contain_text(
            re.compile(r"novelty \d\.\d\d")
        )
        look("live")
        page.get_by_role("link", name="Adjust").tap()
        slider, effects = page.get_by_label("Slide novelty from"), page.locator(".effects")
        slider.fill("0.6")
        expect(page.get_by_label("novelty from", exact=True)).to_have_value("4")
        expect(effects).to_contain_text(re.compile(r"No longer rejected: \d+ unknown\."))
        expect(effects).to_contain_text("does not match the label of rule 2")
        look("raised")
        slider.fill("-0.3")
        expect(effects).to_have_text(re.compile(r"^Rejected as well: \d+ apple\.$"))
        page.get_by_role("button", name="Apply").tap()
        expect(page.locator("#notice")).to_contain_text("min_novelty of the rule foreign is 0.5")
        assert next_rejects()[0] == pytest.approx(ODD, rel=0.1)

        assert "label of rule 2" in control("threshold", "foreign", "min_novelty", 4).stderr
        assert len(next_rejects()) == 1
        assert "> 0" in control("threshold", "foreign", "min_novelty", 0, fails=True).stderr
        assert request(port, "/api/preview?rule=1&key=min_novelty&value=nan")[0] == 400
        assert "needs a model that" in control("model", belt.model, fails=True).stderr
        assert page.errors == []
        page.goto("about:blank")

    [recording] = (tmp_path / "recordings").rglob("*.events.jsonl")
    header = recording.with_suffix("").with_suffix(".hdr")
    assert (
        "novelty that this model lacks"
        in call_sorter("replay", header, "--model", belt.model).stderr
    )
    sorter.replay(header, out=tmp_path / "out")
    live, again = (
        [(item["novelty"], item["action"]) for item in read_rows(file)]
        for file in (log, tmp_path / "out/objects.jsonl")
    )
    assert again == live
    with running(tmp_path, port):
        assert "min_novelty = 4.0" in control("status").stdout
        ask(
            find_state(config), Save("strict", str(novel.model), (Rule("reject", min_novelty=0.5),))
        )
        control("recipe", "strict")
    [summary] = json.loads(
        call_sorter("replay", novel.scan, "--config", config, "--recipe", "strict", "--json").stdout
    )
    assert summary["objects_by_action"] == {"accept": 2, "reject": 3}


@pytest.mark.slow
def test_a_good_piece_over_the_limit_is_found_marked_and_taught(panel, novel, belt, tmp_path):
    page = panel
    copy_into(
        tmp_path, [*novel.scan.parent.glob("*novel.[hr]*"), *belt.scan.parent.glob("*scan.*")]
    )
    write_mask(tmp_path / "scan-mask.hdr", belt.labels + 1, NAMES[:3])
    belt_and_pear = (novel.truth + 1) * ((novel.truth == 2) | (novel.truth == 0))
    write_mask(tmp_path / "novel-mask.hdr", belt_and_pear, NAMES[:3])

    def nearest():
        pupil.go("pieces")
        sides = (page.locator(f"#{side}-limit button") for side in ("under", "over"))
        return [[*map(float, side.all_inner_texts())] for side in sides]

    with teaching(page, tmp_path) as pupil:
        pupil.open("novel.hdr")
        pupil.train("gml")
        under, over = nearest()
        assert under[-1] == pytest.approx(ODD, rel=0.2)
        assert (len(under), len(over), sorted(under + over)) == (3, 2, under + over)
        pupil.look("nearest")
        page.get_by_label("Sensitivity to unknown").fill("-2")
        assert nearest()[1][-1] == pytest.approx(over[-1] / 2, abs=0.02)
        page.get_by_label("Sensitivity to unknown").fill("0")

        pupil.go("rules")
        page.get_by_label("novelty at least").fill("0.5")
        expect(page.locator(".hits")).to_have_text("takes 3")
        pupil.look("novelty-rule")
        assert nearest() == [under[:2], [under[2], *over]]
        page.locator("#over-limit button").first.tap()
        card = page.locator(".piece.picked")
        expect(card).to_contain_text(f"novelty {under[2]:.2f}")
        pupil.press("apple", within=card)
        expect(card).to_contain_text("By your marks, it would get “accept”")
        pupil.look("novelty-marked")
        pupil.train("gml")
        assert [len(side) for side in nearest()] == [3, 2]
        shown = pupil.pieces()
        pupil.save_recipe("fruit")

        pupil.go("train")
        page.get_by_label("Use of scan.hdr").select_option("unused")
        expect(page.locator("#stale")).to_be_visible()
        pupil.train("gml")
        expect(page.locator("#warnings")).to_contain_text(
            "only a single specimen of 'apple', 'pear'"
        )
    sorter.replay(novel.scan, config=tmp_path / "fruit.toml", out=tmp_path / "out")
    objects = read_rows(tmp_path / "out/objects.jsonl")
    assert [(o["bbox"], o["label"], o["action"]) for o in objects] == sorted(shown)
    assert [item["action"] for item in objects] == ["accept"] * 3 + ["reject"] * 2
