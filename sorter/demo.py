"""The demonstration: learn from one simulated belt, then sort a crowded one with simulated air."""

import json
import math
from collections.abc import Callable
from contextlib import closing
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from sorter.actuator.service import serve_until_told
from sorter.errors import SorterError, user_errors
from sorter.live.requests import Requests, Show
from sorter.live.running import run_line
from sorter.progress import Progress
from sorter.recordings.model_store import save_model
from sorter.recordings.simulation import simulated_recording, simulated_scan, write_results
from sorter.replaying.files import read_labels, replay_files, write_overview
from sorter.replaying.outcome import bins
from sorter.replaying.outcome.truth import Things
from sorter.settings.reading import read_settings
from sorter.settings.schema import ACCEPT, REJECT
from sorter.stream.worker import Worker
from sorter.teaching.training import train
from sorter_drivers.lines import block_spans
from sorter_drivers.scratch import scratch_folder
from sorter_drivers.simulator.air import NozzleBar
from sorter_drivers.simulator.belt import SimulatedBelt
from sorter_drivers.simulator.scenes import FOREIGN, find_scene
from sorter_drivers.staging import staged_folder
from sorter_drivers.valves.simulated import read_pulses
from sorter_models.arrays import Array
from sorter_models.labels import UNKNOWN_NAME

_TRAINING_LINES = 1500
_MAX_SECONDS = 3600
_MATCH_PIXELS = 8  # between the centroids of a true object and the one found for it
_DISTANCE_MM, _CHANNELS, _VALVE_DELAY_MS = 200, 64, 3
_LESSON_COVER, _BELT_COVER = 0.2, 0.35  # the lesson has shadows too, and many pieces alone
_BRUISED_SHARE, _FOREIGN_SHARE = 0.05, 0.06  # of a fruit's area, and of the pieces
_IRON, _CUT_OFF = ["hematite", "goethite", "magnetite"], 0.5

_LINE = f"""\
# The demo's line. Run it with `sorter run line.toml` and `sorter actuator line.toml`.
name = "{{scene.name}} demo"
model = "{{scene.name}}.model"

[source]
kind = "simulator"
scene = "{{scene.name}}"
blended = {{scene.blended_share}}
cover = {{scene.cover}}
foreign = {{scene.foreign_share}}
lines_per_second = {{scene.lines_per_second}}

[belt]  # a pixel, and a line, is 1 mm
speed_mm_s = {{scene.lines_per_second}}
width_mm = {{scene.pixels}}

[ejector]
nozzle_distance_mm = {_DISTANCE_MM}
channels = {_CHANNELS}
valve_delay_ms = {_VALVE_DELAY_MS}
cover = 0.5  # air on the middle half of a piece spares its neighbours

[[rules]]
name = "foreign body"
min_novelty = 1
action = "reject"

[[rules]]
{{rule}}
action = "reject"
"""


@dataclass(frozen=True)
class _Job:
    unwanted: str
    rule: str
    applies: Callable[[dict[str, Any]], bool]  # to an object's truth
    rows: Callable[[dict[str, Any]], dict[str, int]]  # its area in each row of the closing table
    training: dict[str, Any]
    blended_share: float = 0  # on the belt that is sorted; it learns from pure objects


def _is_bruised(truth: dict[str, Any]) -> bool:
    return bool(truth["counts"]["bruise"] >= _BRUISED_SHARE * truth["area"])


def _fruit_row(truth: dict[str, Any]) -> dict[str, int]:
    """A fruit goes to a bin as a whole, so its sound skin counts with its bruise."""
    return {"bruised fruit" if _is_bruised(truth) else f"sound {truth['label']}": truth["area"]}


