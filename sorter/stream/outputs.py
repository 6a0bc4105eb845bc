"""Where a run's results go."""

from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any, Protocol

from sorter.sorting.engine import Result
from sorter.sorting.events import Event
from sorter.sorting.line_path import Setup
from sorter.wire.actuator_link import ActuatorLink
from sorter.wire.publisher import Publisher
from sorter_models.arrays import Labels


class ResultFiles(Protocol):
    def add(self, result: Result, object_messages: list[bytes]) -> None: ...

    def use_classes(self, classes: Sequence[str]) -> None: ...


class EventRecorder(Protocol):
    def note(self, event: Event, setup: Setup) -> None: ...

    def facts(self) -> dict[str, Any]: ...


class Chronicle(Protocol):
    """Gets what must reach the object log and the history, whatever becomes of their process."""

    def add(self, kind: str, message: bytes) -> None: ...


class LabelView(Protocol):
    def add(self, first_line: int, labels: Labels) -> None: ...


@dataclass
class Outputs:
    publisher: Publisher | None = None
    actuator: ActuatorLink | None = None
    files: ResultFiles | None = None
    recorder: EventRecorder | None = None
    chronicle: Chronicle | None = None
    view: LabelView | None = None
