"""Unknown material, grades, object classifiers and libraries, through the public API."""

import json
from collections import Counter
from dataclasses import replace

import numpy as np
import pytest
from skimage.measure import label
from sklearn.discriminant_analysis import LinearDiscriminantAnalysis
from spectral.io import envi

import sorter
from sorter.recordings.simulation import simulated_recording, simulated_scan
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.materials import ROCKS, Modelled
from sorter_drivers.simulator.scenes import SCENES
from sorter_models.labelling.pixel_labeller import label_spectra
from tests.support import SPECTRA, WAVELENGTHS, read_image, write_envi, write_mask

GRID = np.linspace(400, 1000, 48)
FRUIT, ORE = (replace(SCENES[name], wavelengths_nm=GRID) for name in ("fruit", "ore"))


def objects_of(model, recording, lines=None):
    pipeline = sorter.Pipeline(model, recording.calibration)
    return pipeline.feed(recording.read() if lines is None else lines).objects


def paired(belt, objects):
    centres = np.array([item.centroid for item in objects])
    return [(t, objects[np.hypot(*(centres - t["centroid"]).T).argmin()]) for t in belt.objects()]


@pytest.fixture(scope="module")
def fruit_model():
    return sorter.train(scans=[simulated_scan(SimulatedBelt(FRUIT, 11, 1500))], classifier="gml")


def test_stones_and_plastic_are_unknown_and_fruit_is_not(fruit_model):
    plastic = Modelled("plastic", 0.6, ((620, 60, 2), (930, 10, 0.15)))
    scene = replace(FRUIT, goods=(*FRUIT.goods, *ROCKS, plastic), bruised_share=0)
    belt = SimulatedBelt(scene, 12, 2000)
    foreign, fruit = Counter(), Counter()
    for truth, item in paired(belt, objects_of(fruit_model, simulated_recording(belt))):
        (fruit if truth["label"] in fruit_model.classes else foreign)[item.label] += 1
    assert foreign["unknown"] >= 0.8 * foreign.total() > 30
    assert fruit["unknown"] == 0 < fruit.total()


def test_glints_and_edges_do_not_make_fruit_foreign(fruit_model):
    belt = SimulatedBelt(FRUIT, 13, 600)
    recording = simulated_recording(belt)
    lines = recording.read().astype(np.float32)
    span = belt.reference(1).mean(axis=0) - belt.reference(0).mean(axis=0)
    for line, pixel in (np.round(truth["centroid"]).astype(int) for truth in belt.objects()):
        lines[line - 4 : line + 4, :, pixel - 4 : pixel + 4] += 0.4 * span[:, pixel - 4 : pixel + 4]
    objects = objects_of(fruit_model, recording, lines.clip(max=4095))
    assert len(objects) == len([*belt.objects()])
    assert sum(item.counts.get("unknown", 0) for item in objects) < 0.1 * 64 * len(objects)


def test_the_kernel_for_unknown_material_equals_numpy_and_sensitivity_moves_it(fruit_model):
    random, detector = np.random.default_rng(0), fruit_model.unknown
    means = fruit_model.class_spectra[random.integers(5, size=3000), 0]
    odd = means * random.uniform(0, 2, (3000, 1)) + random.normal(0, 0.1, (3000, 1))
    odd += random.normal(0, 1, odd.shape) * random.uniform(0, 0.05, (3000, 1))
    residuals, distances = detector.measure(odd, fruit_model.kept)
    limit = np.maximum(
        detector.residual_limit[0], detector.residual_limit[1] * (odd**2).sum(axis=1)
    )
    outside, far = residuals > limit, (distances > detector.distance_limits).all(axis=1)
    assert min((outside & ~far).sum(), (far & ~outside).sum(), (~far & ~outside).sum()) > 30
    assert np.mean((label_spectra(fruit_model, odd) == 255) == (outside | far)) > 0.998
    keen = sorter.train(
        scans=[simulated_scan(SimulatedBelt(FRUIT, 11, 1500))], classifier="gml", unknown=3
    )
    assert keen.unknown.distance_limits == pytest.approx(detector.distance_limits / 3)


def test_grades_maps_and_a_cut_off(tmp_path):
    lesson = simulated_scan(SimulatedBelt(ORE, 1, 1000))
    model = sorter.train(scans=[lesson], classifier="gml", grade="auto")
    errors = model.training["grading"]["mixture_errors"]
    assert model.training["grading"]["method"] == min(errors, key=errors.get) == "nnls"
    belt = SimulatedBelt(replace(ORE, blended_share=1), 2, 500)
    rule = '[[rules]]\ngrade = ["shale", "chert"]\nmin_grade = 0.5\naction = "reject"'
    (tmp_path / "line.toml").write_text(rule)
    sorter.replay(simulated_recording(belt), model, out=tmp_path, config=tmp_path / "line.toml")
    messages = map(json.loads, (tmp_path / "objects.jsonl").read_text().splitlines())
    objects = [sorter.SortedObject(**{k: m[k] for k in list(m)[3:]}) for m in messages]

    maps = envi.open(str(tmp_path / "abundances.hdr"))
    assert maps.metadata["band names"] == list(model.classes)
    components, misses = label(read_image(tmp_path / "voted.hdr") > 0), []
    for truth, item in paired(belt, objects):
        inside = components == components[tuple(np.round(item.centroid).astype(int))]
        mean = np.array(maps.open_memmap()[inside]).mean(axis=0)
        assert list(item.grade.values()) == pytest.approx(mean / mean.sum(), abs=1e-3)
        waste, true_waste = (
            grade["shale"] + grade["chert"] for grade in (item.grade, truth["grade"])
        )
        assert (item.action == "reject") == (waste >= 0.5)
        misses.append(abs(waste - true_waste))
    assert np.mean(misses) < 0.1
    sorter.replay(simulated_recording(belt), replace(model, grader=None), out=tmp_path)
    assert not [*tmp_path.glob("abundances.*")]


