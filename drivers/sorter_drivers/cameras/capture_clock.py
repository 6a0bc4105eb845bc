"""When was a frame captured? It may have waited long in the producer's queue."""

from bisect import bisect_right
from operator import itemgetter

_MEMORY_US = 10_000_000
_STALE_US = 10_000
_STALE_FRAMES = 10
_CATCHING_UP_US = 1_000
_ENOUGH_AWAITED = 8  # to tell the rate by


class CaptureClock:
    """Maps the camera's ticks, of any rate, to the host's clock.

    Waiting only ever makes a frame later, so the true relation is a straight line under all the
    points (tick, arrival). The best such line is the edge of their lower convex hull that spans
    the middle of the ticks, up to the last frame that did not wait. Two hulls of different age
    take turns, so that drift is followed.
    """

    def __init__(self) -> None:
        self._hulls: list[list[tuple[int, int]]] = []
        self._stale = self._first_late_us = self._awaited = self._awaited_tick = 0
        self._edge = (0, 0), (1, 0)

    def capture_us(self, tick: int, arrival_us: int, *, awaited: bool) -> int:
        """`awaited` says that the queue was empty, so that this frame cannot have waited in it."""
        if self._stale >= _STALE_FRAMES or (self._hulls and tick <= self._hulls[0][-1][0]):
            self._hulls = []  # the camera's rate or clock has changed
            self._stale = self._awaited = 0
        if not self._hulls or arrival_us - self._hulls[-1][0][1] > _MEMORY_US:
            self._hulls = [*self._hulls[-1:], []]
        for hull in self._hulls:
            _extend(hull, tick, arrival_us)
        hull = self._hulls[0]
        if len(hull) < 2:
            self._edge = (tick - 1, arrival_us), (tick, arrival_us)
            return arrival_us
        if awaited:
            self._awaited, self._awaited_tick = self._awaited + 1, tick
        is_known = self._awaited >= _ENOUGH_AWAITED and self._awaited_tick > self._hulls[-1][0][0]
        middle = (hull[0][0] + (self._awaited_tick if is_known else tick)) // 2
        edge = bisect_right(hull, middle, key=itemgetter(0))
        self._edge = (x0, y0), (x1, y1) = hull[edge - 1], hull[edge]
        estimate = y0 + (y1 - y0) * (tick - x0) // (x1 - x0)
        # Frames that were held up before the queue, as in the network, catch up.
        late_us = arrival_us - estimate
        self._first_late_us = self._first_late_us if self._stale else late_us
        is_catching_up = late_us < self._first_late_us - _CATCHING_UP_US
        self._stale = (
            self._stale + 1 if awaited and late_us > _STALE_US and not is_catching_up else 0
        )
        return estimate

    def earlier(self, ticks: list[int], latest_us: int) -> list[int]:
        """For frames that came with the last one, and before it."""
        (x0, y0), (x1, y1) = self._edge
        return [min(latest_us, y0 + (y1 - y0) * (tick - x0) // (x1 - x0)) for tick in ticks]


def _extend(hull: list[tuple[int, int]], x: int, y: int) -> None:
    while len(hull) >= 2:
        (x0, y0), (x1, y1) = hull[-2:]
        if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
            break
        hull.pop()
    hull.append((x, y))
