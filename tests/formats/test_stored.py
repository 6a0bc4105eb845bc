"""Simulated files of each released format version. They are never made again: users have such."""

import json
import shutil
from pathlib import Path

import pytest

import sorter

FORMATS = Path(__file__).parent
V1 = FORMATS / "v1"
MODELS = sorted(model.relative_to(FORMATS) for model in FORMATS.rglob("*.model"))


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


def test_a_newer_recording_is_refused(tmp_path):
    header = shutil.copytree(V1 / "recording", tmp_path / "new") / "belt.hdr"
    header.write_text(header.read_text().replace("sorter format = 1", "sorter format = 2"))
    with pytest.raises(sorter.SorterError, match="format version 2; upgrade"):
        sorter.open_recording(header)
