"""Aiming at objects, and minding the neighbours that the same air would take."""

import math
from collections import Counter, defaultdict, deque
from collections.abc import Sequence
from typing import NamedTuple, Protocol

from sorter.settings.schema import ACCEPT, Ejector
from sorter.sorting.ejecting.geometry import Bank
from sorter.sorting.ejecting.timing import Timing
from sorter.sorting.ejecting.track import Track
from sorter.wire.protocol import Eject

_PARTIAL = frozenset(("deadline", "length_limit", "continued"))
_REMEMBERED = 256  # neighbours under each channel


class Target(Protocol):
    """What aiming needs to know of an object."""

    @property
    def id(self) -> int | None: ...

    @property
    def action(self) -> str: ...

    @property
    def bbox(self) -> tuple[int, int, int, int]: ...

    @property
    def centroid(self) -> tuple[float, float]: ...

    @property
    def flags(self) -> tuple[str, ...]: ...


class Aim(NamedTuple):
    id: int | None
    bank: Bank
    channels: list[int]
    start_mm: float  # with the margins
    stop_mm: float
    first_mm: float  # this and the next two are the object's own
    centre_mm: float
    centre_pixel: float


class Aimer:
    """A neighbour is decided after its trailing edge, so a pulse is checked a little later.

    For purity it has been sent by then, and the case is only counted. For yield it waits.
    """

    def __init__(
        self, ejector: Ejector, banks: dict[str, Bank], track: Track, timing: Timing
    ) -> None:
        self.conflicts = Counter(dict.fromkeys(("fired", "narrowed", "held"), 0))
        self.held: deque[int] = deque(maxlen=10_000)  # objects' ids, for the owner to take away
        self._cover, self._spares = ejector.cover, ejector.prefer == "yield"
        self._margins_mm = ejector.lead_margin_mm + ejector.trail_margin_mm
        self._banks, self._track, self._timing = banks, track, timing
        self._unchecked: list[Aim] = []
        # For each channel: where the belt was when each was decided, and where its centre is.
        self._neighbours: defaultdict[int, deque[tuple[float, float]]] = defaultdict(
            lambda: deque(maxlen=_REMEMBERED)
        )
        # The outlets that an object must get past, for each action.
        self._passed = {
            action: [bank for bank in banks.values() if bank.distance_mm < distance_mm]
            for action, distance_mm in (
                (ACCEPT, math.inf),
                *((b.name, b.distance_mm) for b in banks.values()),
            )
        }

    @property
    def is_waiting(self) -> bool:
        return self._spares and bool(self._unchecked)

    def aim(self, item: Target) -> Aim:
        (top, left, bottom, right), (line, pixel) = item.bbox, item.centroid
        bank, cover, place = self._banks[item.action], self._cover, self._track.line_position_mm
        first_mm, last_mm, centre_mm = place(top), place(bottom), place(line)
        start_mm, stop_mm = first_mm, last_mm
        if cover < 1 and _PARTIAL.isdisjoint(item.flags):  # a part's centre is not the object's
            start_mm = centre_mm - cover * (centre_mm - first_mm)
            stop_mm = centre_mm + cover * (last_mm - centre_mm)
            lacking_mm = self._timing.shortest_mm - (stop_mm - start_mm) - self._margins_mm
            start_mm = max(first_mm, start_mm - max(0, lacking_mm) / 2)
        spared = 1 - cover
        channels = bank.cover(
            left + spared * (pixel + 0.5 - left), right - spared * (right + 0.5 - pixel)
        )
        stretch = self._timing.widened(start_mm, stop_mm)
        return Aim(item.id, bank, channels, *stretch, first_mm, centre_mm, pixel)

    def pulse(self, aim: Aim) -> Eject:
        return self._timing.pulse(aim.id, aim.bank, aim.channels, aim.start_mm, aim.stop_mm)

    def take(self, items: Sequence[Target]) -> list[Eject]:
        """The pulses that need not wait."""
        last = self._track.last
        assert last
        now_mm = self._track.position_mm(last)
        for item in items:
            line, pixel = item.centroid
            for bank in self._passed[item.action]:
                if (channel := bank.channel_at(pixel)) is not None:
                    self._neighbours[channel].append((now_mm, self._track.line_position_mm(line)))
        aims = [self.aim(item) for item in items if item.action != ACCEPT]
        self._unchecked += aims
        return [] if self._spares else [*map(self.pulse, aims)]

    def check(self, oldest_open: int | None, now_us: int, *, idle: bool) -> list[Eject]:
        """Go through the pulses whose neighbours are all known, or that can wait no longer."""
        if not (self._unchecked and (last := self._track.last)):
            return []
        known_mm = self._track.line_position_mm(last.line if oldest_open is None else oldest_open)
        overdue_mm = self._timing.overdue_mm(now_us, idle=idle)
        due: list[Aim] = []
        waiting: list[Aim] = []
        for aim in self._unchecked:
            is_due = aim.stop_mm < known_mm or aim.first_mm <= overdue_mm
            (due if is_due else waiting).append(aim)
        self._unchecked = waiting
        return self._settle(due)

    def check_all(self) -> list[Eject]:
        """No more of this belt will be seen."""
        pulses = self.check_waiting()
        self._neighbours.clear()
        return pulses

    def check_waiting(self) -> list[Eject]:
        due, self._unchecked = self._unchecked, []
        return self._settle(due)

    def take_over(self, old: "Aimer") -> None:
        self.conflicts, self.held, self._neighbours = old.conflicts, old.held, old._neighbours

    def _settle(self, aims: list[Aim]) -> list[Eject]:
        pulses = []
        for aim in aims:
            in_the_way = any(self._centres(c, aim.start_mm, aim.stop_mm) for c in aim.channels)
            if not self._spares:
                self.conflicts["fired"] += in_the_way
            elif narrowed := (self._narrowed(aim) if in_the_way else aim):
                self.conflicts["narrowed"] += in_the_way
                pulses.append(self.pulse(narrowed))
            else:
                self.conflicts["held"] += 1
                self.held.append(aim.id or 0)
        return pulses

    def _centres(self, channel: int, start_mm: float, stop_mm: float) -> list[float]:
        found = []
        for decided_mm, centre_mm in reversed(self._neighbours[channel]):
            if decided_mm < start_mm:
                break
            if start_mm <= centre_mm <= stop_mm:
                found.append(centre_mm)
        return found

    def _narrowed(self, aim: Aim) -> Aim | None:
        """Stop halfway to the neighbours in its own channel, and short of the others' channels."""
        own, centre_mm = aim.bank.channel_at(aim.centre_pixel), aim.centre_mm
        if own is None:
            return None
        start_mm, stop_mm = aim.start_mm, aim.stop_mm
        for other_mm in self._centres(own, aim.start_mm, aim.stop_mm):
            if abs(other_mm - centre_mm) < 2 * self._track.line_step_mm:
                return None
            if other_mm < centre_mm:
                start_mm = max(start_mm, (other_mm + centre_mm) / 2)
            else:
                stop_mm = min(stop_mm, (other_mm + centre_mm) / 2)
        if stop_mm - start_mm < self._timing.shortest_mm * (1 - 1e-6):
            return None
        taken = [c for c in aim.channels if c != own and self._centres(c, start_mm, stop_mm)]
        below = max((c for c in taken if c < own), default=-1)
        above = min((c for c in taken if c > own), default=math.inf)
        channels = [channel for channel in aim.channels if below < channel < above]
        return aim._replace(channels=channels, start_mm=start_mm, stop_mm=stop_mm)
