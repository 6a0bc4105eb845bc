"""What lands in each bin, against the simulator's own record of what the air hit."""

import csv
import json
from dataclasses import replace

import numpy as np
import pytest
from PIL import Image

import sorter
from sorter.recordings.simulation import simulated_recording, simulated_scan
from sorter.settings.reading import read_settings
from sorter.sorting.line_path import Setup
from sorter_drivers.lines import Stamp, read_blocks
from sorter_drivers.simulator.air import NozzleBar
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import SCENES
from tests.rig.virtual_line import VirtualLine
from tests.support import call_sorter, write_mask, write_scan

SCENE = replace(SCENES["ore"], wavelengths_nm=np.linspace(400, 1000, 16), radii=(6, 14))
LINES = 1500
LINE = """
[belt]
speed_mm_s = 1000
width_mm = {width}
[ejector]
nozzle_distance_mm = 300
{ejector}
[[rules]]
action = "reject"
{rules}
"""


@pytest.fixture(scope="module")
def crowd(tmp_path_factory):
    lesson = simulated_scan(SimulatedBelt(replace(SCENE, cover=0.15), 1, 800))
    belt = SimulatedBelt(replace(SCENE, cover=0.4), 2, LINES)
    mask = tmp_path_factory.mktemp("crowd") / "truth.hdr"
    write_mask(mask, belt.truth(0, LINES), belt.mask_names)
    return belt, mask, sorter.train(scans=[lesson], classifier="gml", split=True)


def blown_off(belt, model, settings):
    """The share of each class that the valves of a real controller hit."""
    line, calibration = VirtualLine(settings), simulated_recording(belt).calibration
    line.start_sorting(Setup(model, calibration, None, settings.rules), belt.format)
    for number, raw in enumerate(raw for block in read_blocks(belt) for raw in block):
        line.run_until(t_us := 200_000 + 1000 * number)
        line.decider.advance(line.decider.label(raw[None]), [Stamp(number, t_us, t_us, number)])
    line.decider.finish()
    line.run_until(t_us + 500_000)
    bar = NozzleBar(settings.ejector.channels, 640, 300, 1000 * settings.ejector.valve_delay_ms)
    air, truths = bar.blow(line.pulses, lambda t_us: t_us / 1000 - 200, LINES), [*belt.objects()]
    areas = np.array([[*truth["counts"].values()] for truth in truths])
    hit = np.array([bar.hits_centre(air, truth["centroid"]) for truth in truths])
    return dict(zip(SCENE.classes, areas[hit].sum(axis=0) / areas.sum(axis=0), strict=True))


@pytest.mark.parametrize(
    ("ejector", "object_pixels"),
    [
        ("channels = 64\ncover = 0.5\nvalve_delay_ms = 4", None),
        ("channels = 16\nlead_margin_mm = 8", None),
        ('channels = 16\nprefer = "yield"', None),
        ("channels = 64", 0),
    ],
    ids=["aimed", "coarse", "sparing", "not split"],
)
@pytest.mark.slow
def test_the_outcome_is_what_the_air_hit(crowd, tmp_path, ejector, object_pixels):
    belt, mask, model = crowd
    text = LINE.format(width=640, ejector=ejector, rules='label = ["shale", "chert"]')
    text += "" if object_pixels is None else f"[sorting]\nobject_pixels = {object_pixels}"
    (config := tmp_path / "line.toml").write_text(text)
    [summary] = sorter.replay(simulated_recording(belt), model, config=config, truth=mask)
    expected = blown_off(belt, model, read_settings(config))
    rejected = {name: shares["reject"] for name, shares in summary["outcome"].items()}
    print(rejected, max(abs(rejected[name] - expected[name]) for name in expected))
    assert rejected == pytest.approx(expected, abs=0.02)
    assert 0 < summary["figures"]["recovery"] <= 1


@pytest.fixture
def replayed(belt, tmp_path):
    def replay(labels, ejector, rules='label = "pear"', *options):
        scan = write_scan(tmp_path / "scan.hdr", labels)
        mask = write_mask(tmp_path / "m.hdr", labels + 1, ["background", "apple", "pear"])
        (tmp_path / "line.toml").write_text(LINE.format(width=70, ejector=ejector, rules=rules))
        arguments = ("--model", belt.model, "--config", tmp_path / "line.toml", "--truth", mask)
        printed = call_sorter("replay", scan, *arguments, *options).stdout
        return json.loads(printed)[0] if "--json" in options else printed

    return replay


def side_by_side():
    """A pear with an apple in its channel, then an apple alone, three times as large."""
    labels = np.zeros((80, 70), np.uint8)
    labels[10:30, 2:12], labels[15:25, 16:26], labels[45:65, 40:55] = 2, 1, 1
    return labels


