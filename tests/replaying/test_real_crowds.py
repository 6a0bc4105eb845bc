"""Splitting and aiming on real things that touch."""

import json

import numpy as np
import pytest
from PIL import Image

import sorter
from sorter_models.splitting.pieces import Pieces
from sorter_models.votes.images import split_image
from tests.models.splitting.shapes import found_singly
from tests.support import call_sorter, read_image

LINE = """
[belt]
speed_mm_s = 1000
width_mm = 256
[ejector]
nozzle_distance_mm = 300
channels = 64
cover = 0.5
[[rules]]
label = "bad"
action = "reject"
"""


def numbered(path):
    return np.array(Image.open(path)).astype(int)


def objects_in(folder):
    return [*map(json.loads, (folder / "objects.jsonl").read_text().splitlines())]


@pytest.fixture(scope="module")
def grain_model(data, tmp_path_factory):
    model, crowd = tmp_path_factory.mktemp("crowd") / "m.model", data / "crowd"
    lesson = ("--scan", crowd / "lesson.hdr", "--mask", crowd / "lesson-truth.hdr")
    call_sorter("train", *lesson, "--classifier", "gml", "--split", "--out", model)
    return model


@pytest.mark.parametrize("name", ["cover-20", "cover-40"])
@pytest.mark.slow
def test_grains_are_found_singly_and_only_the_bad_get_air(data, grain_model, tmp_path, name):
    (tmp_path / "line.toml").write_text(LINE)
    belt = data / "crowd" / name
    done = call_sorter(
        *("replay", f"{belt}.hdr", "--model", grain_model, "--config", tmp_path / "line.toml"),
        *("--truth", f"{belt}-truth.hdr", "--object-map", "--out", tmp_path, "--json"),
    )
    grains, found = numbered(f"{belt}-grains.png"), read_image(tmp_path / "objects.hdr")
    singly = found_singly(grains, found.astype(int))
    assert singly.mean() >= 0.97
    for item in objects_in(tmp_path):
        assert np.count_nonzero(found == item["id"] + 1) == item["area"]
    outcome = json.loads(done.stdout)[0]["outcome"]
    print(f"{name}: {singly.sum()} of {len(singly)} singly; {outcome}")
    assert outcome["bad"]["reject"] >= 0.98
    assert outcome["good"]["reject"] <= 0.01


@pytest.mark.slow
def test_evaluate_counts_the_grains_of_a_crowd(data, grain_model):
    scans = [(data / "crowd/cover-40.hdr", data / "crowd/cover-40-truth.hdr")]
    objects = sorter.evaluate(grain_model, scans=scans)["objects"]
    assert objects["total"] == pytest.approx(151, abs=3)
    assert objects["accuracy"] >= 0.97


@pytest.mark.parametrize("name", ["lesson", "cover-20", "cover-40"])
@pytest.mark.slow
def test_without_splitting_a_crowd_raises_an_alarm(data, grain_model, name):
    command = ("replay", data / f"crowd/{name}.hdr", "--model", grain_model)
    assert "clumps" not in call_sorter(*command).stderr
    assert ("in clumps" in call_sorter(*command, "--object-pixels", 0).stderr) == (name != "lesson")


@pytest.mark.slow
def test_coffee_beans_in_heaps_with_shadows(data, tmp_path):
    scan, model = data / "coffee/coffee.hdr", tmp_path / "m.model"
    lesson = ("--scan", scan, "--mask", scan.with_name("mask.hdr"))
    assert "--split" in "".join(vars(call_sorter("train", *lesson, "--out", model)).values())
    call_sorter(
        "replay", scan, "--model", model, "--object-pixels", 370, "--object-map", "--out", tmp_path
    )
    centres = np.loadtxt(scan.with_name("centres.csv"), int, delimiter=",", skiprows=1)
    owners = read_image(tmp_path / "objects.hdr")[*centres.T].tolist()
    alone = sum(owner > 0 and owners.count(owner) == 1 for owner in owners)
    print(f"coffee: {alone} alone in {len(objects_in(tmp_path))} objects")
    assert alone >= 15
    assert len(objects_in(tmp_path)) <= 21
    assert (
        "is a guess"
        in call_sorter("train", *lesson, "--classifier", "lda", "--split", "--out", model).stderr
    )


@pytest.mark.parametrize(("name", "watershed"), [("nuts", 1), ("sorghum", 1), ("pebbles", 0.753)])
@pytest.mark.slow
def test_silhouettes_are_parted_as_well_as_by_an_offline_watershed(data, name, watershed):
    singly = []
    for picture in sorted(data.glob(f"touching/{name}-??.png")):
        truth = numbered(picture)
        pieces = Pieces(np.median(np.unique(truth[truth > 0], return_counts=True)[1]))
        singly += [*found_singly(truth, split_image((truth > 0).astype(np.uint8), pieces))]
    print(f"{name}: {np.mean(singly):.4f} of {len(singly)}")
    assert np.mean(singly) >= watershed - 0.01


@pytest.mark.slow
def test_grains_that_lie_apart_stay_whole(data, tmp_path):
    classes = {name: data / f"wheat/{name}.hdr" for name in ("var1", "var4")}
    arguments = [f"--class={name}={scan}" for name, scan in classes.items()]
    call_sorter("train", *arguments, "--split", "--out", model := tmp_path / "m.model")
    [summary] = sorter.replay(data / "wheat/mixed.hdr", model, min_pixels=200)
    assert summary["objects"] == 50


@pytest.mark.slow
def test_the_eraser_in_a_heap_of_powder_is_a_piece(data, tmp_path):
    scans = [(data / "powders/clean.hdr", data / "powders/clean-mask.hdr")]
    model = sorter.train(scans=scans, split=True)
    sorter.replay(data / "powders/contaminated.hdr", model, out=tmp_path)
    unknown = [item["centroid"] for item in objects_in(tmp_path) if item["label"] == "unknown"]
    assert pytest.approx([109, 118], abs=3) in unknown
