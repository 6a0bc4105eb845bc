"""Pieces that lie up to a fifth on each other: the bad ones get air, and the good ones do not."""

from dataclasses import replace

import numpy as np
import pytest

import sorter
from sorter.recordings.simulation import simulated_recording, simulated_scan
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import find_scene
from tests.replaying.heaps import centres, compose, grains_in, replay_for_air
from tests.support import call_sorter, write_envi, write_mask

pytestmark = pytest.mark.slow

LINE = """
[belt]
speed_mm_s = 1000
width_mm = {pixels}
[ejector]
nozzle_distance_mm = 300
{ejector}
[[rules]]
action = "reject"
{rule}
"""
AIMED = "channels = 64\ncover = 0.5"
BRUISED_SHARE = 0.02
JOBS = {
    "ore": ('label = ["shale", "chert"]', lambda true: true["label"] in ("shale", "chert")),
    "fruit": (
        f'contains = "bruise"\nmin_share = {BRUISED_SHARE}',
        lambda true: true["counts"]["bruise"] >= BRUISED_SHARE * true["area"],
    ),
}


def sort(folder, recording, model, true, ejector, rule, sorting=""):
    """The shares of the bad and of the good pieces that get air, and the summary."""
    mask, centroids, is_bad = true
    text = LINE.format(pixels=recording.pixels, ejector=ejector, rule=rule) + sorting
    (config := folder / "line.toml").write_text(text)
    summary, blown = replay_for_air(recording, model, config, mask, centroids)
    bad, good = blown[is_bad], blown[~is_bad]
    print(f"\nair for {bad.sum()} of {len(bad)} bad, and {good.sum()} of {len(good)} good pieces")
    return bad.mean(), good.mean(), summary


def heap_of_grains(data, folder, seed, bad_share, lines=2500):
    heap = compose(*grains_in(data / "crowd", "cover-40"), seed, bad_share, lines)
    scan = write_envi(folder / "heap.hdr", heap.lines, reflectance_scale_factor=10000)
    classes = np.array([1, *(2 + heap.is_bad)])[heap.grains]
    mask = write_mask(folder / "truth.hdr", classes, ["background", "good", "bad"])
    return sorter.open_recording(scan), (mask, centres(heap.grains), heap.is_bad)


@pytest.fixture(scope="module")
def grain_model(data):
    lesson = (data / "crowd/lesson.hdr", data / "crowd/lesson-truth.hdr")
    return sorter.train(scans=[lesson], split=True)


@pytest.mark.parametrize(
    ("seed", "bad_share", "ejector"),
    [
        (1, 0.1, AIMED),
        (2, 0.3, AIMED),
        (3, 0.5, "channels = 128\ncover = 0.7"),
        (4, 0.2, 'channels = 32\nprefer = "yield"'),
    ],
    ids=["few bad", "many bad", "fine nozzles", "coarse nozzles"],
)
def test_real_grains(data, grain_model, tmp_path, seed, bad_share, ejector):
    recording, true = heap_of_grains(data, tmp_path, seed, bad_share)
    bad, good, summary = sort(tmp_path, recording, grain_model, true, ejector, 'label = "bad"')
    assert bad >= 0.97
    assert good <= 0.02
    assert summary["outcome"]["bad"]["reject"] == pytest.approx(bad, abs=0.02)


def test_an_area_alone_splits_by_class_only_with_a_new_model(data, grain_model, tmp_path):
    recording, true = heap_of_grains(data, tmp_path, 5, 0.3)
    line = (AIMED, 'label = "bad"', "[sorting]\nobject_pixels = 400")
    new = replace(grain_model, pieces=None)
    bad, good, _ = sort(tmp_path, recording, new, true, *line)
    assert bad >= 0.97
    assert good <= 0.02
    assert sort(tmp_path, recording, replace(new, splits_by_class=False), true, *line)[0] < bad


@pytest.mark.parametrize("options", [(), ("--min-pixels", 2000)], ids=["with singles", "alone"])
def test_a_heap_that_is_not_split_raises_an_alarm(data, grain_model, tmp_path, options):
    heap_of_grains(data, tmp_path, 6, 0.1, lines=400)
    sorter.save_model(replace(grain_model, pieces=None), model := tmp_path / "m.model")
    said = call_sorter("replay", tmp_path / "heap.hdr", "--model", model, *options).stderr
    assert "in clumps, and the rejects in them pass; train with --split" in said


@pytest.mark.parametrize("name", JOBS)
def test_simulated_heaps(tmp_path, name):
    scene, (rule, is_bad) = find_scene(name), JOBS[name]
    scene = replace(scene, wavelengths_nm=scene.wavelengths_nm[::4])
    model = sorter.train(scans=[simulated_scan(SimulatedBelt(scene, 1, 1200))], split=True)
    belt = SimulatedBelt(replace(scene, cover=0.6, overlap=0.2), 2, 4000)
    objects = [*belt.objects()]
    mask = write_mask(tmp_path / "truth.hdr", belt.truth(0, belt.lines), belt.mask_names)
    true = (mask, [item["centroid"] for item in objects], np.array([*map(is_bad, objects)]))
    bad, good, summary = sort(tmp_path, simulated_recording(belt), model, true, AIMED, rule)
    assert bad >= 0.97
    assert good <= 0.02
    # Two pieces of one class that the mask shows as one count as a large piece that was missed.
    assert bad - 0.05 <= summary["figures"]["recovery"] <= bad + 0.01
