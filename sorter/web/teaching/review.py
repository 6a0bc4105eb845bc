"""What the line would do with a lesson's model and a draft of its recipe."""

from collections import Counter
from dataclasses import replace
from functools import lru_cache
from pathlib import Path
from typing import Any

import numpy as np
from skimage.measure import label

from sorter import defaults
from sorter.errors import SorterError
from sorter.recordings.compatibility import check_fit
from sorter.replaying.previewing import Preview
from sorter.settings.recipes import changed
from sorter.settings.schema import ACCEPT, LineSettings, Recipe, Rule
from sorter.sorting.rules import actions_by_label, check_rules, doubts_about
from sorter.web.teaching.lessons import Lesson
from sorter.web.teaching.notebook import Draft
from sorter.web.teaching.pieces import describe_pieces, own_object_pixels, sort_recording
from sorter.web.teaching.workspace import Marks, Workspace
from sorter_models.labels import BACKGROUND, UNKNOWN, label_names
from sorter_models.model import Model
from sorter_models.unknown.fitting import more_sensitive
from sorter_models.unknown.novelty_fitting import scaled
from sorter_models.values.scores import agreement

Cell = tuple[str | None, str, str | None, str | None]  # marked, label, action and rule


class Review:
    """`fault` says why the rules cannot be used. Then no piece has an action."""

    def __init__(self, files: Workspace, lesson: Lesson, draft: Draft) -> None:
        self._files, self._lesson, self._draft = files, lesson, draft
        self._notes, line = files.notebook.read(), lesson.task.line
        self.model = _model(lesson, draft.sensitivity)
        suggested = lesson.report["least_area"]
        self._min_pixels = suggested if draft.min_pixels is None else draft.min_pixels
        self._by_pixels = fires_by_pixels(line) or not lesson.report["finds_pieces"]
        self.fault: str | None = None
        try:
            self._rules = tuple(_rule(*pair) for pair in enumerate(draft.rules or (), 1))
            check_rules(self._rules, self.model, line.ejector, line.belt)
        except SorterError as error:
            self._rules, self.fault = (), str(error)

    @property
    def is_blind(self) -> bool:
        """Whether it finds no pieces where there are some."""
        task = self._lesson.task
        needs_pieces = task.goods != "layer" or (
            task.line.ejector and not task.line.ejector.by_lines
        )
        return bool(needs_pieces) and not self._lesson.report["finds_pieces"]

    def recipe(self, model: Path) -> Recipe:
        if self.fault:
            raise SorterError(self.fault)
        splitting = own_object_pixels(self.model, self._lesson.task.line)
        return Recipe(model, self._rules, self._min_pixels, splitting)

    def preview(self, name: str) -> Preview:
        changed_at = self._files.inside(name).stat().st_mtime_ns
        choices = (self._draft.sensitivity, self._min_pixels)
        return _preview(self._files, name, changed_at, self._lesson, *choices)

    def recording(self, name: str) -> tuple[dict[str, Any], bytes]:
        """The bytes are the pixels' labels, and then the pieces' runs as int32."""
        preview = self.preview(name)
        goods = preview.labels != BACKGROUND
        left = np.bincount(label(goods & (preview.found() == 0), connectivity=2).ravel())[1:]
        facts = {
            "pieces": self._pieces(name),
            "unknown_share": np.count_nonzero(preview.labels == UNKNOWN) / max(goods.sum(), 1),
            "passed_over": int((left >= defaults.MIN_PIXELS).sum()) * preview.has_belt,
            "pixel_actions": self._pixel_actions(preview) if self._by_pixels else None,
            "fault": self.fault,
            "blind": self.is_blind,
            "doubts": [*doubts_about(self._rules, self.model)],
        }
        return facts, preview.labels.tobytes() + preview.runs.astype("<i4").tobytes()

    def figures(self) -> list[dict[str, Any]]:
        """Of the tests, and then of what was taught. What was ever taught is no test."""
        taught = dict.fromkeys([*self._lesson.task.taught, *self._lesson.task.assayed])
        names = [name for name in self._files.recordings() if name not in taught]
        groups = {"test": [n for n in names if self._notes.role(n) == "test"], "taught": [*taught]}
        return [self._figures(kind, own) for kind, own in groups.items() if own]

    def _figures(self, kind: str, names: list[str]) -> dict[str, Any]:
        pieces, pixels, faults = [], Counter[Cell](), []
        for name in names:
            try:
                pieces += self._pieces(name)
                pixels += self._pixel_cells(name)
            except SorterError as error:
                faults.append(str(error))
        cells = Counter((p["marked"], p["label"], p.get("action"), p.get("rule")) for p in pieces)
        values = {}
        for value in self.model.value_names:
            pairs = [
                (piece["values"][value], piece["measured"][value])
                for piece in pieces
                if value in piece.get("measured", ()) and piece["values"][value] is not None
            ]
            if pairs:
                values[value] = agreement(*np.transpose(pairs))
        return {
            "kind": kind,
            "recordings": names,
            "unit": "pixels" if self._by_pixels else "pieces",
            "cells": [
                (*cell, count) for cell, count in (pixels if self._by_pixels else cells).items()
            ],
            "astray": sum(piece["doubt"] == "astray" for piece in pieces),
            "values": values,
            "faults": faults,
        }

    def _marks(self, name: str) -> Marks:
        return self._files.read_mask(name, self.model.classes)

    def _pieces(self, name: str) -> list[dict[str, Any]]:
        numbered, marks = self._notes.numbered.get(name, ()), self._marks(name)
        pieces = describe_pieces(
            self.preview(name), () if self._by_pixels else self._rules, marks, numbered
        )
        is_unjudged = self.fault or self._by_pixels
        return (
            [piece | {"action": None, "rule": None} for piece in pieces] if is_unjudged else pieces
        )

    def _pixel_cells(self, name: str) -> Counter[Cell]:
        if not self._by_pixels:
            return Counter()
        (classes, marked), labels = self._marks(name), self.preview(name).labels
        counts = np.bincount(marked[marked > 0].astype(int) * 256 + labels[marked > 0])
        names, actions = label_names(self.model.classes), self._label_actions()
        cells = ((*divmod(at, 256), int(counts[at])) for at in np.flatnonzero(counts).tolist())
        return Counter(
            {(classes[m - 1], names[at], actions.get(at), None): n for m, at, n in cells}
        )

    def _pixel_actions(self, preview: Preview) -> dict[str, int]:
        counts, total = np.bincount(preview.labels.ravel(), minlength=256), Counter[str]()
        for value, action in self._label_actions().items():
            total[action] += int(counts[value]) * (value != BACKGROUND)
        return +total

    def _label_actions(self) -> dict[int, str]:
        return {} if self.fault else actions_by_label(self._rules, self.model.classes)


def fires_by_pixels(line: LineSettings) -> bool:
    return bool(line.ejector and line.ejector.by_lines)


def _rule(number: int, table: dict[str, Any]) -> Rule:
    try:
        return changed(Rule(ACCEPT), table)
    except SorterError as error:
        raise SorterError(f"rule {number}: {error}") from error


def _model(lesson: Lesson, sensitivity: float) -> Model:
    model = lesson.model
    if not model.unknown or sensitivity == 1:
        return model
    training = model.training | {"recipe": model.training["recipe"] | {"unknown": sensitivity}}
    return replace(
        model,
        unknown=more_sensitive(model.unknown, sensitivity),
        novelty_test=model.novelty_test and scaled(model.novelty_test, sensitivity),
        training=training,
    )


@lru_cache(24)
def _preview(
    files: Workspace, name: str, _changed_at: int, lesson: Lesson, sensitivity: float, least: int
) -> Preview:
    model, recording = _model(lesson, sensitivity), files.open(name)
    check_fit(model, [recording])
    return sort_recording(recording, model, lesson.task.line_for(name, recording), least)