_JOBS = {
    "fruit": _Job(
        "bruised fruit",
        f'name = "bruised"\ncontains = "bruise"\nmin_share = {_BRUISED_SHARE}',
        _is_bruised,
        _fruit_row,
        {"classifier": "gml"},
    ),
    "ore": _Job(
        f"rock with under {_CUT_OFF:.0%} of iron minerals",
        f'name = "low grade"\ngrade = {json.dumps(_IRON)}\nmax_grade = {_CUT_OFF}',
        lambda truth: _iron(truth) < _CUT_OFF,
        lambda truth: truth["counts"],
        {"classifier": "gml", "grade": "auto"},
        blended_share=0.7,
    ),
}


def _iron(item: dict[str, Any]) -> float:
    return float(sum(item["grade"][name] for name in _IRON))


@dataclass
class DemoScore:
    summary: dict[str, Any]
    unwanted: str
    true_objects: int = 0
    right_objects: int = 0
    spurious_objects: int = 0
    pixel_accuracy: float = 0  # over the goods, before voting
    grade_errors: list[float] = field(default_factory=list)
    sugar_errors: list[float] = field(default_factory=list)
    hits: int = 0
    misses: int = 0
    foreign_hits: int = 0
    foreign_misses: int = 0
    good_hit: int = 0
    bins: dict[str, Any] = field(default_factory=dict)  # as in the summary of a replay


@user_errors()
def run_demo(
    scene_name: str,
    seconds: float,
    out: Path,
    publish: str | None,
    port: int | None,
    on_start: Callable[[str], None],
    progress: Progress,
) -> DemoScore:
    if not 0 < seconds <= _MAX_SECONDS:
        raise SorterError(f"--seconds must be above 0 and at most {_MAX_SECONDS}, not {seconds:g}")
    scene = find_scene(scene_name)
    job, rate = _JOBS[scene.name], scene.lines_per_second
    belt = SimulatedBelt(
        find_scene(scene.name, job.blended_share, _BELT_COVER, _FOREIGN_SHARE),
        seed=2,
        lines=math.ceil(seconds * rate),
    )
    with staged_folder(out) as stage, scratch_folder() as scratch:
        lesson = SimulatedBelt(find_scene(scene.name, 0, _LESSON_COVER), 1, _TRAINING_LINES)
        results = write_results(lesson, scratch / "laboratory.csv")
        model = train(
            scans=[simulated_scan(lesson)],
            **job.training,
            split=True,
            values=results,
            progress=progress,
        )
        save_model(model, stage / f"{scene.name}.model")
        text = _LINE.format(scene=belt.scene, rule=job.rule)
        (stage / "line.toml").write_text(text)
        config = _scratch_settings(text, scratch, stage, out, belt, publish, port)
        recording = simulated_recording(belt)
        with (
            closing(Worker("actuator", serve_until_told, read_settings(config))) as actuator,
            replay_files(stage, model, recording) as files,
        ):
            show = Show(files, on_start, lambda done: progress("Sorting", done, belt.lines))
            progress("Starting the line, which compiles for a minute the first time", 0, 0)
            summary = run_line(config, Requests(), show=show)
            actuator.channel.send(None)
            actuator.outcome(10)
        progress("Drawing the preview", 0, 0)
        write_overview(stage, recording, None, files, summary)
        score = DemoScore(summary, job.unwanted)
        _score_labels(score, belt, stage)
        _score_air(score, belt, job, scratch / "valves.csv")
        return score


def _scratch_settings(
    text: str,
    scratch: Path,
    stage: Path,
    out: Path,
    belt: SimulatedBelt,
    publish: str | None,
    port: int | None,
) -> Path:
    """The demo's line, with an end to its belt and on addresses that nothing else has."""

    def quoted(value: object) -> str:
        return json.dumps(str(value), ensure_ascii=False)

    model = f"{belt.scene.name}.model"
    text = text.replace(quoted(model), quoted(stage.absolute() / model))
    text = text.replace("[source]", f"[source]\nseed = {belt.seed}\nlines = {belt.lines}")
    tables = [
        f"[publish]\naddress = {quoted(publish or f'ipc://{scratch}/messages')}",
        f"[actuator]\naddress = {quoted(f'ipc://{scratch}/actuator')}",
        'output = { kind = "simulated", log_file = "valves.csv" }',
        f"[dashboard]\nfolder = {quoted(out.absolute())}",
        "" if port is None else f"port = {port}",
    ]
    (scratch / "line.toml").write_text(text + "\n".join(tables), encoding="utf-8")
    return scratch / "line.toml"


