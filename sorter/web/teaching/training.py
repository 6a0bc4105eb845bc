"""Training for the teaching page, in a process that gives way to the line."""

import logging
import os
from dataclasses import dataclass, field, replace
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any, Literal

import msgspec

from sorter import defaults
from sorter.errors import SorterError, user_errors
from sorter.recordings.compatibility import check_fit
from sorter.recordings.recording import Recording
from sorter.settings.recipes import changed
from sorter.settings.schema import LineSettings
from sorter.stream.picture_checks import Clumps
from sorter.teaching import alternatives
from sorter.teaching.splitting import with_pieces
from sorter.teaching.training import dependence_on_light, train
from sorter.teaching.values.laboratory import Laboratory
from sorter.teaching.values.sources import Sources
from sorter.teaching.values.training import with_values
from sorter.web.teaching.capturing import REJECTS
from sorter.web.teaching.marking import as_marked, least_area
from sorter.web.teaching.pieces import sort_recording
from sorter.web.teaching.results import table_for_training
from sorter.web.teaching.wording import for_the_page
from sorter.web.teaching.workspace import Workspace
from sorter_drivers.scratch import scratch_folder
from sorter_models.model import Model
from sorter_models.values.methods import parse_method

log = logging.getLogger("sorter")

Goods = Literal["touching", "apart", "layer"]


@dataclass(frozen=True)
class Task:
    folder: Path
    taught: list[str]  # recordings with labels
    assayed: list[str]  # those with laboratory values
    classifier: str
    goods: Goods
    line: LineSettings
    line_pixels: int | None

    def line_for(self, name: str, recording: Recording) -> LineSettings:
        """A piece from the gallery is only a strip of the belt, with no light to follow."""
        line, belt = self.line, self.line.belt
        if not (self.line_pixels and name.startswith(f"{REJECTS}/")):
            return line
        share = recording.pixels / self.line_pixels
        steady = {"follow_light": False, "white_strip_pixels": None}
        return msgspec.structs.replace(
            line,
            belt=belt and changed(belt, {"width_mm": share * belt.width_mm}),
            sorting=line.sorting and changed(line.sorting, steady),
        )


@dataclass
class Work:
    task: str = ""
    share: float | None = None
    running: bool = False
    error: str | None = None
    warnings: list[str] = field(default_factory=list)


def train_for_page(owner: Connection, task: Task) -> tuple[Model, dict[str, Any]]:
    """As a `Worker`'s job. The owner is sent `Work` as it goes."""
    os.nice(15)
    training = _Training(owner, task)
    log.addHandler(training)
    return training.run()


def alternative_note(unit: str, alternative: alternatives.Alternative) -> str:
    """The page can name a classifier, but none of the other options."""
    arguments = alternative["arguments"]
    if unit == "pixels" and set(arguments) <= {"classifier", "object_classifier"}:
        remedy = f"To take it, choose the classifier {arguments['classifier']} and train again."
    else:
        remedy = f"To take it, use `sorter train` with: {alternative['options']}"
    return " ".join([*alternatives.comparison(unit, alternative), remedy])


