"""Rules with `min_novelty`, and what a replay tells of them."""

import csv
import json

import pytest

import sorter
from sorter.settings.schema import Ejector, Rule
from sorter.sorting.novelty_doubts import novelty_doubts
from sorter.sorting.rules import check_rules, judge
from tests.rig.novelties import FAR, NEAR, ODD
from tests.support import call_sorter

EJECTOR = """
[belt]
speed_mm_s = 1000
width_mm = 70
[ejector]
nozzle_distance_mm = 300
channels = 7
"""


def write_rule(folder, limit, tables=""):
    (config := folder / "line.toml").write_text(
        f'{tables}\n[[rules]]\nmin_novelty = {limit}\naction = "reject"'
    )
    return config


def objects_in(out):
    return [*map(json.loads, (out / "objects.jsonl").read_text().splitlines())]


@pytest.mark.parametrize(("limit", "accepted"), [(0.45, 2), (1, 3), (4, 4), (20, 5)])
def test_the_limit_moves_both_ways_and_the_labels_stay(novel, tmp_path, limit, accepted):
    sorter.replay(novel.scan, novel.model, config=write_rule(tmp_path, limit), out=tmp_path)
    objects = objects_in(tmp_path)
    assert [o["action"] for o in objects] == ["accept"] * accepted + ["reject"] * (5 - accepted)
    assert [o["label"] for o in objects] == ["apple", "pear", "apple", "unknown", "unknown"]
    assert [o["novelty"] for o in objects[2:]] == pytest.approx([ODD, NEAR, FAR], rel=0.1)


def test_a_model_without_the_test_has_no_novelty_and_refuses_the_rule(belt, tmp_path):
    sorter.replay(belt.scan, belt.model, out=tmp_path)
    assert {item["novelty"] for item in objects_in(tmp_path)} == {None}
    with pytest.raises(sorter.SorterError, match="rule 1: `min_novelty` needs a model that"):
        sorter.replay(belt.scan, belt.model, config=write_rule(tmp_path, 1))


@pytest.mark.parametrize("limit", ["0", "-1", "nan", "inf", '"high"'])
def test_a_limit_is_a_positive_number(novel, tmp_path, limit):
    with pytest.raises(sorter.SorterError, match="min_novelty: expected `float`"):
        sorter.replay(novel.scan, novel.model, config=write_rule(tmp_path, limit))


def test_firing_by_pixels_refuses_the_rule(novel, tmp_path):
    config = write_rule(tmp_path, 1, EJECTOR + 'mode = "patches"')
    with pytest.raises(sorter.SorterError, match="`min_novelty` is about objects"):
        sorter.replay(novel.scan, novel.model, config=config)


def limit(value, **keys):
    return Rule("reject", min_novelty=value, **keys)


UNKNOWN, PEARS = Rule("reject", label="unknown"), Rule("reject", label="pear")


@pytest.mark.parametrize(
    ("rules", "doubt"),
    [
        ([limit(2)], None),
        ([limit(1), UNKNOWN, PEARS], None),
        ([UNKNOWN, limit(0.5)], None),
        ([limit(2), UNKNOWN], "take unknown out of rule 2"),
        ([UNKNOWN, limit(2)], "take unknown out of rule 1"),
        ([Rule("check", label="unknown"), limit(1)], "take unknown out of rule 1"),
        ([limit(2), Rule("check", label="unknown"), PEARS], None),
        ([limit(2), Rule("reject", contains="unknown")], "take unknown out of rule 2"),
        ([limit(2), PEARS], "does not match the label of rule 2"),
        ([limit(2), Rule("reject", contains="pear")], None),
        ([limit(2, label="pear")], "no piece with a novelty above 1"),
        ([limit(0.5, label="pear")], None),
        ([limit(0.5, label="unknown")], "no piece with a novelty under 1"),
    ],
)
def test_labels_that_get_in_the_way_of_a_limit_are_told(rules, doubt):
    assert [doubt in text for text in novelty_doubts(rules)] == [True] * bool(doubt)


@pytest.mark.parametrize(
    ("novelty", "action"), [(1.2, "reject"), (0.9, "accept"), (None, "accept")]
)
def test_a_rule_on_unknown_pixels_takes_a_piece_that_is_unknown_as_a_whole(novelty, action):
    item = sorter.SortedObject(0, "pear", {"pear": 90}, 90, (0, 0, 9, 9), (5, 5), novelty=novelty)
    assert judge([Rule("reject", contains="unknown", min_share=0.3)], item).action == action


def test_firing_by_pixels_is_told_to_miss_pieces_that_are_unknown_as_a_whole(novel, caplog):
    ejector = Ejector(nozzle_distance_mm=100, channels=4, mode="patches")
    check_rules([UNKNOWN], sorter.load_model(novel.model), ejector)
    assert "may get no air" in caplog.text


@pytest.mark.slow
def test_the_trade_off_tries_limits_on_both_sides(novel, tmp_path, caplog):
    config = write_rule(tmp_path, 4, EJECTOR + '[[rules]]\nlabel = "pear"\naction = "accept"')
    sorter.replay(novel.scan, novel.model, config=config, truth=novel.mask, out=tmp_path)
    assert "between 1 and 4 passes rule 2" in caplog.text
    with (tmp_path / "trade-off.csv").open(encoding="utf-8-sig") as file:
        figures = {
            row["value"]: (float(row["recovery"]), float(row["good_lost"]))
            for row in csv.DictReader(file)
            if row["setting"] == "rule 2: min_novelty"
        }
    assert [figures[value] for value in ("0.5", "1", "4.0")] == [
        (0.6667, 0.3333),
        (0.6667, 0),
        (0.3333, 0),
    ]


def test_a_comparison_gives_novelties_also_against_a_replay_that_had_none(novel, tmp_path):
    sorter.replay(novel.scan, novel.model, out=tmp_path)
    objects = objects_in(tmp_path)
    far = objects[-1]["novelty"]
    config = write_rule(tmp_path, 4)
    compare = [
        "replay",
        novel.scan,
        "--model",
        novel.model,
        "--config",
        config,
        "--compare",
        tmp_path,
    ]
    assert f"unknown, reject (novelty {far})" in call_sorter(*compare, fails=True).stdout
    older = ({key: value for key, value in item.items() if key != "novelty"} for item in objects)
    (tmp_path / "objects.jsonl").write_text("\n".join(map(json.dumps, older)))
    [change] = json.loads(call_sorter(*compare, "--json", fails=True).stdout)["changes"]
    assert (change["novelty_before"], change["novelty_after"]) == (None, far)
