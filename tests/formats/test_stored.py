"""Simulated files of each released format version. They are never made again: users have such."""

import json
import shutil
import zipfile
from dataclasses import replace
from pathlib import Path

import pytest

import sorter
from tests.rig.web import request, running
from tests.support import call_sorter, free_port

FORMATS = Path(__file__).parent
V1 = FORMATS / "v1"
MODELS = sorted(model.relative_to(FORMATS) for model in FORMATS.glob("v[1235]/**/*.model"))


@pytest.mark.parametrize("model", MODELS, ids=str)
def test_each_version_sorts_as_it_did(model, tmp_path):
    folder = FORMATS / model.parts[0]
    sorter.replay(folder / "recording", FORMATS / model, config=folder / "line.toml", out=tmp_path)
    objects = [*map(json.loads, (tmp_path / "objects.jsonl").read_text().splitlines())]
    labels, actions, areas = zip(
        *json.loads((folder / "expected.json").read_text())[model.name], strict=True
    )
    assert [(item["label"], item["action"]) for item in objects] == [
        *zip(labels, actions, strict=True)
    ]
    assert [item["area"] for item in objects] == pytest.approx(areas, abs=1)  # CPUs round otherwise
    novelties = json.loads((folder / "expected.json").read_text()).get("novelty")
    assert [item["novelty"] for item in objects] == (
        pytest.approx(novelties, rel=0.02) if novelties else [None] * len(objects)
    )


def test_a_moved_value_is_what_it_was():
    recording = sorter.open_recording(FORMATS / "v3/recording")
    pipeline = sorter.Pipeline(FORMATS / "v3/moved.model", recording.calibration)
    objects = pipeline.feed(recording.read()).objects
    sugars = json.loads((FORMATS / "v3/expected.json").read_text())["sugar"]
    assert [item.values["sugar"] for item in objects if not item.outside] == pytest.approx(
        sugars, abs=1e-3
    )


def test_a_recording_brings_the_belt_that_its_rules_need():
    recording = FORMATS / "v2/recording"
    [summary] = sorter.replay(recording, recording / "belt.setups/0/line.model")
    assert summary["objects_by_action"] == {"accept": 8, "reject": 6}


def test_a_line_takes_up_its_state_and_its_recipes_replay(tmp_path):
    folder = shutil.copytree(FORMATS / "v4", tmp_path / "v4")
    config, expected = folder / "line.toml", json.loads((folder / "expected.json").read_text())
    sorter.replay(folder / "recording", out=tmp_path)
    objects = map(json.loads, (tmp_path / "objects.jsonl").read_text().splitlines())
    assert [[o["recipe"], o["label"], o["action"]] for o in objects] == expected["objects"]

    port, source = free_port(), 'kind = "replay"\nrecording = "recording"\nloop = true'
    tables = f"[source]\n{source}\n[dashboard]\nport = {port}\n[publish]\naddress = {free_port()}"
    config.write_text(f"{config.read_text()}{tables}\n[actuator]\naddress = {free_port()}")
    with running(folder, port):
        status = json.loads(call_sorter("control", config, "status", "--json").stdout)
        overview, batch, teaching, values = (
            json.loads(request(port, f"/api/{path}")[1])
            for path in (
                "overview",
                "batch?id=1",
                "teach/state",
                "teach/values?name=recording/belt.hdr",
            )
        )
    assert (status["recipe"], status["paused"]) == ("saved", True)
    assert overview["rules"][0]["thresholds"] == {"min_share": 0.4}
    assert [overview["tuning"][key]["value"] for key in ("valve_delay_ms", "min_pixels")] == [4, 7]
    assert (batch["name"], batch["objects"]) == ("lot 1", expected["in_batch"])
    assert (teaching["roles"], teaching["draft"]["min_pixels"]) == (
        {"recording/belt.hdr": "test"},
        40,
    )
    assert values["numbered"][0]["results"] == {"sugar": 12.5}


def test_a_newer_recording_is_refused(tmp_path):
    header = shutil.copytree(V1 / "recording", tmp_path / "new") / "belt.hdr"
    header.write_text(header.read_text().replace("sorter format = 1", "sorter format = 2"))
    with pytest.raises(sorter.SorterError, match="format version 2; upgrade"):
        sorter.open_recording(header)


def test_a_stored_model_that_splits_is_written_as_its_release_reads_it(tmp_path):
    model = sorter.load_model(FORMATS / "v2/recording/belt.setups/0/line.model")
    assert model.pieces
    new = replace(model, pieces=replace(model.pieces, least_patches=(0.3,)), splits_by_class=True)
    for saved, version in ((model, 2), (new, 5)):
        sorter.save_model(saved, path := tmp_path / f"{version}.model")
        with zipfile.ZipFile(path) as archive:
            manifest = json.loads(archive.read("model.json"))
        assert manifest["version"] == version
        assert ("least_patches" in manifest["pieces"]) == (version == 5)
        assert sorter.load_model(path).pieces == saved.pieces
