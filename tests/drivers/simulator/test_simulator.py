import json
import pickle
from dataclasses import replace

import numpy as np
import pytest
from scipy.ndimage import binary_erosion
from skimage.measure import label

import sorter
from sorter.errors import SorterError
from sorter.live.feeds import open_feed
from sorter.recordings.simulation import simulated_recording
from sorter.settings.reading import read_settings
from sorter_drivers.lines import read_lines
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.materials import Measured
from sorter_drivers.simulator.scenes import SCENES, find_scene
from tests.support import call_sorter, read_image


def test_a_line_is_the_same_however_it_is_reached():
    belt = SimulatedBelt(SCENES["fruit"], 3, 600)
    lines = read_lines(belt, 250, 12)
    assert lines.shape == (12, 128, 650)
    assert (read_lines(pickle.loads(pickle.dumps(belt)), 257, 2) == lines[7:9]).all()
    assert (read_lines(SimulatedBelt(SCENES["fruit"], 4, 600), 250, 12) != lines).mean() > 0.9


@pytest.mark.parametrize("scene", SCENES.values(), ids=SCENES)
def test_objects_are_whole_apart_and_of_every_class(scene):
    belt = SimulatedBelt(scene, 1, 1500)
    goods, objects = belt.truth(0, 1500) > 1, list(belt.objects())
    assert label(goods, connectivity=2).max() == len(objects)
    assert goods.sum() == sum(item["area"] for item in objects)
    assert not goods[[0, -1]].any()
    assert {name for item in objects for name, n in item["counts"].items() if n} == {*scene.classes}


def test_the_camera_has_a_lamp_shot_noise_and_dead_cells():
    belt = SimulatedBelt(SCENES["ore"], 0, 10)
    dark, white = belt.reference(0), belt.reference(1)
    assert white.shape[1:] == (224, 640)
    signal = np.median(white.mean(axis=0) - dark.mean(axis=0), axis=1)
    assert signal.max() > 3 * signal.min()
    noise = np.median(white.std(axis=0), axis=1)
    assert noise.max() / noise.min() == pytest.approx(np.sqrt(signal.max() / signal.min()), rel=0.1)
    assert 224 < simulated_recording(belt).calibration.dead_cells < 400


def test_a_librarys_spectra_come_back_after_calibration(tmp_path):
    (tmp_path / "l.csv").write_text("class,900,1300,1700\nup,20,40,60\ndown,60,40,20\nno,1,1,1\n")
    scan, mask = sorter.simulate(
        tmp_path / "out", library=tmp_path / "l.csv", classes=["up", "down"], lines=250
    )
    model = sorter.train(scans=[(scan, mask)], classifier="gml")
    assert model.classes == ("up", "down")
    assert model.training["simulated"]
    assert model.wavelengths_nm[[0, -1]].tolist() == [900, 1700]
    means = model.class_spectra[:, 0]
    assert means[:, -1] / means[:, 0] == pytest.approx([3, 1 / 3], rel=0.08)
    assert 0.25 < means.mean() < 0.4  # shading dims them


@pytest.mark.parametrize("scene", SCENES)
def test_on_a_crowded_belt_objects_touch_and_cast_shadows(scene):
    belt = SimulatedBelt(find_scene(scene, cover=0.4), 1, 1000)
    goods, objects = belt.truth(0, 1000) > 1, list(belt.objects())
    assert goods[100:900].mean() == pytest.approx(0.4, abs=0.03)
    assert label(goods, connectivity=2).max() < len(objects) / 2
    assert sum(item["area"] for item in objects) < 1.01 * goods.sum()  # they hardly overlap
    light, away = simulated_recording(belt).reflectance(300, 400).mean(axis=1), ~goods[300:400]
    assert np.percentile(light[away], 3) < 0.8 * np.median(light[away])


@pytest.mark.parametrize("scene", SCENES)
def test_foreign_pieces_replace_some_objects_and_leave_the_others(scene):
    clean, belt = (SimulatedBelt(find_scene(scene, 0.3, 0, share), 1, 4000) for share in (0, 0.3))
    assert belt.mask_names == (*clean.mask_names, "foreign")
    pairs = list(zip(clean.objects(), belt.objects(), strict=True))
    foreign = [item for _, item in pairs if item["label"] == "foreign"]
    assert len(foreign) / len(pairs) == pytest.approx(0.3, abs=0.12)  # three deviations
    assert {item["material"] for item in foreign} == {m.name for m in belt.scene.foreign_materials}
    for item in foreign:
        assert item["counts"]["foreign"] == item["area"]
        assert not item["values"]
        assert not any(item["grade"].values())
    for before, item in pairs:
        if item["label"] != "foreign":
            assert item == before | {"counts": before["counts"] | {"foreign": 0}}
    changed = belt.truth(0, 4000) != clean.truth(0, 4000)
    assert (changed == (belt.truth(0, 4000) == len(belt.mask_names))).all()


