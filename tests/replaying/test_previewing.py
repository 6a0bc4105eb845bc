"""The teaching page's preview gives a replay's objects."""

import json
from itertools import accumulate

import numpy as np
import pytest

import sorter
from sorter.settings.reading import read_settings
from sorter.web.teaching.pieces import sort_recording
from sorter_models.unknown.fitting import more_sensitive
from tests.support import write_scan

SETTINGS = """
[belt]
speed_mm_s = 1000
width_mm = 70
[sorting]
min_pixels = 1
[[rules]]
min_length_mm = 50
action = "reject"
"""


def test_with_lost_lines_and_lengths_in_mm(belt, tmp_path):
    scan = write_scan(tmp_path / "scan.hdr", belt.labels)
    lines = accumulate({0: 500, 25: 4, 60: 40}.get(row, 1) for row in range(120))
    rows = [f"{line},{2000 * line},{2000 * line},{line}" for line in lines]
    (tmp_path / "scan.timing.csv").write_text("\n".join(["line,t_us,capture_us,position", *rows]))
    (config := tmp_path / "line.toml").write_text(SETTINGS)
    sorter.replay(scan, belt.model, config=config, out=tmp_path / "out")
    replayed = [*map(json.loads, (tmp_path / "out/objects.jsonl").read_text().splitlines())]

    settings = read_settings(config)
    preview = sort_recording(
        sorter.open_recording(scan), sorter.load_model(belt.model), settings, 1
    )
    shown = [
        (o.id, [*o.bbox], o.label, o.action, [*o.flags]) for o in preview.objects(settings.rules)
    ]
    assert shown == [
        tuple(o[k] for k in ("id", "bbox", "label", "action", "flags")) for o in replayed
    ]
    assert {o["action"] for o in replayed} == {"accept", "reject"}
    assert np.array_equal(preview.labels, belt.labels)
    assert np.array_equal(preview.found() > 0, belt.labels > 0)


def test_a_moved_sensitivity_is_the_one_that_training_gives(belt):
    usual, keen = (
        sorter.train(scans=[(belt.scan, belt.mask)], classifier="gml", unknown=sensitivity).unknown
        for sensitivity in (1, 8)
    )
    moved = more_sensitive(usual, 8)
    assert moved.residual_limit == pytest.approx(keen.residual_limit, 1e-4)
    assert moved.distance_limits == pytest.approx(keen.distance_limits, 1e-4)
