"""When was a frame captured? It may have waited long in the producer's queue."""

from bisect import bisect_right
from operator import itemgetter

_MEMORY_US = 10_000_000
_STALE_US = 10_000
_STALE_FRAMES = 10
_CATCHING_UP_US = 1_000


class CaptureClock:
    """Maps the camera's ticks, of any rate, to the host's clock.

    Waiting only ever makes a frame later, so the true relation is a straight line under all the
    points (tick, arrival). The best such line is the edge of their lower convex hull that spans
    the middle of the ticks. Two hulls of different age take turns, so that drift is followed.
    """

    def __init__(self) -> None:
        self._hulls: list[list[tuple[int, int]]] = []
        self._stale = self._first_late_us = 0

    def capture_us(self, tick: int, arrival_us: int, *, awaited: bool) -> int:
        """`awaited` says that the queue was empty, so that this frame cannot have waited in it."""
        if self._stale >= _STALE_FRAMES or (self._hulls and tick <= self._hulls[0][-1][0]):
            self._hulls, self._stale = [], 0  # the camera's rate or clock has changed
        if not self._hulls or arrival_us - self._hulls[-1][0][1] > _MEMORY_US:
            self._hulls = [*self._hulls[-1:], []]
        for hull in self._hulls:
            _extend(hull, tick, arrival_us)
        hull = self._hulls[0]
        if len(hull) < 2:
            return arrival_us
        edge = bisect_right(hull, (hull[0][0] + tick) // 2, key=itemgetter(0))
        (x0, y0), (x1, y1) = hull[edge - 1], hull[edge]
        estimate = y0 + (y1 - y0) * (tick - x0) // (x1 - x0)
        # On a slow host a fetch from a full queue looks awaited too, but the frames catch up.
        late_us = arrival_us - estimate
        self._first_late_us = self._first_late_us if self._stale else late_us
        is_catching_up = late_us < self._first_late_us - _CATCHING_UP_US
        self._stale = (
            self._stale + 1 if awaited and late_us > _STALE_US and not is_catching_up else 0
        )
        return estimate


def _extend(hull: list[tuple[int, int]], x: int, y: int) -> None:
    while len(hull) >= 2:
        (x0, y0), (x1, y1) = hull[-2:]
        if (y1 - y0) * (x - x0) < (y - y0) * (x1 - x0):
            break
        hull.pop()
    hull.append((x, y))
