"""What intervenes in the path of a line: gaps, deadlines, outages and swaps."""

from collections.abc import Callable

from sorter.settings.schema import LineSettings, Sorting
from sorter.sorting import events
from sorter.sorting.ejecting.planner import Planner
from sorter.sorting.ejecting.track import Track
from sorter.sorting.engine import Engine
from sorter.sorting.line_path import LinePath, Setup
from sorter.sorting.rules import Judge, actions_by_label, check_rules
from sorter_drivers.lines import LineFormat, Stamp
from sorter_models.labelling.pixel_labeller import Labelled


class Decider(LinePath):
    """It reads no socket, file or real clock. Without `cuts`, no object is decided early."""

    def __init__(
        self,
        setup: Setup,
        settings: LineSettings,
        format: LineFormat,
        clock: Callable[[], int],
        *,
        cuts: bool,
    ) -> None:
        belt, ejector, pixels = settings.belt, setup.ejector or settings.ejector, format.pixels
        self.track, self.planner = Track(belt, pixels) if belt else None, None
        if belt and ejector and self.track:
            self.planner = Planner(belt, ejector, self.track, pixels, settings.camera_latency_ms)
        self.swaps = 0
        self.batch: str | None = None
        self.judge, self.clock = Judge(), clock
        self._belt, self._ejector, self._format, self._cuts = belt, ejector, format, cuts
        self._sorting = settings.sorting or Sorting()
        check_rules(setup.rules, setup.model, ejector, belt)
        self.adopt(setup, self._engine_for(setup))

    @property
    def sorting(self) -> Sorting:
        return self.setup.sorting or self._sorting

    def prepare(self, setup: Setup) -> Engine:
        """The slow part of a swap, which may run in another thread."""
        check_rules(setup.rules, setup.model, self._ejector, self._belt)
        is_same = self.setup.model is setup.model and self.setup.calibration is setup.calibration
        if is_same and (setup.sorting or self._sorting) == self.sorting:
            return self.engine
        return self._engine_for(setup)

    def _engine_for(self, setup: Setup) -> Engine:
        engine = Engine(setup.model, setup.calibration, setup.sorting or self._sorting)
        engine.compile(self._format)
        return engine

    def would_cut(self, setup: Setup, engine: Engine) -> bool:
        """Whether a swap would now decide an object of which only a part has been seen."""
        is_open = self.engine.oldest_open_line is not None
        return is_open and not engine.continues(self.engine, strictly=self._is_other(setup))

    def advance(self, labels: Labelled, stamps: list[Stamp]) -> None:
        """Take the engine's labels for the next lines."""
        self.skip_to(stamps[0].line)
        self.sort(labels, stamps)
        self._meet_deadlines(idle=False)

    @property
    def has_deadlines(self) -> bool:
        """Whether `idle` may have something to do before the next line comes."""
        if not (planner := self.planner):
            return False
        is_open = self.engine.oldest_open_line is not None or planner.is_waiting
        return planner.unseen.rejects or (is_open and planner.track.moves_at(self.clock()))

    def idle(self, *, camera_lost: bool) -> None:
        """No line is waiting, but the belt may be moving."""
        if self.planner:
            self._meet_deadlines(idle=True)
            self.eject(self.planner.unseen.for_silence(self.clock(), camera_lost=camera_lost))

    def skip_to(self, line: int) -> None:
        if (lost := line - self.engine.next_line) > 0:
            self._happened(events.Gap(self.engine.next_line, lost))
            self.conclude(self.engine.skip(lost))

    def cut(self, up_to_line: int) -> None:
        self._happened(events.Cut(self.engine.next_line, up_to_line))
        self.conclude(self.engine.cut(up_to_line))

    def interrupt(self) -> None:
        self._happened(events.Outage(self.engine.next_line))
        self.conclude(self.engine.interrupt())
        if self.planner:
            self.eject(self.planner.for_end())
            self.planner.interrupt()
        if self.track:
            self.track.forget()

    def swap(self, setup: Setup, engine: Engine) -> None:
        """No object is judged by two recipes."""
        if engine is not self.engine:
            self.conclude(engine.take_over(self.engine, strictly=self._is_other(setup)))
        if self._is_other(setup):
            self.judge = Judge()
        self.adopt(setup, engine)
        self.swaps += 1
        line, sorting = engine.next_line, self.sorting
        self._happened(events.Swap(line, self.swaps, setup.rules, setup.recipe, sorting))

    def name_batch(self, name: str | None) -> None:
        self.batch = name
        self._happened(events.Batch(self.engine.next_line, name))

    def finish(self) -> None:
        self.conclude(self.engine.finish())
        if self.planner:
            self.eject(self.planner.for_end())

    def _is_other(self, setup: Setup) -> bool:
        return setup.recipe != self.setup.recipe

    def adopt(self, setup: Setup, engine: Engine) -> None:
        """Alone, this will do before the first line."""
        self.setup, self.engine = setup, engine
        engine.describer.gauge = self.track
        if self.planner:
            if setup.ejector and setup.ejector != self.planner.ejector:
                self.eject(self.planner.retune(setup.ejector))
            self.planner.set_actions(actions_by_label(setup.rules, setup.model.classes))

    def _meet_deadlines(self, *, idle: bool) -> None:
        if not (planner := self.planner):
            return
        now_us, engine = self.clock(), self.engine
        if self._cuts and not planner.by_lines:
            line = planner.timing.overdue_line(engine.oldest_open_line, now_us, idle=idle)
            if line is not None:
                self.cut(line)
        self.eject(planner.for_waiting(engine.oldest_open_line, now_us, idle=idle))

    def _happened(self, event: events.Event) -> None:
        self.listener.happened(event, self.setup)