def test_air_takes_a_piece_whoever_it_was_meant_for(replayed):
    summary = replayed(side_by_side(), "channels = 2", 'label = "pear"', "--json")
    assert summary["outcome"] == {
        "apple": {"accept": 0.75, "reject": 0.25},
        "pear": {"accept": 0, "reject": 1},
    }
    assert summary["figures"] == {
        "recovery": 1,
        "purity": 1,
        "feed_purity": 0.6667,
        "good_lost": 0.25,
        "air_valve_seconds": 0.019,
    }
    table = replayed(side_by_side(), "channels = 2")
    assert all(word in table.lower() for word in ("75.0%", "recovery", "purity", "lost", "air"))


@pytest.mark.parametrize(("distance_mm", "taken_by"), [(200, "juice"), (400, "reject")])
def test_a_piece_leaves_by_the_first_outlet_that_hits_it(replayed, distance_mm, taken_by):
    ejector = f'channels = 2\noutlets = [{{name = "juice", nozzle_distance_mm = {distance_mm}}}]'
    rules = 'label = "pear"\n[[rules]]\nlabel = "apple"\naction = "juice"'
    labels = side_by_side()
    labels[10:30, 16:26] = 1
    assert replayed(labels, ejector, rules, "--json")["outcome"]["pear"][taken_by] == 1


def test_the_trade_off_agrees_with_a_replay_at_that_setting(replayed, tmp_path):
    labels, out = side_by_side(), tmp_path / "out"
    labels[24:34, 16:26], labels[15:24, 16:26] = 1, 0
    rules = 'name = "=1+1"\ncontains = "pear"\nmin_share = 0.3'
    replayed(labels, "channels = 2", rules, "--out", out)
    with (out / "trade-off.csv").open(encoding="utf-8-sig") as file:
        rows = {(row["setting"], row["value"]): row for row in csv.DictReader(file)}
    assert ("'=1+1: min_share", "0.9") in rows
    for cover, lost in ((1, 0.25), (0.5, 0)):
        again = replayed(labels, f"channels = 2\ncover = {cover}", rules, "--json")
        assert (
            float(rows["cover", str(cover)]["good_lost"]) == again["figures"]["good_lost"] == lost
        )
    with Image.open(out / "trade-off.png") as chart:
        assert chart.width >= 600


def test_a_recording_with_line_times_is_scored(replayed, tmp_path):
    rows = "".join(f"{n},{1000 * n},{1000 * n},{n}\n" for n in range(80))
    (tmp_path / "scan.timing.csv").write_text("line,t_us,capture_us,position\n" + rows)
    figures = replayed(side_by_side(), "channels = 2", 'label = "pear"', "--json")["figures"]
    assert (figures["good_lost"], figures["air_valve_seconds"]) == (0.25, 0.019)


def test_a_counter_without_recorded_positions_does_not_shrink_the_belt(belt, tmp_path):
    text = LINE.format(
        width='70\nencoder = "counter"\nmm_per_step = 0.01',
        ejector="channels = 7",
        rules='label = "pear"',
    )
    (config := tmp_path / "line.toml").write_text(text)
    sorter.replay(belt.scan, belt.model, config=config, out=tmp_path)
    first = json.loads((tmp_path / "objects.jsonl").read_text().splitlines()[0])
    assert (first["length_mm"], first["width_mm"]) == (15, 12)


def test_a_stalk_is_one_piece_however_long(replayed):
    labels = np.zeros((260, 70), np.uint8)
    labels[20:220, 55:63] = 1
    for line in range(20, 220, 25):
        labels[line : line + 10, 10:20] = 1
    figures = replayed(labels, "channels = 7", "min_length_mm = 80", "--json")["figures"]
    assert (figures["recovery"], figures["good_lost"]) == (1, 0)


def test_the_true_pieces_do_not_depend_on_the_setting_that_is_tried(crowd, tmp_path):
    belt, mask, model = crowd
    text = LINE.format(width=640, ejector="channels = 64\ncover = 0.5", rules='label = "shale"')
    (config := tmp_path / "line.toml").write_text(text)
    options = {"config": config, "truth": mask, "object_pixels": 9000}
    [summary] = sorter.replay(simulated_recording(belt), model, **options)
    recovered = summary["outcome"]["shale"]["reject"]
    assert summary["figures"]["recovery"] == pytest.approx(recovered, abs=0.03)


def test_a_masks_classes_that_the_model_lacks(belt, tmp_path, caplog):
    text = LINE.format(width=70, ejector="channels = 7", rules='label = "pear"')
    (config := tmp_path / "line.toml").write_text(text)

    def figures(*names):
        mask = write_mask(tmp_path / "m.hdr", side_by_side() + 1, names)
        scan = write_scan(tmp_path / "scan.hdr", side_by_side())
        return sorter.replay(scan, belt.model, config=config, truth=mask)[0]["figures"]

    found = figures("background", "apple", "Birne")
    assert (found["recovery"], found["good_lost"]) == (None, 0)
    assert "no class 'Birne'" in caplog.text
    for names, cause in (
        ("background a b", "none of"),
        ("belt apple pear", "seems to be the belt"),
    ):
        with pytest.raises(sorter.SorterError, match=cause):
            figures(*names.split())