def _score_labels(score: DemoScore, belt: SimulatedBelt, folder: Path) -> None:
    found = [json.loads(line) for line in (folder / "objects.jsonl").read_bytes().splitlines()]
    centroids = np.array([item["centroid"] for item in found]).reshape(-1, 2)
    matched = set()
    for truth in belt.objects():
        is_goods = truth["label"] != FOREIGN
        score.true_objects += 1
        distances = np.hypot(*(centroids - truth["centroid"]).T)
        if (distances < _MATCH_PIXELS).any():
            matched.add(nearest := int(distances.argmin()))
            item = found[nearest]
            score.right_objects += item["label"] == (truth["label"] if is_goods else UNKNOWN_NAME)
            if is_goods and item["grade"]:
                score.grade_errors.append(abs(_iron(item) - _iron(truth)))
            if is_goods and item["values"] and not item["outside"]:
                score.sugar_errors.append(item["values"]["sugar"] - truth["values"]["sugar"])
    score.spurious_objects = len(found) - len(matched)
    goods = right = 0
    for span in block_spans(belt):
        expected = belt.truth(span.start, span.stop) - 1  # the mask counts the belt as 1
        expected[expected == 1 + belt.scene.classes.index(FOREIGN)] = 0
        labels = read_labels(folder / "pixels.hdr", span.start, span.stop)
        goods += int(np.count_nonzero(expected))
        right += int(np.count_nonzero((labels == expected) & (expected > 0)))
    score.pixel_accuracy = right / max(goods, 1)


def _score_air(score: DemoScore, belt: SimulatedBelt, job: _Job, valve_log: Path) -> None:
    """An object is blown off if air meets its centre."""
    bar = NozzleBar(_CHANNELS, belt.scene.pixels, _DISTANCE_MM, 1000 * _VALVE_DELAY_MS)
    first_us, rate = score.summary["timings"]["first_capture_us"], belt.scene.lines_per_second
    air = bar.blow(read_pulses(valve_log), lambda t_us: (t_us - first_us) * rate / 1e6, belt.lines)
    truths = list(belt.objects())
    hit = np.array([bar.hits_centre(air, truth["centroid"]) for truth in truths], bool)
    foreign = np.array([truth["label"] == FOREIGN for truth in truths], bool)
    unwanted = np.array([job.applies(truth) for truth in truths], bool) & ~foreign
    score.hits, score.misses = int(hit[unwanted].sum()), int((~hit[unwanted]).sum())
    score.foreign_hits, score.foreign_misses = int(hit[foreign].sum()), int((~hit[foreign]).sum())
    score.good_hit = int(hit[~unwanted & ~foreign].sum())
    things, actions = _things(truths, job, unwanted | foreign), np.where(hit, REJECT, ACCEPT)
    score.bins = {
        "outcome": bins.shares_by_class(things, actions, (ACCEPT, REJECT)),
        "figures": bins.figures(things, actions, float(air.sum()) / rate),
    }


def _things(truths: list[dict[str, Any]], job: _Job, is_reject: Array) -> Things:
    """Their classes are the rows of the closing table, which ends with the rejects."""
    each = [
        {FOREIGN: truth["area"]} if truth["label"] == FOREIGN else job.rows(truth)
        for truth in truths
    ]
    names = {name for own in each for name in own}
    classes = tuple(sorted(names, key=lambda name: (name == FOREIGN, name == job.unwanted, name)))
    areas = np.array([[own.get(name, 0) for name in classes] for own in each], int)
    rows, pixels = np.reshape([truth["centroid"] for truth in truths], (-1, 2)).T
    meant = np.where(is_reject, REJECT, ACCEPT)
    return Things(classes, areas.reshape(len(each), len(classes)), rows, pixels, meant)
