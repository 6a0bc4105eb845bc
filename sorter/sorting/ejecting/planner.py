"""The eject plan: which valves open when, for objects, for bulk material and for unseen belt."""

from collections.abc import Callable, Mapping, Sequence

from sorter.settings.schema import REJECT, Belt, Ejector
from sorter.sorting.ejecting.aiming import Aimer, Target
from sorter.sorting.ejecting.bulk import LineFiring, PatchFiring
from sorter.sorting.ejecting.geometry import make_banks
from sorter.sorting.ejecting.timing import Timing
from sorter.sorting.ejecting.track import Track
from sorter.sorting.ejecting.unseen import Unseen
from sorter.wire.protocol import Eject
from sorter_drivers.lines import Stamp
from sorter_models.arrays import Labels


class Planner:
    """Its owner keeps the `track` up to date."""

    def __init__(
        self, belt: Belt, ejector: Ejector, track: Track, pixels: int, latency_ms: float
    ) -> None:
        self.track, self.by_lines = track, ejector.by_lines
        self.in_darkness = False  # then the lines count as unseen belt
        self._belt, self._pixels, self._latency_ms = belt, pixels, latency_ms
        self._last: Stamp | None = None
        self._build(ejector)

    def _build(self, ejector: Ejector) -> None:
        belt, track, pixels, self.ejector = self._belt, self.track, self._pixels, ejector
        self.banks = banks = make_banks(belt, ejector, pixels)
        self.timing = timing = Timing(belt, ejector, track, self._latency_ms)
        self.aimer = Aimer(ejector, banks, track, timing)
        self.unseen = Unseen(belt, ejector, banks[REJECT], track, timing)
        self.lines: LineFiring | None = None
        self._patches: PatchFiring | None = None
        if ejector.mode == "patches":
            self._patches = PatchFiring(ejector, banks, self.aimer, timing, pixels)
        elif ejector.by_lines:
            self.lines = LineFiring(ejector, banks, track, timing, pixels)

    def retune(self, ejector: Ejector) -> list[Eject]:
        """Aim otherwise from now on; then call `set_actions`. Gives the waiting pulses."""
        aimer, unseen = self.aimer, self.unseen
        pulses = self._patches.for_all() if self._patches else aimer.check_waiting()
        self._build(ejector)
        self.aimer.take_over(aimer)
        self.unseen.take_over(unseen)
        return pulses

    def set_actions(self, actions: Mapping[int, str]) -> None:
        """Give the action of each label, for bulk material."""
        if firing := self.lines or self._patches:
            firing.set_actions(actions)

    def for_belt(
        self, pixels: Labels, window: Labels, stamps: list[Stamp], clock: Callable[[], int]
    ) -> list[Eject]:
        """Take the next lines, as labelled before and after the window vote."""
        before, self._last = self._last, stamps[-1]
        pulses = self.unseen.for_gap(before, stamps[0], clock())
        if self.lines:
            pulses += self.lines.for_lines(pixels, window, stamps)
        if self._patches:
            if before and stamps[0].line > before.line + 1:
                pulses += self._patches.for_all()
            pulses += self._patches.for_lines(pixels, stamps[0].line)
        if self.in_darkness:
            pulses += self.unseen.for_darkness(stamps[-1], clock())
        return pulses

    def for_objects(self, items: Sequence[Target]) -> list[Eject]:
        self.track.count_objects(sum("length_limit" not in item.flags for item in items))
        return [] if self.by_lines else self.aimer.take(items)

    @property
    def is_waiting(self) -> bool:
        """Whether it holds something that has a deadline."""
        return self._patches.is_waiting if self._patches else self.aimer.is_waiting

    def for_waiting(self, oldest_open: int | None, now_us: int, *, idle: bool) -> list[Eject]:
        if self._patches:
            return self._patches.for_deadlines(now_us, idle=idle)
        return self.aimer.check(oldest_open, now_us, idle=idle)

    def for_end(self) -> list[Eject]:
        """No more of this belt will be seen."""
        return self._patches.for_all() if self._patches else self.aimer.check_all()

    def interrupt(self) -> None:
        self.unseen.interrupt()
        self._last = None
