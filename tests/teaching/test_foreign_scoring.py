"""`evaluate` counts foreign pieces stopped and good pieces lost."""

import json
import re

import numpy as np
import pytest

import sorter
from tests.rig.novelties import BOXES, NAMES
from tests.support import call_sorter, write_mask, write_scan

COUNTS = {0.5: (2, 1), 1: (2, 0), 5: (1, 0)}  # by limit: foreign stopped, and good lost


def counts_in(scores):
    rows = scores["foreign"]["limits"]
    return {
        r["limit"]: (r["foreign_stopped"], r["good_lost"]) for r in rows if r["limit"] in COUNTS
    }


def totals_in(scores):
    return [scores["foreign"][key] for key in ("foreign_pieces", "foreign_missed", "good_pieces")]


@pytest.mark.parametrize(("name", "right"), [("foreign", 5), ("Unknown", 5), ("stone", 3)])
def test_any_untaught_class_is_foreign_and_a_missed_piece_is_not_stopped(
    novel, tmp_path, name, right
):
    mask = write_mask(tmp_path / "m.hdr", novel.truth + 1, [*NAMES[:3], name])
    scores = sorter.evaluate(novel.model, scans=[(novel.scan, mask)])
    assert (counts_in(scores), totals_in(scores)) == (COUNTS, [3, 1, 3])
    assert scores["objects"]["accuracy"] == pytest.approx(right / 6)
    assert [scores["foreign"]["pieces"][-1][key] for key in ("line", "novelty")] == [170, None]


def test_several_strokes_in_a_piece_count_once(novel, tmp_path):
    strokes = np.zeros_like(novel.truth)
    for box in BOXES[:5]:
        strokes[box][3::6, 4:-4] = novel.truth[box].max() + 1
    strokes[BOXES[5]][10, 4:-4] = 4
    scores = sorter.evaluate(
        novel.model, scans=[(novel.scan, write_mask(tmp_path / "m.hdr", strokes, NAMES))]
    )
    assert (counts_in(scores), totals_in(scores)) == (COUNTS, [3, 1, 3])


def test_a_foreign_piece_that_touches_a_good_one_counts_by_itself(novel, tmp_path):
    labels = np.zeros((40, 70), np.uint8)
    labels[10:30, 10:50] = 1
    truth = labels.copy()
    truth[10:30, 35:50] = 3  # it looks like the apple beside it
    scan, mask = write_scan(tmp_path / "s.hdr", labels), tmp_path / "m.hdr"
    scores = sorter.evaluate(novel.model, scans=[(scan, write_mask(mask, truth + 1, NAMES))])
    assert (counts_in(scores)[1], totals_in(scores)) == ((0, 0), [1, 0, 1])


def test_a_recording_of_foreign_material_alone(novel):
    scores = sorter.evaluate(novel.model, classes={"foreign": novel.scan})
    assert (counts_in(scores)[1], totals_in(scores)) == ((2, 0), [5, 0, 0])
    with pytest.raises(sorter.SorterError, match="Name foreign material 'foreign'"):
        sorter.evaluate(novel.model, classes={"Apfel": novel.scan})


def test_without_foreign_pieces_the_good_are_still_counted(novel, belt):
    arguments = ("evaluate", "--scan", belt.scan, "--mask", belt.mask, "--model")
    printed = call_sorter(*arguments, novel.model).stdout
    assert re.search(r"min_novelty +good pieces lost\n(.*\n)+1 +0 of 5 \(0.0%\)\n", printed)
    assert json.loads(call_sorter(*arguments, belt.model, "--json").stdout)["foreign"] is None


@pytest.mark.slow
def test_the_terminal_and_the_report_have_the_table(novel, tmp_path):
    inputs = ("--scan", novel.scan, "--mask", novel.mask, "--model", novel.model)
    printed = call_sorter("evaluate", *inputs, "--report", tmp_path / "r.html").stdout
    report = (tmp_path / "r.html").read_text(encoding="utf-8")
    for text in (printed, re.sub("<.*?>", " ", report)):
        assert re.search(r"0\.5 +2 of 3 \(66.7%\) +1 of 3 \(33.3%\)", text)
        assert "no limit stops them: 1" in text
    assert re.search(r'<img src="data:image/png[^"]{5000,}" alt="Foreign pieces stopped', report)
