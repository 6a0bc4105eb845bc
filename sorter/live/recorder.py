"""Recording from the ring, in a process of its own that the sorter never waits for."""

import queue
import threading
from contextlib import suppress
from dataclasses import asdict
from pathlib import Path
from typing import Any, Self

from sorter.errors import SorterError
from sorter.live.recorder_process import KEEP, Kept, State, record
from sorter.live.tapes import RECENT, Note, Plan
from sorter.sorting import events
from sorter.sorting.line_path import Setup
from sorter.stream.acquisition import Acquisition
from sorter.stream.worker import Worker
from sorter_models import model_file

_START_S, _STOP_S = 20, 10
_MAX_NOTES = 100_000


class Recorder:
    """A context manager. Entering waits until the files are open. Failures show in `state`."""

    def __init__(self, plan: Plan, acquisition: Acquisition) -> None:
        self.state = State()
        self._plan, self._acquisition = plan, acquisition
        self._notes: queue.SimpleQueue[tuple[events.Event, Setup | None] | int | str | None] = (
            queue.SimpleQueue()
        )
        self._kept: queue.SimpleQueue[Kept] = queue.SimpleQueue()
        self._keeping = threading.Lock()
        self._sender = threading.Thread(target=self._send_notes, daemon=True)

    def __enter__(self) -> Self:
        layout, memory = self._acquisition.layout, self._acquisition.memory
        self._worker = Worker("recorder", record, self._plan, layout, memory, shared=[memory])
        self._sender.start()
        self.refresh(_START_S)
        return self

    def __exit__(self, *_: object) -> None:
        self._notes.put(None)
        try:
            while not self.state.done:
                self.refresh(_STOP_S)
        finally:
            self._worker.close()
            self._sender.join()

    def note(self, event: events.Event, setup: Setup | None = None) -> None:
        if not self.state.done and self._notes.qsize() < _MAX_NOTES:
            self._notes.put((event, setup))

    def sorted_up_to(self, line: int) -> None:
        if self._plan.keep_minutes and not self.state.done and self._notes.empty():
            self._notes.put(line)

    def keep(self) -> Path:
        """Save what the loop holds. Another thread must `refresh` meanwhile."""
        with self._keeping:
            if self.state.done:
                raise SorterError(f"{self.alarm}; what there is lies in {RECENT}/ until a restart")
            self._kept = queue.SimpleQueue()
            self._notes.put(KEEP)
            try:
                outcome = self._kept.get(timeout=_STOP_S).outcome
            except queue.Empty:
                raise SorterError("the recorder has not answered; check its disk") from None
        if isinstance(outcome, SorterError):
            raise outcome
        return outcome

    def refresh(self, wait_s: float = 0) -> None:
        """Take its news. With `wait_s`, having none for so long counts as its failure."""
        try:
            while not self.state.done and (wait_s or self._worker.channel.poll(0)):
                news, wait_s = self._worker.outcome(wait_s), 0
                if isinstance(news, Kept):
                    self._kept.put(news)
                else:
                    self.state = news
        except SorterError as error:
            self.state = State(self.state.lines, self.state.lines_lost, str(error), done=True)

    @property
    def alarm(self) -> str | None:
        if self.state.problem:
            return f"recording has stopped: {self.state.problem}"
        return "the disk is too slow, so the recording has gaps" if self.state.lines_lost else None

    def facts(self) -> dict[str, Any]:
        folder = RECENT if self._plan.keep_minutes else self._plan.header.parent.name
        return {"folder": folder, **asdict(self.state)}

    def _send_notes(self) -> None:
        references = self._plan.references
        with suppress(OSError):  # it has ended, and says why itself
            while (entry := self._notes.get()) is not None:
                if not isinstance(entry, tuple):
                    self._worker.channel.send(entry)
                    continue
                note, setup = Note(entry[0]), entry[1]
                if setup and isinstance(note.event, events.Start | events.Swap):
                    note.model = model_file.encode(setup.model)
                    if setup.references is not references:
                        note.references = references = setup.references
                self._worker.channel.send(note)
            self._worker.channel.send(None)
