"""The path of a line, from counts to pulses. Start reading here."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from sorter.recordings.references import References
from sorter.settings.schema import Ejector, Rule, Sorting
from sorter.sorting.ejecting.planner import Planner
from sorter.sorting.ejecting.track import Track
from sorter.sorting.engine import Engine, Result
from sorter.sorting.events import Event
from sorter.sorting.rules import Judge
from sorter.wire.protocol import Eject
from sorter_drivers.lines import Stamp
from sorter_models.arrays import Array, Labels
from sorter_models.labelling.pixel_labeller import Labelled
from sorter_models.model import Model
from sorter_models.sensor.calibration import Calibration


class LinePath:
    """What happens to lines while nothing intervenes. `Decider` adds what may."""

    setup: "Setup"
    engine: Engine
    judge: Judge
    track: Track | None
    planner: Planner | None
    listener: "Listener"
    clock: Callable[[], int]

    def label(self, counts: Array) -> Labelled:
        """Calibrate, reduce and classify. Nothing is kept, so the outcome can still be dropped."""
        return self.engine.label(counts)

    def sort(self, labelled: Labelled, stamps: list[Stamp]) -> None:
        window = self.engine.vote_window(labelled.labels)  # over the last 15 lines
        self.listener.labelled(window, stamps)
        if self.track:  # where the belt was at each line
            self.track.add(stamps)
        result = self.engine.vote_objects(labelled, window)  # splits clumps; gives what has ended
        if self.planner:  # pulses that need no object: for bulk material, and for unseen belt
            self.eject(self.planner.for_belt(result.pixels, window, stamps, self.clock))
        self.conclude(result)

    def conclude(self, result: Result) -> None:
        """Give each object its action, and each reject its air."""
        if result.objects and self.setup.rules:
            result.objects = self.judge.all(self.setup.rules, result)
        if result.objects and self.planner:
            self.eject(self.planner.for_objects(result.objects))
        self.listener.decided(result)

    def eject(self, pulses: list[Eject]) -> None:
        for pulse in pulses:
            self.listener.eject(pulse)


@dataclass(frozen=True, eq=False)
class Setup:
    """All that can be swapped between two lines."""

    model: Model
    calibration: Calibration
    references: References | None
    rules: tuple[Rule, ...]
    recipe: str | None = None
    sorting: Sorting | None = None  # this and the next are the line's own, unless they are given
    ejector: Ejector | None = None


class Listener(Protocol):
    def eject(self, pulse: Eject) -> None: ...

    def labelled(self, window: Labels, stamps: list[Stamp]) -> None: ...

    def decided(self, result: Result) -> None: ...

    def happened(self, event: Event, setup: Setup) -> None: ...
