"""Starting a training, and keeping what came of it."""

import hashlib
import threading
from contextlib import closing
from dataclasses import dataclass, field
from secrets import token_hex
from typing import Any

import msgspec

from sorter.errors import SorterError
from sorter.settings.schema import LineSettings
from sorter.stream.worker import Worker
from sorter.web.teaching.training import Goods, Task, Work, train_for_page
from sorter.web.teaching.workspace import Workspace
from sorter_models.model import Model


@dataclass(frozen=True, eq=False)
class Lesson:
    """A finished training. `report` is for the page."""

    task: Task
    model: Model
    report: dict[str, Any]
    material: str  # a digest of what it was taught
    id: str = field(default_factory=token_hex)


class Teacher:
    """One training at a time."""

    def __init__(self, files: Workspace) -> None:
        self.work = Work()
        self.lesson: Lesson | None = None
        self._files, self._lock = files, threading.Lock()

    def start(self, classifier: str, goods: Goods, line: LineSettings, pixels: int | None) -> None:
        taught, assayed, material = self.material()
        if not taught:
            raise SorterError(
                "nothing is labelled yet, tests aside; paint some pixels of each class first"
            )
        task = Task(self._files.folder, taught, assayed, classifier, goods, line, pixels)
        with self._lock:
            if self.work.running:
                raise SorterError("a model is being trained already; wait for it")
            self.work = Work("Starting", running=True)
        threading.Thread(target=self._attend, args=(task, material), daemon=True).start()

    def material(self) -> tuple[list[str], list[str], str]:
        """The recordings that teach classes, those that teach values, and a digest of both."""
        files, notes = self._files, self._files.notebook.read()
        names = [name for name in files.recordings() if notes.role(name) == "teach"]
        masked = [name for name in names if files.mask_path(name).exists()]
        taught = {n: files.mask_revision(n) for n in masked if files.read_mask(n).labels.any()}
        results = {n: [p for p in notes.numbered.get(n, ()) if p.results] for n in names}
        assayed = {name: pieces for name, pieces in results.items() if pieces}
        digest = hashlib.sha256(msgspec.json.encode([taught, assayed])).hexdigest()
        return [*taught], [*assayed], digest

    def _attend(self, task: Task, material: str) -> None:
        try:
            with closing(Worker("training", train_for_page, task)) as worker:
                while isinstance(news := worker.outcome(None), Work):
                    self.work = news
            model, report = news
            self.lesson, self.work = Lesson(task, model, report, material), Work()
        except SorterError as error:
            self.lesson, self.work = None, Work(error=str(error), warnings=self.work.warnings)