def test_rubber_is_about_as_dark_as_the_belt_but_of_another_colour():
    belt = SimulatedBelt(find_scene("fruit", foreign=1), 1, 600)
    line, pixel = (
        round(at) for at in next(o for o in belt.objects() if o["material"] == "rubber")["centroid"]
    )
    spectra = simulated_recording(belt).reflectance(line, line + 1)[0]
    rubber = spectra[:, pixel - 5 : pixel + 5].mean(axis=1)
    empty = spectra[:, belt.truth(line, line + 1)[0] == 1].mean(axis=1)
    assert rubber.mean() == pytest.approx(empty.mean(), rel=0.4)
    ratio = rubber / empty
    assert ratio[-30:].mean() > 1.5 * ratio[:30].mean()


def test_simulate_warns_against_training_on_foreign_pieces(tmp_path):
    said = call_sorter("simulate", "--out", tmp_path, "--foreign", 0.5, "--lines", 200).stdout
    assert "Do not train" in said
    assert "sorter train" not in said
    objects = [*map(json.loads, (tmp_path / "belt-objects.jsonl").read_text().splitlines())]
    goods = sum(item["label"] != "foreign" for item in objects)
    assert 0 < goods < len(objects)
    assert len((tmp_path / "belt-values.csv").read_text().splitlines()) == 1 + goods


def test_a_foreign_share_that_cannot_be_is_refused(tmp_path):
    with pytest.raises(SorterError, match="foreign objects is from 0 to 1, not 5"):
        sorter.simulate(tmp_path / "out", foreign=5)
    (tmp_path / "l.csv").write_text("class,900,1300,1700\nforeign,0.2,0.3,0.4\nnut,0.6,0.5,0.4\n")
    with pytest.raises(SorterError, match="the library has a class 'foreign'"):
        sorter.simulate(tmp_path / "out", library=tmp_path / "l.csv", foreign=0.1)


@pytest.mark.parametrize("scene", SCENES)
def test_on_a_heaped_belt_the_truth_is_what_is_visible(scene):
    belt = SimulatedBelt(find_scene(scene, cover=0.7, overlap=0.2), 1, 900)
    truth, objects = belt.truth(0, 900), [*belt.objects()]
    assert (truth[100:800] > 1).mean() == pytest.approx(0.7, abs=0.03)
    for value, name in enumerate(belt.scene.classes, 2):
        assert sum(item["counts"][name] for item in objects) == np.count_nonzero(truth == value)
    whole = [np.count_nonzero(item.classes) for item in belt._items_between(0, 900)]
    hidden = 1 - np.divide([item["area"] for item in objects], whole)
    assert 0.15 < hidden.max() <= 0.2
    assert (hidden > 0).mean() > 0.5
    assert (belt.truth(250, 270) == truth[250:270]).all()


def test_in_a_heap_the_upper_object_hides_and_shades_the_lower():
    flat = {name: np.full((1, 4), level) for name, level in (("dark", 0.2), ("bright", 0.8))}
    goods = tuple(Measured(name, spectra) for name, spectra in flat.items())
    scene = find_scene("ore", cover=0.7, overlap=0.3)
    belt = SimulatedBelt(
        replace(scene, goods=goods, wavelengths_nm=np.linspace(600, 800, 4)), 1, 600
    )
    light, truth = np.median(simulated_recording(belt).reflectance(0, 600), 1), belt.truth(0, 600)
    dark, bright = (light[binary_erosion(truth == value, iterations=2)] for value in (2, 3))
    assert dark.max() < bright.min() + 0.05
    assert np.mean(bright < 0.42) > 0.002  # a dome's own rim is brighter than that
    uppermost = belt._items_from_below(300, 301)[-1]
    own = binary_erosion(uppermost.classes > 0, iterations=2)[300 - uppermost.first_line]
    unshaded = uppermost.spectra.T @ uppermost.weights[300 - uppermost.first_line]
    seen = light[300, uppermost.pixels]
    assert seen[own] == pytest.approx(np.median(unshaded, axis=0)[own], rel=0.1)


def test_simulate_and_the_line_heap_alike(tmp_path):
    call_sorter("simulate", "--out", tmp_path, "--cover", 0.7, "--overlap", 0.2, "--lines", 120)
    text = '[source]\nkind = "simulator"\ncover = 0.7\noverlap = 0.2\nlines = 120'
    (config := tmp_path / "line.toml").write_text(text)
    live = open_feed(read_settings(config), config).source.store
    assert (live.truth(0, 120) == read_image(tmp_path / "belt-truth.hdr")).all()
    assert live.scene.overlap == 0.2


@pytest.mark.parametrize(
    ("options", "message"),
    [
        ({"overlap": 0.2}, "give a cover too"),
        ({"overlap": 20, "cover": 0.6}, "overlap is a share from 0 to 0.5, not 20"),
        ({"cover": 0.7}, "not 0.7; with an overlap it may be up to 0.8"),
        ({"overlap": 0.2, "cover": 0.9}, "from 0 to 0.8, not 0.9"),
    ],
)
def test_a_heap_that_cannot_be_is_refused(tmp_path, options, message):
    with pytest.raises(SorterError, match=message):
        sorter.simulate(tmp_path / "out", **options)
