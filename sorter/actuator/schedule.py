"""Which valves are to be open at a given time. It has no clock and no output of its own."""

import heapq
import itertools
import math
from collections import Counter, deque
from dataclasses import dataclass, field

from sorter.settings.schema import Belt, Ejector
from sorter.wire.protocol import COASTING_US, OUTCOMES

_MAX_PENDING = 100_000


@dataclass(order=True)
class _Pulse:
    """`start` and `stop` are microseconds on our clock, or belt positions."""

    start: float
    stop: float
    channels: list[int] = field(compare=False)  # the middle ones first
    by_position: bool = field(compare=False)
    seq: int | None = field(compare=False, default=None)
    due_us: float = field(compare=False, default=0)  # known once it starts


class Schedule:
    """Each pulse is counted once, as fired, late or missed. Overlapping pulses merge."""

    def __init__(self, belt: Belt, ejector: Ejector, max_late_us: float) -> None:
        self.counts = Counter(dict.fromkeys(OUTCOMES, 0))
        self.settled: list[tuple[int, str]] = []  # numbers and outcomes, for the owner to take
        self.errors_us: deque[int] = deque(maxlen=2000)
        self._max_open = ejector.max_open_valves or ejector.all_channels
        self.valve_delay_us = ejector.valve_delay_ms * 1000
        self._max_late_us = max_late_us
        self._units_a_us = {False: 1, True: belt.speed_mm_s / 1e6}
        self._waiting: dict[bool, list[_Pulse]] = {False: [], True: []}
        self._running: list[_Pulse] = []
        self._starting: list[_Pulse] = []  # until the output confirms
        self._captured_us, self._heard_us = 0, -math.inf
        self._measured_mm = self._reached_mm = -math.inf
        self._speed = 0.0  # mm a microsecond

    @property
    def pending(self) -> int:
        return sum(map(len, self._waiting.values())) + len(self._running)

    def add(
        self,
        channels: list[int],
        start: float,
        stop: float,
        *,
        by_position: bool,
        seq: int | None = None,
    ) -> None:
        if not channels or self.pending >= _MAX_PENDING:
            self.count(seq, "missed")
            return
        middle = (min(channels) + max(channels)) / 2
        ordered = sorted(set(channels), key=lambda channel: abs(channel - middle))
        heapq.heappush(self._waiting[by_position], _Pulse(start, stop, ordered, by_position, seq))

    def count(self, seq: int | None, outcome: str, fate: str | None = None) -> None:
        self.counts[outcome] += 1
        if seq is not None:
            self.settled.append((seq, fate or outcome))

    def postpone(self, delay_us: int) -> None:
        """Shift the waiting pulses that go by the clock."""
        for pulse in self._waiting[False]:
            pulse.start += delay_us
            pulse.stop += delay_us

    def move(self, captured_us: int, position_mm: float, speed_mm_s: float, now_us: int) -> None:
        """Take news of the belt."""
        self._captured_us, self._heard_us = captured_us, now_us
        self._measured_mm, self._speed = position_mm, speed_mm_s / 1e6

    def advance(self, now_us: int, *, allowed: bool = True) -> frozenset[int]:
        """The channels to have open now. Call `confirm` once the output has been set."""
        clocks = {False: now_us, True: self._position(now_us)}
        # By position, a pulse is kept until the belt is known to be past it: it may stop short.
        ends = {False: now_us, True: self._measured_mm}
        self._running = [pulse for pulse in self._running if ends[pulse.by_position] < pulse.stop]
        opened: set[int] = set()
        for pulse in self._running if allowed else ():
            if pulse.start <= clocks[pulse.by_position] < pulse.stop:
                self._grant(pulse, opened)
        for by_position, waiting in self._waiting.items():
            now = max(clocks[by_position], ends[by_position])
            while waiting and waiting[0].start <= now:
                pulse = heapq.heappop(waiting)
                pulse.due_us = now_us - (now - pulse.start) / self._units_a_us[by_position]
                if now_us - pulse.due_us > self._max_late_us or now >= pulse.stop:
                    self.count(pulse.seq, "late")
                else:
                    self._start(pulse, opened, allowed and clocks[by_position] == now)
        return frozenset(opened)

    def confirm(self, now_us: int, usual_us: float, *, written: bool) -> bool:
        """False where the output took so much longer than `usual_us` that pulses must end again."""
        starting, self._starting = self._starting, []
        in_time = True
        for pulse in starting:
            late = written and now_us - pulse.due_us > self._max_late_us + usual_us
            self.count(pulse.seq, "late" if late else "fired" if written else "missed")
            if late or not written:
                self._running = [other for other in self._running if other is not pulse]
            elif not pulse.by_position:
                self.errors_us.append(round(now_us - pulse.start))
            in_time = in_time and not late
        return in_time

    def next_change_us(self, now_us: int) -> float:
        edges: dict[bool, list[float]] = {
            by_position: [pulse.start for pulse in waiting[:1]]
            for by_position, waiting in self._waiting.items()
        }
        for pulse in self._running:
            edges[pulse.by_position] += (pulse.start, pulse.stop)
        times = edges[False]
        if edges[True] and self._moving(now_us):
            origin_us = self._captured_us - self.valve_delay_us
            times += [origin_us + (mm - self._measured_mm) / self._speed + 1 for mm in edges[True]]
            times.append(self._heard_us + COASTING_US)
        return min((time for time in times if time > now_us), default=math.inf)

    def clear(self, *, only_positions: bool = False, fate: str | None = None) -> None:
        """Drop pulses, and forget the belt. Those that had not started are missed."""
        kinds = (True,) if only_positions else (True, False)
        for kind in kinds:
            for pulse in self._waiting[kind]:
                self.count(pulse.seq, "missed", fate)
            self._waiting[kind].clear()
        self._running = [pulse for pulse in self._running if pulse.by_position not in kinds]
        self._heard_us = self._measured_mm = self._reached_mm = -math.inf

    def _start(self, pulse: _Pulse, opened: set[int], possible: bool) -> None:
        granted = self._grant(pulse, opened) if possible else 0
        if not granted:
            self.count(pulse.seq, "missed")
            return
        self.counts["capped"] += granted < len(pulse.channels)
        self._running.append(pulse)
        self._starting.append(pulse)

    def _grant(self, pulse: _Pulse, opened: set[int]) -> int:
        shut = (channel for channel in pulse.channels if channel not in opened)
        opened.update(list(itertools.islice(shut, self._max_open - len(opened))))
        return len(opened.intersection(pulse.channels))

    def _moving(self, now_us: int) -> bool:
        return self._speed > 0 and now_us < self._heard_us + COASTING_US

    def _position(self, now_us: int) -> float:
        """Where the belt will be when air from a valve opened now arrives; nowhere if it stands."""
        ahead_mm = self._speed * (now_us + self.valve_delay_us - self._captured_us)
        # Never backwards while moving, so that a correction does not make a valve chatter.
        position = max(self._reached_mm, self._measured_mm + ahead_mm)
        self._reached_mm = position if self._moving(now_us) else -math.inf
        return self._reached_mm
