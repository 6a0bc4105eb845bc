"""The actuator's outputs and inputs, shared so that talk with the PLC holds up no valve."""

from collections import Counter, deque
from collections.abc import Callable
from functools import partial

from sorter_drivers.errors import DeviceLostError
from sorter_drivers.valves import Inputs, Signals, Valves

_ROUND_US = 50_000  # inputs are read, and the valves are written again, this often
_PATIENCE_US = 50_000  # how long a round waits for pauses between the valves' edges
_RETRY_US = 250_000
_REFRESH_ROUNDS = 20  # signals that have not changed are written again this seldom


class Panel:
    """After a `fault`, nothing opens until a round has shut the valves and read the inputs."""

    def __init__(self, valves: Valves, clock: Callable[[], int]) -> None:
        self.inputs = Inputs(run_permit=False, air_pressure=False)
        self.open_channels: frozenset[int] = frozenset()
        self.firings: Counter[int] = Counter()  # by channel
        self.fault: str | None = None
        self.has_read = False
        self.request_us = 0.0  # how long the output usually takes
        self._valves, self._clock = valves, clock
        self._steps: deque[Callable[[], None]] = deque()
        self._written: dict[str, bool] = {}
        self._due_us = self._rounds = 0
        self._valves_us = -_ROUND_US

    def set_valves(self, channels: frozenset[int]) -> None:
        if channels != self.open_channels and not self.fault:
            self._try(partial(self._write, channels))

    def attend(self, signals: Signals, next_edge_us: float) -> float:
        """Make one request of a round if there is time before the edge. Returns when to go on."""
        now_us = self._clock()
        if now_us < self._due_us:
            return self._due_us
        overdue_us = self._due_us + _PATIENCE_US + 4 * self.request_us
        if next_edge_us - now_us < 1.5 * self.request_us + 500 and now_us < overdue_us:
            return overdue_us
        if not self._steps:
            self._plan_round(signals, now_us)
        if self._try(self._steps.popleft()) and not self._steps:
            self._due_us, self.has_read = self._clock() + _ROUND_US, True
            if self.fault:
                self.fault, self._due_us = None, now_us
        return now_us  # the inputs may have changed

    def shut_down(self) -> None:
        self._write(frozenset())
        for name, on in Signals(ready=False, fault=True)._asdict().items():
            self._valves.set_signal(name, on)

    def _plan_round(self, signals: Signals, now_us: int) -> None:
        self._rounds += 1
        if self.fault or self._rounds % _REFRESH_ROUNDS == 0:
            self._written.clear()
        if self.fault or now_us - self._valves_us >= _ROUND_US // 2:  # feeds the module's watchdog
            self._steps.append(
                lambda: self._write(frozenset() if self.fault else self.open_channels)
            )
        changed = (item for item in signals._asdict().items() if item not in self._written.items())
        self._steps += (partial(self._signal, *item) for item in changed)
        # Last, so that the PLC hears of the fault when it is an input that cannot be read.
        self._steps += (partial(self._read, name) for name in Inputs._fields)

    def _write(self, channels: frozenset[int]) -> None:
        started_us = self._clock()
        self._valves.set_valves(channels)
        self.firings.update(channels - self.open_channels)
        self.open_channels, self._valves_us = channels, self._clock()
        taken_us = self._valves_us - started_us
        # One slow answer must not pass for the usual.
        self.request_us += (min(taken_us, 2 * self.request_us + 2000) - self.request_us) / 4

    def _read(self, name: str) -> None:
        self.inputs = self.inputs._replace(**{name: self._valves.read_input(name)})

    def _signal(self, name: str, on: bool) -> None:
        self._valves.set_signal(name, on)
        self._written[name] = on

    def _try(self, action: Callable[[], None]) -> bool:
        try:
            action()
        except DeviceLostError as error:
            # The first retry comes at once: valves may be open, and still within reach.
            self._due_us = self._clock() + (_RETRY_US if self.fault else 0)
            self.fault, self.has_read = str(error), True
            self._steps.clear()
            return False
        return True
