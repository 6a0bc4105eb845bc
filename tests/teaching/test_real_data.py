"""The commands on real scans."""

import json

import pytest

import sorter
from tests.support import call_sorter


def test_corn_calibrates_to_the_known_values(data):
    corn = data / "corn"
    facts = call_sorter(
        *("info", corn / "4-22-22_right_same_B73_top_00.hdr", "--pixel", "15,20", "--json"),
        *("--dark", corn / "dark_reference_crop.hdr", "--white", corn / "white_reference_crop.hdr"),
    )
    reflectance = json.loads(facts.stdout)["reflectance"]
    assert [round(reflectance[band], 4) for band in (100, 290, 450)] == [0.1944, 0.8179, 0.8949]


def test_a_specim_capture_folder(data):
    facts = json.loads(call_sorter("info", data / "fx10", "--json").stdout)
    assert (facts["lines"], facts["pixels"], facts["bands"]) == (2, 1024, 448)
    assert "DARKREF_fx10" in facts["calibration"]


@pytest.mark.parametrize(
    ("scan", "classifier", "least"),
    [
        ("sweets/sweets.hdr", "gml", 0.99),
        ("sweets/sweets.hdr", "svm", 0.985),
        ("jasper/jasperRidge2_R198.hdr", "gml", 0.975),
        ("jasper/jasperRidge2_R198.hdr", "svm", 0.985),
    ],
)
@pytest.mark.slow
def test_accuracy_on_held_out_pixels(data, tmp_path, scan, classifier, least):
    scan, model = data / scan, tmp_path / "m.model"
    call_sorter(
        *("train", "--scan", scan, "--mask", scan.with_name("train-mask.hdr"), "--out", model),
        *("--reduce", "pca", "--components", 8, "--classifier", classifier, "--unknown", "off"),
    )
    mask = scan.with_name("test-mask.hdr")
    scores = call_sorter("evaluate", "--scan", scan, "--mask", mask, "--model", model, "--json")
    assert json.loads(scores.stdout)["accuracy"] >= least


@pytest.mark.slow
def test_every_grain_of_wheat_is_found(data, tmp_path):
    wheat, model = data / "wheat", tmp_path / "m.model"
    classes = [f"--class={name}={wheat / name}.hdr" for name in ("var1", "var4")]
    assert "already calibrated" in call_sorter("train", *classes, "--out", model).stderr
    call_sorter(
        "replay", wheat / "mixed.hdr", "--model", model, "--min-pixels", 200, "--out", tmp_path
    )
    assert len((tmp_path / "objects.jsonl").read_text().splitlines()) == 50
    mask = wheat / "mixed-truth.hdr"
    scores = evaluated(model, "--scan", wheat / "mixed.hdr", "--mask", mask, "--min-pixels", 200)
    assert scores["objects"]["total"] == 50
    assert scores["objects"]["accuracy"] >= 41 / 50


def evaluated(model, *inputs):
    return json.loads(call_sorter("evaluate", "--model", model, *inputs, "--json").stdout)


@pytest.mark.parametrize(
    ("scan", "least"), [("sweets/sweets.hdr", 0.995), ("jasper/jasperRidge2_R198.hdr", 0.985)]
)
@pytest.mark.slow
def test_the_defaults(data, tmp_path, scan, least):
    scan, model = data / scan, tmp_path / "m.model"
    done = call_sorter(
        "train", "--scan", scan, "--mask", scan.with_name("train-mask.hdr"), "--out", model
    )
    assert "held-out accuracy" in done.stdout
    assert (
        evaluated(model, "--scan", scan, "--mask", scan.with_name("test-mask.hdr"))["accuracy"]
        >= least
    )


@pytest.mark.parametrize("scan", ["sweets/sweets.hdr", "jasper/jasperRidge2_R198.hdr"])
@pytest.mark.slow
def test_with_twelve_bands_the_default_is_near_the_best_plain_method(data, scan):
    def errors(**options):
        lesson, test = ([(data / scan, (data / scan).with_name(mask))] for mask in masks)
        model = sorter.train(scans=lesson, max_bands=12, unknown="off", **options)
        return 1 - sorter.evaluate(model, scans=test)["accuracy"]

    masks = ("train-mask.hdr", "test-mask.hdr")
    least = min(errors(classifier=name) for name in ("lda", "gml", "svm"))
    assert errors() <= max(1.5 * least, least + 0.002)


def test_minerals_from_a_library(data, tmp_path):
    usgs, model = data / "usgs", tmp_path / "m.model"
    call_sorter(
        "train", "--library", usgs / "minerals-train.csv", "--unknown", "off", "--out", model
    )
    scores = evaluated(
        model, "--library", usgs / "minerals-test.csv", "--report", tmp_path / "r.html"
    )
    assert scores["accuracy"] >= 57 / 59