def grains(folder, name, seed, speckled=False):
    """Two kinds whose pixels overlap: they differ in their mean, or else only in their spread."""
    random, labels = np.random.default_rng(seed), np.zeros((200, 100), np.uint8)
    for number in range(32):
        line, pixel = 5 + number // 4 * 24, 5 + number % 4 * 24
        labels[line : line + 18, pixel : pixel + 18] = 1 + number % 2
    second = (labels == 2)[..., None]
    spread = 0.05 + 0.015 * second * speckled
    image = random.normal(SPECTRA[1] + 0.004 * second * (not speckled), spread, (200, 100, 12))
    image = np.where(labels[..., None] > 0, image, random.normal(0.02, 0.002, image.shape))
    scan = write_envi(folder / f"{name}.hdr", image.transpose(0, 2, 1).astype(np.float32))
    return scan, write_mask(folder / f"{name}-mask.hdr", labels + 1, ["background", "a", "b"])


def test_auto_prefers_the_mean_spectrum_where_pixels_overlap(tmp_path):
    lesson, test = grains(tmp_path, "lesson", 0), grains(tmp_path, "test", 1)
    model = sorter.train(scans=[lesson], classifier="gml", object_classifier="auto")
    assert model.method.endswith("objects by lda(mean)")
    scores = sorter.evaluate(model, scans=[test])
    assert scores["objects"]["accuracy"] > 0.9
    assert scores["voted"]["per_class"]["a"]["recall"] < 0.9  # it sets only the object's label

    def means(scan):
        image = sorter.open_recording(scan[0]).read().transpose(0, 2, 1)
        components = label(read_image(scan[1]) > 1)
        return [image[components == number].mean(axis=0) for number in range(1, 33)]

    lda = LinearDiscriminantAnalysis().fit(means(lesson), ["a", "b"] * 16)
    ours = objects_of(model, sorter.open_recording(test[0]))
    assert np.mean(lda.predict(means(test)) == [item.label for item in ours]) > 0.9
    assert 0.9 < np.mean([item.confidence for item in ours]) <= 1


@pytest.mark.parametrize("name", ["lda", "svm", "gradient-boosting", "perceptron", "gpc"])
def test_deviation_and_energy_tell_speckled_from_plain(tmp_path, name):
    lesson, test = (grains(tmp_path, n, seed, speckled=True) for seed, n in enumerate("xy"))
    model = sorter.train(scans=[lesson], classifier="gml", object_classifier=name, unknown="off")
    sorter.save_model(model, tmp_path / "m")
    assert sorter.evaluate(tmp_path / "m", scans=[test])["objects"]["accuracy"] > 0.85


def test_a_gaussian_process_is_less_certain_of_the_unfamiliar(belt):
    model = sorter.train(scans=[(belt.scan, belt.mask)], classifier="gp-oad", unknown="off")
    apple, _, _, mixed = objects_of(model, sorter.open_recording(belt.scan))
    assert mixed.uncertainty > 2 * apple.uncertainty > 0
    assert apple.confidence > 0.95 > mixed.confidence


def write_library(path, grid):
    rows = ["class," + ",".join(f"{nm:g}" for nm in grid)]
    for name, spectrum in (("apple", SPECTRA[1]), ("pear", SPECTRA[2]), ("plum", SPECTRA[1] ** 4)):
        for gain in (0.9, 1, 1.1):
            values = 100 * gain * np.interp(grid, WAVELENGTHS, spectrum)
            rows.append(f"{name}," + ",".join(f"{value:.3f}" for value in values))
    path.write_text("\n".join(rows))
    return path


def test_a_spectrometers_library_sorts_a_cameras_lines(belt, tmp_path):
    recording, goods = sorter.open_recording(belt.scan), belt.labels > 0
    library = write_library(tmp_path / "within.csv", np.arange(520, 880, 2))
    model = sorter.train(libraries=[library], library_classes=["Apple", "pear"])
    pixels = sorter.Pipeline(model, recording.calibration).feed(recording.read()).pixels
    assert (pixels == belt.labels)[goods].all()

    wider = write_library(tmp_path / "wider.csv", np.arange(600, 2000, 2))
    with pytest.raises(sorter.SorterError, match="do not cover its bands; train with --camera"):
        sorter.replay(recording, sorter.train(libraries=[wider], classifier="sam"))
    empty = write_envi(
        tmp_path / "empty.hdr", recording.reflectance(102, 108), wavelength=WAVELENGTHS
    )
    model = sorter.train(libraries=[wider], background=empty, classifier="gml", components=3)
    assert model.kept.tolist() == [False] * 2 + [True] * 10
    assert [item.label for item in objects_of(model, recording)] == belt.objects[:4]
    assert sorter.evaluate(model, libraries=[wider])["accuracy"] == 1
