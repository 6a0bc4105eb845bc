import pickle

import numpy as np
import pytest
from skimage.measure import label

import sorter
from sorter.recordings.simulation import simulated_recording
from sorter_drivers.lines import read_lines
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import SCENES, find_scene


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
