from functools import partial

import numpy as np
import pytest

import sorter
from tests.support import write_mask, write_scan

train = partial(sorter.train, classifier="gml")


def alone(folder, material):
    labels = np.zeros((60, 70), np.uint8)
    labels[10:30, 10:30] = labels[35:50, 40:60] = material
    return write_scan(folder / f"material{material}.hdr", labels, seed=material)


def test_one_recording_a_class(belt, tmp_path):
    classes = {"apple": alone(tmp_path, 1), "pear": alone(tmp_path, 2)}
    for background, foreground in ((None, "mean"), (alone(tmp_path, 0), "class")):
        model = train(classes=classes, background=background)
        assert model.foreground.kind == foreground
        assert model.training["pixels"]["apple"] == 700
        assert sorter.evaluate(model, scans=[(belt.scan, belt.mask)])["accuracy"] == 1
    scores = sorter.evaluate(model, classes=classes)
    assert (scores["total"], scores["objects"]["confusion"]) == (1400, [[2, 0], [0, 2]])


def test_an_empty_recording_teaches_no_class(tmp_path):
    with pytest.raises(sorter.SorterError, match=r"material0\.hdr: no objects stand out"):
        train(classes={"apple": alone(tmp_path, 0)})


def test_masks_are_matched_by_name(belt, tmp_path):
    other = write_mask(tmp_path / "m.hdr", 3 - belt.labels, ["PEAR", "Apple", "Background"])
    model = train(scans=[(belt.scan, belt.mask), (belt.scan, other)])
    assert model.classes == ("apple", "pear")
    assert sorter.evaluate(model, scans=[(belt.scan, other)])["accuracy"] == 1


def test_no_background_is_pointed_out(belt, tmp_path, caplog):
    mask = write_mask(tmp_path / "m.hdr", belt.labels, ["apple", "pear"])
    model = train(scans=[(belt.scan, mask)])
    assert "the foreground is 'none'" in caplog.text
    assert sorter.evaluate(model, scans=[(belt.scan, mask)])["objects"] is None


def test_scores_before_and_after_voting_and_by_object(belt, tmp_path):
    truth = belt.labels.copy()
    truth[30:34, 40:44] = 1  # the flaw is apple
    truth[110:120, 55:70] = 0  # the last pear is not there
    truth[102:106, 0:5] = 1  # and this apple is missed
    mask = write_mask(tmp_path / "m.hdr", truth + 1, ["background", "apple", "pear"])
    scores = sorter.evaluate(belt.model, scans=[(belt.scan, mask)])
    assert scores["classes"] == ["background", "apple", "pear"]
    assert scores["confusion"] == [[6448, 0, 150], [20, 1116, 16], [0, 0, 650]]
    assert scores["window"]["confusion"][1] == [20, 1132, 0]
    assert scores["voted"]["confusion"][1] == [22, 1130, 0]  # the speck is gone
    objects = scores["objects"]
    assert objects["classes"] == ["background", "apple", "pear", "mixed"]
    assert objects["confusion"] == [[0, 0, 0, 0], [1, 2, 0, 0], [0, 0, 1, 0], [0, 0, 0, 1]]
    assert objects["spurious"] == 1


def test_a_class_that_was_never_taught_counts_as_errors(belt, tmp_path):
    mask = write_mask(tmp_path / "m.hdr", belt.labels, ["apple", "plum"])
    scores = sorter.evaluate(belt.model, scans=[(belt.scan, mask)])
    assert scores["per_class"]["plum"]["recall"] == 0
    with pytest.raises(sorter.SorterError, match="knows apple, pear, and the input has only fig"):
        sorter.evaluate(belt.model, scans=[(belt.scan, write_mask(mask, belt.labels > 0, ["fig"]))])


def test_the_report_stands_alone_and_names_stay_text(belt, tmp_path):
    names = ["background", "<script>alert(1)</script>", r"_$\nosuch$ 林檎"]
    scans = [(belt.scan, write_mask(tmp_path / "m.hdr", belt.labels + 1, names))]
    sorter.evaluate(train(scans=scans), scans=scans, report=tmp_path / "r.html")
    page = (tmp_path / "r.html").read_text(encoding="utf-8")
    assert "<script" not in page
    assert "&lt;script&gt;alert(1)" in page
    assert names[2] in page
    assert page.count("src=") == page.count('src="data:image/png;base64,') == 4
