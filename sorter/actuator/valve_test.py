"""`sorter actuator --test`: a puff from each nozzle, with no sorter."""

import time
from collections.abc import Callable, Sequence
from contextlib import closing

from sorter.errors import SorterError, user_errors
from sorter.settings.schema import LineSettings
from sorter_drivers.valves import Inputs, Valves

_POLL_S = 0.05


@user_errors()
def try_valves(
    settings: LineSettings,
    channels: Sequence[int],
    pulse_ms: float,
    pause_ms: float,
    announce: Callable[[int], None],
) -> None:
    """Open each valve in turn. The PLC's inputs are obeyed here too."""
    assert settings.ejector
    count = settings.ejector.all_channels
    if beyond := [channel for channel in channels if channel >= count]:
        raise SorterError(f"there is no channel {beyond[0]}; the channels are 0 to {count - 1}")
    with closing(settings.actuator.output.connect(count)) as valves:
        try:
            for channel in channels or range(count):
                announce(channel)
                _hold(valves, frozenset([channel]), pulse_ms)
                _hold(valves, frozenset(), pause_ms)
        finally:
            valves.set_valves(frozenset())


def _hold(valves: Valves, channels: frozenset[int], milliseconds: float) -> None:
    end = time.monotonic() + milliseconds / 1000
    while (left_s := end - time.monotonic()) > 0:
        for name in Inputs._fields:
            if not valves.read_input(name):
                raise SorterError(f"there is no {name.replace('_', ' ')}, so the valves stay shut")
        valves.set_valves(channels)
        time.sleep(min(left_s, _POLL_S))
