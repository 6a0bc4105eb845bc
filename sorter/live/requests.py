"""What whoever starts a line may ask of it."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from sorter.stream.outputs import ResultFiles


@dataclass
class Requests:
    """Set from a signal handler or another thread."""

    stop: bool = False
    reload: bool = False


@dataclass
class Show:
    """What a demonstration adds. Its belt waits for the actuator."""

    files: "ResultFiles"
    on_start: Callable[[str], None]  # gets the dashboard's address
    on_progress: Callable[[int], None]
