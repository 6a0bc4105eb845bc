"""A product is set up on a running line, in Chromium at 1024 by 600."""

import json
import re

import numpy as np
import pytest
from playwright.sync_api import expect
from skimage.measure import label, regionprops

import sorter
from tests.rig.line import EJECTOR, RATE, further
from tests.rig.operating import OURS
from tests.rig.teaching import Pupil
from tests.rig.web import request
from tests.support import SORTER, SPECTRA, call_sorter, free_port, started

ODD, SOUND, RECIPE = "<b>x</b>", "=1+1", '<i>"new"</i> crop'


def seen_in(recording):
    """What an eye would: a point in a whole piece of each material, and a line of empty belt."""
    spectra = recording.reflectance().transpose(0, 2, 1)[:, :, None]
    image = np.square(spectra - SPECTRA).sum(axis=3).argmin(axis=2)
    pure = [
        r for r in regionprops(label(image > 0), image) if np.ptp(r.image_intensity[r.image]) == 0
    ]
    points = {int(r.intensity_max): r.centroid for r in pure if r.area > 150 and r.bbox[0]}
    empty = max(regionprops(label(~image.any(axis=1, keepdims=True))), key=lambda r: r.area)
    return points, empty.centroid[0]


@pytest.mark.slow
def test_from_an_empty_folder_to_air(line, panel):
    port, folder = free_port(), line.folder / "lessons"
    folder.mkdir()
    line.write(
        EJECTOR, source=["buffers = 4000"], dashboard=[f"port = {port}", 'folder = "lessons"']
    )
    written = line.file.read_bytes()
    with started(*SORTER, "actuator", line.file), line.running() as (process, watcher):
        further(watcher, 1)
        panel.goto(f"http://127.0.0.1:{port}/")
        panel.get_by_role("link", name="Teach").click()
        pupil = Pupil(panel)
        expect(panel.locator("#empty")).to_contain_text("Capture one from the line")
        pupil.press("Capture from the line")
        panel.wait_for_function(
            "() => ((v) => v > 0 && v < 1)(document.getElementById('capturing').value)"
        )
        expect(pupil.chosen).to_have_text("background (0)")
        [header] = folder.glob("captures/*/belt.hdr")
        points, empty = seen_in(sorter.open_recording(header))
        pupil.brush((empty, 5), (empty, 65))
        for material, name in ((1, ODD), (2, SOUND)):
            pupil.add_class(name)
            pupil.fill(*points[material])
        pupil.look("label")

        pupil.train(goods="touching")
        expect(panel.locator("#taught-score")).to_contain_text(
            "2 of 2 marked pieces get the right label"
        )
        pupil.look("train")
        pupil.go("rules")
        rule = pupil.add_rule("Its label is…")
        expect(panel.locator("#outcome")).to_contain_text(
            "Rule 2: `label` is empty", ignore_case=True
        )
        pupil.go("save")
        expect(panel.locator("#recipe-button")).to_be_disabled()
        pupil.go("rules")
        pupil.press(ODD, rule)
        odd = panel.locator("#outcome tr", has=panel.get_by_text(ODD, exact=True))
        expect(odd.locator("td")).to_have_text(["0", "1"])
        rule.get_by_label("Add a condition").select_option(label="Its length, mm, is at least…")
        rule.get_by_label("length, mm, at least").fill("1000")
        expect(odd.locator("td")).to_have_text(["1", "0"])
        rule.get_by_label("length, mm, at least").fill("22")
        pupil.settle()
        pupil.look("rules")
        shown = pupil.pieces()
        assert shown[0][1] == "mixed"
        rejects = sum(action == "reject" for *_, action in shown)
        expect(panel.locator("#tally")).to_contain_text(
            f"{len(shown) - rejects} accept{rejects} reject"
        )
        pupil.look("pieces")

        pupil.save_recipe(RECIPE)
        assert watcher.until(lambda status: status["recipe"])["recipe"] == "default"
        pupil.press(f"Switch to {RECIPE}")
        expect(panel.locator("#recipe-list .row", has_text=RECIPE)).to_contain_text("In use")
        pupil.look("save")
        panel.get_by_label("A name for the model").fill("alone")
        for button, text in (
            ("Save the model", "Saved alone.model"),
            ("Use on the line", "uses alone.model"),
            ("Go back", "crop.model"),
        ):
            pupil.press(button)
            expect(panel.locator("#notice")).to_contain_text(text)
        assert panel.locator("main i, main b b").count() == 0
        watcher.until(lambda status: status["recipe"] == RECIPE)
        further(watcher, 3 * RATE)
        assert (
            request(
                port,
                "/api/control",
                "POST",
                json.dumps({"do": "save", "name": "x", "path": str(line.folder / "fruit.model")}),
                **OURS,
            )[0]
            == 400
        )
        panel.get_by_role("link", name="Live").click()
        expect(panel.locator("#recipe")).to_contain_text(RECIPE)
        expect(panel.locator("#rejects [data-air=fired]", has_text=ODD).first).to_be_visible()
        process.kill()
        sorted_so = [
            item
            for item in watcher.messages["object"]
            if item.get("recipe") == RECIPE and not item["flags"]
        ]
    assert {
        (item["label"], item["action"])
        for item in sorted_so
        if item["label"] != "mixed" and item["area"] > 400
    } == {(ODD, "reject"), (SOUND, "accept")}
    assert line.file.read_bytes() == written
    assert panel.errors == []

    out = line.folder / "out"
    call_sorter("replay", header, "--config", line.file, "--recipe", RECIPE, "--out", out)
    replayed = [*map(json.loads, (out / "objects.jsonl").read_text().splitlines())]
    assert sorted(shown) == sorted((o["bbox"], o["label"], o["action"]) for o in replayed)
    assert 5 <= rejects < len(shown) - 10

    with line.running() as (process, watcher):
        assert watcher.until(lambda status: status["lines_sorted"])["recipe"] == RECIPE
        panel.goto(f"http://127.0.0.1:{port}/teach#save")
        pupil.press("Switch to default")
        pupil.press(f"Remove {RECIPE}")
        expect(panel.locator("#notice")).to_have_text(re.compile("removed$"))
        assert watcher.until(lambda status: not status["recipe"])["lines_lost"] == 0
