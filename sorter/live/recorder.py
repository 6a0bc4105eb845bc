"""Recording from the ring, in a process of its own that the sorter never waits for."""

import queue
import threading
from contextlib import suppress
from dataclasses import asdict
from typing import Any, Self

import msgspec

from sorter.errors import SorterError
from sorter.live.recorder_process import Note, Plan, State, record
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
        self._notes: queue.SimpleQueue[tuple[events.Event, Setup | None] | None] = (
            queue.SimpleQueue()
        )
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

    def refresh(self, wait_s: float = 0) -> None:
        """Take its news. With `wait_s`, having none for so long counts as its failure."""
        try:
            while not self.state.done and (wait_s or self._worker.channel.poll(0)):
                self.state, wait_s = self._worker.outcome(wait_s), 0
        except SorterError as error:
            self.state = State(self.state.lines, self.state.lines_lost, str(error), done=True)

    @property
    def alarm(self) -> str | None:
        if self.state.problem:
            return f"recording has stopped: {self.state.problem}"
        return "the disk is too slow, so the recording has gaps" if self.state.lines_lost else None

    def facts(self) -> dict[str, Any]:
        return {"folder": self._plan.header.parent.name, **asdict(self.state)}

    def _send_notes(self) -> None:
        with suppress(OSError):  # it has ended, and says why itself
            while entry := self._notes.get():
                event, setup = entry
                note = Note(msgspec.to_builtins(event))
                if setup and isinstance(event, events.Start | events.Swap):
                    note.setup = event.setup if isinstance(event, events.Swap) else 0
                    note.model = model_file.encode(setup.model)
                    note.references = setup.references if note.setup else None
                self._worker.channel.send(note)
            self._worker.channel.send(None)
