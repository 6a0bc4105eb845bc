"""Training for the teaching page, in a process that gives way to the line."""

import os
import threading
from contextlib import closing
from dataclasses import dataclass, field
from multiprocessing.connection import Connection
from pathlib import Path
from typing import Any

import sorter
from sorter.errors import SorterError
from sorter.progress import Progress
from sorter.stream.worker import Worker


@dataclass
class Lesson:
    task: str = ""
    share: float | None = None
    running: bool = False
    error: str | None = None
    scores: dict[str, Any] = field(default_factory=dict)


class Teacher:
    """One training at a time. `model` is the last one's outcome."""

    def __init__(self) -> None:
        self.lesson = Lesson()
        self.model: sorter.Model | None = None
        self._lock = threading.Lock()

    def start(self, scans: list[tuple[Path, Path]], classifier: str, split: bool) -> None:
        if not scans:
            raise SorterError("nothing is labelled yet; paint some pixels of each class first")
        with self._lock:
            if self.lesson.running:
                raise SorterError("a model is being trained already; wait for it")
            self.lesson = Lesson("Starting", running=True)
        threading.Thread(target=self._attend, args=(scans, classifier, split), daemon=True).start()

    def _attend(self, *task: object) -> None:
        try:
            with closing(Worker("training", _train, *task)) as worker:
                while isinstance(news := worker.outcome(None), Lesson):
                    self.lesson = news
            self.model, scores = news
            self.lesson = Lesson(scores=scores)
        except SorterError as error:
            self.lesson = Lesson(error=str(error))


def _train(
    owner: Connection, scans: list[tuple[Path, Path]], classifier: str, split: bool
) -> tuple["sorter.Model", Any]:
    def progress(task: str, done: int, total: int) -> None:
        owner.send(Lesson(task, done / total if total else None, running=True))

    os.nice(15)
    model = sorter.train(
        scans=scans, classifier=classifier, object_classifier="auto", progress=progress
    )
    scores = sorter.evaluate(model, scans=scans, progress=progress)
    note = "Pieces that touch will count as one object."
    if split:
        model, note = _with_pieces(model, [scan for scan, _ in scans], progress)
    chosen = [row for row in model.training.get("leaderboard", []) if row["chosen"]]
    held_out = chosen[0]["accuracy"] if chosen else None
    return model, scores | {"held_out_accuracy": held_out, "pieces": note}


def _with_pieces(
    model: "sorter.Model", scans: list[Path], progress: Progress
) -> tuple["sorter.Model", str]:
    from sorter.teaching.splitting import FEW_PIECES, with_pieces

    try:
        model = with_pieces(model, [*map(sorter.open_recording, scans)], None, progress)
    except SorterError:
        return model, "It cannot split pieces that touch: mark some belt as background, too."
    assert model.pieces
    note = f"It splits clumps into pieces of about {model.pieces.typical_pixels:,.0f} pixels."
    if model.training["single_pieces"] < FEW_PIECES:
        note += " That is a guess: add a recording with more pieces that lie apart."
    return model, note
