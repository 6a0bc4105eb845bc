"""What `auto` chooses must last when the light changes, and not depend on the machine's load."""

import itertools

import numpy as np
import pytest

import sorter
from sorter.teaching.labelled import gather
from sorter.teaching.sampling import Sampler
from sorter_models.training import cost
from tests.support import call_sorter, write_envi, write_mask
from tests.teaching.lessons import BASE, DIP, lesson, right_share


def taught(folder, second):
    scan, mask = lesson(folder, second)
    done = call_sorter("train", "--scan", scan, "--mask", mask, "--out", folder / "m.model")
    return sorter.load_model(folder / "m.model"), done.stdout


@pytest.mark.parametrize("depth", [0.04, 0.15])
def test_classes_that_differ_in_shape_too_keep_their_labels_in_other_light(tmp_path, depth):
    model, printed = taught(tmp_path, second := 0.75 * BASE * (1 - depth * DIP))
    for light in (0.75, 1, 1.25):
        assert right_share(model, tmp_path, second, light) >= 0.98
    assert "depends on the light" not in printed


def test_classes_that_differ_only_in_brightness_are_told_apart_with_a_caution(tmp_path):
    model, printed = taught(tmp_path, 0.8 * BASE)
    assert right_share(model, tmp_path, 0.8 * BASE, 1) >= 0.99
    assert "depends on the light" in printed


@pytest.mark.slow
def test_a_busy_machine_changes_no_choice(tmp_path, monkeypatch):
    scans = [lesson(tmp_path, 0.75 * BASE * (1 - 0.04 * DIP))]
    usual = sorter.train(scans=scans)
    monkeypatch.setattr(cost.time, "perf_counter", itertools.count().__next__)
    busy = sorter.train(scans=scans)
    assert busy.training["lines_per_second"] == 1
    assert busy.training["leaderboard"] == usual.training["leaderboard"]


def test_strokes_stay_whole_and_slabs_of_one_patch_do_not_touch(tmp_path):
    labels = np.zeros((60, 80), np.uint8)
    labels[5:55, 5:15], labels[5, 30:50], labels[30, 30:50] = 1, 2, 2
    places = np.indices(labels.shape, np.float32).transpose(1, 0, 2) / 100 + 0.01
    scan = write_envi(tmp_path / "a.hdr", places)
    inputs = gather(
        [(scan, write_mask(tmp_path / "m.hdr", labels, ["patch", "strokes"]))],
        (),
        None,
        None,
        print,
    )
    samples = Sampler(inputs, lambda *_: None).samples({}, None, 0)
    samples = samples.take(samples.groups >= 0)
    lines = np.round(100 * samples.spectra[:, 0] - 1)
    for target, count in ((0, 5), (1, 2)):
        groups = np.unique(samples.groups[samples.targets == target])
        spans = sorted(
            (lines[samples.groups == g].min(), lines[samples.groups == g].max()) for g in groups
        )
        assert len(spans) == count
        assert all(after[0] - before[1] > 2 for before, after in itertools.pairwise(spans))
