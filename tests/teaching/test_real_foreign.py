"""Foreign pieces stopped and good ones lost, by the default model. `pytest -s` prints figures."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest

import sorter
from sorter.recordings.libraries import open_library
from sorter.recordings.simulation import simulated_recording, simulated_scan
from sorter_drivers.cubes.masks import Mask
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import find_scene
from sorter_models.labelling.pixel_labeller import label_spectra
from tests.support import call_sorter, read_image

pytestmark = pytest.mark.slow

LIGHTS = (0.85, 1, 1.15)


def sorted_in(light, model, recording, lines=None):
    """The objects, and an image of their ids plus 1."""
    usual = recording.calibration
    pipeline = sorter.Pipeline(model, replace(usual, gain=usual.gain * np.float32(light)))
    results = pipeline.feed(recording.read() if lines is None else lines), pipeline.finish()
    ids = np.zeros((recording.lines, recording.pixels), int)
    for result in results:
        for id, line, start, stop in result.runs if result.objects else ():
            ids[line, start:stop] = id + 1
    return [item for result in results for item in result.objects], ids


def object_at(objects, ids, line, pixel):
    id = ids[round(float(line)), round(float(pixel))]
    return objects[id - 1] if id else None


def listed(data, name):
    with (data / f"fruit/{name}-pieces.csv").open() as file:
        return [*csv.DictReader(file)]


@pytest.fixture(scope="module")
def fruit_model(data, tmp_path_factory):
    path, fruit = tmp_path_factory.mktemp("fruit") / "m.model", data / "fruit"
    done = call_sorter(
        "train", "--scan", fruit / "lesson.hdr", "--mask", fruit / "lesson-mask.hdr", "--out", path
    )
    assert "single specimen of 'apple', 'red pepper', 'yellow pepper', 'lemon'." in done.stderr
    return sorter.load_model(path)


@pytest.mark.parametrize(("name", "least"), [("belt", 24), ("lesson", 8)])
def test_imitations_among_real_fruit_are_stopped(data, fruit_model, tmp_path, name, least):
    recording, pieces = sorter.open_recording(data / f"fruit/{name}.hdr"), listed(data, name)
    for light in LIGHTS:
        objects, ids = sorted_in(light, fruit_model, recording)
        found = [
            (row["what"], object_at(objects, ids, row["line"], row["pixel"])) for row in pieces
        ]
        foreign = [item for what, item in found if what == "foreign" and item]
        good = [(what, item) for what, item in found if what != "foreign"]
        stopped = sum(item.label == "unknown" for item in foreign)
        print(
            f"{name} at {light}: {stopped} of {len(found) - len(good)} stopped, from a novelty of "
            f"{min(item.novelty for item in foreign)}; good ones up to "
            f"{max(item.novelty for _, item in good)}"
        )
        assert stopped >= least
        assert [item.label for _, item in good] == [what for what, _ in good]
    sorter.replay(recording, fruit_model, out=tmp_path)
    replayed = map(json.loads, (tmp_path / "objects.jsonl").read_text().splitlines())
    assert [(message["label"], message["novelty"]) for message in replayed] == [
        (item.label, item.novelty) for item in sorted_in(1, fruit_model, recording)[0]
    ]


def test_one_strawberry_teaches_enough_for_the_others_to_pass(data):
    recording = sorter.open_recording(data / "fruit/lesson.hdr")
    labels, (lines, pixels) = read_image(data / "fruit/lesson-mask.hdr"), np.ogrid[:724, :252]
    names = ("background", "apple", "red pepper", "yellow pepper", "lemon", "strawberry")
    belt, novelties = sorter.open_recording(data / "fruit/belt.hdr"), []
    for row in listed(data, "lesson"):
        if row["what"] == "strawberry":
            is_far = np.hypot(lines - int(row["line"]), pixels - int(row["pixel"])) > 20
            mask = Mask(labels * ~(is_far & (labels == 6)), names)
            model = sorter.train(scans=[(recording, mask)], classifier="lda", preprocess=["snv"])
            assert model.training["specimens"]["strawberry"] == 1
            objects, ids = sorted_in(1, model, belt)
            berries = (row for row in listed(data, "belt") if row["what"] == "strawberry")
            novelties += [object_at(objects, ids, r["line"], r["pixel"]).novelty for r in berries]
    print(f"strawberries, with one of the three taught: a novelty up to {max(novelties)}")
    assert len(novelties) == 9
    assert max(novelties) < 1


def assert_few_are_lost(name, model, recording, least_pixels=0):
    lines = recording.read()
    for light in LIGHTS:
        objects = sorted_in(light, model, recording, lines)[0]
        objects = [item for item in objects if item.area >= least_pixels]
        lost = sum(item.label == "unknown" for item in objects)
        most = max(item.novelty for item in objects)
        print(f"{name} at {light}: {lost} of {len(objects)} unknown; a novelty up to {most}")
        assert lost <= 0.01 * len(objects)
        assert len(objects) >= 50


def test_good_grains_pass_in_any_light(data):
    model = sorter.train(classes={name: data / f"wheat/{name}.hdr" for name in ("var1", "var4")})
    assert_few_are_lost("wheat", model, sorter.open_recording(data / "wheat/mixed.hdr"))
    crowd = data / "crowd"
    model = sorter.train(scans=[(crowd / "lesson.hdr", crowd / "lesson-truth.hdr")], split=True)
    for name in ("cover-20", "cover-40"):
        assert_few_are_lost(name, model, sorter.open_recording(crowd / f"{name}.hdr"))


@pytest.mark.parametrize(("scene", "blended"), [("fruit", 0), ("ore", 0.5)])
def test_simulated_goods_pass_in_any_light_and_debris_does_not(scene, blended):
    lesson = simulated_scan(SimulatedBelt(find_scene(scene), 21, 1500))
    model = sorter.train(scans=[lesson], split=True)
    belt = SimulatedBelt(find_scene(scene, blended, 0.3), 22, 1500)
    assert_few_are_lost(scene, model, simulated_recording(belt))
    belt, stopped = SimulatedBelt(find_scene(scene, blended, 0.3, 0.4), 23, 1500), {}
    objects, ids = sorted_in(1, model, simulated_recording(belt))
    for truth in belt.objects():
        item = object_at(objects, ids, *truth["centroid"])
        kind = stopped.setdefault(truth.get("material", "goods"), [])
        kind.append(bool(item) and item.label == "unknown")
    print({kind: f"{sum(own)} of {len(own)}" for kind, own in stopped.items()})
    assert np.mean(stopped.pop("goods")) <= 0.01
    assert np.mean([*stopped["plastic"], *stopped["leaf"], *stopped["rubber"]]) >= 0.9


def test_the_eraser_in_the_powder_is_unknown(data, tmp_path):
    powders = data / "powders"
    model = sorter.train(scans=[(powders / "clean.hdr", powders / "clean-mask.hdr")])
    sorter.replay(powders / "contaminated.hdr", model, out=tmp_path)
    unknown = read_image(tmp_path / "pixels.hdr") == 255
    on_eraser = unknown[102:117, 112:125].sum()
    others = (unknown.sum() - on_eraser) / unknown.size
    print(f"powders: {on_eraser} pixels on the eraser, and {others:.3%} of the others")
    assert on_eraser >= 15
    assert others < 0.001


@pytest.mark.parametrize(
    ("scan", "names", "surely_stopped"),
    [
        ("sweets/sweets.hdr", ("background", "baked", "raw"), {"baked", "raw"}),
        ("jasper/jasperRidge2_R198.hdr", ("tree", "water", "soil", "road"), {"water"}),
    ],
    ids=["sweets", "jasper"],
)
def test_a_class_that_is_left_out_of_a_scan(data, tmp_path, scan, names, surely_stopped):
    recording = sorter.open_recording(scan := data / scan)
    train, test = (read_image(scan.with_name(f"{part}-mask.hdr")) for part in ("train", "test"))
    goods = [value for value, name in enumerate(names, 1) if name != "background"]
    for value in goods:
        name = names[value - 1]
        labels = np.where(train == value, 0, train - (train > value)).astype(np.uint8)
        mask = Mask(labels, tuple(other for other in names if other != name))
        sorter.replay(recording, sorter.train(scans=[(recording, mask)]), out=tmp_path)
        unknown = read_image(tmp_path / "voted.hdr") == 255
        stopped = unknown[test == value].mean()
        lost = unknown[np.isin(test, goods) & (test != value)].mean()
        print(f"without {name}: {stopped:.1%} of its pixels stopped, {lost:.2%} of the others")
        assert lost < 0.01
        assert stopped > 0.99 or name not in surely_stopped


def test_a_mineral_that_is_left_out_of_a_library(data):
    train, test = (data / f"usgs/minerals-{part}.csv" for part in ("train", "test"))
    spectra, stopped, lost = open_library(test).spectra, {}, []
    for name in spectra:
        others = [other for other in spectra if other != name]
        model = sorter.train(libraries=[train], library_classes=others, classifier="sam")
        stopped[name] = label_spectra(model, spectra[name]) == 255
        lost.extend(label_spectra(model, np.vstack([spectra[other] for other in others])) == 255)
    print({name: f"{own.sum()} of {len(own)}" for name, own in stopped.items()})
    print(f"minerals: {np.mean(lost):.2%} of the taught ones are lost")
    assert np.mean(lost) <= 0.01 < np.concatenate([*stopped.values()]).mean()
