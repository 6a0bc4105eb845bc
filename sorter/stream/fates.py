"""Following each reject until it is known whether it got its air."""

from collections import Counter
from concurrent.futures import Future

from sorter.wire.actuator_link import ActuatorLink
from sorter.wire.messages import FATES
from sorter.wire.protocol import Eject

_PATIENCE_US = 2_000_000  # after a pulse's end, for word of it


class Fates:
    def __init__(self, link: ActuatorLink | None) -> None:
        self.counts: Counter[str] = Counter()
        self._link = link
        self._pending: dict[int, tuple[int, int]] = {}  # by `seq`: the object, and the pulse's end
        self._news: list[tuple[int, str]] = []
        self._followed: tuple[int, Future[str]] | None = None

    def follow(self, seq: int) -> Future[str]:
        """One pulse that has no object. The actuator may never tell of it."""
        self._followed = seq, Future()
        return self._followed[1]

    def sent(self, seq: int, pulse: Eject) -> None:
        if pulse.object is not None:
            self._pending[seq] = pulse.object, pulse.close_us

    def settle(self, object: int | None, fate: str) -> None:
        if object is not None:
            self.counts[fate] += 1
            self._news.append((object, fate))

    def review(self, now_us: int, *, ending: bool = False) -> None:
        if not (link := self._link):
            return
        for seq, outcome in link.settled:
            if seq in self._pending and outcome in FATES:
                self.settle(self._pending.pop(seq)[0], outcome)
            elif self._followed and self._followed[0] == seq:
                self._followed[1].set_result(outcome)
                self._followed = None
        link.settled.clear()
        # A pulse that goes by position waits for as long as the belt stands.
        may_come = link.answering and link.report and link.report.pending and not ending
        for seq, (object, close_us) in list(self._pending.items()):
            is_overdue = ending or now_us > close_us + _PATIENCE_US * link.answering
            if seq < link.first_seq or (is_overdue and not may_come):
                del self._pending[seq]
                is_gone = seq < link.first_seq or not link.answering
                self.settle(object, "lost" if is_gone else "unconfirmed")

    def take_news(self) -> list[tuple[int, str]]:
        news, self._news = self._news, []
        return news
