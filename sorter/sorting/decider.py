"""From labelled lines to objects, actions and pulses. It reads no socket, file or real clock."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import Protocol

from sorter.recordings.references import References
from sorter.settings.schema import ACCEPT, LineSettings, Rule, Sorting
from sorter.sorting import events
from sorter.sorting.ejecting.planner import Planner
from sorter.sorting.engine import Engine, Result
from sorter.sorting.rules import Judge, actions_by_label, check_rules
from sorter.wire.protocol import Eject
from sorter_drivers.lines import LineFormat, Stamp
from sorter_models.arrays import Labels
from sorter_models.labelling.pixel_labeller import Labelled
from sorter_models.model import Model
from sorter_models.sensor.calibration import Calibration


@dataclass(frozen=True, eq=False)
class Setup:
    """All that can be swapped between two lines."""

    model: Model
    calibration: Calibration
    references: References | None
    rules: tuple[Rule, ...]


class Listener(Protocol):
    def eject(self, pulse: Eject) -> None: ...

    def labelled(self, window: Labels, stamps: list[Stamp]) -> None: ...

    def decided(self, result: Result) -> None: ...

    def happened(self, event: events.Event, setup: Setup) -> None: ...


class Decider:
    """Without `cuts`, objects are never decided early to meet a deadline."""

    listener: Listener

    def __init__(
        self,
        setup: Setup,
        settings: LineSettings,
        format: LineFormat,
        clock: Callable[[], int],
        *,
        cuts: bool,
    ) -> None:
        self.sorting = settings.sorting or Sorting()
        self.planner: Planner | None = None
        if settings.belt and settings.ejector:
            latency_ms = settings.camera_latency_ms
            self.planner = Planner(settings.belt, settings.ejector, format.pixels, latency_ms)
        self.swaps = 0
        self.in_darkness = False  # then the lines count as unseen belt
        self._judge = Judge()
        self._ejector, self._format, self._clock, self._cuts = settings.ejector, format, clock, cuts
        self._adopt(setup, self.prepare(setup))

    def prepare(self, setup: Setup) -> Engine:
        """The slow part of a swap, which may run in another thread."""
        check_rules(setup.rules, setup.model, self._ejector)
        engine = Engine(setup.model, setup.calibration, self.sorting)
        engine.compile(self._format)
        return engine

    def advance(self, labels: Labelled, stamps: list[Stamp]) -> None:
        """Take the engine's labels for the next lines."""
        self.skip_to(stamps[0].line)
        window = self.engine.vote_window(labels.labels)
        self.listener.labelled(window, stamps)
        result, planner = self.engine.vote_objects(labels, window), self.planner
        if planner:
            before = planner.track.last
            planner.track.add(stamps)
            self._eject(planner.for_gap(before, stamps[0], self._clock()))
            self._eject(planner.for_lines(result.pixels, result.window, stamps))
            if self.in_darkness:
                self._eject(planner.for_darkness(stamps[-1], self._clock()))
        self._conclude(result)
        self._meet_deadlines(idle=False)

    @property
    def has_deadlines(self) -> bool:
        """Whether `idle` may have something to do before the next line comes."""
        if not (planner := self.planner):
            return False
        is_open = self.engine.oldest_open_line is not None
        return planner.rejects_unseen or (is_open and planner.track.moves_at(self._clock()))

    def idle(self, *, camera_lost: bool) -> None:
        """No line is waiting, but the belt may be moving."""
        if self.planner:
            self._meet_deadlines(idle=True)
            self._eject(self.planner.for_silence(self._clock(), camera_lost=camera_lost))

    def skip_to(self, line: int) -> None:
        if (lost := line - self.engine.next_line) > 0:
            self._happened(events.Gap(self.engine.next_line, lost))
            self._conclude(self.engine.skip(lost))

    def cut(self, up_to_line: int) -> None:
        self._happened(events.Cut(self.engine.next_line, up_to_line))
        self._conclude(self.engine.cut(up_to_line))

    def interrupt(self) -> None:
        self._happened(events.Outage(self.engine.next_line))
        self._conclude(self.engine.interrupt())
        if self.planner:
            self.planner.interrupt()

    def swap(self, setup: Setup, engine: Engine) -> None:
        self._conclude(engine.take_over(self.engine))
        self._adopt(setup, engine)
        self.swaps += 1
        self._happened(events.Swap(engine.next_line, self.swaps, setup.rules))

    def finish(self) -> None:
        self._conclude(self.engine.finish())

    def _adopt(self, setup: Setup, engine: Engine) -> None:
        self.setup, self.engine = setup, engine
        if self.planner:
            self.planner.set_actions(actions_by_label(setup.rules, setup.model.classes))

    def _meet_deadlines(self, *, idle: bool) -> None:
        if self._cuts and self.planner and (oldest := self.engine.oldest_open_line) is not None:
            line = self.planner.overdue_line(oldest, self._clock(), idle=idle)
            if line is not None:
                self.cut(line)

    def _conclude(self, result: Result) -> None:
        planner = self.planner
        if result.objects and self.setup.rules:
            judged = [self._judge(self.setup.rules, item) for item in result.objects]
            result.objects = judged
            if planner and not planner.by_lines:
                self._eject([planner.for_object(item) for item in judged if item.action != ACCEPT])
        if planner and result.objects:
            ended = sum("length_limit" not in item.flags for item in result.objects)
            planner.track.count_objects(ended)
        self.listener.decided(result)

    def _eject(self, pulses: list[Eject]) -> None:
        for pulse in pulses:
            self.listener.eject(pulse)

    def _happened(self, event: events.Event) -> None:
        self.listener.happened(event, self.setup)