class _Training(logging.Handler):
    def __init__(self, owner: Connection, task: Task) -> None:
        super().__init__(logging.WARNING)
        self._owner, self._task, self._files = owner, task, Workspace(task.folder)
        self._warnings: list[str] = []
        self.addFilter(alternatives.is_no_alternative)

    def emit(self, record: logging.LogRecord) -> None:
        if (text := for_the_page(record.getMessage(), self._task.folder)) not in self._warnings:
            self._warnings.append(text)
            self._owner.send(Work("Training", running=True, warnings=self._warnings))

    def _progress(self, step: str, done: int, total: int) -> None:
        share = done / total if total else None
        self._owner.send(Work(step, share, running=True, warnings=self._warnings))

    def run(self) -> tuple[Model, dict[str, Any]]:
        task, files = self._task, self._files
        recordings = [files.open(name) for name in task.taught]
        model = train(
            scans=[*zip(recordings, map(files.mask_path, task.taught), strict=True)],
            classifier=task.classifier,
            object_classifier="vote" if task.goods == "layer" else "auto",
            line_rate=max(
                getattr(task.line.source, "lines_per_second", 0) or 0, defaults.LINE_RATE
            ),
            progress=self._progress,
        )
        finds_pieces = model.foreground.kind != "none"
        if finds_pieces and task.goods == "touching":
            try:
                model = with_pieces(model, recordings, None, self._progress)
            except SorterError as error:
                log.warning("pieces that touch will count as one: %s", error)
        for name in files.notebook.read().values if task.assayed else ():
            try:
                model = self._with_value(model, name)
            except SorterError as error:
                log.warning("%s was not learned: %s", name, error)
        held_out = {
            unit: next((r["accuracy"] for r in model.training.get(key, ()) if r["chosen"]), None)
            for unit, key in (("pixels", "leaderboard"), ("pieces", "object_leaderboard"))
        }
        self._look_for_trouble(model)
        return model, {
            "method": model.method,
            "classes": model.classes,
            "values": model.training.get("values", {}),
            "taught": {name: files.read_mask(name).counts for name in task.taught},
            "held_out": held_out,
            "alternatives": [
                alternative_note(*item) for item in model.training.get("alternatives", {}).items()
            ],
            "finds_pieces": finds_pieces,
            "piece_pixels": model.pieces and model.pieces.typical_pixels,
            "has_unknown": bool(model.unknown),
            "has_novelty": bool(model.novelty_test),
            "least_area": self._least_area(model),
            "warnings": self._warnings,
        }

    @user_errors()
    def _with_value(self, model: Model, name: str) -> Model:
        """One at a time, so that a value with too few results costs no other."""
        assayed, files = self._task.assayed, self._files
        with scratch_folder() as folder:
            table = folder / "laboratory.csv"
            table.write_bytes(table_for_training(files, assayed, name))
            sources = Sources({}, Laboratory(table, [name], [*map(files.open, assayed)]))
            new = with_values(model, sources, parse_method(()), 0, self._progress)
        if not (model.values and new.values):
            return new
        reports = model.training["values"] | new.training["values"]
        values = replace(new.values, each=model.values.each + new.values.each)
        return replace(new, values=values, training=new.training | {"values": reports})

    def _look_for_trouble(self, model: Model) -> None:
        notes = self._files.notebook.read()
        if len(model.classes) == 1 and not model.values:
            log.warning(
                "%s is the only class of goods, so it is told from nothing but unknown material; "
                "to tell kinds apart, mark another, here or in another recording",
                *model.classes,
            )
        if caution := dependence_on_light(model):
            log.warning("%s", caution)
        for name in self._files.recordings():
            if notes.role(name) == "test":
                try:
                    check_fit(model, [self._files.open(name)])
                except SorterError as error:
                    log.warning("%s", error)

    def _least_area(self, model: Model) -> int:
        pieces: list[tuple[str | None, int]] = []
        clumps = Clumps()
        for number, name in enumerate(self._task.taught):
            self._progress(
                "Finding pieces; the first time, this takes a minute",
                number,
                len(self._task.taught),
            )
            line = self._task.line_for(name, recording := self._files.open(name))
            preview = sort_recording(recording, model, line, defaults.MIN_PIXELS)
            objects = preview.objects()
            marked = as_marked(objects, preview.found(), self._files.read_mask(name, model.classes))
            pieces += (
                (own.label if own else None, item.area)
                for own, item in zip(marked, objects, strict=True)
            )
            for item in objects:
                clumps.see(item)
        if clumps.are_many and self._task.goods == "apart":
            log.warning("many pieces touch, and count as one; train on pieces that may touch")
        return least_area(pieces)
